from libc.stdint cimport int32_t, int64_t, uint32_t

from epicore._simd.backend cimport csr_t, stepper_t


# A matrix along one axis of places that are shaped (before, size, after).
ctypedef struct coupling_t:
    Py_ssize_t before, size, after
    csr_t matrix  # for a plain sum, a single row of ones
    const double *transposed  # the dense transpose if most entries are filled, or NULL


cdef class Couplings:
    cdef Py_ssize_t count
    cdef coupling_t *couplings
    cdef const stepper_t *stepper
    cdef list arrays  # keeps alive what `couplings` points to
    cdef const int32_t[::1] indices  # 0, 1, 2, ...
    cdef double[:, ::1] scratch

    cdef void apply(
        self, Py_ssize_t index, const double *source, double *result, Py_ssize_t stride
    ) noexcept nogil
    cdef void apply_runs(
        self, Py_ssize_t index, const double *source, double *result, Py_ssize_t runs
    ) noexcept nogil
    cdef double at(
        self, Py_ssize_t index, Py_ssize_t place, const double *source, Py_ssize_t stride
    ) noexcept nogil
    cdef int64_t cost(self, Py_ssize_t index) noexcept nogil


cdef inline Py_ssize_t position_on_axis(
    Py_ssize_t place, Py_ssize_t stride, Py_ssize_t size
) noexcept nogil:
    """Return ``place // stride % size``. Places fit in 32 bits, which divide far faster."""
    return <uint32_t>place // <uint32_t>stride % <uint32_t>size

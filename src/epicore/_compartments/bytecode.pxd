from libc.stdint cimport int32_t


cdef extern from "_simd/program.h" nogil:
    ctypedef struct instruction_t "epi_instruction":
        pass

    ctypedef struct program_t "epi_program":
        const instruction_t *code
        Py_ssize_t length
        const int32_t *outputs

    void run "epi_run"(
        const program_t *program, double *registers, Py_ssize_t stride, Py_ssize_t width
    ) noexcept


cdef class Program:
    cdef program_t compiled
    cdef readonly object code, outputs

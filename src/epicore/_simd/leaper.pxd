from libc.stdint cimport uint64_t

from epicore._simd.backend cimport stepper_t
from epicore.random cimport rng_t


cdef extern from "_simd/leaper.h" nogil:
    enum:
        BATCH "EPI_BATCH"
        GROUP "EPI_GROUP"

    ctypedef struct streams_t "epi_streams":
        uint64_t[4][GROUP] words

    void get_stream "epi_get_stream"(const streams_t *streams, size_t cell, rng_t *rng) noexcept
    void set_stream "epi_set_stream"(streams_t *streams, size_t cell, const rng_t *rng) noexcept

    ctypedef struct leaper_t "epi_leaper":
        void (*leaving)(
            streams_t *, const double *, const double *, double, double *, int
        ) noexcept nogil
        void (*choosing)(
            streams_t *, const double *, const double *, const double *, double *, int
        ) noexcept nogil
        void (*poisson)(streams_t *, const double *, double, double *, int) noexcept nogil
        void (*add)(double *, const double *, double, const double *, Py_ssize_t) noexcept nogil
        void (*collect)(double *, double *, const double *, Py_ssize_t) noexcept nogil
        double (*largest)(const double *, Py_ssize_t) noexcept nogil

    const leaper_t *leaper_of "epi_leaper_of"(const stepper_t *stepper) noexcept

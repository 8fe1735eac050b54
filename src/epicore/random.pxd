# Random streams and samplers. All are inline C: there is nothing to link.
# Compile with -ffp-contract=off to draw the same numbers as epipy.

from libc.stdint cimport int64_t, uint64_t


cdef extern from "epicore/discrete.h" nogil:
    ctypedef struct rng_t "epi_rng":
        pass

    # Start stream `run` of a key of four words.
    void seed "epi_seed"(rng_t *rng, const uint64_t *key, uint64_t run) noexcept

    uint64_t bits "epi_bits"(rng_t *rng) noexcept
    uint64_t below "epi_below"(rng_t *rng, uint64_t n) noexcept  # 0 .. n - 1
    double uniform "epi_uniform"(rng_t *rng) noexcept  # never 0 or 1
    double exponential "epi_exponential"(rng_t *rng) noexcept  # mean 1
    double normal "epi_normal"(rng_t *rng) noexcept  # mean 0, variance 1
    double gamma "epi_gamma"(rng_t *rng, double shape) noexcept  # scale 1
    int64_t binomial "epi_binomial"(rng_t *rng, int64_t n, double p) noexcept
    int64_t poisson "epi_poisson"(rng_t *rng, double mean) noexcept
    int64_t geometric "epi_geometric"(rng_t *rng, double p) noexcept  # failures, from 0

/* The generator: xoshiro256++ (Blackman and Vigna, 2021), with one stream per run. */
#ifndef EPICORE_RNG_H
#define EPICORE_RNG_H

#include <stdint.h>

typedef struct {
    uint64_t s[4];
} epi_rng;

static inline uint64_t epi_rotate(uint64_t x, int k) { return (x << k) | (x >> (64 - k)); }

/* Output number `index`, from 0, of SplitMix64 started at `seed`. */
static inline uint64_t epi_splitmix(uint64_t seed, uint64_t index) {
    uint64_t z = seed + (index + 1) * UINT64_C(0x9e3779b97f4a7c15);
    z = (z ^ (z >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    z = (z ^ (z >> 27)) * UINT64_C(0x94d049bb133111eb);
    return z ^ (z >> 31);
}

/* Start stream `run` of a key of four words. Each word of the state is a bijective hash of the run
 * number, so the runs of one key start at distinct, scattered points of the 2^256 - 1 cycle. */
static inline void epi_seed(epi_rng *rng, const uint64_t *key, uint64_t run) {
    for (unsigned i = 0; i < 4; i++) rng->s[i] = epi_splitmix(key[i], 4 * run + i);
    if (!(rng->s[0] | rng->s[1] | rng->s[2] | rng->s[3])) rng->s[0] = 1;
}

static inline uint64_t epi_bits(epi_rng *rng) {
    uint64_t *s = rng->s;
    const uint64_t result = epi_rotate(s[0] + s[3], 23) + s[0], shifted = s[1] << 17;
    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= shifted;
    s[3] = epi_rotate(s[3], 45);
    return result;
}

/* The middle of one of 2^52 equal cells of (0, 1): never 0 or 1, so logarithms are finite. */
static inline double epi_to_unit(uint64_t bits) {
    return ((double)(int64_t)(bits >> 12) + 0.5) * 0x1p-52;
}

static inline double epi_uniform(epi_rng *rng) { return epi_to_unit(epi_bits(rng)); }

/* Uniform on 0 .. n - 1, without bias (Lemire, 2019, for n < 2^32). Gives 0 for n = 0. */
static inline uint64_t epi_below(epi_rng *rng, uint64_t n) {
    if (n >> 32) {
        const uint64_t excess = (0 - n) % n;
        uint64_t bits;
        do bits = epi_bits(rng);
        while (bits < excess);
        return bits % n;
    }
    const uint32_t bound = (uint32_t)n;
    uint64_t product = (epi_bits(rng) >> 32) * n;
    if ((uint32_t)product < bound) {
        const uint32_t excess = (0u - bound) % bound;
        while ((uint32_t)product < excess) product = (epi_bits(rng) >> 32) * n;
    }
    return product >> 32;
}

#endif

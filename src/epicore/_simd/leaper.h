/* The vector functions of tau-leaping, which work on a batch of cells: places in runs.
 *
 * Each cell draws from a stream of its own, and what it gets never depends on the other cells or on
 * the instruction set. `count` is a positive multiple of EPI_WIDTH. */
#ifndef EPICORE_LEAPER_H
#define EPICORE_LEAPER_H

#include "stepper.h"

#define EPI_BATCH 256 /* The most cells in one call that draws. */
#define EPI_GROUP 8   /* The widest vector. */

/* The generators of a group of cells, word by word, as vectors load them. */
typedef struct {
    uint64_t words[4][EPI_GROUP];
} epi_streams;

static inline void epi_get_stream(const epi_streams *streams, size_t cell, epi_rng *rng) {
    for (int k = 0; k < 4; k++) rng->s[k] = streams[cell / EPI_GROUP].words[k][cell % EPI_GROUP];
}

static inline void epi_set_stream(epi_streams *streams, size_t cell, const epi_rng *rng) {
    for (int k = 0; k < 4; k++) streams[cell / EPI_GROUP].words[k][cell % EPI_GROUP] = rng->s[k];
}

typedef struct epi_leaper {
    /* How many of n people leave within a step at a propensity that they share:
     * Binomial(n, 1 - exp(-step * propensity / n)). */
    void (*leaving)(epi_streams *streams, const double *n, const double *propensities, double step,
                    double *draws, int count);
    /* Binomial(n, weight / (weight + others)), or 0 if both are 0. */
    void (*choosing)(epi_streams *streams, const double *n, const double *weights,
                     const double *others, double *draws, int count);
    /* Poisson(step * propensity), or infinity for a mean above 2^52. */
    void (*poisson)(epi_streams *streams, const double *propensities, double step, double *draws,
                    int count);
    /* result = a + factor * b; `result` may be `a`. */
    void (*add)(double *result, const double *a, double factor, const double *b, ptrdiff_t count);
    /* Copy propensities, and add them to `totals`; one that is negative or NaN adds infinity. */
    void (*collect)(double *copies, double *totals, const double *propensities, ptrdiff_t count);
    /* The largest of values that are not negative or NaN. */
    double (*largest)(const double *values, ptrdiff_t count);
} epi_leaper;

void EPI_NAME(epi_binomials)(epi_streams *, const double *, const double *, double *, int);

static inline const epi_leaper *epi_leaper_of(const epi_stepper *stepper) { return stepper->leaper; }

#endif

/* The functions that are compiled for each instruction set, and the choice among the sets. */
#ifndef EPICORE_STEPPER_H
#define EPICORE_STEPPER_H

#include "../include/epicore/rng.h"
#include "lanes.h"

#define EPI_JOIN(name, width) name##_##width
#define EPI_EXPAND(name, width) EPI_JOIN(name, width)
#define EPI_NAME(name) EPI_EXPAND(name, EPI_WIDTH)

/* The functions for tau-leaping, which leaper.h declares. */
struct epi_leaper;

/* A matrix in compressed sparse rows: row i has the entries start[i] .. start[i + 1] - 1. */
typedef struct {
    ptrdiff_t rows;
    const int64_t *start;
    const int32_t *column;
    const double *weight;
} epi_csr;

/* All give the same bits on every instruction set. Arrays of doubles are padded to a multiple of 8,
 * except for those of `multiply`. */
typedef struct {
    int width; /* EPI_WIDTH. */
    /* Step until `steps` is 0, a lane arrives or is alarmed, or one fails; return the status. */
    int (*step)(epi_lanes *lanes);
    /* Turn pairs of random words into exponential waits and uniforms. */
    void (*convert)(const uint64_t *first, const uint64_t *second, double *waits, double *units,
                    int count);
    /* Take steps of lane 0 with `count` >= EPI_LANES such draws, until they run low or a step is
     * wrongly guessed, reaches the stop or might fail; return how many. */
    int (*guess)(epi_lanes *lanes, const double *waits, const double *units, int count);
    /* epi_run. */
    void (*run)(const epi_program *program, double *registers, ptrdiff_t stride, ptrdiff_t width);
    const struct epi_leaper *leaper;
    /* result = matrix @ source, for `width` columns whose rows lie `stride` doubles apart. */
    void (*multiply)(const epi_csr *matrix, const double *source, double *result, ptrdiff_t stride,
                     ptrdiff_t width);
} epi_stepper;

extern const epi_stepper epi_stepper_1, epi_stepper_2, epi_stepper_4, epi_stepper_8;
int EPI_NAME(epi_guess)(epi_lanes *, const double *, const double *, int);
extern const struct epi_leaper EPI_NAME(epi_leaper);
void EPI_NAME(epi_multiply)(const epi_csr *, const double *, double *, ptrdiff_t, ptrdiff_t);

/* The same as `step`, for lane 0 alone. */
int epi_step_single(epi_lanes *lanes, const epi_stepper *stepper);

/* The widest vector, in doubles, that this build, processor and system support. */
int epi_widest(void);
const epi_stepper *epi_stepper_for(int width);

#endif

/* The output arrays of a declared model, and the writing of one place at one output time. */
#ifndef EPICORE_OUTPUTS_H
#define EPICORE_OUTPUTS_H

#include <stddef.h>
#include <stdint.h>

#include "../_base/prefetch.h"

typedef struct {
    int64_t *counts;    /* (runs, times, shown, places) */
    int64_t *incidence; /* (runs, times - 1, counted, places) */
    int64_t *auxiliary; /* (runs, times, rows - people, places) */
    int64_t *final;     /* (runs, rows, places), or NULL */
    ptrdiff_t times, places, shown, counted;

    ptrdiff_t rows, people;       /* Of the state; those from `people` on are auxiliary. */
    ptrdiff_t fired, transitions; /* The registers that count firings since the last output. */

    /* With stages: the output that each row, and each transition, is added to, or -1. */
    int folded;
    const int64_t *shown_as, *counted_as;
} epi_outputs;

/* Add up n registers in the `groups` outputs that they belong to. */
static inline void epi_fold(int64_t *sums, ptrdiff_t groups, ptrdiff_t places,
                            const int64_t *group_of, const double *registers, ptrdiff_t stride,
                            ptrdiff_t n) {
    for (ptrdiff_t group = 0; group < groups; group++) sums[group * places] = 0;
    for (ptrdiff_t k = 0; k < n; k++)
        if (group_of[k] >= 0) sums[group_of[k] * places] += (int64_t)registers[k * stride];
}

static inline void epi_copy_counts(int64_t *counts, ptrdiff_t places, const double *registers,
                                   ptrdiff_t stride, ptrdiff_t n) {
    for (ptrdiff_t k = 0; k < n; k++) counts[k * places] = (int64_t)registers[k * stride];
}

/* Write output `time` of a run in one of its `places`, from registers that lie `stride` apart.
 * Return the firings since the last output, and set them back to 0.
 *
 * Runs side by side write to more addresses than a processor can foresee, and a store that misses
 * the cache holds up the next step, so the next lines are asked for early. */
static inline int64_t epi_record_place(const epi_outputs *out, ptrdiff_t run, ptrdiff_t time,
                                       ptrdiff_t place, ptrdiff_t places, double *registers,
                                       ptrdiff_t stride) {
    const ptrdiff_t rows = out->rows, people = out->people, transitions = out->transitions;
    const ptrdiff_t shown = out->shown, counted = out->counted, at = run * out->times + time;
    int64_t *counts = out->counts + at * shown * places + place;
    if (out->folded) epi_fold(counts, shown, places, out->shown_as, registers, stride, people);
    else epi_copy_counts(counts, places, registers, stride, people);
    epi_prefetch(counts + shown * places + 7);
    if (rows > people)
        epi_copy_counts(out->auxiliary + at * (rows - people) * places + place, places,
                        registers + people * stride, stride, rows - people);
    if (out->final && time == out->times - 1)
        epi_copy_counts(out->final + run * rows * places + place, places, registers, stride, rows);
    if (time == 0) return 0;

    double *fired = registers + out->fired * stride;
    int64_t *incidence = out->incidence + (at - run - 1) * counted * places + place;
    if (out->folded)
        epi_fold(incidence, counted, places, out->counted_as, fired, stride, transitions);
    else epi_copy_counts(incidence, places, fired, stride, transitions);
    epi_prefetch(incidence + counted * places + 7);
    uint64_t firings = 0;
    for (ptrdiff_t j = 0; j < transitions; j++) {
        firings += (uint64_t)(int64_t)fired[j * stride];
        fired[j * stride] = 0;
    }
    return (int64_t)firings;
}

#endif

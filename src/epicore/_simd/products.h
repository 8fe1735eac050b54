/* A shortcut for one lane of a model in which every rate is a constant times at most two counts, as
 * in mass action. An event then updates the factors, and no program is interpreted. The arithmetic
 * is the interpreter's, so the run is the same. */
#ifndef EPICORE_PRODUCTS_H
#define EPICORE_PRODUCTS_H

#include "lanes.h"

#define EPI_MOST_PRODUCTS 40

/* Up to so many, the factors fit in processor registers, and the firings in the bytes of a word. */
#define EPI_FEW_PRODUCTS 6

/* Rate j is constant[j] * (first * second), the two factors being at `factor[j]`. */
typedef struct {
    double constant[EPI_MOST_PRODUCTS];
    const double *factor[EPI_MOST_PRODUCTS][2];
    /* Of factor i of rate j, at 2 j + i, by transition. */
    double change[EPI_MOST_PRODUCTS][2 * EPI_MOST_PRODUCTS];
} epi_products;

static const double epi_one = 1;

/* Fill `form`, and return whether lane 0 has it. Rates must also vanish when a transition lacks its
 * people, and be unable to turn negative or overflow: the shortcut checks nothing. */
static int epi_find_products(const epi_lanes *s, epi_products *form) {
    const int n = s->transitions, rows = s->compartments + 1;
    if (s->timed || s->triggers || n > EPI_MOST_PRODUCTS) return 0;
    for (int j = 0; j < n; j++) {
        int32_t operands[3] = {-1, s->rates.outputs[j], -1};
        for (ptrdiff_t k = 0; k < s->rates.length; k++) {
            const epi_instruction step = s->rates.code[k];
            if (step.result != s->rates.outputs[j]) continue;
            if (step.operation == EPI_MUL3 && step.a >= rows) {
                operands[0] = step.a, operands[1] = step.b, operands[2] = step.c;
            } else if (step.operation == EPI_MUL) {
                operands[1] = step.a, operands[2] = step.b;
            }
        }
        const double *values[3];
        for (int i = 0; i < 3; i++) {
            values[i] = operands[i] < 0 ? &epi_one : s->registers[operands[i]];
            if (signbit(*values[i]) || !(*values[i] < 1e100)) return 0;
            for (ptrdiff_t k = 0; k < s->rates.length; k++)
                if (s->rates.code[k].result == operands[i]) return 0;
        }
        for (int c = 0; c < rows; c++)
            if (s->need[j * rows + c] > (c == operands[1] || c == operands[2])) return 0;
        form->constant[j] = *values[0];
        for (int i = 0; i < 2; i++) {
            const int32_t row = operands[i + 1];
            form->factor[j][i] = values[i + 1];
            for (int k = 0; k < n; k++)
                form->change[k][2 * j + i] = row >= 0 && row < rows ? s->change[k * rows + row] : 0;
        }
    }
    return 1;
}

/* a <= b ? x : y, without a branch and without leaving the floating-point registers. */
#if defined(__SSE2__) || defined(_M_X64)
#include <emmintrin.h>
EPI_INLINE double epi_choose(double a, double b, double x, double y) {
    const __m128d mask = _mm_cmple_pd(_mm_set1_pd(a), _mm_set1_pd(b));
    return _mm_cvtsd_f64(
        _mm_or_pd(_mm_and_pd(mask, _mm_set1_pd(x)), _mm_andnot_pd(mask, _mm_set1_pd(y))));
}
#else
EPI_INLINE double epi_choose(double a, double b, double x, double y) { return a <= b ? x : y; }
#endif

/* Take up to `count` < 256 steps, short of the one that reaches the stop; return how many. */
EPI_INLINE int epi_step_products(epi_lanes *s, const epi_products *form, const double *waits,
                                 const double *units, int count, int n) {
    double x[EPI_MOST_PRODUCTS][2], sums[EPI_MOST_PRODUCTS], clock = s->clock[0];
    const double stop = s->stop[0];
    uint64_t tally = 0;
    uint8_t tallies[EPI_MOST_PRODUCTS] = {0};
    for (int j = 0; j < n; j++) x[j][0] = *form->factor[j][0], x[j][1] = *form->factor[j][1];
    int step = 0;
    for (; step < count; step++) {
        sums[0] = form->constant[0] * (x[0][0] * x[0][1]);
        for (int j = 1; j < n; j++) sums[j] = sums[j - 1] + form->constant[j] * (x[j][0] * x[j][1]);
        const double next = clock + waits[step] / sums[n - 1], target = units[step] * sums[n - 1];
        if (!(next < stop && target < sums[n - 1])) break;
        clock = next;
        size_t chosen = 0;
        for (int j = 0; j < n - 1; j++) chosen += sums[j] <= target;
        if (n <= EPI_FEW_PRODUCTS) tally += UINT64_C(1) << 8 * chosen;
        else tallies[chosen]++;
        for (int j = 0; j < n; j++)
            for (int i = 0; i < 2; i++) {
                const int k = 2 * j + i;
                /* Of two, computing both and then choosing is quicker than looking one up. */
                x[j][i] = n != 2 ? x[j][i] + form->change[chosen][k]
                                 : epi_choose(sums[0], target, x[j][i] + form->change[1][k],
                                              x[j][i] + form->change[0][k]);
            }
    }
    s->clock[0] = clock;
    for (int j = 0; j < n; j++, tally >>= 8) {
        if (n <= EPI_FEW_PRODUCTS) tallies[j] = (uint8_t)tally;
        s->fired[j][0] += tallies[j];
    }
    for (const epi_term *term = s->changes; term != s->changes + s->n_changes; term++)
        s->registers[term->row][0] += term->amount * tallies[term->transition];
    return step;
}

#endif

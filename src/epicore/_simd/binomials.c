/* Many binomials at once, each from its own stream. Compiled once for each EPI_WIDTH.
 *
 * The methods are those of epi_binomial. Here the cases are sorted by method and packed, so that
 * the arithmetic runs in vectors, and only a few candidates are left to the scalar test. */
#include "../include/epicore/discrete.h"
#include "stepper.h"

#define EACH_VECTOR(count) for (int i = 0; i < (count); i += EPI_WIDTH)
#define ROOM (EPI_MOST_DRAWS + EPI_WIDTH)

/* Cases that share a method, with p <= 1/2. */
typedef struct {
    int count, column[ROOM];
    double n[ROOM], p[ROOM];
} cases;

/* The floor, for |x| < 2^51. */
EPI_INLINE vreal v_floor_small(vreal x) {
    const vreal nearest = v_sub(v_add(x, v_set(EPI_ROUNDER)), v_set(EPI_ROUNDER));
    return v_sub(nearest, v_keep(v_lt(x, nearest), v_set(1)));
}

void EPI_NAME(epi_chances)(double *rates, const double *people, double step, int count) {
    static const double series[] = {1.0,        -1.0 / 2,    1.0 / 6,      -1.0 / 24,
                                    1.0 / 120,  -1.0 / 720,  1.0 / 5040,   -1.0 / 40320,
                                    1.0 / 362880, -1.0 / 3628800};
    EACH_VECTOR(count) {
        const vreal x = v_div(v_mul(v_load(rates + i), v_set(step)),
                              v_max(v_load(people + i), v_set(1)));
        const vmask large = v_lt(v_set(0.0625), x);
        vreal p = v_mul(x, v_polynomial(x, series, 10));
        if (m_bits(large)) p = v_pick(large, v_sub(v_set(1), v_exp(v_sub(v_set(0), x))), p);
        v_store(rates + i, p);
    }
}

/* Draw one uniform for each case, or two; pad the cases to a whole number of vectors. */
EPI_INLINE void draw_units(cases *list, epi_rng *streams, double *first, double *second) {
    uint64_t words[4][ROOM];
    const int count = list->count;
    for (int i = 0; i < count; i++)
        for (int k = 0; k < 4; k++) words[k][i] = streams[list->column[i]].s[k];
    for (int i = count; i % EPI_WIDTH; i++) {
        for (int k = 0; k < 4; k++) words[k][i] = 0;
        list->n[i] = 1, list->p[i] = 0.25;
    }
    EACH_VECTOR(count) {
        vword state[4];
        for (int k = 0; k < 4; k++) state[k] = w_load(words[k] + i);
        v_store(first + i, v_uniform(state));
        if (second) v_store(second + i, v_uniform(state));
        for (int k = 0; k < 4; k++) w_store(words[k] + i, state[k]);
    }
    for (int i = 0; i < count; i++)
        for (int k = 0; k < 4; k++) streams[list->column[i]].s[k] = words[k][i];
}

static void invert(cases *few, epi_rng *streams, double *draws) {
    double units[ROOM], masses[ROOM], ratios[ROOM], results[ROOM];
    draw_units(few, streams, units, NULL);
    EACH_VECTOR(few->count) {
        const vreal p = v_load(few->p + i), q = v_sub(v_set(1), p), inverse = v_div(v_set(1), q);
        /* log(1 - p), with the part of p that q has rounded away put back. */
        const vreal lost = v_sub(v_sub(v_set(1), q), p);
        v_store(masses + i, v_sub(v_mul(lost, inverse), v_minus_log(q)));
        v_store(ratios + i, v_mul(p, inverse));
    }
    EACH_VECTOR(few->count)
        v_store(masses + i, v_exp(v_mul(v_load(few->n + i), v_load(masses + i))));
    EACH_VECTOR(few->count) {
        const vreal n = v_load(few->n + i), odds = v_load(ratios + i);
        vreal u = v_load(units + i), mass = v_load(masses + i), result = v_set(0);
        for (double k = 0;; k++) {
            u = v_sub(u, mass);
            mass = v_mul(mass, v_mul(v_mul(odds, v_set(1 / (k + 1))), v_sub(n, v_set(k))));
            const vmask further = m_and(v_lt(v_set(0), u), v_lt(v_set(1e-20), mass));
            if (!m_bits(further)) break;
            mass = v_keep(further, mass);
            result = v_add(result, v_keep(further, v_set(1)));
        }
        v_store(results + i, result);
    }
    for (int i = 0; i < few->count; i++) draws[few->column[i]] = results[i];
}

/* Give every case one candidate, and keep in the list those that are rejected. The work comes in
 * short loops, because the processor can overlap the turns of those. */
static void reject(cases *many, epi_rng *streams, double *draws) {
    double us[ROOM], vs[ROOM], variances[ROOM], spreads[ROOM], inverses[ROOM];
    double ks[ROOM], distances[ROOM], heights[ROOM], verdicts[ROOM];
    const int count = many->count;
    draw_units(many, streams, us, vs);
    EACH_VECTOR(count) {
        const vreal p = v_load(many->p + i);
        const vreal variance = v_mul(v_mul(v_load(many->n + i), p), v_sub(v_set(1), p));
        const vreal u = v_sub(v_load(us + i), v_set(0.5));
        v_store(us + i, u);
        v_store(variances + i, variance);
        v_store(spreads + i, v_sqrt(variance));
        v_store(inverses + i, v_div(v_set(1), v_sub(v_set(0.5), v_abs(u))));
    }
    EACH_VECTOR(count) {
        const vreal p = v_load(many->p + i), mean = v_mul(v_load(many->n + i), p);
        const vreal spread = v_load(spreads + i), r = v_load(inverses + i);
        const vreal b = v_add(v_set(1.15), v_mul(v_set(2.53), spread));
        const vreal a =
            v_add(v_add(v_set(-0.0873), v_mul(v_set(0.01), p)), v_mul(v_set(0.0248), b));
        const vreal ar = v_mul(a, r), whole = v_floor_small(mean), fraction = v_sub(mean, whole);
        const vreal offset = v_floor_small(
            v_add(v_mul(v_add(v_add(ar, ar), b), v_load(us + i)), v_add(fraction, v_set(0.5))));
        const vreal lifted = v_mul(v_load(vs + i), spread);
        v_store(ks + i, v_add(whole, offset));
        v_store(distances + i, v_abs(v_sub(offset, v_floor_small(v_add(fraction, p)))));
        v_store(heights + i,
                v_div(v_mul(lifted, v_add(v_mul(v_set(2.83), b), v_set(5.1))),
                      v_mul(b, v_add(v_mul(ar, r), b))));
    }
    epi_minus_logs(heights, verdicts, count);
    EACH_VECTOR(count) {
        const vreal d = v_load(distances + i), variance = v_load(variances + i), k = v_load(ks + i);
        const vreal r = v_div(v_set(1), variance), scaled = v_mul(d, r);
        const vreal cubic =
            v_add(v_mul(d, v_add(v_mul(d, v_set(1.0 / 3)), v_set(0.625))), v_set(1.0 / 6));
        const vreal slack = v_mul(scaled, v_add(v_mul(cubic, r), v_set(0.5)));
        const vreal margin = v_sub(v_load(verdicts + i), v_mul(v_mul(v_set(0.5), d), scaled));
        const vmask squeezed = m_and(v_lt(v_add(d, v_set(1)), v_mul(v_set(0.5), variance)),
                                     v_lt(slack, v_abs(margin)));
        const vmask inside = m_and(v_le(v_set(0), k), v_le(k, v_load(many->n + i)));
        /* Above 0 to accept, below 0 to reject, and 0 where the squeeze cannot tell. */
        v_store(verdicts + i, v_pick(inside, v_keep(squeezed, margin), v_set(-1)));
    }
    int left = 0, again[ROOM];
    for (int i = 0; i < count; i++) {
        draws[many->column[i]] = ks[i];
        again[left] = i;
        left += !(verdicts[i] > 0);
    }
    many->count = 0;
    for (int j = 0; j < left; j++) {
        const int i = again[j], slot = many->count;
        if (verdicts[i] == 0 && epi_under_binomial(heights[i], ks[i], many->n[i], many->p[i]))
            continue;
        many->column[slot] = many->column[i];
        many->n[slot] = many->n[i];
        many->p[slot] = many->p[i];
        many->count++;
    }
}

void EPI_NAME(epi_binomials)(epi_rng *streams, const double *n, const double *p, double *draws,
                             int count) {
    cases few, many;
    int n_few = 0, n_many = 0, flipped = 0;
    for (int i = 0; i < count; i++) {
        const double lower = p[i] > 0.5 ? 1 - p[i] : p[i], mean = n[i] * lower;
        draws[i] = 0;
        flipped |= p[i] > 0.5;
        if (mean >= 10) {
            many.column[n_many] = i, many.n[n_many] = n[i], many.p[n_many++] = lower;
        } else if (mean > 0) {
            few.column[n_few] = i, few.n[n_few] = n[i], few.p[n_few++] = lower;
        }
    }
    few.count = n_few, many.count = n_many;
    invert(&few, streams, draws);
    while (many.count) reject(&many, streams, draws);
    for (int i = 0; flipped && i < count; i++)
        if (p[i] > 0.5) draws[i] = n[i] - draws[i];
}

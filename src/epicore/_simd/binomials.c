/* Many exact binomial variates at once. Compiled once for each EPI_WIDTH.
 *
 * A case is given by n and its hazard h = -log P(0), so that p = 1 - exp(-h / n), with p <= 1/2.
 * Small hazards are sampled by inversion, and large ones by the transformed rejection (BTRS) of
 * Hormann (1993). The cases of each method are packed into a list, to keep the vectors full, and the
 * work comes in short loops, whose turns the processor can overlap. */
#include "../include/epicore/discrete.h"
#include "binomial_squeeze.h"
#include "leaper.h"

#define EACH_VECTOR(count) for (int i = 0; i < (count); i += EPI_WIDTH)

/* The hazard from which rejection is the faster. BTRS needs n p >= 10, so at least 20 log 2. */
#define LARGE_HAZARD 24.0

enum {
    PAIR = 2 * EPI_WIDTH, /* Inversion takes two vectors at a time, */
    TERMS = 4,            /* and this many terms between two looks at whether all have ended. */
    MOST_TERMS = 96,      /* Below LARGE_HAZARD, P(k >= 96) < 1e-27. */
    ROOM = EPI_BATCH + 2 * EPI_GROUP
};

/* Cases in a list. `cell` is where each came from; u and v are its uniforms. */
typedef struct {
    EPI_ALIGNED double cell[ROOM], n[ROOM], u[ROOM], v[ROOM];
    double p[ROOM]; /* At first the hazard. */
    int count;
} cases;

/* Candidates k that need the full test, to be accepted if height <= P(k) / P(mode). */
typedef struct {
    EPI_ALIGNED double index[ROOM]; /* In the list of cases. */
    double k[ROOM], n[ROOM], p[ROOM], height[ROOM], hat[ROOM];
    int count;
} candidates;

static const double POSITIONS[EPI_GROUP] = {0, 1, 2, 3, 4, 5, 6, 7};
#define v_index(i) v_add(v_set(i), v_load(POSITIONS))
#define APPEND(array, count, mask, values) v_store((array) + (count), v_pack(mask, values))

/* exp(x) - 1 by its Taylor series, for |x| <= log 2. */
EPI_INLINE vreal v_expm1_small(vreal x) {
    static const double series[] = {
        1.0,               1.0 / 2,           1.0 / 6,             1.0 / 24,
        1.0 / 120,         1.0 / 720,         1.0 / 5040,          1.0 / 40320,
        1.0 / 362880,      1.0 / 3628800,     1.0 / 39916800,      1.0 / 479001600,
        1.0 / 6227020800,  1.0 / 87178291200, 1.0 / 1307674368000, 1.0 / 20922789888000};
    return v_mul(x, v_polynomial(x, series, 16));
}

/* The floor, by a `rounder` whose sum with x lies between 2^52 and 2^53. */
EPI_INLINE vreal v_floor_by(vreal x, double rounder) {
    const vreal nearest = v_sub(v_add(x, v_set(rounder)), v_set(rounder));
    return v_sub(nearest, v_keep(v_lt(x, nearest), v_set(1)));
}

/* The next uniforms. A stream advances only where it is used, whatever its neighbours do. */
EPI_INLINE vreal v_uniform_where(vmask used, vword *state) {
    if (m_bits(used) == EPI_ALL) return v_uniform(state);
    vword next[4] = {state[0], state[1], state[2], state[3]};
    const vreal u = v_uniform(next);
    for (int k = 0; k < 4; k++)
        state[k] = as_word(v_pick(used, as_real(next[k]), as_real(state[k])));
    return u;
}

/* Fill the vectors after the last case with harmless ones. */
EPI_INLINE void pad(cases *list, double n, double p, double u) {
    for (int i = list->count; i < list->count + PAIR; i += EPI_WIDTH) {
        v_store(list->n + i, v_set(n));
        v_store(list->p + i, v_set(p));
        v_store(list->u + i, v_set(u));
        v_store(list->v + i, v_set(0));
    }
}

/* Subtract P(0), P(1), ... from a pair of vectors of uniforms, and count the terms until each is
 * negative. Return whether all got there. */
EPI_INLINE int search(const double *ns, const double *odds, const double *none, const double *us,
                      double *results) {
#define FOUR(k) 1.0 / (k + 1), 1.0 / (k + 2), 1.0 / (k + 3), 1.0 / (k + 4)
#define SIXTEEN(k) FOUR(k), FOUR(k + 4), FOUR(k + 8), FOUR(k + 12)
    static const double reciprocals[MOST_TERMS] = {SIXTEEN(0),  SIXTEEN(16), SIXTEEN(32),
                                                   SIXTEEN(48), SIXTEEN(64), SIXTEEN(80)};
    vreal u[2], mass[2], left[2], ratio[2];
    vword passed[2]; /* The terms after which u was negative. */
    int k = 0, ended;
    for (int j = 0; j < 2; j++) {
        u[j] = v_load(us + j * EPI_WIDTH), mass[j] = v_load(none + j * EPI_WIDTH);
        left[j] = v_load(ns + j * EPI_WIDTH), ratio[j] = v_load(odds + j * EPI_WIDTH);
        passed[j] = w_set(0);
    }
    do {
        for (int term = 0; term < TERMS; term++, k++)
            for (int j = 0; j < 2; j++) {
                u[j] = v_sub(u[j], mass[j]);
                passed[j] = w_add(passed[j], w_right(as_word(u[j]), 63));
                mass[j] = v_mul(mass[j], v_mul(v_mul(ratio[j], v_set(reciprocals[k])), left[j]));
                left[j] = v_sub(left[j], v_set(1));
            }
        ended = m_bits(v_lt(v_max(u[0], u[1]), v_set(0))) == EPI_ALL;
    } while (!ended && k < MOST_TERMS);
    for (int j = 0; j < 2; j++) { /* A small word in the low bits of 2^52 adds itself to that. */
        const vreal shifted = as_real(w_or(passed[j], as_word(v_set(0x1p52))));
        v_store(results + j * EPI_WIDTH, v_sub(v_set(0x1p52 + k), shifted));
    }
    return ended;
}

static void invert(cases *few, epi_streams *streams, double *draws) {
    EPI_ALIGNED double odds[ROOM], none[ROOM], results[ROOM];
    const int count = few->count, padded = (count + PAIR - 1) / PAIR * PAIR;
    int ended = 1;
    pad(few, 1, 0, 0);
    EACH_VECTOR(padded) v_store(none + i, v_exp(v_sub(v_set(0), v_load(few->p + i))));
    EACH_VECTOR(padded)
        v_store(odds + i, v_expm1_small(v_div(v_load(few->p + i), v_load(few->n + i))));
    for (int i = 0; i < count; i += PAIR)
        ended &= search(few->n + i, odds + i, none + i, few->u + i, results + i);
    for (int i = 0; i < count; i++) draws[(int)few->cell[i]] = results[i];

    /* Rounding can leave the sum of all the terms just short of a uniform. Draw those afresh. */
    for (int i = 0; !ended && i < count; i++) {
        if (results[i] < MOST_TERMS) continue;
        const int cell = (int)few->cell[i];
        epi_rng rng;
        epi_get_stream(streams, cell, &rng);
        draws[cell] = (double)epi_binomial_lower(&rng, few->n[i], odds[i] / (1 + odds[i]));
        epi_set_stream(streams, cell, &rng);
    }
}

/* Give each case a candidate in `draws`, and list those that lie outside the box within which all
 * are accepted. The constants, and the names a and b, are Hormann's. */
static void propose(cases *many, candidates *doubtful, double *draws) {
    EPI_ALIGNED double spreads[ROOM], ks[ROOM];
    const int count = many->count;
    int listed = 0;
    pad(many, 100, 0.5, 0.5);
    EACH_VECTOR(count) {
        const vreal p = v_load(many->p + i);
        v_store(spreads + i, v_sqrt(v_mul(v_mul(v_load(many->n + i), p), v_sub(v_set(1), p))));
    }
    EACH_VECTOR(count) {
        const vreal n = v_load(many->n + i), p = v_load(many->p + i), spread = v_load(spreads + i);
        const vreal u = v_sub(v_load(many->u + i), v_set(0.5)), v = v_load(many->v + i);
        const vreal edge = v_sub(v_set(0.5), v_abs(u)), r = v_div(v_set(1), edge);
        const vreal b = v_add(v_set(1.15), v_mul(v_set(2.53), spread));
        const vreal a =
            v_add(v_add(v_set(-0.0873), v_mul(v_set(0.01), p)), v_mul(v_set(0.0248), b));

        /* The whole part of the mean is kept apart, so that no fraction is rounded away. */
        const vreal mean = v_mul(n, p), whole = v_sub(v_add(mean, v_set(0x1p52)), v_set(0x1p52));
        const vreal ar = v_mul(a, r), centre = v_add(v_sub(mean, whole), v_set(0.5));
        const vreal offset = v_add(v_mul(v_add(v_add(ar, ar), b), u), centre);
        const vreal k = v_add(whole, v_floor_by(offset, EPI_ROUNDER));
        v_store(ks + i, k);

        /* The box is edge >= 0.07 and v <= 0.92 - 4.2 / b. */
        const vreal headroom = v_sub(v_mul(v_sub(v_set(0.92), v), b), v_set(4.2));
        const vmask outside = v_lt(v_min(v_sub(edge, v_set(0.07)), headroom), v_set(0));
        const vreal scale = v_mul(spread, v_add(v_mul(v_set(2.83), b), v_set(5.1)));
        APPEND(doubtful->index, listed, outside, v_index(i));
        APPEND(doubtful->k, listed, outside, k);
        APPEND(doubtful->n, listed, outside, n);
        APPEND(doubtful->p, listed, outside, p);
        APPEND(doubtful->height, listed, outside, v_mul(v, scale));
        APPEND(doubtful->hat, listed, outside, v_mul(b, v_add(v_mul(ar, r), b)));
        listed += m_count(outside);
    }
    doubtful->count = listed;
    for (int i = 0; i < count; i++) draws[(int)many->cell[i]] = ks[i];
}

/* Test the doubtful candidates. Keep in `many` the cases that are rejected, with new uniforms. */
static void judge(cases *many, candidates *doubtful, epi_streams *streams) {
    EPI_ALIGNED double reduced[ROOM], depths[ROOM], verdicts[ROOM], unaccepted[ROOM];
    const int count = doubtful->count;
    int listed = 0;
    v_store(doubtful->k + count, v_set(50)); /* The padding is accepted. */
    v_store(doubtful->n + count, v_set(100));
    v_store(doubtful->p + count, v_set(0.5));
    v_store(doubtful->height + count, v_set(1));
    v_store(doubtful->hat + count, v_set(2));
    EACH_VECTOR(count) {
        const vreal height = v_div(v_load(doubtful->height + i), v_load(doubtful->hat + i));
        vreal first;
        v_store(doubtful->height + i, height);
        v_store(reduced + i, v_reduce_log(height, &first));
        v_store(depths + i, first);
    }
    EACH_VECTOR(count) v_store(depths + i, v_finish_log(v_load(reduced + i), v_load(depths + i)));
    EACH_VECTOR(count) {
        const vreal k = v_load(doubtful->k + i), n = v_load(doubtful->n + i);
        const vreal p = v_load(doubtful->p + i), variance = v_mul(v_mul(n, p), v_sub(v_set(1), p));
        vreal error;
        const vreal margin = v_sub(v_load(depths + i), v_log_drop(k, n, p, &error));
        const vmask clear =
            v_lt(v_set(EPI_STIRLING_SLACK), v_mul(v_sub(v_abs(margin), error), variance));
        const vmask possible = m_and(v_le(v_set(0), k), v_le(k, n));
        /* Above 0 to accept, below 0 to reject, and 0 where the squeeze cannot tell. */
        const vreal verdict = v_pick(possible, v_keep(clear, margin), v_set(-1));
        const vmask open = v_le(verdict, v_set(0));
        v_store(verdicts + i, verdict);
        APPEND(unaccepted, listed, open, v_index(i));
        listed += m_count(open);
    }
    int kept = 0;
    for (int j = 0; j < listed; j++) {
        const int i = (int)unaccepted[j];
        const double n = doubtful->n[i], p = doubtful->p[i];
        if (verdicts[i] == 0 && epi_under_binomial(doubtful->height[i], doubtful->k[i], n, p))
            continue;
        const double cell = many->cell[(int)doubtful->index[i]];
        epi_rng rng;
        epi_get_stream(streams, (int)cell, &rng);
        many->cell[kept] = cell, many->n[kept] = n, many->p[kept] = p;
        many->u[kept] = epi_uniform(&rng);
        many->v[kept++] = epi_uniform(&rng);
        epi_set_stream(streams, (int)cell, &rng);
    }
    many->count = kept;
}

static void reject(cases *many, epi_streams *streams, double *draws) {
    candidates doubtful;
    pad(many, 1, 0, 0);
    EACH_VECTOR(many->count) {
        const vreal log_q = v_div(v_sub(v_set(0), v_load(many->p + i)), v_load(many->n + i));
        v_store(many->p + i, v_sub(v_set(0), v_expm1_small(log_q)));
    }
    while (many->count) {
        propose(many, &doubtful, draws);
        judge(many, &doubtful, streams);
    }
}

void EPI_NAME(epi_binomials)(epi_streams *streams, const double *ns, const double *hazards,
                             double *draws, int count) {
    cases few, many;
    int n_few = 0, n_many = 0;
    EACH_VECTOR(count) {
        epi_streams *const group = streams + (unsigned)i / EPI_GROUP;
        const unsigned lane = (unsigned)i % EPI_GROUP;
        const vreal n = v_load(ns + i), hazard = v_load(hazards + i);
        const vmask positive = v_lt(v_set(0), hazard);
        v_store(draws + i, v_set(0));
        if (!m_bits(positive)) continue;
        vword state[4];
        for (int k = 0; k < 4; k++) state[k] = w_load(group->words[k] + lane);
        const vreal u = v_uniform_where(positive, state);
        const vmask large = v_le(v_set(LARGE_HAZARD), hazard);
        /* P(0) is at least 1 - hazard, which settles most of the cases that have a tiny one. */
        const vmask small =
            m_and(v_lt(hazard, v_set(LARGE_HAZARD)), v_lt(v_sub(v_set(1), hazard), u));
        if (m_bits(large)) {
            const vreal v = v_uniform_where(large, state);
            APPEND(many.cell, n_many, large, v_index(i));
            APPEND(many.n, n_many, large, n);
            APPEND(many.p, n_many, large, hazard);
            APPEND(many.u, n_many, large, u);
            APPEND(many.v, n_many, large, v);
            n_many += m_count(large);
        }
        if (m_bits(large) != EPI_ALL) {
            APPEND(few.cell, n_few, small, v_index(i));
            APPEND(few.n, n_few, small, n);
            APPEND(few.p, n_few, small, hazard);
            APPEND(few.u, n_few, small, u);
            n_few += m_count(small);
        }
        for (int k = 0; k < 4; k++) w_store(group->words[k] + lane, state[k]);
    }
    few.count = n_few, many.count = n_many;
    if (n_few) invert(&few, streams, draws);
    if (n_many) reject(&many, streams, draws);
}

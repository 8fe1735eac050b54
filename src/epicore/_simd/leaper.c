/* The draws and sums of an Euler-multinomial step. Compiled once for each EPI_WIDTH. */
#include "leaper.h"

#define EACH_VECTOR for (ptrdiff_t i = 0; i == 0 || i < count; i += EPI_WIDTH)
#define LOG_2 0.69314718055994531

/* With this many trials a binomial is Poisson to the last bit, as n - k rounds to n. */
#define COUNTLESS 0x1p120

/* -log(1 - p) for p <= 1/2, with the part of p that 1 - p rounds away put back. */
EPI_INLINE vreal v_hazard_of(vreal p) {
    const vreal q = v_sub(v_set(1), p), lost = v_sub(p, v_sub(v_set(1), q));
    return v_add(v_minus_log(q), v_div(lost, q));
}

/* The sampler takes p <= 1/2. Where a < b, the other outcome was drawn: count its complement. */
EPI_INLINE vreal v_flip(vreal draws, vreal n, vreal a, vreal b) {
    return v_pick(v_lt(a, b), v_sub(n, draws), draws);
}

static void leaving(epi_streams *streams, const double *ns, const double *propensities, double step,
                    double *draws, int count) {
    EPI_ALIGNED double hazards[EPI_BATCH];
    int flipped = 0;
    EACH_VECTOR {
        const vreal n = v_load(ns + i);
        vreal hazard = v_mul(v_load(propensities + i), v_set(step));
        const vmask most = v_lt(v_mul(n, v_set(LOG_2)), hazard);
        if (m_bits(most)) { /* Each is more likely to leave than to stay. */
            const vreal each = v_min(v_div(hazard, n), v_set(600)); /* Spares exp an underflow. */
            hazard = v_pick(most, v_mul(n, v_hazard_of(v_exp(v_sub(v_set(0), each)))), hazard);
            flipped = 1;
        }
        v_store(hazards + i, hazard);
    }
    EPI_NAME(epi_binomials)(streams, ns, hazards, draws, count);
    if (flipped) EACH_VECTOR {
        const vreal n = v_load(ns + i), hazard = v_mul(v_load(propensities + i), v_set(step));
        v_store(draws + i, v_flip(v_load(draws + i), n, v_mul(n, v_set(LOG_2)), hazard));
    }
}

static void choosing(epi_streams *streams, const double *ns, const double *weights,
                     const double *others, double *draws, int count) {
    EPI_ALIGNED double hazards[EPI_BATCH];
    EACH_VECTOR {
        const vreal a = v_load(weights + i), b = v_load(others + i);
        v_store(hazards + i, v_quotient(v_min(a, b), v_add(a, b)));
    }
    EACH_VECTOR v_store(hazards + i, v_mul(v_load(ns + i), v_hazard_of(v_load(hazards + i))));
    EPI_NAME(epi_binomials)(streams, ns, hazards, draws, count);
    EACH_VECTOR v_store(draws + i, v_flip(v_load(draws + i), v_load(ns + i), v_load(others + i),
                                          v_load(weights + i)));
}

static void poisson(epi_streams *streams, const double *propensities, double step, double *draws,
                    int count) {
    EPI_ALIGNED double ns[EPI_BATCH], means[EPI_BATCH];
    EACH_VECTOR {
        v_store(ns + i, v_set(COUNTLESS));
        v_store(means + i, v_min(v_mul(v_load(propensities + i), v_set(step)), v_set(0x1p52)));
    }
    EPI_NAME(epi_binomials)(streams, ns, means, draws, count);
    EACH_VECTOR v_store(draws + i, v_pick(v_lt(v_load(means + i), v_set(0x1p52)), v_load(draws + i),
                                          v_set(INFINITY)));
}

static void add(double *result, const double *a, double factor, const double *b, ptrdiff_t count) {
    EACH_VECTOR v_store(result + i, v_add(v_load(a + i), v_mul(v_set(factor), v_load(b + i))));
}

static void collect(double *copies, double *totals, const double *propensities, ptrdiff_t count) {
    EACH_VECTOR {
        const vreal x = v_load(propensities + i);
        const vreal checked = v_pick(v_le(v_set(0), x), x, v_set(INFINITY));
        v_store(copies + i, x);
        v_store(totals + i, v_add(v_load(totals + i), checked));
    }
}

static double largest(const double *values, ptrdiff_t count) {
    double lanes[EPI_WIDTH], result = 0;
    vreal most = v_set(0);
    EACH_VECTOR most = v_max(most, v_load(values + i));
    v_store(lanes, most);
    for (int i = 0; i < EPI_WIDTH; i++) result = lanes[i] > result ? lanes[i] : result;
    return result;
}

const epi_leaper EPI_NAME(epi_leaper) = {leaving, choosing, poisson, add, collect, largest};

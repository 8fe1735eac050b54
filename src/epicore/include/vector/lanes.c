/* The step of many lanes, without a branch on any draw. Compiled once for each EPI_WIDTH. */
#include "stepper.h"

#define EACH_VECTOR for (ptrdiff_t i = 0; i < width; i += EPI_WIDTH)

EPI_INLINE int lowest_bit(uint32_t bits) {
#ifdef __GNUC__
    return __builtin_ctz(bits);
#else
    int k = 0;
    while (!(bits >> k & 1)) k++;
    return k;
#endif
}

/* Evaluate a program of rates, and fill the running sums. */
EPI_INLINE int add_up(epi_lanes *s, const epi_program *program, ptrdiff_t width) {
    epi_row *const registers = s->registers, *const cumulative = s->cumulative;
    const int n = s->transitions;
    epi_run(program, (double *)registers, EPI_LANES, width);
    vmask good = v_eq(v_set(0), v_set(0));
    for (int j = 0; j < n; j++) {
        const double *rate = registers[program->outputs[j]];
        EACH_VECTOR {
            const vreal r = v_load(rate + i);
            v_store(cumulative[j + 1] + i, v_add(v_load(cumulative[j] + i), r));
            good = m_and(good, v_le(v_set(0), r));
        }
    }
    EACH_VECTOR good = m_and(good, v_lt(v_load(cumulative[n] + i), v_set(INFINITY)));
    return m_bits(good) == EPI_ALL ? EPI_DONE : epi_check_rates(s, program);
}

/* Move each clock to its next candidate event; return a bit for each lane still before its stop. */
EPI_INLINE uint32_t draw(epi_lanes *s, ptrdiff_t width) {
    const double *total = s->cumulative[s->transitions];
    epi_row unit;
    EACH_VECTOR {
        vword state[4];
        for (int k = 0; k < 4; k++) state[k] = w_load(s->rng[k] + i);
        v_store(unit + i, v_uniform(state));
        v_store(s->target + i, v_mul(v_uniform(state), v_load(total + i)));
        for (int k = 0; k < 4; k++) w_store(s->rng[k] + i, state[k]);
    }
    epi_minus_logs(unit, unit, width);
    uint32_t early = 0;
    EACH_VECTOR {
        const vreal wait = v_div(v_load(unit + i), v_load(total + i));
        const vreal clock = v_add(v_load(s->clock + i), wait);
        v_store(s->clock + i, clock);
        early |= m_bits(v_lt(clock, v_load(s->stop + i))) << i;
    }
    return early;
}

static int find_missing(epi_lanes *s) {
    for (s->lane = 0; s->lane < s->active; s->lane++)
        for (const epi_term *term = s->needs; term != s->needs + s->n_needs; term++) {
            s->culprit = term->transition;
            s->value = term->row;
            if (s->chosen[s->culprit][s->lane] * term->amount > s->registers[term->row][s->lane])
                return EPI_EMPTY_COMPARTMENT;
        }
    return EPI_DONE;
}

/* In each lane, fire the transition whose share of the running sum holds the target. */
EPI_INLINE int fire(epi_lanes *s, ptrdiff_t width) {
    epi_row *const registers = s->registers, *const cumulative = s->cumulative;
    epi_row *const chosen = s->chosen, *const fired = s->fired;
    for (int j = 0, n = s->transitions; j < n; j++) EACH_VECTOR {
        const vreal target = v_load(s->target + i);
        const vreal one = v_keep(m_and(v_le(v_load(cumulative[j] + i), target),
                                       v_lt(target, v_load(cumulative[j + 1] + i))),
                                 v_set(1));
        v_store(chosen[j] + i, one);
        v_store(fired[j] + i, v_add(v_load(fired[j] + i), one));
    }
    vmask present = v_eq(v_set(0), v_set(0));
    for (const epi_term *term = s->needs, *last = term + s->n_needs; term != last; term++) {
        const double *one = chosen[term->transition], *count = registers[term->row];
        const vreal amount = v_set(term->amount);
        EACH_VECTOR present =
            m_and(present, v_le(v_mul(v_load(one + i), amount), v_load(count + i)));
    }
    if (m_bits(present) != EPI_ALL && find_missing(s)) return EPI_EMPTY_COMPARTMENT;
    for (const epi_term *term = s->changes, *last = term + s->n_changes; term != last; term++) {
        const double *one = chosen[term->transition];
        double *count = registers[term->row];
        const vreal amount = v_set(term->amount);
        if (term->amount == 1) {
            EACH_VECTOR v_store(count + i, v_add(v_load(count + i), v_load(one + i)));
        } else if (term->amount == -1) {
            EACH_VECTOR v_store(count + i, v_sub(v_load(count + i), v_load(one + i)));
        } else {
            EACH_VECTOR
                v_store(count + i, v_add(v_load(count + i), v_mul(v_load(one + i), amount)));
        }
    }
    return EPI_DONE;
}

EPI_INLINE int step_lanes(epi_lanes *s, ptrdiff_t width) {
    const uint32_t active = UINT32_MAX >> (32 - s->active);
    for (; s->steps > 0 && !s->arrived; s->steps--) {
        if (add_up(s, s->timed ? &s->bounds : &s->rates, width)) return EPI_BAD_RATE;
        for (uint32_t late = active & ~draw(s, width); late; late &= late - 1)
            epi_pass_stop(s, lowest_bit(late));
        for (int idle = s->active; idle < width; idle++) {
            s->target[idle] = -1;
            s->clock[idle] = 0;
        }
        if (s->timed) {
            double *time = s->registers[s->compartments + 1];
            EACH_VECTOR v_store(time + i, v_add(v_set(s->origin), v_load(s->clock + i)));
            if (add_up(s, &s->rates, width)) return EPI_BAD_RATE;
        }
        if (fire(s, width)) return EPI_EMPTY_COMPARTMENT;
    }
    return EPI_DONE;
}

static int step(epi_lanes *s) {
    const int width = (s->active + EPI_WIDTH - 1) / EPI_WIDTH * EPI_WIDTH;
    /* A constant width lets the compiler unroll the usual case. */
    return width == EPI_LANES ? step_lanes(s, EPI_LANES) : step_lanes(s, width);
}

static void waits(double *values, int count) { epi_minus_logs(values, values, count); }

static void run(const epi_program *program, double *registers, ptrdiff_t stride, ptrdiff_t width) {
    epi_run(program, registers, stride, width);
}

const epi_stepper EPI_NAME(epi_stepper) = {step, waits, run, EPI_NAME(epi_chances),
                                           EPI_NAME(epi_binomials)};

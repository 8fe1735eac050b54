/* The parts of a step, on the first `width` lanes and without a branch on any draw. */
#ifndef EPICORE_STEP_H
#define EPICORE_STEP_H

#include "lanes.h"

#define EACH_VECTOR for (ptrdiff_t i = 0; i < width; i += EPI_WIDTH)

/* Evaluate a program of rates and fill the running sums; return whether all lanes are valid. */
EPI_INLINE int epi_add_up(epi_lanes *s, const epi_program *program, epi_row *registers,
                          ptrdiff_t width) {
    epi_row *const cumulative = s->cumulative;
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
    return m_bits(good) == EPI_ALL;
}

/* A bit for each lane in which the program that has just run found a trigger to hold. */
EPI_INLINE uint32_t epi_alarms(const epi_lanes *s, const epi_program *program, epi_row *registers,
                               ptrdiff_t width) {
    if (!s->triggers) return 0;
    const double *alarm = registers[program->outputs[s->transitions]];
    uint32_t alarmed = 0;
    EACH_VECTOR alarmed |= m_bits(v_lt(v_set(0), v_load(alarm + i))) << i;
    return alarmed;
}

/* 1 where the target lies in the share of the running sum that starts at `from`, else 0. */
EPI_INLINE vreal v_chosen(const double *from, vreal target) {
    return v_keep(m_and(v_le(v_load(from), target), v_lt(target, v_load(from + EPI_LANES))),
                  v_set(1));
}

/* Whether every lane has the people that its chosen transition needs. */
EPI_INLINE int epi_present(const epi_lanes *s, epi_row *registers, ptrdiff_t width) {
    vmask present = v_eq(v_set(0), v_set(0));
    for (const epi_term *term = s->needs, *last = term + s->n_needs; term != last; term++) {
        const double *one = s->chosen[term->transition], *count = registers[term->row];
        const vreal amount = v_set(term->amount);
        EACH_VECTOR present =
            m_and(present, v_le(v_mul(v_load(one + i), amount), v_load(count + i)));
    }
    return m_bits(present) == EPI_ALL;
}

/* Change the counts as so many firings of each transition do. */
EPI_INLINE void epi_apply(const epi_lanes *s, epi_row *firings, epi_row *registers,
                          ptrdiff_t width) {
    for (const epi_term *term = s->changes, *last = term + s->n_changes; term != last; term++) {
        const double *times = firings[term->transition];
        double *count = registers[term->row];
        const vreal amount = v_set(term->amount);
        if (term->amount == 1) {
            EACH_VECTOR v_store(count + i, v_add(v_load(count + i), v_load(times + i)));
        } else if (term->amount == -1) {
            EACH_VECTOR v_store(count + i, v_sub(v_load(count + i), v_load(times + i)));
        } else {
            EACH_VECTOR
                v_store(count + i, v_add(v_load(count + i), v_mul(v_load(times + i), amount)));
        }
    }
}

#endif

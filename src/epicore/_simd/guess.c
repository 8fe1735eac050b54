/* Consecutive steps of one run, side by side in the lanes. Compiled once for each EPI_WIDTH.
 *
 * Among many people a few events hardly change the rates. So the transitions of the next steps are
 * guessed from earlier rates, which gives every step a state, and the rates of all those states are
 * worked out at once. The steps up to the first wrong guess are exactly those that would be taken
 * one by one, and the others are dropped. */
#include "step.h"
#include "stepper.h"

static const ptrdiff_t width = EPI_LANES;

static void spread(epi_lanes *s, ptrdiff_t rows) {
    for (ptrdiff_t row = 0; row < rows; row++) {
        const vreal value = v_set(s->registers[row][0]);
        EACH_VECTOR v_store(s->trial[row] + i, value);
    }
}

/* For the trial states, fill the running sums, the targets, the total rates at which the waits are
 * drawn, and the clocks. Return whether the rates are valid and no trigger holds. */
EPI_INLINE int evaluate(epi_lanes *s, const double *waits, const double *units, double *total,
                        double *clocks) {
    const epi_program *first = s->timed ? &s->bounds : &s->rates;
    if (!epi_add_up(s, first, s->trial, width) || epi_alarms(s, first, s->trial, width)) return 0;
    EACH_VECTOR {
        const vreal sum = v_load(s->cumulative[s->transitions] + i);
        v_store(total + i, sum);
        v_store(s->target + i, v_mul(v_load(units + i), sum));
        v_store(clocks + i, v_div(v_load(waits + i), sum));
    }
    double clock = s->clock[0]; /* The order of these additions decides their rounding. */
    for (int k = 0; k < EPI_LANES; k++) clocks[k] = clock += clocks[k];
    if (!s->timed) return 1;
    double *time = s->trial[s->compartments + 1];
    EACH_VECTOR v_store(time + i, v_add(v_set(s->origin), v_load(clocks + i)));
    return epi_add_up(s, &s->rates, s->trial, width);
}

/* Choose by the running sums, and put in `earlier` the firings before each step. */
EPI_INLINE void choose(epi_lanes *s, epi_row *earlier) {
    for (int j = 0, n = s->transitions; j < n; j++) {
        vreal carried = v_set(0);
        EACH_VECTOR {
            const vreal one = v_chosen(s->cumulative[j] + i, v_load(s->target + i));
            const vreal sums = v_running_sum(one);
            v_store(s->chosen[j] + i, one);
            v_store(earlier[j] + i, v_add(carried, v_sub(sums, one)));
            carried = v_add(carried, v_last(sums));
        }
    }
}

/* Count the steps, from the first, that make the choice guessed and come before the stop. */
EPI_INLINE int confirm(const epi_lanes *s, const double *clocks) {
    uint32_t right = UINT32_MAX;
    for (int j = 0, n = s->transitions; j < n; j++) {
        uint32_t same = 0;
        EACH_VECTOR {
            const vreal one = v_chosen(s->cumulative[j] + i, v_load(s->target + i));
            same |= m_bits(v_eq(one, v_load(s->chosen[j] + i))) << i;
        }
        right &= same;
    }
    int steps = ~right ? epi_lowest_bit(~right) : EPI_LANES;
    while (steps && !(clocks[steps - 1] < s->stop[0])) steps--;
    return steps;
}

int EPI_NAME(epi_guess)(epi_lanes *s, const double *waits, const double *units, int count) {
    const int n = s->transitions, rows = s->compartments + 1;
    epi_row *const earlier = s->trial + s->n_registers, clocks, total;
    spread(s, s->n_registers);
    if (!evaluate(s, waits, units, total, clocks)) return 0;
    int done = 0;
    for (;;) {
        choose(s, earlier);
        epi_apply(s, earlier, s->trial, width);
        if (!evaluate(s, waits + done, units + done, total, clocks)) return done;
        if (!epi_present(s, s->trial, width)) return done;
        const int taken = confirm(s, clocks), last = taken - 1;
        if (!taken) return done;

        s->clock[0] = clocks[last];
        for (int j = 0; j < n; j++) s->fired[j][0] += earlier[j][last] + s->chosen[j][last];
        for (int c = 0; c < rows; c++) s->registers[c][0] = s->trial[c][last];
        for (const epi_term *term = s->changes; term != s->changes + s->n_changes; term++)
            s->registers[term->row][0] += term->amount * s->chosen[term->transition][last];
        done += taken;
        if (taken < EPI_LANES || count - done < EPI_LANES) return done;

        /* The sums of these steps serve to guess the next. */
        spread(s, rows);
        EACH_VECTOR v_store(s->target + i, v_mul(v_load(units + done + i), v_load(total + i)));
    }
}

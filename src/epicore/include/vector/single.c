/* The step of one lane alone. It does the arithmetic of lanes.c, but with nothing to overlap it is
 * bound by latency, so it keeps its sums in registers and looks the chosen transition up. */
#include "lanes.h"

/* Evaluate a program of rates and fill the running sums; return the total, or NaN on an error. */
EPI_INLINE double add_up(epi_lanes *s, const epi_program *program, int n) {
    epi_row *const registers = s->registers, *const cumulative = s->cumulative;
    epi_run(program, (double *)registers, EPI_LANES, 1);
    double total = 0, least = 0;
    for (int j = 0; j < n; j++) {
        const double rate = registers[program->outputs[j]][0];
        cumulative[j + 1][0] = total += rate;
        least = v_min(least, rate);
    }
    if (least >= 0 && total < INFINITY) return total;
    epi_check_rates(s, program);
    return NAN;
}

EPI_INLINE int step_single(epi_lanes *s, vword *state, int n) {
    epi_row *const registers = s->registers, *const cumulative = s->cumulative;
    const int rows = s->compartments + 1;
    for (; s->steps > 0 && !s->arrived; s->steps--) {
        const double wait = v_minus_log(v_uniform(state)), unit = v_uniform(state);
        const double total = add_up(s, s->timed ? &s->bounds : &s->rates, n);
        if (isnan(total)) return EPI_BAD_RATE;
        s->clock[0] += wait / total;
        if (!(s->clock[0] < s->stop[0])) epi_pass_stop(s, 0);
        const double target = unit * total;
        if (s->timed) {
            registers[rows][0] = s->origin + s->clock[0];
            if (isnan(add_up(s, &s->rates, n))) return EPI_BAD_RATE;
        }
        if (s->arrived || !(target < cumulative[n][0])) continue;
        ptrdiff_t j = 0;
        for (int k = 1; k < n; k++) j += cumulative[k][0] <= target;
        const double *need = s->need + j * rows, *change = s->change + j * rows;
        for (int c = 0; c < rows; c++) {
            if (registers[c][0] < need[c]) {
                s->lane = 0;
                s->culprit = (int)j;
                s->value = c;
                return EPI_EMPTY_COMPARTMENT;
            }
            registers[c][0] += change[c];
        }
        s->fired[j][0] += 1;
    }
    return EPI_DONE;
}

int epi_step_single(epi_lanes *s) {
    vword state[4];
    for (int k = 0; k < 4; k++) state[k] = s->rng[k][0];
    const int n = s->transitions; /* Constants let the compiler unroll the smallest models. */
    const int status = n == 2   ? step_single(s, state, 2)
                       : n == 3 ? step_single(s, state, 3)
                                : step_single(s, state, n);
    for (int k = 0; k < 4; k++) s->rng[k][0] = state[k];
    return status;
}

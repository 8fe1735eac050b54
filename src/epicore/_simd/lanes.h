/* Gillespie's direct method on runs that sit side by side in the lanes of vectors.
 *
 * Time is cut into segments, within which the model does not change. In one step every lane draws
 * exactly two numbers, for the wait and for the transition, so a run does not depend on the other
 * lanes. Where rates depend on time, waits are drawn at an upper bound that holds for the whole
 * segment, and a step fires nothing with the probability that the true rates leave over. */
#ifndef EPICORE_LANES_H
#define EPICORE_LANES_H

#include "../include/epicore/status.h"
#include "../_compartments/outputs.h"
#include "program.h"

#define EPI_LANES 32

typedef double epi_row[EPI_LANES];

/* A nonzero entry of a matrix of transitions by registers. */
typedef struct {
    int32_t transition, row;
    double amount;
} epi_term;

typedef struct {
    /* One value per lane. These come first, so that they are aligned if the struct is. */
    uint64_t rng[4][EPI_LANES];
    epi_row clock;  /* Time since the origin. */
    epi_row end;    /* Of the segment. */
    epi_row stop;   /* The sooner of the next output and the end. */
    epi_row target; /* Where the draw fell among the cumulative rates; negative for no firing. */
    int64_t output[EPI_LANES];  /* The next one to record. */
    int64_t events[EPI_LANES];  /* Up to the last output. */
    int64_t row[EPI_LANES];     /* Of the run in the outputs. */

    epi_row *registers;  /* The compartments, the population, the time, then the programs' own. */
    epi_row *cumulative; /* 0, then the running sum of the rates. */
    epi_row *chosen;     /* 1 for the transition that fires in this step, else 0. */
    epi_row *fired;      /* Firings of each transition since the last output. */
    epi_row *trial;      /* For guess.c: a row for each register, then for each transition. */

    int compartments, transitions, n_registers, timed;
    /* Waits are drawn by `bounds` if timed, and else by `rates`. If there are triggers, that
     * program has one more output, the alarm, which is 0 unless one of them holds. */
    epi_program rates, bounds;
    int triggers;
    const double *need, *change; /* Dense: transitions by compartments and the population. */
    const epi_term *needs, *changes; /* The same, sparse. */
    ptrdiff_t n_needs, n_changes;
    double origin;
    const double *times; /* Of the outputs, since the origin. The last is at or past every end. */
    const epi_outputs *outputs;

    int active;       /* Lanes in use, from lane 0. */
    int64_t steps;    /* Left to take. */
    int credit;       /* For single.c. It changes the speed, never a run. */
    uint32_t arrived; /* A bit for each lane that has reached its end. */
    uint32_t alarmed; /* A bit for each lane in which a trigger must fire before the next step. */
    int lane, culprit; /* After an error: where, and in which transition. */
    double value;
} epi_lanes;

EPI_INLINE int epi_lowest_bit(uint32_t bits) {
#ifdef __GNUC__
    return __builtin_ctz(bits);
#else
    int k = 0;
    while (!(bits >> k & 1)) k++;
    return k;
#endif
}

/* Write a lane's next output. */
EPI_INLINE void epi_record(epi_lanes *s, int lane) {
    s->events[lane] += epi_record_place(s->outputs, s->row[lane], s->output[lane]++, 0, 1,
                                        s->registers[0] + lane, EPI_LANES);
}

/* A lane's clock has reached its stop: record the outputs it has passed. If it has reached the end
 * too, it waits there without firing, which is exact because waits have no memory. */
EPI_INLINE void epi_pass_stop(epi_lanes *s, int lane) {
    const double end = s->end[lane];
    if (!(s->clock[lane] < end)) {
        s->clock[lane] = end;
        s->target[lane] = -1;
        s->arrived |= UINT32_C(1) << lane;
    }
    while (s->times[s->output[lane]] < s->clock[lane]) epi_record(s, lane);
    const double next = s->times[s->output[lane]];
    s->stop[lane] = next < end ? next : end;
}

/* Find the first of `count` lanes with a rate that is negative or whose running sum is not finite. */
static inline int epi_check_rates(epi_lanes *s, const epi_program *program, int count) {
    for (s->lane = 0; s->lane < count; s->lane++) {
        double total = 0;
        for (s->culprit = 0; s->culprit < s->transitions; s->culprit++) {
            s->value = s->registers[program->outputs[s->culprit]][s->lane];
            total += s->value;
            if (!(s->value >= 0 && total < INFINITY)) return EPI_BAD_RATE;
        }
    }
    return EPI_DONE;
}

/* epi_to_unit. */
EPI_INLINE vreal v_to_unit(vword bits) {
    return v_sub(as_real(w_or(w_right(bits, 12), as_word(v_set(1)))), v_set(1 - 0x1p-53));
}

/* The next uniform of a vector of xoshiro256++ streams: epi_uniform, EPI_WIDTH at a time. */
EPI_INLINE vreal v_uniform(vword *s) {
    const vword sum = w_add(s[0], s[3]);
    const vword bits = w_add(w_rotate(sum, 23), s[0]), shifted = w_left(s[1], 17);
    s[2] = w_xor(s[2], s[0]);
    s[3] = w_xor(s[3], s[1]);
    s[1] = w_xor(s[1], s[2]);
    s[0] = w_xor(s[0], s[3]);
    s[2] = w_xor(s[2], shifted);
    s[3] = w_rotate(s[3], 45);
    return v_to_unit(bits);
}

#endif

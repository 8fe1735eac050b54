/* The step of many lanes, without a branch on any draw. Compiled once for each EPI_WIDTH. */
#include "step.h"
#include "stepper.h"

/* Move each clock to its next candidate event; return a bit for each lane still before its stop. */
EPI_INLINE uint32_t draw(epi_lanes *s, ptrdiff_t width) {
    const double *total = s->cumulative[s->transitions];
    EPI_ALIGNED epi_row reduced, first; /* Of the logarithms. Two short loops overlap better. */
    EACH_VECTOR {
        vword state[4];
        for (int k = 0; k < 4; k++) state[k] = w_load(s->rng[k] + i);
        vreal term;
        v_store(reduced + i, v_reduce_log(v_uniform(state), &term));
        v_store(first + i, term);
        v_store(s->target + i, v_mul(v_uniform(state), v_load(total + i)));
        for (int k = 0; k < 4; k++) w_store(s->rng[k] + i, state[k]);
    }
    EACH_VECTOR {
        const vreal exponential = v_finish_log(v_load(reduced + i), v_load(first + i));
        const vreal wait = v_div(exponential, v_load(total + i));
        v_store(s->clock + i, v_add(v_load(s->clock + i), wait));
    }
    uint32_t early = 0; /* Apart, so that a compiler can vectorise the scalar loop above. */
    EACH_VECTOR early |= m_bits(v_lt(v_load(s->clock + i), v_load(s->stop + i))) << i;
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
    epi_row *const cumulative = s->cumulative, *const chosen = s->chosen, *const fired = s->fired;
    for (int j = 0, n = s->transitions; j < n; j++) EACH_VECTOR {
        const vreal one = v_chosen(cumulative[j] + i, v_load(s->target + i));
        v_store(chosen[j] + i, one);
        v_store(fired[j] + i, v_add(v_load(fired[j] + i), one));
    }
    if (!epi_present(s, s->registers, width) && find_missing(s)) return EPI_EMPTY_COMPARTMENT;
    epi_apply(s, chosen, s->registers, width);
    return EPI_DONE;
}

EPI_INLINE int step_lanes(epi_lanes *s, ptrdiff_t width) {
    const uint32_t active = UINT32_MAX >> (32 - s->active);
    const epi_program *first = s->timed ? &s->bounds : &s->rates;
    for (; s->steps > 0 && !s->arrived; s->steps--) {
        const int valid = epi_add_up(s, first, s->registers, width);
        if ((s->alarmed = active & epi_alarms(s, first, s->registers, width))) break;
        if (!valid && epi_check_rates(s, first, s->active)) return EPI_BAD_RATE;
        for (uint32_t late = active & ~draw(s, width); late; late &= late - 1)
            epi_pass_stop(s, epi_lowest_bit(late));
        for (int idle = s->active; idle < width; idle++) {
            s->target[idle] = -1;
            s->clock[idle] = 0;
        }
        if (s->timed) {
            double *time = s->registers[s->compartments + 1];
            EACH_VECTOR v_store(time + i, v_add(v_set(s->origin), v_load(s->clock + i)));
            if (!epi_add_up(s, &s->rates, s->registers, width) &&
                epi_check_rates(s, &s->rates, s->active))
                return EPI_BAD_RATE;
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

static void convert(const uint64_t *first, const uint64_t *second, double *waits, double *units,
                    int count) {
    for (ptrdiff_t i = 0; i < count; i += EPI_WIDTH) {
        v_store(waits + i, v_to_unit(w_load(first + i)));
        v_store(units + i, v_to_unit(w_load(second + i)));
    }
    for (int i = 0; i < count; i += 128)
        epi_minus_logs(waits + i, waits + i, count - i < 128 ? count - i : 128);
}

static void run(const epi_program *program, double *registers, ptrdiff_t stride, ptrdiff_t width) {
    epi_run(program, registers, stride, width);
}

const epi_stepper EPI_NAME(epi_stepper) = {
    EPI_WIDTH, step, convert, EPI_NAME(epi_guess), run, &EPI_NAME(epi_leaper),
    EPI_NAME(epi_multiply)};

/* The step of one lane alone. It does the arithmetic of lanes.c, but has no neighbours to overlap
 * with. So it draws its random numbers ahead, which puts the logarithms in vectors, and then guesses
 * many steps at once (guess.c) or, where guesses fail too often, takes them one by one. */
#include "products.h"
#include "stepper.h"

#define MOST_AHEAD 512

/* A call to guess pays if it takes more steps than its price. Credit keeps the account, and grows
 * back slowly when spent, so that failed tries are a small part of any run. */
#define PRICE 64
#define MOST_CREDIT 1024

EPI_INLINE int halted(const epi_lanes *s) { return s->arrived || s->alarmed; }

/* Evaluate a program of rates and fill the running sums; return whether the rates are valid. */
EPI_INLINE int add_up(const epi_program *program, epi_row *registers, double *sums, int n) {
    epi_run(program, (double *)registers, EPI_LANES, 1);
    /* Adding to 0 turns -0, which would send the clock backwards, into 0. */
    double total = sums[0] = 0 + registers[program->outputs[0]][0];
    if (total < 0) return 0;
    for (int j = 1; j < n; j++) {
        const double rate = registers[program->outputs[j]][0];
        if (rate < 0) return 0;
        sums[j] = total += rate;
    }
    return total < INFINITY;
}

/* Take up to `count` steps with the draws given; return how many, or an error. */
static int step_any(epi_lanes *s, const double *waits, const double *units, int count) {
    const int n = s->transitions, timed = s->timed;
    double *const sums = s->cumulative[1];
    epi_row *const registers = s->registers, *const fired = s->fired;
    const epi_program rates = s->rates, first = timed ? s->bounds : rates;
    const double *const need = s->need, *const change = s->change;
    const ptrdiff_t rows = s->compartments + 1;
    for (int step = 0; step < count; step++) {
        const int valid = add_up(&first, registers, sums, n);
        if (s->triggers && registers[first.outputs[n]][0] > 0) {
            s->alarmed = 1;
            return step;
        }
        if (!valid) return epi_check_rates(s, &first, 1);
        const double target = units[step] * sums[n - 1];
        s->clock[0] += waits[step] / sums[n - 1];
        if (!(s->clock[0] < s->stop[0])) {
            epi_pass_stop(s, 0);
            if (s->arrived) count = step + 1;
        }
        if (timed) {
            registers[rows][0] = s->origin + s->clock[0];
            if (!add_up(&rates, registers, sums, n)) return epi_check_rates(s, &rates, 1);
        }
        if (s->arrived || !(target < sums[n - 1])) continue;

        /* No store has an address that depends on the choice, which would hold up later loads. */
        static const double unit[] = {0, 1};
        ptrdiff_t row = 0;
        double reached = 1;
        for (int j = 0; j < n - 1; j++) {
            const ptrdiff_t passed = sums[j] <= target;
            row += rows & -passed;
            fired[j][0] += reached - unit[passed];
            reached = unit[passed];
        }
        fired[n - 1][0] += reached;
        for (ptrdiff_t c = 0; c < rows; c++) {
            if (registers[c][0] < need[row + c]) {
                s->lane = 0;
                s->culprit = (int)(row / rows);
                s->value = (double)c;
                return EPI_EMPTY_COMPARTMENT;
            }
            registers[c][0] += change[row + c];
        }
    }
    return count;
}

/* The same by the shortcut, but for the steps that reach a stop. */
static int step_products(epi_lanes *s, const epi_products *form, const double *waits,
                         const double *units, int count) {
    int done = 0;
    while (done < count && !s->arrived) {
        const int most = count - done < 255 ? count - done : 255;
        switch (s->transitions) { /* Constant sizes let the compiler unroll. */
#define STEP(n) done += epi_step_products(s, form, waits + done, units + done, most, n); break
        case 1: STEP(1);
        case 2: STEP(2);
        case 3: STEP(3);
        case 4: STEP(4);
        case 5: STEP(5);
        case 6: STEP(6);
        default: STEP(s->transitions);
        }
        if (done < count) {
            const int taken = step_any(s, waits + done, units + done, 1);
            if (taken < 0) return taken;
            done += taken;
        }
    }
    return done;
}

/* Take up to `count` steps, by guessing while that pays; return how many, or an error. */
static int step_drawn(epi_lanes *s, const epi_stepper *stepper, const epi_products *form,
                      const double *waits, const double *units, int count) {
    int done = 0;
    if (s->credit < 0) s->credit += count / 64;
    while (stepper->width > 1 && s->credit >= 0 && count - done >= PRICE && !halted(s)) {
        const int guessed = stepper->guess(s, waits + done, units + done, count - done);
        s->credit += guessed - PRICE;
        if (s->credit > MOST_CREDIT) s->credit = MOST_CREDIT;
        done += guessed;
        if (done == count) break;
        const int taken = step_any(s, waits + done, units + done, 1);
        if (taken < 0) return taken;
        done += taken;
    }
    if (halted(s)) return done;
    const int taken = form ? step_products(s, form, waits + done, units + done, count - done)
                           : step_any(s, waits + done, units + done, count - done);
    return taken < 0 ? taken : done + taken;
}

int epi_step_single(epi_lanes *s, const epi_stepper *stepper) {
    uint64_t first[MOST_AHEAD], second[MOST_AHEAD];
    double waits[MOST_AHEAD], units[MOST_AHEAD];
    epi_products form;
    int products = 0, sought = s->steps == 1;
    for (int ahead = 8; s->steps > 0 && !halted(s); ahead += ahead < MOST_AHEAD ? ahead : 0) {
        const int count = s->steps < ahead ? (int)s->steps : ahead;
        /* The search costs about n * n / 16 steps, so it waits until a segment has shown as many. */
        if (!sought && 16 * ahead >= s->transitions * s->transitions) {
            products = epi_find_products(s, &form);
            sought = 1;
        }
        epi_rng rng;
        for (int k = 0; k < 4; k++) rng.s[k] = s->rng[k][0];
        for (int i = 0; i < count; i++) {
            first[i] = epi_bits(&rng);
            second[i] = epi_bits(&rng);
        }
        for (int i = count; i % 8; i++) first[i] = second[i] = 0;
        stepper->convert(first, second, waits, units, count);
        const int taken = step_drawn(s, stepper, products ? &form : NULL, waits, units, count);
        if (taken < 0) return taken;
        if (taken < count) { /* Give back what was drawn and not used. */
            for (int k = 0; k < 4; k++) rng.s[k] = s->rng[k][0];
            for (int i = 0; i < 2 * taken; i++) epi_bits(&rng);
        }
        for (int k = 0; k < 4; k++) s->rng[k][0] = rng.s[k];
        s->steps -= taken;
    }
    return EPI_DONE;
}

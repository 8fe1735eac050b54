/* Checks of epicore's C that need no Python, for other compilers and processors.
 *
 * It prints a digest of some runs, which must be the same for every stepper and every build. */
#include <stdio.h>
#include <stdlib.h>

#include "epicore/discrete.h"
#include "_simd/binomial_squeeze.h"
#include "_simd/leaper.h"

#define CHECK(condition) \
    if (!(condition)) printf("failed: %s, line %d\n", #condition, __LINE__), exit(1)

enum { STEPS = 3000 };
static const uint64_t key[4] = {1, 2, 3, 4};

static uint64_t absorb(uint64_t digest, double x) { return epi_splitmix(digest, as_word(x)); }

static void check_samplers(void) {
    epi_rng rng = {{1, 2, 3, 4}};
    CHECK(epi_bits(&rng) == 41943041 && epi_bits(&rng) == 58720359);
    CHECK(epi_splitmix(1234567, 0) == UINT64_C(6457827717110365317));
    double sums[5] = {0};
    for (int i = 0; i < 200000; i++) {
        sums[0] += epi_exponential(&rng);
        sums[1] += epi_gamma(&rng, 2.5) / 2.5;
        sums[2] += (double)epi_binomial(&rng, INT64_C(8000000000), 0.25) / 2e9;
        sums[3] += (double)epi_poisson(&rng, 30) / 30;
        sums[4] += (double)epi_geometric(&rng, 0.2) / 4;
    }
    for (int k = 0; k < 5; k++) CHECK(fabs(sums[k] / 200000 - 1) < 0.01);
}

/* The squeeze must never decide otherwise than the probabilities themselves, found by recurrence. */
static void check_squeeze(void) {
    for (double mean = 10; mean < 3000; mean *= 1.013)
        for (double p = 0.5; p > 1e-7; p *= p > 0.05 ? 0.8 : 0.1) {
            const double n = ceil(mean / p), mode = floor((n + 1) * p), odds = p / (1 - p);
            for (int way = -1; way <= 1; way += 2) {
                double drop = 0, error;
                for (double k = mode; k >= 0 && k <= n && drop < 250; k += way) {
                    /* A height is a uniform, 2^-53 at least, times a hat that falls as 1 / y^2. */
                    const double deepest = 38 + 2 * log(1 + fabs(k - mode));
                    const double estimate = v_log_drop(k, n, p, &error);
                    error += EPI_STIRLING_SLACK / (n * p * (1 - p));
                    CHECK(estimate - error < drop);
                    CHECK(drop < estimate + error || estimate + error > deepest);
                    drop -= way > 0 ? log(odds * (n - k) / (k + 1)) : log(k / (odds * (n - k + 1)));
                }
            }
        }
}

/* Draws of every kind, in cells whose neighbours take other paths. */
static uint64_t check_leaper(const epi_leaper *leaper) {
    epi_streams streams[EPI_BATCH / EPI_GROUP];
    double n[EPI_BATCH], rates[EPI_BATCH], others[EPI_BATCH], draws[3][EPI_BATCH];
    uint64_t digest = 0;
    for (int i = 0; i < EPI_BATCH; i++) {
        epi_rng rng;
        epi_seed(&rng, key, (uint64_t)i);
        n[i] = i % 11 ? (double)epi_below(&rng, UINT64_C(2) << i % 23) : 0;
        rates[i] = n[i] * 2 * epi_uniform(&rng) * epi_uniform(&rng);
        others[i] = n[i] * epi_uniform(&rng);
        epi_set_stream(streams, (size_t)i, &rng);
    }
    for (int turn = 0; turn < 200; turn++) {
        leaper->leaving(streams, n, rates, 1, draws[0], EPI_BATCH);
        leaper->choosing(streams, n, rates, others, draws[1], EPI_BATCH);
        leaper->poisson(streams, rates, 1, draws[2], EPI_BATCH);
        for (int i = 0; i < EPI_BATCH; i++) {
            const double means[3] = {n[i] * -expm1(-v_quotient(rates[i], n[i])),
                                     n[i] * v_quotient(rates[i], rates[i] + others[i]), rates[i]};
            for (int kind = 0; kind < 3; kind++) {
                CHECK(fabs(draws[kind][i] - means[kind]) <= 6 * sqrt(means[kind]) + 4);
                digest = absorb(digest, draws[kind][i]);
            }
        }
    }
    return digest;
}

static uint64_t check_multiply(const epi_stepper *stepper) {
    enum { WIDTH = 59 };
    static const int64_t start[] = {0, 2, 2, 5};
    static const int32_t column[] = {0, 2, 0, 1, 2};
    static const double weight[] = {0.1, 0.2, 0.3, 0.4, 0.7};
    const epi_csr matrix = {3, start, column, weight};
    double source[3 * WIDTH], result[3 * WIDTH];
    uint64_t digest = 0;
    for (int i = 0; i < 3 * WIDTH; i++) source[i] = 1.0 / (i + 1);
    stepper->multiply(&matrix, source, result, WIDTH, WIDTH);
    CHECK(result[WIDTH - 1] == 0.1 * source[WIDTH - 1] + 0.2 * source[3 * WIDTH - 1]);
    for (int i = 0; i < 3 * WIDTH; i++) digest = absorb(digest, result[i]);
    return digest;
}

/* SIR in `active` lanes from run `first`; add each run's last state to its digest. */
static void run_sir(const epi_stepper *stepper, int first, int active, int steps,
                    uint64_t *digests) {
    enum { S, I, R, N, T, BETA, GAMMA, INFECTION, RECOVERY, REGISTERS };
    static const epi_instruction code[] = {{EPI_MUL3, INFECTION, BETA, S, I},
                                           {EPI_MUL, RECOVERY, GAMMA, I, 0}};
    static const int32_t outputs[] = {INFECTION, RECOVERY};
    static const double need[] = {1, 0, 0, 0, 0, 1, 0, 0}, change[] = {-1, 1, 0, 0, 0, -1, 1, 0};
    static const epi_term needs[] = {{0, S, 1}, {1, I, 1}};
    static const epi_term changes[] = {{0, S, -1}, {0, I, 1}, {1, I, -1}, {1, R, 1}};
    static const double times[] = {1e9};
    epi_row rows[2 * REGISTERS + 9] = {{0}};
    epi_lanes s = {
        .registers = rows, .cumulative = rows + REGISTERS, .chosen = rows + REGISTERS + 3,
        .fired = rows + REGISTERS + 5, .trial = rows + REGISTERS + 7, .compartments = 3,
        .transitions = 2, .n_registers = REGISTERS,
        .rates = {code, 2, outputs}, .need = need, .change = change, .needs = needs,
        .changes = changes, .n_needs = 2, .n_changes = 4, .times = times, .active = active,
        .steps = steps};
    for (int lane = 0; lane < active; lane++) {
        epi_rng rng;
        epi_seed(&rng, key, (uint64_t)(first + lane));
        for (int k = 0; k < 4; k++) s.rng[k][lane] = rng.s[k];
        rows[S][lane] = 9900, rows[I][lane] = 100;
        rows[BETA][lane] = 1e-5, rows[GAMMA][lane] = 0.05;
        s.end[lane] = s.stop[lane] = times[0];
    }
    CHECK((active == 1 ? epi_step_single(&s, stepper) : stepper->step(&s)) == EPI_DONE);
    for (int lane = 0; lane < active; lane++) {
        CHECK(rows[S][lane] + rows[I][lane] + rows[R][lane] == 10000);
        CHECK(s.fired[0][lane] + s.fired[1][lane] == steps);
        CHECK(steps != STEPS || fabs(s.clock[lane] - 61) < 15);
        digests[first + lane] = absorb(absorb(0, rows[I][lane]), s.clock[lane]);
    }
}

static uint64_t check_stepper(const epi_stepper *stepper) {
    uint64_t together[EPI_LANES], apart[EPI_LANES], digest = 0;
    run_sir(stepper, 0, EPI_LANES, STEPS, together);
    run_sir(stepper, 0, 1, STEPS, apart);
    run_sir(stepper, 1, EPI_LANES - 1, STEPS, apart);
    for (int k = 0; k < EPI_LANES; k++) {
        CHECK(together[k] == apart[k]);
        digest = epi_splitmix(digest, together[k]);
    }

    double registers[3][64];
    for (int k = 0; k < 64; k++) registers[0][k] = 0.37 * k + 0.1, registers[1][k] = 9 - 0.2 * k;
    for (int32_t operation = EPI_MUL; operation <= EPI_TANH; operation++) {
        if (operation == EPI_POW) continue; /* That one is the C library's. */
        const epi_instruction instruction = {operation, 2, 0, 1, 1};
        const epi_program program = {&instruction, 1, NULL};
        stepper->run(&program, registers[0], 64, 64);
        for (int k = 0; k < 64; k++) digest = absorb(digest, registers[2][k]);
    }
    CHECK(fabs(registers[2][63] - tanh(registers[0][63])) < 1e-15);
    return digest ^ check_leaper(stepper->leaper) ^ check_multiply(stepper);
}

/* With an argument, try that width whatever the processor says: for an emulated stepper.
 * With "count WIDTH STEPS", only take that many steps of SIR in all lanes: to count instructions. */
int main(int argc, char **argv) {
    if (argc == 4) {
        uint64_t digests[EPI_LANES];
        run_sir(epi_stepper_for(atoi(argv[2])), 0, EPI_LANES, atoi(argv[3]), digests);
        return 0;
    }
    check_samplers();
    check_squeeze();
    const uint64_t digest = check_stepper(epi_stepper_for(1));
    for (int width = 2; width <= epi_widest(); width *= 2)
        CHECK(check_stepper(epi_stepper_for(width)) == digest);
    if (argc > 1) CHECK(check_stepper(epi_stepper_for(atoi(argv[1]))) == digest);
    printf("%08x%08x\n", (unsigned)(digest >> 32), (unsigned)(digest & 0xffffffff));
    return 0;
}

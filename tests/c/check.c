/* Checks of epicore's C that need no Python, for other compilers and processors.
 *
 * It prints a digest of some runs, which must be the same for every stepper and every build. */
#include <stdio.h>
#include <stdlib.h>

#include "epicore/discrete.h"
#include "_simd/stepper.h"

#define CHECK(condition) \
    if (!(condition)) printf("failed: %s, line %d\n", #condition, __LINE__), exit(1)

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

/* SIR in `active` lanes from run `first`; add each run's last state to its digest. */
static void run_sir(const epi_stepper *stepper, int first, int active, uint64_t *digests) {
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
        .steps = 3000};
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
        CHECK(s.fired[0][lane] + s.fired[1][lane] == 3000 && fabs(s.clock[lane] - 61) < 15);
        digests[first + lane] = absorb(absorb(0, rows[I][lane]), s.clock[lane]);
    }
}

static uint64_t check_stepper(const epi_stepper *stepper) {
    uint64_t together[EPI_LANES], apart[EPI_LANES], digest = 0;
    run_sir(stepper, 0, EPI_LANES, together);
    run_sir(stepper, 0, 1, apart);
    run_sir(stepper, 1, EPI_LANES - 1, apart);
    for (int k = 0; k < EPI_LANES; k++) {
        CHECK(together[k] == apart[k]);
        digest = epi_splitmix(digest, together[k]);
    }

    double registers[3][64], n[64], draws[64];
    epi_rng streams[64];
    for (int k = 0; k < 64; k++) {
        registers[0][k] = 0.37 * k + 0.1, registers[1][k] = 9 - 0.2 * k, n[k] = 5 * k * k;
        epi_seed(streams + k, key, (uint64_t)k);
    }
    for (int32_t operation = EPI_MUL; operation <= EPI_COS; operation++) {
        if (operation == EPI_POW) continue; /* That one is the C library's. */
        const epi_instruction instruction = {operation, 2, 0, 1, 1};
        const epi_program program = {&instruction, 1, NULL};
        stepper->run(&program, registers[0], 64, 64);
        for (int k = 0; k < 64; k++) digest = absorb(digest, registers[2][k]);
    }
    CHECK(fabs(registers[2][63] - cos(registers[0][63])) < 1e-15);
    stepper->chances(registers[0], n, 30, 64);
    stepper->binomials(streams, n, registers[0], draws, 64);
    for (int k = 0; k < 64; k++) {
        CHECK(fabs(draws[k] - n[k] * registers[0][k]) <= 5 * sqrt(n[k] * registers[0][k]));
        digest = absorb(digest, draws[k]);
    }
    return digest;
}

/* With an argument, try that width whatever the processor says: for an emulated stepper. */
int main(int argc, char **argv) {
    check_samplers();
    const uint64_t digest = check_stepper(epi_stepper_for(1));
    for (int width = 4; width <= epi_widest(); width *= 2)
        CHECK(check_stepper(epi_stepper_for(width)) == digest);
    if (argc > 1) CHECK(check_stepper(epi_stepper_for(atoi(argv[1]))) == digest);
    printf("%08x%08x\n", (unsigned)(digest >> 32), (unsigned)(digest & 0xffffffff));
    return 0;
}

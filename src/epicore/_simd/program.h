/* The register programs that rates compile to, and their interpreter. */
#ifndef EPICORE_PROGRAM_H
#define EPICORE_PROGRAM_H

#include "elementary.h"

/* In the order of OPERATIONS in bytecode.pyx. */
enum {
    EPI_MUL, EPI_MUL3, EPI_ADD, EPI_SUB, EPI_DIV, EPI_POW, EPI_MIN, EPI_MAX,
    EPI_LT, EPI_LE, EPI_EQ, EPI_EXP, EPI_LOG, EPI_SQRT, EPI_SIN, EPI_COS,
    EPI_ABS, EPI_FLOOR, EPI_TANH
};

typedef struct {
    int32_t operation, result, a, b, c;
} epi_instruction;

typedef struct {
    const epi_instruction *code;
    ptrdiff_t length;
    const int32_t *outputs; /* The registers that hold the answers afterwards. */
} epi_program;

/* a / b, but 0/0 is 0: the share of anything in an empty population. */
EPI_INLINE vreal v_quotient(vreal a, vreal b) {
    return v_pick(m_and(v_eq(b, v_set(0)), v_eq(a, v_set(0))), v_set(0), v_div(a, b));
}

/* Run a program on the first `width` columns of registers that lie `stride` doubles apart. Each
 * instruction sweeps all the columns, which spreads the cost of decoding it. */
EPI_INLINE void epi_run(const epi_program *program, double *registers, ptrdiff_t stride,
                        ptrdiff_t width) {
    const epi_instruction *step = program->code, *const last = step + program->length;
    for (; step != last; step++) {
        double *result = registers + step->result * stride;
        const double *a = registers + step->a * stride, *b = registers + step->b * stride;
#define A v_load(a + i)
#define B v_load(b + i)
#define SWEEP(value) \
    for (ptrdiff_t i = 0; i < width; i += EPI_WIDTH) v_store(result + i, value); \
    continue
        /* Most instructions are products, and a comparison is cheaper than a jump table. */
        if (step->operation == EPI_MUL) { SWEEP(v_mul(A, B)); }
        if (step->operation == EPI_MUL3) {
            const double *c = registers + step->c * stride;
            SWEEP(v_mul(A, v_mul(B, v_load(c + i))));
        }
        switch (step->operation) {
        case EPI_ADD: SWEEP(v_add(A, B));
        case EPI_SUB: SWEEP(v_sub(A, B));
        case EPI_DIV: SWEEP(v_quotient(A, B));
        case EPI_POW: SWEEP(v_pow(A, B));
        case EPI_MIN: SWEEP(v_pick(v_eq(A, A), v_min(A, B), A)); /* NaN must not be hidden. */
        case EPI_MAX: SWEEP(v_pick(v_eq(A, A), v_max(A, B), A));
        case EPI_LT: SWEEP(v_keep(v_lt(A, B), v_set(1)));
        case EPI_LE: SWEEP(v_keep(v_le(A, B), v_set(1)));
        case EPI_EQ: SWEEP(v_keep(v_eq(A, B), v_set(1)));
        case EPI_EXP: SWEEP(v_exp(A));
        case EPI_LOG: SWEEP(v_log(A));
        case EPI_SQRT: SWEEP(v_sqrt(A));
        case EPI_SIN: SWEEP(v_sin(A));
        case EPI_COS: SWEEP(v_cos(A));
        case EPI_ABS: SWEEP(v_abs(A));
        case EPI_FLOOR: SWEEP(v_floor(A));
        case EPI_TANH: SWEEP(v_tanh(A));
        }
#undef A
#undef B
#undef SWEEP
    }
}

#endif

/* The interpreter for one place, in a form small enough to be inlined in the loop over events. */
#ifndef EPICORE_ARITHMETIC_H
#define EPICORE_ARITHMETIC_H

#include "../_simd/program.h"

#ifdef _MSC_VER
static __declspec(noinline)
#else
static __attribute__((noinline))
#endif
void epi_run_rest(const epi_instruction *step, const epi_instruction *last, double *registers) {
    const epi_program rest = {step, last - step, NULL};
    epi_run(&rest, registers, 1, 1);
}

/* epi_run on adjacent registers. From the first operation that is none of the commonest, the whole
 * interpreter takes over. */
EPI_INLINE void epi_run_arithmetic(const epi_program *program, double *registers) {
    const epi_instruction *step = program->code, *const last = step + program->length;
    for (; step != last; step++) {
        const double a = registers[step->a], b = registers[step->b];
        if (step->operation == EPI_MUL) registers[step->result] = a * b;
        else if (step->operation == EPI_MUL3) registers[step->result] = a * (b * registers[step->c]);
        else if (step->operation == EPI_DIV) registers[step->result] = v_quotient(a, b);
        else if (step->operation == EPI_ADD) registers[step->result] = a + b;
        else {
            epi_run_rest(step, last, registers);
            return;
        }
    }
}

#endif

/* The choice of instruction set. The build defines EPI_X86_64 or EPI_AARCH64 if it has vector code. */
#include "stepper.h"

#if defined(EPI_AARCH64)

/* Every 64-bit ARM processor has NEON. */
int epi_widest(void) { return 2; }

const epi_stepper *epi_stepper_for(int width) {
    return width == 2 ? &epi_stepper_2 : &epi_stepper_1;
}

#elif !defined(EPI_X86_64)

int epi_widest(void) { return 1; }

const epi_stepper *epi_stepper_for(int width) {
    (void)width;
    return &epi_stepper_1;
}

#else

#ifdef _MSC_VER
#include <intrin.h>
static void identify(int leaf, unsigned *words) { __cpuidex((int *)words, leaf, 0); }
static uint64_t saved_registers(void) { return _xgetbv(0); }
#else
#include <cpuid.h>
static void identify(int leaf, unsigned *words) {
    __cpuid_count(leaf, 0, words[0], words[1], words[2], words[3]);
}
static uint64_t saved_registers(void) {
    uint32_t low, high;
    __asm__("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return (uint64_t)high << 32 | low;
}
#endif

/* Both the processor (CPUID) and the system, which must save the registers (XCR0), have a say. */
int epi_widest(void) {
    enum { EAX, EBX, ECX, OSXSAVE = 27, AVX = 28, AVX2 = 5, AVX512F = 16, YMM = 0x06, ZMM = 0xe6 };
    unsigned words[4];
    identify(0, words);
    if (words[EAX] < 7) return 1;
    identify(1, words);
    if (!(words[ECX] >> OSXSAVE & 1) || !(words[ECX] >> AVX & 1)) return 1;
    const uint64_t saved = saved_registers();
    identify(7, words);
    if (!(words[EBX] >> AVX2 & 1) || (saved & YMM) != YMM) return 1;
    return (words[EBX] >> AVX512F & 1) && (saved & ZMM) == ZMM ? 8 : 4;
}

const epi_stepper *epi_stepper_for(int width) {
    return width == 8 ? &epi_stepper_8 : width == 4 ? &epi_stepper_4 : &epi_stepper_1;
}

#endif

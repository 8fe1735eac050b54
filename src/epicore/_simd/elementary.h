/* exp, log, sin, cos and tanh on vectors, good to a few units in the last place.
 *
 * Each reduces its argument and sums a polynomial. Elements out of range go to the C library
 * one by one, so a result never depends on its neighbours in the vector. */
#ifndef EPICORE_ELEMENTARY_H
#define EPICORE_ELEMENTARY_H

#include "simd.h"

/* Adding this rounds to a whole number, which the low bits of the sum then hold. */
#define EPI_ROUNDER 0x1.8p52

/* c[0] + c[1] z + ... for an even n, as two interleaved chains to halve the latency. */
EPI_INLINE vreal v_polynomial(vreal z, const double *c, int n) {
    const vreal square = v_mul(z, z);
    vreal even = v_set(c[n - 2]), odd = v_set(c[n - 1]);
    for (int i = n - 4; i >= 0; i -= 2) {
        even = v_add(v_mul(even, square), v_set(c[i]));
        odd = v_add(v_mul(odd, square), v_set(c[i + 1]));
    }
    return v_add(even, v_mul(odd, z));
}

/* y, but function(x) in the elements where x is not strictly between low and high. */
EPI_INLINE vreal v_patch(vreal y, vreal x, double low, double high, double (*function)(double)) {
    const uint32_t inside = m_bits(m_and(v_lt(v_set(low), x), v_lt(x, v_set(high))));
    if (inside == EPI_ALL) return y;
    double xs[EPI_WIDTH], ys[EPI_WIDTH];
    v_store(xs, x);
    v_store(ys, y);
    for (int i = 0; i < EPI_WIDTH; i++)
        if (!(inside >> i & 1)) ys[i] = function(xs[i]);
    return v_load(ys);
}

/* For a positive normal x = 2^k m, with m within a factor sqrt 2 of 1, -log x is
 * -k log 2 + 2 atanh(s). This gives s = (1 - m) / (1 + m), and the first term. */
EPI_INLINE vreal v_reduce_log(vreal x, vreal *first) {
    const uint64_t one = UINT64_C(0x3ff0000000000000), root_half = UINT64_C(0x3fe6a09e667f3bcd);
    const vword shifted = w_add(as_word(x), w_set(one - root_half));
    const vreal biased = as_real(w_or(w_right(shifted, 52), as_word(v_set(0x1p52))));
    const vreal m = as_real(w_add(w_and(shifted, w_set(UINT64_MAX >> 12)), w_set(root_half)));
    *first = v_mul(v_sub(v_set(0x1p52 + 1023), biased), v_set(0.69314718055994531));
    return v_div(v_sub(v_set(1), m), v_add(v_set(1), m));
}

/* Add 2 atanh(s), by Estrin's scheme: every event waits for this sum. The polynomial in z = s^2
 * interpolates 2 atanh(s) / s at the Chebyshev points of 0 < z < 0.0295, with an error of 3e-16. It
 * has three terms fewer than a Taylor series as good. */
EPI_INLINE vreal v_finish_log(vreal s, vreal first) {
    static const double c[] = {2.0000000000000004, 0.6666666666655285, 0.40000000061773056, 0.2857141601597565,
                               0.22223434921408206, 0.18121922003893642, 0.16837813568898644};
    const vreal z = v_mul(s, s), z2 = v_mul(z, z);
    vreal pair[3];
    for (int k = 0; k < 3; k++) pair[k] = v_add(v_set(c[2 * k]), v_mul(z, v_set(c[2 * k + 1])));
    const vreal rest = v_add(pair[2], v_mul(z2, v_set(c[6])));
    const vreal sum = v_add(v_add(pair[0], v_mul(z2, pair[1])), v_mul(v_mul(z2, z2), rest));
    return v_add(first, v_mul(s, sum));
}

EPI_INLINE vreal v_minus_log(vreal x) {
    vreal first;
    const vreal s = v_reduce_log(x, &first);
    return v_finish_log(s, first);
}

/* The same on up to 128 values, padded to whole vectors. Two short loops overlap better. */
EPI_INLINE void epi_minus_logs(const double *values, double *results, ptrdiff_t count) {
    double s[128];
    for (ptrdiff_t i = 0; i < count; i += EPI_WIDTH) {
        vreal first;
        v_store(s + i, v_reduce_log(v_load(values + i), &first));
        v_store(results + i, first);
    }
    for (ptrdiff_t i = 0; i < count; i += EPI_WIDTH)
        v_store(results + i, v_finish_log(v_load(s + i), v_load(results + i)));
}

EPI_INLINE vreal v_log(vreal x) {
    return v_patch(v_sub(v_set(0), v_minus_log(x)), x, 0x1p-1022, INFINITY, log);
}

EPI_INLINE vreal v_exp(vreal x) {
    static const double series[] = {
        1.0,          1.0,           1.0 / 2,        1.0 / 6,        1.0 / 24,
        1.0 / 120,    1.0 / 720,     1.0 / 5040,     1.0 / 40320,    1.0 / 362880,
        1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600, 1.0 / 6227020800};
    const vreal rounded = v_add(v_mul(x, v_set(1.4426950408889634)), v_set(EPI_ROUNDER));
    const vreal k = v_sub(rounded, v_set(EPI_ROUNDER));
    /* log 2 in two parts, the first short enough for its product with k to be exact. */
    const vreal r = v_sub(v_sub(x, v_mul(k, v_set(0x1.62e42feep-1))),
                          v_mul(k, v_set(0x1.a39ef35793c76p-33)));
    const vreal power = as_real(w_left(w_add(as_word(rounded), w_set(1023)), 52));
    return v_patch(v_mul(v_polynomial(r, series, 14), power), x, -700, 700, exp);
}

/* sin(x + quarters pi/2), for |x| < 1e6. */
EPI_INLINE vreal v_wave(vreal x, int quarters) {
    static const double sine[] = {-1.0 / 6,        1.0 / 120,         -1.0 / 5040,
                                  1.0 / 362880,    -1.0 / 39916800,   1.0 / 6227020800,
                                  -1.0 / 1307674368000, 1.0 / 355687428096000};
    static const double cosine[] = {-1.0 / 2,       1.0 / 24,         -1.0 / 720,
                                    1.0 / 40320,    -1.0 / 3628800,   1.0 / 479001600,
                                    -1.0 / 87178291200, 1.0 / 20922789888000};
    const vreal rounded = v_add(v_mul(x, v_set(0.63661977236758134)), v_set(EPI_ROUNDER));
    const vreal k = v_sub(rounded, v_set(EPI_ROUNDER));
    vreal r = v_sub(x, v_mul(k, v_set(0x1.921fb544p0))); /* pi/2 in three parts. */
    r = v_sub(r, v_mul(k, v_set(0x1.0b4611a6p-34)));
    r = v_sub(r, v_mul(k, v_set(0x1.3198a2e037073p-69)));
    const vword quadrant = w_add(as_word(rounded), w_set(quarters));
    const vmask odd = v_lt(as_real(w_or(w_left(quadrant, 63), as_word(v_set(1)))), v_set(0));
    const vreal z = v_mul(r, r);
    /* Runs side by side are often in the same quadrant, and then one series is enough. */
    vreal y = r;
    if (m_bits(odd) != EPI_ALL) y = v_add(r, v_mul(v_mul(r, z), v_polynomial(z, sine, 8)));
    if (m_bits(odd)) y = v_pick(odd, v_add(v_set(1), v_mul(z, v_polynomial(z, cosine, 8))), y);
    return as_real(w_xor(as_word(y), w_left(w_right(quadrant, 1), 63)));
}

EPI_INLINE vreal v_sin(vreal x) { return v_patch(v_wave(x, 0), x, -1e6, 1e6, sin); }
EPI_INLINE vreal v_cos(vreal x) { return v_patch(v_wave(x, 1), x, -1e6, 1e6, cos); }

EPI_INLINE vreal v_abs(vreal x) { return as_real(w_and(as_word(x), w_set(UINT64_MAX >> 1))); }

EPI_INLINE vreal v_floor(vreal x) {
    const vreal nearest = v_sub(v_add(x, v_set(EPI_ROUNDER)), v_set(EPI_ROUNDER));
    const vreal below = v_sub(nearest, v_keep(v_lt(x, nearest), v_set(1)));
    return v_patch(below, x, -0x1p51, 0x1p51, floor);
}

/* 1 - 2 / (exp(2x) + 1) cancels near 0, where the Taylor series takes over. */
EPI_INLINE vreal v_tanh(vreal x) {
    static const double series[] = {1.0,         -1.0 / 3,         2.0 / 15,          -17.0 / 315,
                                    62.0 / 2835, -1382.0 / 155925, 21844.0 / 6081075, 0.0};
    const vreal small = v_mul(x, v_polynomial(v_mul(x, x), series, 8));
    const vreal large = v_sub(v_set(1), v_div(v_set(2), v_add(v_exp(v_add(x, x)), v_set(1))));
    return v_pick(v_lt(v_abs(x), v_set(0.1)), small, large);
}

EPI_INLINE vreal v_pow(vreal x, vreal y) {
    double xs[EPI_WIDTH], ys[EPI_WIDTH];
    v_store(xs, x);
    v_store(ys, y);
    for (int i = 0; i < EPI_WIDTH; i++) xs[i] = pow(xs[i], ys[i]);
    return v_load(xs);
}

#endif

/* Bounds on the logarithm of a binomial probability, which need no logarithm themselves. */
#ifndef EPICORE_BINOMIAL_SQUEEZE_H
#define EPICORE_BINOMIAL_SQUEEZE_H

#include "elementary.h"

/* The deviance (m + y) log(1 + y / m) - y, by the first two terms of Loader's (2000) series in
 * t = y / (2 m + y). The rest, y t^4 (1 + t) (1/5 + t^2/7 + ...), is within the 0.75 |y| t^4 that is
 * added to `error` if t < 0.73, and beyond that it is positive. */
EPI_INLINE vreal v_deviance(vreal y, vreal m, vreal *error) {
    const vreal t = v_div(y, v_add(v_add(m, m), y)), square = v_mul(t, t);
    *error = v_add(*error, v_mul(v_mul(v_abs(y), v_set(0.75)), v_mul(square, square)));
    return v_mul(v_mul(y, t), v_add(v_set(1), v_mul(v_add(t, square), v_set(1.0 / 3))));
}

/* Stirling's formula about k + 1/2 makes log(P(mode) / P(k)) the sum of two deviances, for successes
 * and failures. Its remainders, and the deviances of the mode, come to less than this / variance. */
#define EPI_STIRLING_SLACK 0.3

/* Estimate log(P(mode) / P(k)) for Binomial(n, p), with p <= 1/2, n p >= 10 and 0 <= k <= n. The
 * truth is within `error` + EPI_STIRLING_SLACK / variance, or else so far above that no candidate
 * could be accepted at either value. */
EPI_INLINE vreal v_log_drop(vreal k, vreal n, vreal p, vreal *error) {
    const vreal successes = v_add(v_mul(n, p), p), failures = v_sub(v_add(n, v_set(1)), successes);
    const vreal y = v_add(v_sub(k, successes), v_set(0.5));
    *error = v_set(0);
    const vreal first = v_deviance(y, successes, error);
    return v_add(first, v_deviance(v_sub(v_set(0), y), failures, error));
}

#endif

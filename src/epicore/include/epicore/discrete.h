/* Samplers of counts. Their acceptance tests avoid differences of huge log-factorials, so they
 * hold for means up to 2^52. */
#ifndef EPICORE_DISCRETE_H
#define EPICORE_DISCRETE_H

#include <math.h>

#include "continuous.h"
#include "rng.h"

#define EPI_HALF_LOG_2PI 0.91893853320467274178

/* log k! less Stirling's approximation (k + 1/2) log(k + 1) - (k + 1) + log sqrt(2 pi). */
static inline double epi_stirling_error(double k) {
    const double x = k + 1.0;
    if (k < 20.0) {
        double factorial = 1.0;
        for (double i = 2.0; i <= k; i++) factorial *= i;
        return log(factorial) - (k + 0.5) * log(x) + x - EPI_HALF_LOG_2PI;
    }
    const double r = 1.0 / (x * x);
    return (1.0 / 12 - (1.0 / 360 - (1.0 / 1260 - r / 1680) * r) * r) / x;
}

/* Whether height <= P(k) / P(mode) for Binomial(n, p). */
static inline int epi_under_binomial(double height, double k, double n, double p) {
    const double mode = (double)(int64_t)((n + 1.0) * p), q = 1.0 - p, variance = n * p * q;
    const double d = k - mode, distance = fabs(d);
    if (distance <= 15.0) {
        double above = 1.0, below = 1.0;
        const double first = d > 0.0 ? mode : k;
        for (double i = first + 1.0; i <= first + distance; i++) {
            above *= (n + 1.0 - i) * p;
            below *= i * q;
        }
        return d > 0.0 ? height * below <= above : height * above <= below;
    }
    const double level = log(height);
    if (distance < 0.5 * variance - 1.0) { /* Squeeze of Kachitvichyanukul and Schmeiser (1988). */
        const double r = 1.0 / variance, normal = -0.5 * d * d * r;
        const double slack =
            distance * r * ((distance * (distance * (1.0 / 3) + 0.625) + 1.0 / 6) * r + 0.5);
        if (level < normal - slack) return 1;
        if (level > normal + slack) return 0;
    }
    return level <= d * log(p * (n - k + 1.0) / (q * (k + 1.0))) -
                        (mode + 0.5) * log1p(d / (mode + 1.0)) -
                        (n - mode + 0.5) * log1p(-d / (n - mode + 1.0)) +
                        epi_stirling_error(mode) - epi_stirling_error(k) +
                        epi_stirling_error(n - mode) - epi_stirling_error(n - k);
}

/* Binomial for p <= 1/2: inversion for small means, else Hormann's (1993) transformed rejection. */
static inline int64_t epi_binomial_lower(epi_rng *rng, double n, double p) {
    const double mean = n * p;
    if (mean < 10.0) {
        double u = epi_uniform(rng);
        if (u <= 1.0 - mean) return 0; /* P(0) is at least this. */
        const double odds = p / (1.0 - p), none = exp(n * log1p(-p));
        for (;; u = epi_uniform(rng)) { /* Rounding can leave u beyond the last term. */
            double mass = none;
            for (double k = 0.0; mass > 0.0; k++) {
                if (u <= mass) return (int64_t)k;
                u -= mass;
                mass *= odds * (n - k) / (k + 1.0);
            }
        }
    }
    const double spread = sqrt(mean * (1.0 - p)), b = 1.15 + 2.53 * spread;
    const double a = -0.0873 + 0.0248 * b + 0.01 * p;
    const int64_t whole = (int64_t)mean; /* Kept apart so that no fraction is rounded away. */
    const double centre = mean - (double)whole + 0.5;
    for (;;) {
        const double u = epi_uniform(rng) - 0.5, v = epi_uniform(rng), edge = 0.5 - fabs(u);
        const double r = 1.0 / edge, x = (2.0 * a * r + b) * u + centre;
        if (!(x >= -(double)whole && x < n + 1.0 - (double)whole)) continue;
        const int64_t cut = (int64_t)x, k = whole + cut - (x < (double)cut);
        if ((edge >= 0.07) & (v * b <= 0.92 * b - 4.2)) return k;
        const double height = v * (2.83 * b + 5.1) * spread / (b * (a * r * r + b));
        if (epi_under_binomial(height, (double)k, n, p)) return k;
    }
}

/* Successes in n trials, n <= 2^53. A p below 0 or NaN counts as 0, and one above 1 as 1. */
static inline int64_t epi_binomial(epi_rng *rng, int64_t n, double p) {
    if (n <= 0 || !(p > 0.0)) return 0;
    if (p >= 1.0) return n;
    const int flipped = p > 0.5;
    const int64_t k = epi_binomial_lower(rng, (double)n, flipped ? 1.0 - p : p);
    return flipped ? n - k : k;
}

/* Poisson, by Hormann's (1993) transformed rejection. A mean below 0 or NaN gives 0, and one
 * above 2^52 gives INT64_MAX. */
static inline int64_t epi_poisson(epi_rng *rng, double mean) {
    if (!(mean > 0.0)) return 0;
    if (mean > 0x1p52) return INT64_MAX;
    if (mean < 10.0) {
        int64_t k = 0;
        while ((mean -= epi_exponential(rng)) > 0.0) k++;
        return k;
    }
    const double b = 0.931 + 2.53 * sqrt(mean), a = -0.059 + 0.02483 * b, whole = floor(mean);
    for (;;) {
        const double u = epi_uniform(rng) - 0.5, v = epi_uniform(rng), edge = 0.5 - fabs(u);
        const double k = whole + floor((2.0 * a / edge + b) * u + (mean - whole) + 0.43);
        if (edge >= 0.07 && v <= 0.9277 - 3.6224 / (b - 2.0)) return (int64_t)k;
        if (k < 0.0 || (edge < 0.013 && v > edge)) continue;
        const double height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b);
        const double d = k + 1.0 - mean;
        if (log(height) <= d - k * log1p(d / mean) - 0.5 * log(k + 1.0) - EPI_HALF_LOG_2PI -
                               epi_stirling_error(k))
            return (int64_t)k;
    }
}

/* Failures before the first success. INT64_MAX stands for any count from 2^63 on, and for never. */
static inline int64_t epi_geometric(epi_rng *rng, double p) {
    if (p >= 1.0) return 0;
    if (!(p > 0.0)) return INT64_MAX;
    const double failures = epi_exponential(rng) / -log1p(-p);
    return failures < 0x1p63 ? (int64_t)failures : INT64_MAX;
}

#endif

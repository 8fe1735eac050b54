/* Samplers of continuous distributions. */
#ifndef EPICORE_CONTINUOUS_H
#define EPICORE_CONTINUOUS_H

#include <math.h>

#include "rng.h"
#include "ziggurat_table.h"

/* Exponential of mean 1, by the ziggurat of Marsaglia and Tsang (2000). Always positive. */
static inline double epi_exponential(epi_rng *rng) {
    const double *width = epi_ziggurat_width;
    double offset = 0.0;
    for (;;) {
        const uint64_t bits = epi_bits(rng);
        const unsigned layer = (unsigned)(bits & 255);
        const double x = epi_to_unit(bits) * width[layer];
        if (x < width[layer + 1]) return offset + x;
        if (layer == 0) {
            offset += width[1]; /* The tail is the same distribution again, shifted. */
        } else {
            const double low = exp(-width[layer]), high = exp(-width[layer + 1]);
            if (low + epi_uniform(rng) * (high - low) < exp(-x)) return offset + x;
        }
    }
}

/* Standard normal, by the ratio of uniforms with the quadratic bounds of Leva (1992). */
static inline double epi_normal(epi_rng *rng) {
    for (;;) {
        const double u = epi_uniform(rng), v = 1.7156 * (epi_uniform(rng) - 0.5);
        const double x = u - 0.449871, y = fabs(v) + 0.386595;
        const double q = x * x + y * (0.19600 * y - 0.25472 * x);
        if (q < 0.27597 || (q <= 0.27846 && v * v <= -4.0 * u * u * log(u))) return v / u;
    }
}

/* Gamma of scale 1 (Marsaglia and Tsang, 2000). NaN unless the shape is positive and finite. */
static inline double epi_gamma(epi_rng *rng, double shape) {
    if (!(shape > 0.0 && shape < INFINITY)) return NAN;
    double factor = 1.0;
    if (shape < 1.0) {
        factor = exp(-epi_exponential(rng) / shape);
        shape += 1.0;
    }
    const double d = shape - 1.0 / 3.0, c = 1.0 / (3.0 * sqrt(d));
    for (;;) {
        const double x = epi_normal(rng), root = 1.0 + c * x;
        if (root <= 0.0) continue;
        const double v = root * root * root, u = epi_uniform(rng), square = x * x;
        if (u < 1.0 - 0.0331 * square * square || log(u) < 0.5 * square + d * (1.0 - v + log(v)))
            return factor * d * v;
    }
}

#endif

/* A sparse matrix times a block of columns. Compiled once for each EPI_WIDTH.
 *
 * The vectors run across the columns. Every sum is taken from 0 in the order of the row's entries,
 * so a column's result depends neither on the width nor on the other columns. */
#include "simd.h"
#include "stepper.h"

#define MOST_VECTORS 4 /* Independent sums in hand, enough to hide the latency of an addition. */

EPI_INLINE void multiply_vectors(const epi_csr *matrix, const double *source, double *result,
                                 ptrdiff_t stride, int vectors) {
    for (ptrdiff_t row = 0; row < matrix->rows; row++, result += stride) {
        vreal sums[MOST_VECTORS];
        for (int k = 0; k < vectors; k++) sums[k] = v_set(0);
        for (int64_t entry = matrix->start[row]; entry < matrix->start[row + 1]; entry++) {
            const double *values = source + matrix->column[entry] * stride;
            const vreal weight = v_set(matrix->weight[entry]);
            for (int k = 0; k < vectors; k++)
                sums[k] = v_add(sums[k], v_mul(weight, v_load(values + k * EPI_WIDTH)));
        }
        for (int k = 0; k < vectors; k++) v_store(result + k * EPI_WIDTH, sums[k]);
    }
}

static void multiply_column(const epi_csr *matrix, const double *source, double *result,
                            ptrdiff_t stride) {
    for (ptrdiff_t row = 0; row < matrix->rows; row++) {
        double sum = 0;
        for (int64_t entry = matrix->start[row]; entry < matrix->start[row + 1]; entry++)
            sum += matrix->weight[entry] * source[matrix->column[entry] * stride];
        result[row * stride] = sum;
    }
}

void EPI_NAME(epi_multiply)(const epi_csr *matrix, const double *source, double *result,
                            ptrdiff_t stride, ptrdiff_t width) {
    ptrdiff_t i = 0;
    for (; i + MOST_VECTORS * EPI_WIDTH <= width; i += MOST_VECTORS * EPI_WIDTH)
        multiply_vectors(matrix, source + i, result + i, stride, MOST_VECTORS);
    for (; i + 2 * EPI_WIDTH <= width; i += 2 * EPI_WIDTH)
        multiply_vectors(matrix, source + i, result + i, stride, 2);
    for (; i + EPI_WIDTH <= width; i += EPI_WIDTH)
        multiply_vectors(matrix, source + i, result + i, stride, 1);
    if (i < width && i > 0) /* The last vector overlaps the one before it. */
        multiply_vectors(matrix, source + width - EPI_WIDTH, result + width - EPI_WIDTH, stride, 1);
    else
        for (; i < width; i++) multiply_column(matrix, source + i, result + i, stride);
}

/* The search within one node of a sum tree. */
#ifndef EPICORE_SUM_TREE_H
#define EPICORE_SUM_TREE_H

#include <stddef.h>

#if defined(__SSE2__) || defined(_M_X64)
#include <emmintrin.h>
#endif

/* Return how many of eight running sums `target` reaches. */
static inline ptrdiff_t epi_sums_reached(const double *sums, double target) {
#if defined(__SSE2__) || defined(_M_X64)
    const __m128d targets = _mm_set1_pd(target);
    __m128i count = _mm_setzero_si128();
    for (int k = 0; k < 8; k += 2) /* A comparison that holds gives -1. */
        count = _mm_sub_epi64(count, _mm_castpd_si128(_mm_cmple_pd(_mm_loadu_pd(sums + k), targets)));
    return (unsigned)_mm_cvtsi128_si32(_mm_add_epi64(count, _mm_unpackhi_epi64(count, count)));
#else
    ptrdiff_t count = 0;
    for (int k = 0; k < 8; k++) count += sums[k] <= target;
    return count;
#endif
}

#endif

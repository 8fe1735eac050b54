/* One set of operations on vectors of EPI_WIDTH doubles: 1 (the default), 2 (NEON), 4 (AVX2) or
 * 8 (AVX-512F).
 *
 * Each is a single IEEE operation with the same result at every width, so whatever is written with
 * them gives the same bits on every instruction set. v_ works on doubles, w_ on 64-bit words and m_
 * on the masks that comparisons give. Those whose names do not say it all:
 *
 *   v_pick(m, a, b)  a where m holds, and b elsewhere
 *   v_keep(m, x)     x where m holds, and 0 elsewhere
 *   v_pack(m, x)     the elements where m holds, moved to the front in order; the rest is undefined
 *   m_bits(m)        a bit for each element, the first lowest
 *   m_count(m)       in how many elements m holds */
#ifndef EPICORE_SIMD_H
#define EPICORE_SIMD_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifndef EPI_WIDTH
#define EPI_WIDTH 1
#endif

#ifdef _MSC_VER
#define EPI_INLINE static __forceinline
#define EPI_ALIGNED __declspec(align(64))
#else
#define EPI_INLINE static inline __attribute__((always_inline))
#define EPI_ALIGNED _Alignas(64)
#endif

#if EPI_WIDTH == 8
#include <immintrin.h>
typedef __m512d vreal;
typedef __m512i vword;
typedef __mmask8 vmask;
#define EPI_X86(name) _mm512_##name
#define v_lt(a, b) _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ)
#define v_le(a, b) _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ)
#define v_eq(a, b) _mm512_cmp_pd_mask(a, b, _CMP_EQ_OQ)
#define v_pick(m, a, b) _mm512_mask_blend_pd(m, b, a)
#define v_keep _mm512_maskz_mov_pd
#define v_pack(m, x) _mm512_mask_compress_pd(x, m, x)
#define m_and(a, b) ((vmask)((a) & (b)))
#define m_bits(m) ((uint32_t)(m))
#define w_load _mm512_loadu_si512
#define w_store _mm512_storeu_si512
#define w_set(x) _mm512_set1_epi64((int64_t)(x))
#define w_and _mm512_and_si512
#define w_or _mm512_or_si512
#define w_xor _mm512_xor_si512
#define w_rotate _mm512_rol_epi64
#define as_word _mm512_castpd_si512
#define as_real _mm512_castsi512_pd
#define v_last(x) _mm512_permutexvar_pd(w_set(7), x)
#define v_shift(x, k) \
    _mm512_maskz_permutexvar_pd((vmask)(0xff << (k)), \
                                w_add(_mm512_set_epi64(7, 6, 5, 4, 3, 2, 1, 0), w_set(-(k))), x)

#elif EPI_WIDTH == 4
#include <immintrin.h>
typedef __m256d vreal;
typedef __m256i vword;
typedef __m256d vmask;
#define EPI_X86(name) _mm256_##name
#define v_lt(a, b) _mm256_cmp_pd(a, b, _CMP_LT_OQ)
#define v_le(a, b) _mm256_cmp_pd(a, b, _CMP_LE_OQ)
#define v_eq(a, b) _mm256_cmp_pd(a, b, _CMP_EQ_OQ)
#define v_pick(m, a, b) _mm256_blendv_pd(b, a, m)
#define v_keep _mm256_and_pd
#define m_and _mm256_and_pd
#define m_bits(m) ((uint32_t)_mm256_movemask_pd(m))
#define w_load(p) _mm256_loadu_si256((const __m256i *)(p))
#define w_store(p, x) _mm256_storeu_si256((__m256i *)(p), x)
#define w_set(x) _mm256_set1_epi64x((int64_t)(x))
#define w_and _mm256_and_si256
#define w_or _mm256_or_si256
#define w_xor _mm256_xor_si256
#define as_word _mm256_castpd_si256
#define as_real _mm256_castsi256_pd
#define v_last(x) _mm256_permute4x64_pd(x, 0xff)
#define v_shift(x, k) \
    ((k) == 2 ? _mm256_permute2f128_pd(x, x, 8) \
              : _mm256_shuffle_pd(_mm256_permute2f128_pd(x, x, 8), x, 4))
EPI_INLINE vreal v_pack(vmask m, vreal x) {
    /* For each mask, the 32-bit halves of the elements that it holds. */
    static const int32_t halves[16][8] = {
        {0},    {0, 1},       {2, 3},       {0, 1, 2, 3},
        {4, 5}, {0, 1, 4, 5}, {2, 3, 4, 5}, {0, 1, 2, 3, 4, 5},
        {6, 7}, {0, 1, 6, 7}, {2, 3, 6, 7}, {0, 1, 2, 3, 6, 7},
        {4, 5, 6, 7}, {0, 1, 4, 5, 6, 7}, {2, 3, 4, 5, 6, 7}, {0, 1, 2, 3, 4, 5, 6, 7}};
    return as_real(_mm256_permutevar8x32_epi32(as_word(x), w_load(halves[m_bits(m)])));
}
#endif

#if EPI_WIDTH > 2
#define m_count(m) _mm_popcnt_u32(m_bits(m))
#define v_load EPI_X86(loadu_pd)
#define v_store EPI_X86(storeu_pd)
#define v_set EPI_X86(set1_pd)
#define v_add EPI_X86(add_pd)
#define v_sub EPI_X86(sub_pd)
#define v_mul EPI_X86(mul_pd)
#define v_div EPI_X86(div_pd)
#define v_sqrt EPI_X86(sqrt_pd)
#define v_min EPI_X86(min_pd)
#define v_max EPI_X86(max_pd)
#define w_add EPI_X86(add_epi64)
#define w_left EPI_X86(slli_epi64)
#define w_right EPI_X86(srli_epi64)

#elif EPI_WIDTH == 2
#include <arm_neon.h>
typedef float64x2_t vreal;
typedef uint64x2_t vword;
typedef uint64x2_t vmask;
#define v_load vld1q_f64
#define v_store vst1q_f64
#define v_set vdupq_n_f64
#define v_add vaddq_f64
#define v_sub vsubq_f64
#define v_mul vmulq_f64
#define v_div vdivq_f64
#define v_sqrt vsqrtq_f64
#define v_lt vcltq_f64
#define v_le vcleq_f64
#define v_eq vceqq_f64
#define v_pick vbslq_f64
#define v_keep(m, x) as_real(vandq_u64(m, as_word(x)))
#define v_last(x) vdupq_laneq_f64(x, 1)
#define v_shift(x, k) ((k) == 1 ? vextq_f64(v_set(0), x, 1) : v_set(0))
#define m_and vandq_u64
#define m_count(m) ((int)(0 - vaddvq_u64(m)))
#define w_load(p) vld1q_u64((const uint64_t *)(p))
#define w_store(p, x) vst1q_u64((uint64_t *)(p), x)
#define w_set(x) vdupq_n_u64((uint64_t)(x))
#define w_add vaddq_u64
#define w_and vandq_u64
#define w_or vorrq_u64
#define w_xor veorq_u64
#define w_left vshlq_n_u64
#define w_right vshrq_n_u64
#define w_rotate(a, k) vsriq_n_u64(vshlq_n_u64(a, k), a, 64 - (k))
#define as_word vreinterpretq_u64_f64
#define as_real vreinterpretq_f64_u64
EPI_INLINE uint32_t m_bits(vmask m) {
    static const uint64_t bits[2] = {1, 2};
    return (uint32_t)vaddvq_u64(vandq_u64(m, vld1q_u64(bits)));
}
EPI_INLINE vreal v_pack(vmask m, vreal x) { return v_pick(vdupq_laneq_u64(m, 0), x, v_last(x)); }
/* NEON's own minimum and maximum differ from x86's on NaN and on zeros of opposite signs. */
EPI_INLINE vreal v_min(vreal a, vreal b) { return v_pick(v_lt(a, b), a, b); }
EPI_INLINE vreal v_max(vreal a, vreal b) { return v_pick(v_lt(b, a), a, b); }

#else
typedef double vreal;
typedef uint64_t vword;
typedef int vmask;
#define v_load(p) (*(p))
#define v_store(p, x) (*(p) = (x))
#define v_set(x) ((double)(x))
#define v_add(a, b) ((a) + (b))
#define v_sub(a, b) ((a) - (b))
#define v_mul(a, b) ((a) * (b))
#define v_div(a, b) ((a) / (b))
#define v_sqrt sqrt
#define v_last(x) (x)
#define v_lt(a, b) ((a) < (b))
#define v_le(a, b) ((a) <= (b))
#define v_eq(a, b) ((a) == (b))
#define v_pick(m, a, b) ((m) ? (a) : (b))
#define v_pack(m, x) (x)
#define m_and(a, b) ((a) & (b))
#define m_count(m) (m)
#define m_bits(m) ((uint32_t)(m))
#define w_load(p) (*(p))
#define w_store(p, x) (*(p) = (x))
#define w_set(x) ((uint64_t)(x))
#define w_add(a, b) ((a) + (b))
#define w_and(a, b) ((a) & (b))
#define w_or(a, b) ((a) | (b))
#define w_xor(a, b) ((a) ^ (b))
#define w_left(a, k) ((a) << (k))
#define w_right(a, k) ((a) >> (k))
EPI_INLINE vword as_word(vreal x) {
    vword w;
    memcpy(&w, &x, sizeof w);
    return w;
}
EPI_INLINE vreal as_real(vword w) {
    vreal x;
    memcpy(&x, &w, sizeof x);
    return x;
}
/* As on x86, these give b if either is NaN. */
EPI_INLINE vreal v_min(vreal a, vreal b) { return a < b ? a : b; }
EPI_INLINE vreal v_max(vreal a, vreal b) { return a > b ? a : b; }
EPI_INLINE vreal v_keep(vmask m, vreal x) { return as_real(as_word(x) & (0 - (uint64_t)m)); }
#endif

#if EPI_WIDTH == 1 || EPI_WIDTH == 4
#define w_rotate(a, k) w_or(w_left(a, k), w_right(a, 64 - (k)))
#endif

/* v_shift moves the elements k places up, with zeros below; v_last spreads the last one.
 * This gives each element plus those before it, alike at every width for whole numbers. */
EPI_INLINE vreal v_running_sum(vreal x) {
#if EPI_WIDTH > 1
    x = v_add(x, v_shift(x, 1));
#endif
#if EPI_WIDTH > 2
    x = v_add(x, v_shift(x, 2));
#endif
#if EPI_WIDTH > 4
    x = v_add(x, v_shift(x, 4));
#endif
    return x;
}

/* m_bits of a mask that holds in every element. */
#define EPI_ALL ((1u << EPI_WIDTH) - 1)

#endif

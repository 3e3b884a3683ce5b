/* Vectors of doubles (vd) and floats (vf) as wide as the compiler's target allows.
 *
 * Arithmetic uses the ordinary operators. A compiler without GNU vectors gets plain scalars.
 */
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#if (defined(__GNUC__) || defined(__clang__)) && !defined(SCALAR_ONLY)

#if defined(__AVX512F__)
#define BYTES 64
#define X86(name) _mm512_##name
#elif defined(__AVX2__)
#define BYTES 32
#define X86(name) _mm256_##name
#elif defined(__SSE2__)
#define BYTES 16
#define X86(name) _mm_##name
#else
#define BYTES 16
#endif
#ifdef X86
#include <immintrin.h>
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 8")
#define PREFETCH(address) __builtin_prefetch(address)
#define PREFETCH_FAR(address) __builtin_prefetch(address, 0, 2)
typedef double vd __attribute__((vector_size(BYTES)));
typedef float vf __attribute__((vector_size(BYTES)));
typedef int64_t vd_bits __attribute__((vector_size(BYTES)));
typedef int32_t vf_bits __attribute__((vector_size(BYTES)));

#define CHOOSE(type, test, yes, no) \
    (type)(((type##_bits)(test) & (type##_bits)(yes)) | (~(type##_bits)(test) & (type##_bits)(no)))
#define LANE(v, l) (v)[l]
INLINE vd vd_abs(vd a) { return (vd)((vd_bits)a & INT64_MAX); }
INLINE vf vf_abs(vf a) { return (vf)((vf_bits)a & INT32_MAX); }
INLINE int lowest_bit(unsigned bits) { return __builtin_ctz(bits); }

#else

#define INLINE static inline
#define UNROLL
#define PREFETCH(address) ((void)0)
#define PREFETCH_FAR(address) ((void)0)
typedef double vd;
typedef float vf;
#define CHOOSE(type, test, yes, no) ((test) ? (yes) : (no))
#define LANE(v, l) (v)
INLINE vd vd_abs(vd a) { return fabs(a); }
INLINE vf vf_abs(vf a) { return fabsf(a); }
INLINE int lowest_bit(unsigned bits) { return (int)bits - 1; }

#endif

enum { vd_width = sizeof(vd) / sizeof(double), vf_width = sizeof(vf) / sizeof(float) };

#define DEFINE_BASICS(vec, real)                                                      \
    INLINE vec vec##_load(const real *x) { vec v; memcpy(&v, x, sizeof v); return v; } \
    INLINE void vec##_store(real *x, vec v) { memcpy(x, &v, sizeof v); }               \
    INLINE vec vec##_all(real x) { vec zero = {0}; return x - zero; }
DEFINE_BASICS(vd, double)
DEFINE_BASICS(vf, float)

/* min and max return b if either is NaN; above has a bit set for each lane in which a > b. */
#ifdef X86
#define DEFINE_ORDER(vec, suffix)                                          \
    INLINE vec vec##_min(vec a, vec b) { return X86(min_##suffix)(a, b); } \
    INLINE vec vec##_max(vec a, vec b) { return X86(max_##suffix)(a, b); } \
    INLINE unsigned vec##_above(vec a, vec b) { return ABOVE(vec, suffix); }
#if BYTES == 64
#define ABOVE(vec, suffix) X86(cmp_##suffix##_mask)(a, b, _CMP_GT_OQ)
#else
#define ABOVE(vec, suffix) (unsigned)X86(movemask_##suffix)((vec)(a > b))
#endif
#else
#define DEFINE_ORDER(vec, suffix)                                            \
    INLINE vec vec##_min(vec a, vec b) { return CHOOSE(vec, a < b, a, b); }  \
    INLINE vec vec##_max(vec a, vec b) { return CHOOSE(vec, a > b, a, b); }  \
    INLINE unsigned vec##_above(vec a, vec b)                                \
    {                                                                        \
        unsigned bits = 0;                                                   \
        for (int l = 0; l < vec##_width; l++) bits |= (unsigned)(LANE(a, l) > LANE(b, l)) << l; \
        return bits;                                                         \
    }
#endif
DEFINE_ORDER(vd, pd)
DEFINE_ORDER(vf, ps)

/* A bit for each of vf_width integers that equals `value`. */
INLINE unsigned ints_equal(const int *x, int value)
{
#if defined(X86) && BYTES == 64
    return _mm512_cmpeq_epi32_mask(_mm512_loadu_si512(x), _mm512_set1_epi32(value));
#elif defined(X86)
    vf_bits v;
    memcpy(&v, x, sizeof v);
    return (unsigned)X86(movemask_ps)((vf)(v == value));
#else
    unsigned bits = 0;
    for (int l = 0; l < vf_width; l++) bits |= (unsigned)(x[l] == value) << l;
    return bits;
#endif
}

/* Picking floats out of a vector by their indices, which count only modulo its width. */
#if defined(X86) && BYTES == 64
#define HAS_PICKS 1
typedef __m512i Picks;
INLINE Picks load_picks(const int *index, int count) { return _mm512_maskz_loadu_epi32((1u << count) - 1, index); }
INLINE vf vf_pick(vf others, unsigned lanes, Picks picks, vf from)
{
    return _mm512_mask_permutexvar_ps(others, lanes, picks, from);
}
/* A bit for each index that falls in the vector which starts at `first`. */
INLINE unsigned picks_within(Picks picks, int first)
{
    return _mm512_cmpeq_epi32_mask((Picks)((vf_bits)picks & -vf_width), _mm512_set1_epi32(first));
}
#else
#define HAS_PICKS 0
#endif

INLINE vd vd_clip(vd a, vd limit) { return vd_min(limit, vd_max(-limit, a)); }
INLINE vf vf_clip(vf a, vf limit) { return vf_min(limit, vf_max(-limit, a)); }

/* Aligned stores that bypass the cache */
#ifdef X86
INLINE void vd_stream(double *x, vd v) { X86(stream_pd)(x, v); }
INLINE void vf_stream(float *x, vf v) { X86(stream_ps)(x, v); }
INLINE void finish_streaming(void) { _mm_sfence(); }
#else
INLINE void vd_stream(double *x, vd v) { vd_store(x, v); }
INLINE void vf_stream(float *x, vf v) { vf_store(x, v); }
INLINE void finish_streaming(void) {}
#endif

/* -1, 0 or 1 */
INLINE vd vd_sign(vd a)
{
    vd zero = vd_all(0);
    return CHOOSE(vd, a > zero, vd_all(1), CHOOSE(vd, a < zero, vd_all(-1), zero));
}

INLINE vd vd_sqrt(vd a)
{
#ifdef X86
    return X86(sqrt_pd)(a);
#else
    for (int l = 0; l < vd_width; l++) LANE(a, l) = sqrt(LANE(a, l));
    return a;
#endif
}

INLINE double vd_sum(vd a)
{
#if defined(X86) && BYTES == 64
    return _mm512_reduce_add_pd(a);
#else
    double total = LANE(a, 0);
    for (int l = 1; l < vd_width; l++) total += LANE(a, l);
    return total;
#endif
}

INLINE double vf_sum(vf a)
{
#if defined(X86) && BYTES == 64
    return _mm512_reduce_add_ps(a);
#else
    double total = LANE(a, 0);
    for (int l = 1; l < vf_width; l++) total += LANE(a, l);
    return total;
#endif
}

INLINE double vd_largest(vd a)
{
    double largest = LANE(a, 0);
    for (int l = 1; l < vd_width; l++) largest = LANE(a, l) > largest ? LANE(a, l) : largest;
    return largest;
}

/* vd_width entries as doubles, from either kind of storage */
INLINE vd vd_widen(const double *x) { return vd_load(x); }
INLINE vd vf_widen(const float *x)
{
#if defined(X86) && BYTES == 64
    return _mm512_cvtps_pd(_mm256_loadu_ps(x));
#elif defined(X86) && BYTES == 32
    return _mm256_cvtps_pd(_mm_loadu_ps(x));
#else
    vd v = vd_all(0);
    for (int l = 0; l < vd_width; l++) LANE(v, l) = x[l];
    return v;
#endif
}

/* The floats whose upper 16 bits these are. */
INLINE float from_upper_bits(uint16_t upper)
{
    const uint32_t bits = (uint32_t)upper << 16;
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

INLINE vf vf_from_upper_bits(const uint16_t *x)
{
#if defined(X86) && BYTES == 64
    return (vf)_mm512_slli_epi32(_mm512_cvtepu16_epi32(_mm256_loadu_si256((const __m256i *)x)), 16);
#elif defined(X86) && BYTES == 32
    return (vf)_mm256_slli_epi32(_mm256_cvtepu16_epi32(_mm_loadu_si128((const __m128i *)x)), 16);
#else
    vf v = vf_all(0);
    for (int l = 0; l < vf_width; l++) LANE(v, l) = from_upper_bits(x[l]);
    return v;
#endif
}

INLINE vd vd_from_upper_bits(const uint16_t *x)
{
    vd v = vd_all(0);
    for (int l = 0; l < vd_width; l++) LANE(v, l) = from_upper_bits(x[l]);
    return v;
}

/* out = in.T for a square tile of vd_tile or vf_tile entries a side */
#if defined(X86) && BYTES >= 32
enum { vd_tile = 4, vf_tile = 8 };

INLINE void vd_transpose(double *out, ptrdiff_t out_ld, const double *in, ptrdiff_t ld)
{
    for (int half = 0; half < 4; half += 2) {
        __m256d even = _mm256_loadu2_m128d(in + 2 * ld + half, in + half);
        __m256d odd = _mm256_loadu2_m128d(in + 3 * ld + half, in + ld + half);
        _mm256_storeu_pd(out + half * out_ld, _mm256_unpacklo_pd(even, odd));
        _mm256_storeu_pd(out + (half + 1) * out_ld, _mm256_unpackhi_pd(even, odd));
    }
}

INLINE void vf_transpose(float *out, ptrdiff_t out_ld, const float *in, ptrdiff_t ld)
{
    for (int half = 0; half < 8; half += 4) {
        __m256 row[4];
        for (int r = 0; r < 4; r++) row[r] = _mm256_loadu2_m128(in + (r + 4) * ld + half, in + r * ld + half);
        __m256 low01 = _mm256_unpacklo_ps(row[0], row[1]), high01 = _mm256_unpackhi_ps(row[0], row[1]);
        __m256 low23 = _mm256_unpacklo_ps(row[2], row[3]), high23 = _mm256_unpackhi_ps(row[2], row[3]);
        _mm256_storeu_ps(out + half * out_ld, _mm256_shuffle_ps(low01, low23, 0x44));
        _mm256_storeu_ps(out + (half + 1) * out_ld, _mm256_shuffle_ps(low01, low23, 0xEE));
        _mm256_storeu_ps(out + (half + 2) * out_ld, _mm256_shuffle_ps(high01, high23, 0x44));
        _mm256_storeu_ps(out + (half + 3) * out_ld, _mm256_shuffle_ps(high01, high23, 0xEE));
    }
}
#else
enum { vd_tile = 4, vf_tile = 4 };

#define DEFINE_TRANSPOSE(vec, real)                                                          \
    INLINE void vec##_transpose(real *out, ptrdiff_t out_ld, const real *in, ptrdiff_t ld)    \
    {                                                                                         \
        for (int i = 0; i < vec##_tile; i++)                                                  \
            for (int j = 0; j < vec##_tile; j++) out[i * out_ld + j] = in[j * ld + i];        \
    }
DEFINE_TRANSPOSE(vd, double)
DEFINE_TRANSPOSE(vf, float)
#endif

/* Vectors of eight floats, and their elementary functions. The compiler makes them AVX2 on x86-64,
 * and pairs of NEON vectors on ARM. */
#pragma once
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__)
#define VECTORISED __attribute__((target("avx2,fma")))
#define SUPPORTED (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
/* The vector is in a register at this point: the compiler may not load it anew. */
#define HERE(x) __asm__ volatile("" : "+x"(x))
#else
#define VECTORISED
#define SUPPORTED 1
#define HERE(x)
#endif
/* GCC interleaves independent chains of steps only if it is asked to. Clang does so anyway. */
#if defined(__clang__)
#define INTERLEAVED VECTORISED
#else
#define INTERLEAVED VECTORISED __attribute__((optimize("schedule-insns", "sched-pressure")))
#endif
#define INLINE VECTORISED static inline __attribute__((always_inline))
/* A loop of a fixed count over vectors that should stay in registers. */
#if defined(__clang__)
#define EACH(j, count) _Pragma("clang loop unroll(full)") for (int j = 0; j < (count); j++)
#else
#define EACH(j, count) _Pragma("GCC unroll 16") for (int j = 0; j < (count); j++)
#endif
/* A short loop that is to be vectorised, which unrolling it first would prevent. */
#define ROLLED _Pragma("GCC unroll 1")

/* TALL × WIDE sums and their operands fill the 16 registers. Long sums are taken a STRETCH at a
 * time, which keeps TALL rows in the first cache, and keeps rounding from building up. */
enum { LANES = 8, TALL = 4, WIDE = 3, STRETCH = 1024 };
typedef ptrdiff_t Size;
typedef float Floats __attribute__((vector_size(4 * LANES)));
typedef uint32_t Bits __attribute__((vector_size(4 * LANES)));
typedef int32_t Integers __attribute__((vector_size(4 * LANES)));

static inline Size lesser(Size a, Size b) { return a < b ? a : b; }

INLINE Floats all(float x) { return (Floats){x, x, x, x, x, x, x, x}; }

INLINE Floats load(const float *from) {
    Floats x;
    memcpy(&x, from, sizeof x);
    return x;
}

INLINE void store(float *to, Floats x) { memcpy(to, &x, sizeof x); }

INLINE float summed(Floats x) {
    typedef float Half __attribute__((vector_size(2 * LANES)));
    Half half = (Half){x[0], x[1], x[2], x[3]} + (Half){x[4], x[5], x[6], x[7]};
    half += (Half){half[2], half[3], half[2], half[3]};
    return half[0] + half[1];
}

/* x where the mask is set, and else 0. */
INLINE Floats masked(Floats x, Integers mask) { return (Floats)((Bits)x & (Bits)mask); }

/* x where the mask is set, and else `other`. */
INLINE Floats chosen(Integers mask, Floats x, Floats other) {
#if defined(__x86_64__)
    return __builtin_ia32_blendvps256(other, x, (Floats)mask);
#else
    return (Floats)(((Bits)x & (Bits)mask) | ((Bits)other & ~(Bits)mask));
#endif
}

INLINE Floats if_less(Floats left, Floats right, Floats x, Floats other) {
    return chosen(left < right, x, other);
}

INLINE int any(Integers mask) {
#if defined(__x86_64__)
    return __builtin_ia32_movmskps256((Floats)mask);
#else
    return mask[0] | mask[1] | mask[2] | mask[3] | mask[4] | mask[5] | mask[6] | mask[7];
#endif
}

/* The greater of the two, or x if either is NaN. */
INLINE Floats at_least(Floats x, Floats least) {
#if defined(__x86_64__)
    return __builtin_ia32_maxps256(least, x);
#else
    Bits under = (Bits)(x < least);
    return (Floats)(((Bits)least & under) | ((Bits)x & ~under));
#endif
}

/* The lesser of the two, or x if either is NaN. */
INLINE Floats at_most(Floats x, Floats most) {
#if defined(__x86_64__)
    return __builtin_ia32_minps256(most, x);
#else
    return -at_least(-x, -most);
#endif
}

/* The greatest lane. No lane may be NaN. */
INLINE float greatest(Floats x) {
    x = at_least(x, (Floats){x[4], x[5], x[6], x[7], x[4], x[5], x[6], x[7]});
    x = at_least(x, (Floats){x[2], x[3], x[2], x[3], x[6], x[7], x[6], x[7]});
    return x[0] > x[1] ? x[0] : x[1];
}

INLINE Floats absolute(Floats x) { return (Floats)((Bits)x & 0x7fffffff); }

INLINE Floats square_root(Floats x) {
    ROLLED for (int j = 0; j < LANES; j++) x[j] = sqrtf(x[j]);
    return x;
}

/* The polynomials below are minimax fits, each within 1e-7 on its range. Highest power first. */
#define POLYNOMIAL(name, x, ...)                \
    static const float name##_terms[] = {__VA_ARGS__}; \
    Floats name = all(name##_terms[0]);         \
    EACH(k, (int)(sizeof name##_terms / sizeof(float)) - 1) name = name * (x) + name##_terms[k + 1]

/* exp(x) is taken in two steps, as 2^n 2^r with |r| <= 1/2. */
typedef struct {
    Floats rounded, r;
} Reduced;

/* For -87 <= x <= 89. Above 88.4, 2^n is infinite. */
INLINE Reduced reduced(Floats x) {
    /* Adding 1.5 * 2^23 + 127 rounds to an integer, and leaves 2^n's exponent in the low bits. */
    Floats rounded = x * 1.44269504f + 12583039.0f;
    return (Reduced){rounded, x * 1.44269504f - (rounded - 12583039.0f)};
}

INLINE Floats power_of_two(Reduced x) { return (Floats)((Bits)x.rounded << 23); }

INLINE Floats raised(Reduced x) {
    POLYNOMIAL(series, x.r, 0.00132647272f, 0.00967151281f, 0.0555073374f, 0.240222421f,
               0.693146978f, 1.0f);
    return series * power_of_two(x);
}

INLINE Reduced clamped(Floats x) { return reduced(at_most(at_least(x, all(-87)), all(89))); }

INLINE Floats exponential(Floats x) { return raised(clamped(x)); }

INLINE Floats exp_minus_one(Floats x) {
    Reduced parts = clamped(x);
    POLYNOMIAL(series, parts.r, 0.000154697305f, 0.00133908669f, 0.00961803079f, 0.0555035711f,
               0.240226511f, 0.693147188f);
    return power_of_two(parts) * (series * parts.r) + (power_of_two(parts) - 1.0f);
}

/* The n for which x / 2^n lies between 1/sqrt(2) and sqrt(2). */
INLINE Integers exponent_of(Floats x) { return (Integers)((Bits)x - 0x3f3504f3) >> 23; }

/* log(2^n (1 + f)), or NaN if `whole`, of which those are the parts, is not finite. */
INLINE Floats log_of_parts(Integers n, Floats f, Floats whole) {
    POLYNOMIAL(series, f, 0.0897943483f, -0.144268426f, 0.148836995f, -0.165517936f, 0.199634761f,
               -0.250025835f, 0.333339333f, -0.499999831f);
    Floats large = __builtin_convertvector(n, Floats) * 0.693147181f + (whole - whole);
    return series * (f * f) + f + large;
}

/* For x > 0. */
INLINE Floats logarithm(Floats x) {
    Integers n = exponent_of(x);
    return log_of_parts(n, (Floats)((Bits)x - ((Bits)n << 23)) - 1.0f, x);
}

/* log(ratio), where `excess` is ratio - 1 with the digits that the ratio has lost near 1. */
INLINE Floats log_of_ratio(Floats ratio, Floats excess) {
    Integers n = exponent_of(ratio);
    Floats f = (Floats)((Bits)ratio - ((Bits)n << 23)) - 1.0f;
    Bits is_near = (Bits)(n == 0);
    return log_of_parts(n, (Floats)(((Bits)excess & is_near) | ((Bits)f & ~is_near)), ratio);
}

/* For -1 < x < 2^126. */
INLINE Floats log_one_plus(Floats x) {
    Integers n = exponent_of(x + 1.0f);
    Floats inverse_power = (Floats)((Bits)(127 - n) << 23);
    return log_of_parts(n, x * inverse_power + (inverse_power - 1.0f), 4.0f * x);
}

/* log Gamma(x) - (x - 1/2) log x + x - log(2 pi) / 2. An x under 1 is first raised by 1. */
INLINE Floats stirling_remainder(Floats x) {
    Integers small = x < 1.0f;
    Floats step = all(0);
    if (any(small)) {
        step = masked((x + 0.5f) * log_one_plus(1.0f / x) - 1.0f, small);
        x += masked(all(1), small);
    }
    Floats inverse = 1.0f / x;
    POLYNOMIAL(series, inverse, -4.75190401e-05f, 0.000860731168f, -0.00315210363f, 7.16083462e-05f,
               0.083328838f);
    return series * inverse + step;
}

/* A subnormal number is slow, and far below anything that counts here. While a kernel runs, its
 * thread takes them as zeros. */
#if defined(__x86_64__)
#include <xmmintrin.h>
static inline unsigned flush_subnormals(void) {
    unsigned before = _mm_getcsr();
    _mm_setcsr(before | 0x8040);
    return before;
}
static inline void restore_subnormals(unsigned before) { _mm_setcsr(before); }
#else
static inline unsigned flush_subnormals(void) { return 0; }
static inline void restore_subnormals(unsigned before) { (void)before; }
#endif

/* Vectors of eight floats, for the loops of the NumPy backend's C extension. */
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
#define INLINE VECTORISED static inline __attribute__((always_inline))
/* A loop of a fixed count over vectors that should stay in registers. */
#if defined(__clang__)
#define EACH(j, count) _Pragma("clang loop unroll(full)") for (int j = 0; j < (count); j++)
#else
#define EACH(j, count) _Pragma("GCC unroll 8") for (int j = 0; j < (count); j++)
#endif
/* A short loop that is to be vectorised, which unrolling it first would prevent. */
#define ROLLED _Pragma("GCC unroll 1")

/* TALL × WIDE sums and their operands fill the 16 registers. Long sums are taken a STRETCH at a
 * time, which keeps TALL rows in the first cache, and keeps rounding from building up. */
enum { LANES = 8, TALL = 4, WIDE = 3, STRETCH = 1024 };
typedef ptrdiff_t Size;
typedef float Floats __attribute__((vector_size(4 * LANES)));
typedef uint32_t Bits __attribute__((vector_size(4 * LANES)));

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

INLINE float greatest(Floats x) {
    float most = x[0];
    for (int j = 1; j < LANES; j++) most = x[j] > most ? x[j] : most;
    return most;
}

/* The tail functions of cbengine/_runtime/tail_functions.py, which explains them, in float32.
 * A loop ends as soon as all the lanes of its vector are done. */
#pragma once
#include "_fused_vectors.h"

#define SHARED VECTORISED static __attribute__((noinline))

static const float NEGLIGIBLE = 6e-8f, LARGE_SHAPE = 200, DEPTH = 21;
enum { MOST_STEPS = 36, NODES = 13 };
/* Gauss-Legendre on (0, 1). */
static const float NODE[NODES] = {
    0.00790847264f, 0.0412008004f, 0.0992109546f, 0.17882533f, 0.275753624f,
    0.384770842f, 0.5f, 0.615229158f, 0.724246376f, 0.82117467f,
    0.900789045f, 0.9587992f, 0.992091527f};
static const float NODE_WEIGHT[NODES] = {
    0.0202420024f, 0.0460607499f, 0.0694367551f, 0.0890729904f, 0.103908024f,
    0.11314159f, 0.116275777f, 0.11314159f, 0.103908024f, 0.0890729904f,
    0.0694367551f, 0.0460607499f, 0.0202420024f};

INLINE Floats log_normal_tail(Floats z) {
    const Floats t = 4.0f / (4.0f + absolute(z)), s = 2.0f * t - 1.0f, exponent = -0.5f * z * z;
    POLYNOMIAL(series, s,
    4.0654079e-05f, 3.23350308e-05f, -0.00039393802f, -0.000869049115f, 0.00188031388f,
    0.0150988284f, 0.0466310461f, 0.0967843899f, 0.151974149f, 0.188821282f);
    const Integers is_near_side = z < 0.0f;
    Floats scaled = series * t;
    if (any(is_near_side)) scaled = chosen(is_near_side, 1.0f - scaled * exponential(exponent), scaled);
    return logarithm(scaled) + masked(exponent, ~is_near_side);
}

INLINE Floats either_tail(Integers is_wanted, Floats log_tail) {
    if (!any(~is_wanted)) return log_tail;
    return chosen(is_wanted, log_tail, logarithm(-exp_minus_one(at_most(log_tail, all(-1e-30f)))));
}

/* The kernel over the tail. */
INLINE Floats beta_fraction(Floats a, Floats b, Floats x, Floats y, Floats gap, Integers is_skipped) {
    const Floats bx = b * x, sum = a * x + bx - x, start = gap + 1.0f, growth = 1.0f + y;
    Floats inverse = 1.0f / (a + 1.0f), total = a * inverse * start, last = all(0), change = all(0);
    for (float n = 1; n <= MOST_STEPS; n++) {
        const Floats w = n * (bx - n * x) * inverse;
        const Floats numerator = (a + (n - 1)) * inverse * ((sum + n * x) * w);
        inverse = 1.0f / (a + (2 * n + 1));
        const Floats damping = numerator * last;
        last = 1.0f / (n + w + (a + n) * inverse * (start + n * growth) + damping);
        change = (n == 1 ? masked(numerator, ~is_skipped) : -damping * change) * last;
        total += change;
        if (!any((absolute(change) > NEGLIGIBLE * total) & ~is_skipped)) break;
    }
    return total;
}

INLINE Floats past_linear(Floats shape, Floats u) {
    const Floats w = u / (2.0f + u), square = w * w;
    return (shape - 1.0f) * w * (((square * (2.0f / 7) + 0.4f) * square + 2.0f / 3) * square - u);
}

/* The tail over the kernel. */
SHARED Floats beta_integral(Floats a, Floats b, Floats x, Floats y, Floats gap) {
    const Floats slope = gap + (x - y), curvature = a * y * y + b * x * x;
    const Floats reach = 2 * DEPTH / (slope + square_root(slope * slope + 2 * DEPTH * curvature));
    Floats total = all(0);
    for (int i = 0; i < NODES; i++) {
        const Floats d = reach * NODE[i];
        total += NODE_WEIGHT[i] * exponential(past_linear(a, -y * d) + past_linear(b, x * d) - slope * d);
    }
    return reach * total;
}

SHARED Floats log_incomplete_beta(Floats sign, Floats a0, Floats b0, Floats x0, Floats y0, Floats gap,
                                  Floats log_kernel) {
    const Integers flips = gap < x0 - y0, is_large = at_most(a0, b0) > LARGE_SHAPE;
    const Floats a = chosen(flips, b0, a0), b = chosen(flips, a0, b0);
    const Floats x = chosen(flips, y0, x0), y = chosen(flips, x0, y0);
    gap = chosen(flips, -gap, gap);
    Floats divisor = beta_fraction(a, b, x, y, gap, is_large);
    if (any(is_large)) divisor = chosen(is_large, 1.0f / beta_integral(a, b, x, y, gap), divisor);
    return either_tail(flips == (sign < 0.0f), log_kernel - logarithm(divisor));
}

SHARED Floats log_beta_binomial_tail(Floats sign, Floats k, Floats trials, Floats a0, Floats b0,
                                     Floats log_mass) {
    Floats rest = trials - k;
    const Integers flips = k * b0 < rest * a0;
    const Floats a = chosen(flips, b0, a0), b = chosen(flips, a0, b0), rise = 1.0f + 1.0f / b;
    Floats term = chosen(flips, k * (rest + b0) / ((rest + 1.0f) * (k - 1.0f + a0)), all(1)), total = term;
    k = chosen(flips, rest + 1.0f, k);
    /* Past 2^24, float32 cannot count. The engine's bound on rounding sends such rows to float64. */
    for (rest = trials - k; any((term * rest * rise > NEGLIGIBLE * total) & (trials < 1e7f)); k += 1.0f) {
        term *= rest * (k + a) / ((k + 1.0f) * (absolute(rest - 1.0f) + b));
        total += term, rest = at_least(rest - 1.0f, all(0));
    }
    return either_tail(flips == (sign < 0.0f), log_mass + logarithm(total));
}

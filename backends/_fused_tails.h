/* The tail functions of cbengine/_runtime/tail_functions.py, which explains them, in float32.
 * A loop ends as soon as all the lanes of its vector are done. */
#pragma once
#include "_fused_vectors.h"

#define SHARED VECTORISED static __attribute__((noinline))

static const float NEGLIGIBLE = 2e-7f, LARGE_SHAPE = 200, DEPTH = 21;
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

/* As POLYNOMIAL, in three chains of steps that need not wait for one another. */
#define SPLIT_POLYNOMIAL(name, x, ...)                                                    \
    static const float name##_terms[] = {__VA_ARGS__};                                    \
    enum { name##_count = sizeof name##_terms / sizeof(float) };                          \
    Floats name##_chains[3], name##_cube = (x) * (x) * (x);                               \
    EACH(k, name##_count) {                                                               \
        Floats *chain = name##_chains + (name##_count - 1 - k) % 3;                       \
        *chain = k < 3 ? all(name##_terms[k]) : *chain * name##_cube + name##_terms[k];   \
    }                                                                                     \
    const Floats name = (name##_chains[2] * (x) + name##_chains[1]) * (x) + name##_chains[0]

/* The polynomials are minimax fits, to within 2e-7 (1 + z^2 / 2) for |z| up to 60. Further out, the
 * engine's bound on rounding sends a candidate to float64. */
INLINE Floats log_normal_tail(Floats z) {
    const Floats s = 16.0f / (8.0f + absolute(z)) - 1.0f;
    SPLIT_POLYNOMIAL(log_scaled, s,
               -0.0636725021f, 0.247985181f, -0.334012666f, 0.146945438f, 0.00291312611f,
               0.0590452273f, -0.179379911f, 0.253002935f, -0.166560707f, 0.5201101f,
               -0.108001841f, 1.9419192f, -3.01344088f);
    const Floats log_far = log_scaled - 0.5f * z * z;
    if (!any(z < 0.0f)) return log_far;
    const Floats far = raised(reduced(at_least(log_far, all(-40))));
    SPLIT_POLYNOMIAL(series, far,
               -1.58285632f, 1.85039245f, -1.38434827f, 0.202318764f, -0.324824828f,
               -0.325780839f, -0.500364652f, -0.999994016f);
    return chosen(z < 0.0f, series * far, log_far);
}

/* The log of factor * exp(logs) where that is wanted, and elsewhere of one less that. */
INLINE Floats either_tail(Integers is_wanted, Floats logs, Floats factor) {
    const Floats rest = at_least(1.0f - factor * exponential(logs), all(1e-30f));
    return logarithm(chosen(is_wanted, factor, rest)) + masked(logs, is_wanted);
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
                                  Floats logs, Floats factor) {
    const Integers flips = gap < x0 - y0, is_large = at_most(a0, b0) > LARGE_SHAPE;
    const Floats a = chosen(flips, b0, a0), b = chosen(flips, a0, b0);
    const Floats x = chosen(flips, y0, x0), y = chosen(flips, x0, y0);
    gap = chosen(flips, -gap, gap);
    Floats divisor = beta_fraction(a, b, x, y, gap, is_large);
    if (any(is_large)) divisor = chosen(is_large, 1.0f / beta_integral(a, b, x, y, gap), divisor);
    return either_tail(flips == (sign < 0.0f), logs, factor / divisor);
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
    return either_tail(flips == (sign < 0.0f), log_mass, total);
}

/* `log_incomplete_beta` in float64, for one value. `rule` has the quadrature's nodes on (0, 1), and
 * then its weights. Arrays would take every step for all values, and be ten times as slow. */
static double log_incomplete_beta_wide(const double *in, Size apart, const double *rule, Size nodes) {
    const double logs = in[6 * apart], factor = in[7 * apart];
    const int flips = in[5 * apart] < in[3 * apart] - in[4 * apart];
    const double a = in[(1 + flips) * apart], b = in[(2 - flips) * apart];
    const double x = in[(3 + flips) * apart], y = in[(4 - flips) * apart];
    const double gap = flips ? -in[5 * apart] : in[5 * apart];
    double ratio = 0;
    if (a > LARGE_SHAPE && b > LARGE_SHAPE) {
        const double slope = gap + (x - y), curvature = a * y * y + b * x * x, depth = 2 * DEPTH;
        const double reach = 2 * depth / (slope + sqrt(slope * slope + 2 * depth * curvature));
        for (Size i = 0; i < nodes; i++) {
            const double d = reach * rule[i], u = -y * d, v = x * d;
            const double curved = (a - 1) * (log1p(u) - u) + (b - 1) * (log1p(v) - v);
            ratio += reach * rule[nodes + i] * exp(curved - slope * d);
        }
    } else {
        double inverse = 1 / (a + 1), total = a * inverse * (gap + 1), last = 0, change = 0;
        for (double n = 1; n <= 3 * MOST_STEPS && (n == 1 || fabs(change) > 1e-14 * total); n++) {
            const double w = n * (b - n) * x * inverse;
            const double numerator = (a + (n - 1)) * inverse * ((a + b + (n - 1)) * x * w);
            inverse = 1 / (a + 2 * n + 1);
            const double damping = numerator * last;
            last = 1 / (n + w + (a + n) * inverse * (gap + 1 + n * (1 + y)) + damping);
            change = (n == 1 ? numerator : -damping * change) * last;
            total += change;
        }
        ratio = 1 / total;
    }
    const double direct = logs + log(factor * ratio);
    return flips == (in[0] < 0) ? direct : log(-expm1(direct > -1e-30 ? -1e-30 : direct));
}

/* The loops of the NumPy backend's C extension. Each works on rows of `draws` values. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__)
#define VECTORISED __attribute__((target("avx2,fma")))
#define SUPPORTED (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
/* The vector is in a register at this point: the compiler may neither put it off nor load it anew. */
#define HERE(x) __asm__ volatile("" : "+x"(x))
#else
#define VECTORISED
#define SUPPORTED 1
#define HERE(x)
#endif
#define INLINE VECTORISED static inline __attribute__((always_inline))
/* A loop of a fixed count over vectors that should stay in registers. */
#define EACH(j, count) _Pragma("GCC unroll 8") for (int j = 0; j < (count); j++)
/* A short loop that is to be vectorised, which unrolling it first would prevent. */
#define ROLLED _Pragma("GCC unroll 1")

/* TALL × WIDE sums and their operands fill the 16 registers. Long sums are taken a STRETCH at a
 * time, which keeps TALL rows in the first cache, and keeps rounding from building up. */
enum { LANES = 8, TALL = 4, WIDE = 3, STRETCH = 1024 };
typedef ptrdiff_t Size;
typedef float Floats __attribute__((vector_size(4 * LANES)));
typedef uint32_t Bits __attribute__((vector_size(4 * LANES)));

INLINE Size lesser(Size a, Size b) { return a < b ? a : b; }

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

/* In place, exp(x) for |x| < 87 as 2^n 2^r, with a minimax polynomial that is within 1e-7 on
 * |r| < 1/2. The vectors take each step together, so that none waits for its own last result. */
INLINE void exponentials(Floats *x, int count) {
    static const float terms[] = {0.00967151281f, 0.0555073374f, 0.240222421f, 0.693146978f, 1.0f};
    Floats rounded[TALL], series[TALL];
    /* Adding 1.5 * 2^23 + 127 rounds to an integer, and leaves 2^n's exponent in the low bits. */
    EACH(j, count) rounded[j] = x[j] * 1.44269504f + 12583039.0f;
    EACH(j, count) x[j] = x[j] * 1.44269504f - (rounded[j] - 12583039.0f);
    EACH(j, count) series[j] = all(0.00132647272f);
    EACH(k, 5) EACH(j, count) {
        series[j] = series[j] * x[j] + terms[k];
        HERE(series[j]);
    }
    EACH(j, count) x[j] = series[j] * (Floats)((Bits)rounded[j] << 23);
}

INLINE float exponential(float x, float floor) {
    Floats raised = at_least(all(x), all(floor));
    exponentials(&raised, 1);
    return raised[0];
}

/* The least and the most of a row, or NaN if it holds one. */
VECTORISED static void extremes(const float *row, Size draws, float *ends) {
    Floats high[2] = {all(-INFINITY), all(-INFINITY)}, low[2] = {all(-INFINITY), all(-INFINITY)};
    Bits missing = {0};
    Size t = 0;
    for (; t + 2 * LANES <= draws; t += 2 * LANES)
        EACH(j, 2) {
            Floats x = load(row + t + j * LANES);
            high[j] = at_least(high[j], x), low[j] = at_least(low[j], -x), missing |= (Bits)(x != x);
        }
    for (; t < draws; t++) {
        Floats x = all(row[t]);
        high[0] = at_least(high[0], x), low[0] = at_least(low[0], -x), missing |= (Bits)(x != x);
    }
    ends[0] = -greatest(at_least(low[0], low[1])), ends[1] = greatest(at_least(high[0], high[1]));
    for (int j = 0; j < LANES; j++)
        if (missing[j]) ends[0] = ends[1] = NAN;
}

/* A row of logs: the `values` themselves, or if `normal`, (values - y)^2 factor + constant. */
typedef struct {
    int normal;
    const float *values, *factor, *constant;
    float y;
} Logs;

INLINE Floats logs_from(Logs logs, Size t) {
    if (!logs.normal) return load(logs.values + t);
    Floats z = load(logs.values + t) - logs.y;
    return z * z * load(logs.factor + t) + load(logs.constant + t);
}

INLINE float log_at(Logs logs, Size t) {
    float z = logs.values[t] - logs.y;
    return logs.normal ? z * z * logs.factor[t] + logs.constant[t] : logs.values[t];
}

/* The most of the logs apart from NaN: of all if `step` is 1, else of one run in so many. */
INLINE float highest(Logs logs, Size draws, Size step) {
    Floats high[2] = {all(-INFINITY), all(-INFINITY)};
    Size whole = draws - draws % (2 * LANES);
    for (Size t = 0; t < whole; t += step * 2 * LANES)
        EACH(j, 2) high[j] = at_least(high[j], logs_from(logs, t + j * LANES));
    for (Size t = whole; t < draws; t++) high[0] = at_least(high[0], all(log_at(logs, t)));
    return greatest(at_least(high[0], high[1]));
}

/* What `exponentiate` does besides its sums. */
enum { KEEP = 1, HIGH = 2, LOW = 4, ROOTS = 8 };

typedef struct {
    double total, squares, roots;
    float high, low;
} Sums;

/* The sums of w = exp(max(logs - shift, floor)), of w^2, and of its ROOTS. `does` is a constant:
 * KEEP w in `out`, which may be the logs' own row; find the logs' HIGH and LOW ends. */
INLINE Sums exponentiate(Logs logs, Size draws, float shift, float floor, int does, float *out) {
    Sums sums = {0};
    Floats high = all(-INFINITY), low = all(INFINITY);
    Size t = 0, whole = draws - draws % (TALL * LANES);
    shift = shift > -INFINITY ? shift : 0;
    while (t < whole) {
        Floats first = all(0), second = all(0), third = all(0);
        for (Size end = lesser(t + STRETCH, whole); t < end; t += TALL * LANES) {
            Floats w[TALL];
            EACH(j, TALL) w[j] = logs_from(logs, t + j * LANES);
            if (does & HIGH) EACH(j, TALL) high = at_least(high, w[j]);
            if (does & LOW) EACH(j, TALL) low = at_most(low, w[j]);
            EACH(j, TALL) w[j] = at_least(w[j] - shift, all(floor));
            if (does & ROOTS) EACH(j, TALL) w[j] *= 0.5f;
            exponentials(w, TALL);
            if (does & ROOTS) EACH(j, TALL) third += w[j], w[j] *= w[j];
            if (does & KEEP) EACH(j, TALL) store(out + t + j * LANES, w[j]);
            first += (w[0] + w[1]) + (w[2] + w[3]);
            EACH(j, TALL) second += w[j] * w[j];
        }
        sums.total += summed(first), sums.squares += summed(second), sums.roots += summed(third);
    }
    for (; t < draws; t++) {
        float x = log_at(logs, t), w = exponential(x - shift, floor);
        high = at_least(high, all(x)), low = at_most(low, all(x));
        sums.total += w, sums.squares += w * w, sums.roots += does & ROOTS ? sqrtf(w) : 0;
        if (does & KEEP) out[t] = w;
    }
    sums.high = greatest(high), sums.low = -greatest(-low);
    return sums;
}

/* The fourth of a row's sums, as in `kernels.Extra`. */
enum { NONE, LEAST, ROOTED, LIFT };

/* sums = peak, sum w, sum w^2, and the `extra`, for w = exp(max(logs - peak, floor)).
 *
 * Unless w itself must be kept, the peak is guessed from a sample and the sums are put right
 * afterwards, which saves a pass. A guess that is too far off would cost digits, and is redone. */
INLINE void weigh(Logs logs, Size draws, float floor, int extra, int keep, float *out, float *sums) {
    enum { SAMPLED = 31, MOST_LIFT = 5 };
    int guess = !keep || extra == LIFT;
    int does = KEEP * keep | HIGH * guess | LOW * (extra == LEAST) | ROOTS * (extra == ROOTED);
    float shift = highest(logs, draws, guess ? SAMPLED : 1), peak;
    Sums found;
    for (;; shift = peak) {
        found = exponentiate(logs, draws, shift, floor, does, out);
        peak = guess ? found.high : shift;
        if (!(peak - shift > MOST_LIFT)) break;
    }
    double lift = peak > shift ? (double)peak - shift : 0, scale = exp(-lift);
    sums[0] = isnan(found.total) ? NAN : peak;
    sums[1] = found.total * scale, sums[2] = found.squares * scale * scale;
    if (extra == LEAST) sums[3] = exponential(found.low - (peak > -INFINITY ? peak : 0), floor);
    if (extra == ROOTED) sums[3] = found.roots * sqrt(scale);
    if (extra == LIFT) sums[3] = lift;
}

/* exp(x) for -700 < x <= 0, with a Taylor series that is within 1e-14 on |r| < ln(2)/2. */
INLINE double exponential_wide(double x) {
    double rounded = x * 1.4426950408889634 + 6755399441056767.0, n = rounded - 6755399441056767.0;
    double r = x - n * 0.693147180369123816490 - n * 1.90821492927058770002e-10, square = r * r;
    double even = 1.0 / 3628800, odd = 1.0 / 39916800, power;
    even = even * square + 1.0 / 40320, odd = odd * square + 1.0 / 362880;
    even = even * square + 1.0 / 720, odd = odd * square + 1.0 / 5040;
    even = even * square + 1.0 / 24, odd = odd * square + 1.0 / 120;
    even = even * square + 1.0 / 2, odd = odd * square + 1.0 / 6;
    uint64_t bits;
    memcpy(&bits, &rounded, 8), bits <<= 52, memcpy(&power, &bits, 8);
    return ((even + odd * r) * square + r + 1) * power;
}

/* `exponentiate` for float64 logs: in place, or shifted and then rounded into `single`. */
VECTORISED static void exponentiate_wide(double *row, float *single, Size draws, double floor,
                                         double *sums) {
    enum { RUN = 16 }; /* Values that the compiler takes side by side. */
    double most[RUN], total[RUN] = {0}, squares[RUN] = {0}, peak = -INFINITY;
    Size whole = draws - draws % RUN;
    for (int j = 0; j < RUN; j++) most[j] = whole + j < draws ? row[whole + j] : -INFINITY;
    for (Size t = 0; t < whole; t += RUN)
        ROLLED for (int j = 0; j < RUN; j++) most[j] = row[t + j] > most[j] ? row[t + j] : most[j];
    for (int j = 0; j < RUN; j++) peak = most[j] > peak ? most[j] : peak;
    double shift = peak > -INFINITY ? peak : 0;
    if (single) {
        for (Size t = 0; t < draws; t++) single[t] = row[t] - shift;
        Sums found = exponentiate((Logs){.values = single}, draws, 0, floor, KEEP, single);
        total[0] = found.total, squares[0] = found.squares;
    } else {
        for (Size t = 0; t < draws; t++) row[t] = row[t] - shift < floor ? floor : row[t] - shift;
        for (Size t = 0; t < draws; t++) row[t] = exponential_wide(row[t]);
        for (Size t = 0; t < draws; t += RUN)
            for (int j = 0; j < lesser(RUN, draws - t); j++)
                total[j] += row[t + j], squares[j] += row[t + j] * row[t + j];
    }
    sums[1] = sums[2] = 0;
    for (int j = 0; j < RUN; j++) sums[1] += total[j], sums[2] += squares[j];
    sums[0] = isnan(sums[1]) ? NAN : peak;
}

/* out[i] = sum_k left[i][k] * right[k], for TALL rows. Rows may repeat. */
VECTORISED static void combine(float *const *out, const float *const *left, const float *right,
                               Size depth, Size draws) {
    Size t = 0;
    for (; t + WIDE * LANES <= draws; t += WIDE * LANES) {
        Floats sums[TALL][WIDE];
        EACH(i, TALL) EACH(j, WIDE) sums[i][j] = all(0);
        for (Size k = 0; k < depth; k++) {
            Floats x[WIDE];
            EACH(j, WIDE) x[j] = load(right + k * draws + t + j * LANES);
            EACH(i, TALL) EACH(j, WIDE) sums[i][j] += left[i][k] * x[j];
        }
        EACH(i, TALL) EACH(j, WIDE) store(out[i] + t + j * LANES, sums[i][j]);
    }
    for (; t < draws; t++)
        for (int i = 0; i < TALL; i++) {
            float sum = 0;
            for (Size k = 0; k < depth; k++) sum += left[i][k] * right[k * draws + t];
            out[i][t] = sum;
        }
}

/* row = scale * term, or row += scale * term. */
VECTORISED static void scaled(float *restrict row, Size draws, int add, float scale,
                              const float *term) {
    if (add)
        for (Size t = 0; t < draws; t++) row[t] += scale * term[t];
    else
        for (Size t = 0; t < draws; t++) row[t] = scale * term[t];
}

/* out[i * stride + j] += the product of `length` values of left's row i and right's row j. */
INLINE void dots(int tall, int wide, const float *left, const float *right, Size draws, Size length,
                 float *out, Size stride) {
    Floats sums[TALL][WIDE];
    EACH(i, tall) EACH(j, wide) sums[i][j] = all(0);
    for (Size t = 0; t < length; t += LANES) {
        Floats x[WIDE];
        EACH(j, wide) x[j] = load(right + j * draws + t);
        EACH(i, tall) {
            Floats w = load(left + i * draws + t);
            HERE(w);
            EACH(j, wide) sums[i][j] += w * x[j];
        }
    }
    EACH(i, tall) EACH(j, wide) out[i * stride + j] += summed(sums[i][j]);
}

INLINE void strip(int tall, const float *left, const float *right, Size columns, Size draws,
                  Size length, float *out, Size stride) {
    Size k = 0;
    for (; k + WIDE <= columns; k += WIDE)
        dots(tall, WIDE, left, right + k * draws, draws, length, out + k, stride);
    if (columns - k == 2) dots(tall, 2, left, right + k * draws, draws, length, out + k, stride);
    if (columns - k == 1) dots(tall, 1, left, right + k * draws, draws, length, out + k, stride);
}

/* out = left @ right.T. Both have the draws last, so neither is copied first, as BLAS would. */
VECTORISED static void inner(const float *left, Size rows, const float *right, Size columns,
                             Size draws, float *out) {
    enum { PANEL = 16 * WIDE }; /* Columns whose stretches stay in the second cache. */
    Size whole = draws - draws % LANES;
    for (Size b = 0; b < rows; b++)
        for (Size k = 0; k < columns; k++) {
            float sum = 0;
            for (Size t = whole; t < draws; t++) sum += left[b * draws + t] * right[k * draws + t];
            out[b * columns + k] = sum;
        }
    for (Size t = 0; t < whole; t += STRETCH)
        for (Size k = 0; k < columns; k += PANEL)
            for (Size b = 0; b < rows; b += TALL) {
                const float *w = left + b * draws + t, *x = right + k * draws + t;
                Size wide = lesser(PANEL, columns - k), length = lesser(STRETCH, whole - t);
                float *to = out + b * columns + k;
                switch (rows - b) {
                case 1: strip(1, w, x, wide, draws, length, to, columns); break;
                case 2: strip(2, w, x, wide, draws, length, to, columns); break;
                case 3: strip(3, w, x, wide, draws, length, to, columns); break;
                default: strip(TALL, w, x, wide, draws, length, to, columns);
                }
            }
}

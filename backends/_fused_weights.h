/* From log-likelihoods to weights. Each loop works on a row of `draws` values. */
#include "_fused_vectors.h"

/* exp(x) for |x| < 87 is taken in two steps, as 2^n 2^r. */
typedef struct {
    Floats rounded, r;
} Reduced;

INLINE Reduced reduced(Floats x) {
    /* Adding 1.5 * 2^23 + 127 rounds to an integer, and leaves 2^n's exponent in the low bits. */
    Floats rounded = x * 1.44269504f + 12583039.0f;
    return (Reduced){rounded, x * 1.44269504f - (rounded - 12583039.0f)};
}

/* The polynomial is a minimax one, within 1e-7 on |r| < 1/2. */
INLINE Floats raised(Reduced x) {
    static const float terms[] = {0.00967151281f, 0.0555073374f, 0.240222421f, 0.693146978f, 1.0f};
    Floats series = all(0.00132647272f);
    EACH(k, 5) series = series * x.r + terms[k];
    return series * (Floats)((Bits)x.rounded << 23);
}

INLINE float exponential(float x, float floor) {
    return raised(reduced(at_least(all(x), all(floor))))[0];
}

/* A row of logs: the `values` themselves, or a normal's (loc - y)^2 factor + constant, where loc is
 * `values` or else a BLENDED a * values + b * others. The `kind` must be a constant. */
enum { GIVEN, NORMAL, BLENDED };

typedef struct {
    int kind;
    const float *values, *factor, *constant;
    float y, a, b;
    const float *others;
} Logs;

INLINE Floats logs_from(Logs logs, Size t) {
    Floats z = load(logs.values + t);
    if (logs.kind == GIVEN) return z;
    z = logs.kind == NORMAL ? z - logs.y : load(logs.others + t) * logs.b + (z * logs.a - logs.y);
    return z * z * load(logs.factor + t) + load(logs.constant + t);
}

INLINE float log_at(Logs logs, Size t) {
    float z = logs.values[t];
    if (logs.kind == GIVEN) return z;
    z = logs.kind == NORMAL ? z - logs.y : logs.others[t] * logs.b + (z * logs.a - logs.y);
    return z * z * logs.factor[t] + logs.constant[t];
}

/* What `exponentiate` does besides its sums. */
enum { KEEP = 1, HIGH = 2, LOW = 4, ROOTS = 8, FETCH = 16 };
enum { AHEAD = 2 };

/* Where the weights go, and rows that will be needed next, to be fetched from memory meanwhile. */
typedef struct {
    float *weights;
    const float *ahead[AHEAD];
} Out;

typedef struct {
    double total, squares, roots;
    float high, low;
} Sums;

/* The logs' HIGH and LOW ends, apart from NaN, in one run of draws in every `step`. With KEEP, the
 * logs are written to `out`. */
INLINE Sums ends_of(Logs logs, Size draws, Size step, int does, float *out) {
    Floats high[2] = {all(-INFINITY), all(-INFINITY)}, low[2] = {all(INFINITY), all(INFINITY)};
    Size whole = draws - draws % (2 * LANES);
    for (Size t = 0; t < whole; t += step * 2 * LANES)
        EACH(j, 2) {
            Floats x = logs_from(logs, t + j * LANES);
            high[j] = at_least(high[j], x);
            if (does & LOW) low[j] = at_most(low[j], x);
            if (does & KEEP) store(out + t + j * LANES, x);
        }
    for (Size t = whole; t < draws; t++) {
        float x = log_at(logs, t);
        high[0] = at_least(high[0], all(x)), low[0] = at_most(low[0], all(x));
        if (does & KEEP) out[t] = x;
    }
    return (Sums){.high = greatest(at_least(high[0], high[1])),
                  .low = -greatest(-at_most(low[0], low[1]))};
}

/* max(logs - shift, floor) from t on. The logs' HIGH and LOW ends are kept up to date. */
INLINE Floats shifted(Logs logs, Size t, float shift, float floor, int does, Floats *high,
                      Floats *low) {
    Floats x = logs_from(logs, t);
    if (does & HIGH) *high = at_least(*high, x);
    if (does & LOW) *low = at_most(*low, x);
    x = at_least(x - shift, all(floor));
    return does & ROOTS ? x * 0.5f : x;
}

/* The sums of w = exp(max(logs - shift, floor)), of w^2, and of its ROOTS. `does` is a constant:
 * KEEP w, which may take the logs' own place; find the logs' HIGH and LOW ends; FETCH ahead.
 *
 * Each turn takes three runs of draws one step on, so that no step waits for the one before. */
INLINE Sums exponentiate(Logs logs, Size draws, float shift, float floor, int does, Out out) {
    enum { SIDE = 2, RUN = SIDE * LANES };
    Sums sums = {0};
    Floats high = all(-INFINITY), low = all(INFINITY), after[SIDE];
    Reduced next[SIDE];
    Size t = 0, whole = draws < 2 * RUN ? 0 : draws - draws % RUN;
    shift = shift > -INFINITY ? shift : 0;
    if (whole) EACH(j, SIDE) {
        next[j] = reduced(shifted(logs, j * LANES, shift, floor, does, &high, &low));
        after[j] = shifted(logs, RUN + j * LANES, shift, floor, does, &high, &low);
    }
    while (t < whole) {
        Floats first = all(0), second = all(0), third = all(0);
        for (Size end = lesser(t + STRETCH, whole); t < end; t += RUN) {
            Size at = lesser(t + 2 * RUN, whole - RUN);
            Floats w[SIDE];
            EACH(j, SIDE) w[j] = raised(next[j]), next[j] = reduced(after[j]);
            EACH(j, SIDE) after[j] = shifted(logs, at + j * LANES, shift, floor, does, &high, &low);
            if (does & FETCH) EACH(k, AHEAD) __builtin_prefetch(out.ahead[k] + t, 0, 2);
            if (does & ROOTS) EACH(j, SIDE) third += w[j], w[j] *= w[j];
            if (does & KEEP) EACH(j, SIDE) store(out.weights + t + j * LANES, w[j]);
            first += w[0] + w[1];
            EACH(j, SIDE) second += w[j] * w[j];
        }
        sums.total += summed(first), sums.squares += summed(second), sums.roots += summed(third);
    }
    for (; t < draws; t++) {
        float x = log_at(logs, t), w = exponential(x - shift, floor);
        high = at_least(high, all(x)), low = at_most(low, all(x));
        sums.total += w, sums.squares += w * w, sums.roots += does & ROOTS ? sqrtf(w) : 0;
        if (does & KEEP) out.weights[t] = w;
    }
    sums.high = greatest(high), sums.low = -greatest(-low);
    return sums;
}

/* sums = peak, sum w, sum w^2, and min w if LOW or sum sqrt(w) if ROOTS, for
 * w = exp(max(logs - peak, floor)).
 *
 * With HIGH, the peak is guessed from a sample and the sums are put right afterwards, which saves a
 * pass. Weights that are kept must then be multiplied by the result. A guess that is too far off
 * would cost digits, and is redone. Without HIGH, weights must be kept, and logs that are GIVEN
 * must be in their place. */
INLINE float weigh(Logs logs, Size draws, float floor, int does, Out out, float *sums) {
    enum { SAMPLED = 31, MOST_OFF = 5 };
    Sums found, ends;
    float shift;
    if (does & HIGH) {
        for (shift = ends_of(logs, draws, SAMPLED, 0, NULL).high;; shift = ends.high) {
            found = ends = exponentiate(logs, draws, shift, floor, does, out);
            if (!(ends.high - shift > MOST_OFF)) break;
        }
    } else {
        ends = ends_of(logs, draws, 1, logs.kind == GIVEN ? does & LOW : does, out.weights);
        shift = ends.high;
        found = exponentiate((Logs){GIVEN, out.weights}, draws, shift, floor, does & ~LOW, out);
    }
    float peak = ends.high;
    double scale = peak > shift ? exp((double)shift - peak) : 1;
    sums[0] = isnan(found.total) ? NAN : peak;
    sums[1] = found.total * scale, sums[2] = found.squares * scale * scale;
    if (does & LOW) sums[3] = exponential(ends.low - (peak > -INFINITY ? peak : 0), floor);
    if (does & ROOTS) sums[3] = found.roots * sqrt(scale);
    return scale;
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
        Sums found = exponentiate((Logs){GIVEN, single}, draws, 0, floor, KEEP, (Out){single});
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

/* In place, from a normal's location to its logs. */
VECTORISED static void normal_wide(double *restrict row, Size draws, double y, const double *factor,
                                   const double *constant) {
    for (Size t = 0; t < draws; t++) row[t] = (row[t] - y) * (row[t] - y) * factor[t] + constant[t];
}

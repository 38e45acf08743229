/* From a density's terms to weights. Each loop works on a row of `draws` >= LANES values. */
#pragma once
#include "_fused_tails.h"
#include "_fused_vectors.h"

enum { MOST_OUTCOMES = 10, MOST_TERMS = 6, MOST_CARRIED = 16, SIDES = 4, RUN = SIDES * LANES };

/* A density's arguments for one candidate. `carried` holds what a row's candidates share. */
typedef struct {
    float outcomes[MOST_OUTCOMES], statistic_outcomes[MOST_OUTCOMES];
    const float *terms[MOST_TERMS];
    float *carried[MOST_CARRIED];
} Inputs;

/* The greatest and the least of some logs, apart from NaN; and the sums of their w and w^2. */
typedef struct {
    float high, low;
    double total, squares;
} Sums;

/* The loops of one density: for what a row's candidates share, for a candidate's logs, and for its
 * weights w = exp(max(logs - shift, floor)) in one pass. The last needs a multiple of LANES,
 * and a long density has none. */
typedef struct {
    const char *key;
    int outcomes, terms, carried;
    void (*per_row)(Inputs, Size draws);
    Sums (*logs)(Inputs, Size first, Size draws, float *out);
    Sums (*weights)(Inputs, Size draws, float shift, float floor, float *out);
} Density;

/* The statements at `sides` vectors of draws, from `first` on. What they PUT is stored afterwards,
 * which leaves the compiler free to interleave them, so that no step waits for the one before. */
#define SIDE_BY_SIDE(sides, first, ...)                                                   \
    {                                                                                     \
        Floats results[sides][MOST_CARRIED];                                              \
        float *rows[MOST_CARRIED];                                                        \
        int count = 0;                                                                    \
        EACH(side, sides) {                                                               \
            const Size t = (first) + side * LANES;                                        \
            count = 0;                                                                    \
            __VA_ARGS__                                                                   \
        }                                                                                 \
        EACH(side, sides) EACH(i, MOST_CARRIED) if (i < count)                            \
            store(rows[i] + (first) + side * LANES, results[side][i]);                    \
    }
#define PUT(row, x) rows[count] = (row), results[side][count++] = (x)

/* The statements at the draws from `first` on. The last vector may overlap the one before. */
#define ONE_BY_ONE(first, ...) \
    for (Size at = (first); at < draws; at += LANES) SIDE_BY_SIDE(1, lesser(at, draws - LANES), __VA_ARGS__)
#define EACH_VECTOR(first, ...)                                                           \
    Size next = (first);                                                                  \
    for (; next + RUN <= draws; next += RUN) SIDE_BY_SIDE(SIDES, next, __VA_ARGS__)       \
    ONE_BY_ONE(next, __VA_ARGS__)

/* From the statements, which leave some `logs`, to weights in `out` and their `sums`. */
#define WEIGHT(logs)                                                                      \
    const Floats w = raised(reduced(at_least((logs) - shift, all(floor))));               \
    PUT(out, w), total += w, squares += w * w;
#define EACH_WEIGHT(logs, ...)                                                            \
    for (Size next = 0; next < draws;) {                                                  \
        const Size end = lesser(next + STRETCH, draws);                                   \
        Floats total = all(0), squares = all(0);                                          \
        for (; next + RUN <= end; next += RUN) SIDE_BY_SIDE(SIDES, next, __VA_ARGS__ WEIGHT(logs)) \
        for (; next < end; next += LANES) SIDE_BY_SIDE(1, next, __VA_ARGS__ WEIGHT(logs)) \
        sums.total += summed(total), sums.squares += summed(squares);                     \
    }

/* The words that _fused_densities.h is written in. */
typedef Floats Real;
#define CONSTANT(x) all((float)(x))
#define OUTCOME(i) all(in.outcomes[i])
#define TERM(i) load(in.terms[i] + t)
#define CARRIED(i) load(in.carried[i] + t)
#define CARRY(i, x) PUT(in.carried[i], x)
#define TRACK(x) high = at_least(high, x), low = at_most(low, x);
#define PER_ROW(name, ...) \
    INTERLEAVED static void per_row_##name(Inputs in, Size draws) { EACH_VECTOR(0, __VA_ARGS__) }
#define PER_CANDIDATE(name, result, ...)                                                  \
    INTERLEAVED static Sums logs_##name(Inputs in, Size first, Size draws, float *out) {  \
        Floats high = all(-INFINITY), low = all(INFINITY);                                \
        EACH_VECTOR(first, __VA_ARGS__ TRACK(result) PUT(out, result);)                   \
        return (Sums){greatest(high), -greatest(-low)};                                   \
    }                                                                                     \
    INTERLEAVED static Sums weights_##name(Inputs in, Size draws, float shift, float floor, \
                                           float *out) {                                  \
        Floats high = all(-INFINITY), low = all(INFINITY);                                \
        Sums sums = {0};                                                                  \
        EACH_WEIGHT(result, __VA_ARGS__ TRACK(result))                                    \
        sums.high = greatest(high), sums.low = -greatest(-low);                           \
        return sums;                                                                      \
    }
/* A long density keeps the processor busy with one vector at a time, and compiles far sooner so. */
#define PER_ROW_OF_LONG(name, ...) \
    VECTORISED static void per_row_##name(Inputs in, Size draws) { ONE_BY_ONE(0, __VA_ARGS__) }
#define PER_CANDIDATE_OF_LONG(name, result, ...)                                          \
    VECTORISED static Sums logs_##name(Inputs in, Size first, Size draws, float *out) {   \
        Floats high = all(-INFINITY), low = all(INFINITY);                                \
        ONE_BY_ONE(first, __VA_ARGS__ TRACK(result) PUT(out, result);)                    \
        return (Sums){greatest(high), -greatest(-low)};                                   \
    }

#include "_fused_densities.h"

/* out = first + second, where `out` is neither. Returns the greatest. */
VECTORISED static float add(float *out, const float *first, const float *second, Size draws) {
    Floats high = all(-INFINITY);
    EACH_VECTOR(0, Floats sum = load(first + t) + load(second + t); PUT(out, sum);
                high = at_least(high, sum);)
    return greatest(high);
}

/* In place, from so many logs to w = exp(max(logs - shift, floor)). */
INTERLEAVED static Sums exponentiate(float *out, Size count, float shift, float floor) {
    Sums sums = {0};
    Size draws = count - count % LANES;
    shift = shift > -INFINITY ? shift : 0;
    EACH_WEIGHT(load(out + t), )
    for (Size t = draws; t < count; t++) {
        float w = out[t] = raised(reduced(at_least(all(out[t] - shift), all(floor))))[0];
        sums.total += w, sums.squares += w * w;
    }
    return sums;
}

/* `log_softmax_at` for one row, at `sides` vectors of draws from t on. */
INLINE void log_softmax_vectors(int sides, Size t, float *out, const float *deviations,
                                const float *centres, Size classes, const int64_t *labels,
                                Size count, Size draws) {
    Floats most[SIDES], total[SIDES];
#define LOGIT(k) (load(deviations + (k) * draws + t + side * LANES) + centres[k])
    EACH(side, SIDES) most[side] = all(-INFINITY), total[side] = all(0);
    for (Size k = 0; k < classes; k++) EACH(side, sides) most[side] = at_least(most[side], LOGIT(k));
    for (Size k = 0; k < classes; k++)
        EACH(side, sides) total[side] += raised(reduced(at_least(LOGIT(k) - most[side], all(-80))));
    EACH(side, sides) total[side] = logarithm(total[side]);
    for (Size g = 0; g < count; g++)
        EACH(side, sides)
            store(out + g * draws + t + side * LANES, (LOGIT(labels[g]) - most[side]) - total[side]);
#undef LOGIT
}

INTERLEAVED static void log_softmax_at(float *out, const float *deviations, const float *centres,
                                       Size classes, const int64_t *labels, Size count, Size draws) {
    Size t = 0;
    for (; t + RUN <= draws; t += RUN)
        log_softmax_vectors(SIDES, t, out, deviations, centres, classes, labels, count, draws);
    for (; t < draws; t += LANES)
        log_softmax_vectors(1, lesser(t, draws - LANES), out, deviations, centres, classes, labels, count, draws);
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

/* `exponentiate` in float64, which finds the peak itself: sums = peak, sum w, sum w^2. */
VECTORISED static void exponentiate_wide(double *row, Size draws, double floor, double *sums) {
    double most[RUN], total[RUN] = {0}, squares[RUN] = {0}, peak = -INFINITY;
    Size whole = draws - draws % RUN;
    for (int j = 0; j < RUN; j++) most[j] = whole + j < draws ? row[whole + j] : -INFINITY;
    for (Size t = 0; t < whole; t += RUN)
        ROLLED for (int j = 0; j < RUN; j++) most[j] = row[t + j] > most[j] ? row[t + j] : most[j];
    for (int j = 0; j < RUN; j++) peak = most[j] > peak ? most[j] : peak;
    double shift = peak > -INFINITY ? peak : 0;
    for (Size t = 0; t < draws; t++) row[t] = row[t] - shift < floor ? floor : row[t] - shift;
    for (Size t = 0; t < draws; t++) row[t] = exponential_wide(row[t]);
    for (Size t = 0; t < whole; t += RUN)
        ROLLED for (int j = 0; j < RUN; j++)
            total[j] += row[t + j], squares[j] += row[t + j] * row[t + j];
    for (Size t = whole; t < draws; t++) total[0] += row[t], squares[0] += row[t] * row[t];
    sums[1] = sums[2] = 0;
    for (int j = 0; j < RUN; j++) sums[1] += total[j], sums[2] += squares[j];
    sums[0] = isnan(sums[1]) ? NAN : peak;
}

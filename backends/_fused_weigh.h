/* The hot step, `Backend.weigh`, for R rows of G candidates each.
 *
 * Weights are made a few candidates at a time, and multiplied while they are still in the cache. */
#pragma once
#include "_fused_arguments.h"
#include "_fused_linear.h"
#include "_fused_weights.h"

/* The fields of a WeightSums, in order. */
enum { PEAK, TOTAL, SQUARES, TOP, BOTTOM, LOG_POWER, LOG_SCORED, FIELDS };
/* Rows of scratch: for the statistic and two sums of logs, for terms and what is carried, for
 * factors that are multiplied out, and for the draws that count and the columns at those. */
enum { STATISTIC, LOGS, SUMMANDS, SPREAD_TERMS, CARRIED_ROWS = SPREAD_TERMS + MOST_TERMS };
enum { LOCATED = CARRIED_ROWS + 2 * MOST_CARRIED, COUNTING = LOCATED + TALL, GATHERED };
enum { SCRATCH_ROWS = GATHERED + 4 };
enum { MOST_WAITING = 24 * TALL };

/* The arrays of a `Factors`. */
typedef struct {
    Array left, right, covariates, varying, group;
} Factors;

/* Up to TALL rows of the array that factors stand for, from the row `first` on. */
static void multiply_rows(const Factors *f, Size first, float *out) {
    Size draws = f->right.shape[1], depth = f->right.shape[0], parts = f->varying.shape[0];
    Size count = lesser(TALL, f->left.shape[0] - first);
    float *to[TALL];
    const float *from[TALL], *covariates = f->covariates.data, *varying = f->varying.data;
    for (Size i = 0; i < TALL; i++) {
        Size own = lesser(i, count - 1);
        to[i] = out + own * draws, from[i] = (float *)f->left.data + (first + own) * depth;
    }
    if (depth || !parts) combine(to, from, f->right.data, depth, draws);
    for (Size i = 0; i < count; i++)
        for (Size j = 0; j < parts; j++) {
            Size row = j * f->varying.shape[1] + ((int64_t *)f->group.data)[first + i];
            accumulate(to[i], draws, depth || j, covariates[(first + i) * parts + j], varying + row * draws);
        }
}

typedef struct {
    const Density *density, *statistic;
    Size rows, candidates, draws;
    float floor;
    int keeps_weights;
    Array outcomes, statistic_outcomes, terms[MOST_TERMS], base, wanted, columns, column_index;
    Array sums, products, weights, scratch;
    Factors factors; /* Where they are given, they stand for the first term. */
} Weighing;

static float *scratch_row(const Weighing *w, int row) {
    return (float *)w->scratch.data + row * w->draws;
}

/* Point `in` at the terms of one candidate. Returns whether any is not that of the last, whose row
 * was `before`. A term that all draws share is spread over a row of scratch. */
VECTORISED static int select_terms(const Weighing *w, Size r, Size g, Size before,
                                   const float **sources, Inputs *in) {
    int is_factored = w->factors.right.shape[1] > 0, changed = is_factored && r != before;
    if (changed && (before < 0 || r / TALL != before / TALL))
        multiply_rows(&w->factors, r - r % TALL, scratch_row(w, LOCATED));
    if (changed) in->terms[0] = scratch_row(w, LOCATED + r % TALL);
    for (int i = is_factored; i < w->density->terms; i++) {
        const Array *term = w->terms + i;
        Size row = (term->shape[0] > 1 ? r : 0) * term->shape[1] + (term->shape[1] > 1 ? g : 0);
        const float *source = (const float *)term->data + row * term->shape[2];
        if (source == sources[i]) continue;
        in->terms[i] = sources[i] = source, changed = 1;
        if (term->shape[2] == 1) {
            float *spread = scratch_row(w, SPREAD_TERMS + i), value = *source;
            for (Size t = 0; t < w->draws; t++) spread[t] = value;
            in->terms[i] = spread;
        }
    }
    return changed;
}

/* `in` with what the row's candidates share. `slot` tells one density's rows from another's. */
static Inputs prepared(const Weighing *w, const Density *density, int slot, Inputs in, int is_new_row) {
    for (int i = 0; i < density->carried; i++)
        in.carried[i] = scratch_row(w, CARRIED_ROWS + slot * MOST_CARRIED + i);
    if (is_new_row && density->per_row) density->per_row(in, w->draws);
    return in;
}

/* log sum exp(first + second). */
static double log_sum(const Weighing *w, const float *first, const float *second) {
    float *summands = scratch_row(w, SUMMANDS), peak = add(summands, first, second, w->draws);
    return peak + log(exponentiate(summands, w->draws, peak, w->floor).total);
}

/* A candidate's sums lie `apart` from one another. `scale` corrects for a shift under the peak. */
static void write_sums(Sums found, float peak, double scale, float *sums, Size apart) {
    sums[PEAK * apart] = isnan(found.total) ? NAN : peak;
    sums[TOTAL * apart] = found.total * scale, sums[SQUARES * apart] = found.squares * scale * scale;
    sums[TOP * apart] = found.high, sums[BOTTOM * apart] = found.low;
}

/* One candidate's weights in two passes: first its logs, and then their exponentials. */
static void weigh_in_full(const Weighing *w, Inputs in, int is_new_row, float *weights, float *sums,
                          Size apart) {
    const float *base = w->base.data;
    float *logs = base ? scratch_row(w, LOGS) : weights, *statistics = scratch_row(w, STATISTIC);
    Sums ends = w->density->logs(prepared(w, w->density, 0, in, is_new_row), 0, w->draws, logs);
    double peak = base ? add(weights, logs, base, w->draws) : ends.high;
    if (base) sums[LOG_SCORED * apart] = sums[LOG_POWER * apart] = log_sum(w, weights, logs) - 2 * peak;
    if (w->statistic) {
        memcpy(in.outcomes, in.statistic_outcomes, sizeof in.outcomes);
        ends = w->statistic->logs(prepared(w, w->statistic, 1, in, is_new_row), 0, w->draws, statistics);
        sums[LOG_SCORED * apart] = log_sum(w, weights, statistics) - 2 * peak;
    }
    Sums found = exponentiate(weights, w->draws, peak, w->floor);
    found.high = ends.high, found.low = ends.low;
    write_sums(found, peak, 1, sums, apart);
}

/* The same in one pass, shifted by the peak of the last few draws. Returns the factor that puts the
 * weights right. A guess that is so far off as to cost digits is redone. */
static float weigh_by_guess(const Weighing *w, Inputs in, int is_new_row, float *weights, float *sums,
                            Size apart) {
    enum { SAMPLED = 2 * RUN, MOST_OFF = 8 };
    const Density *density = w->density;
    Size whole = w->draws - w->draws % LANES;
    in = prepared(w, density, 0, in, is_new_row);
    Sums sample = density->logs(in, w->draws - SAMPLED, w->draws, weights);
    Sums found = density->weights(in, whole, sample.high, w->floor, weights);
    if (!(found.high - sample.high <= MOST_OFF)) return weigh_in_full(w, in, 0, weights, sums, apart), 1;
    Sums rest = exponentiate(weights + whole, w->draws - whole, sample.high, w->floor);
    found.total += rest.total, found.squares += rest.squares;
    found.high = fmaxf(found.high, sample.high), found.low = fminf(found.low, sample.low);
    float scale = expf(sample.high - found.high);
    write_sums(found, found.high, scale, sums, apart);
    return scale;
}

/* The columns that row r needs. */
static Listed columns_of(const Weighing *w, Size r) {
    Size most = w->products.shape[2], count = 0;
    if (!w->column_index.data) return (Listed){w->columns.data, NULL, most};
    const int64_t *order = (const int64_t *)w->column_index.data + r * most;
    while (count < most && order[count] >= 0) count++;
    return (Listed){w->columns.data, order, count};
}

static int same_columns(Listed a, Listed b) {
    return a.count == b.count && (!a.order || !memcmp(a.order, b.order, a.count * sizeof *a.order));
}

/* List the draws at which any of so many rows of weights is above the floor. Gives up, and returns
 * all of them, once more than `most` are. */
static Size counting_draws(const Weighing *w, Size held, float least, Size most, int32_t *list) {
    const float *weights = w->weights.data;
    Size count = 0;
    for (Size t = 0; t < w->draws && count <= most; t++) {
        Size b = 0;
        while (b < held && weights[b * w->draws + t] <= least) b++;
        if (b < held) list[count++] = t;
    }
    return count <= most ? count : w->draws;
}

/* The products of the weights that are waiting. A row of high leverage puts its weight on a few
 * draws. Then only those are multiplied, and the floor that the others have is added as a whole. */
VECTORISED static void multiply_waiting(const Weighing *w, Size held, Listed columns,
                                        float *const *products) {
    enum { PANEL = 4 * WIDE, LEAST_COLUMNS = 64 };
    float *weights = w->weights.data, *gathered = scratch_row(w, GATHERED);
    float least = 1.001f * expf(w->floor);
    int32_t *list = (int32_t *)scratch_row(w, COUNTING);
    Size most = (SCRATCH_ROWS - GATHERED) * w->draws / PANEL, count = w->draws;
    if (columns.count >= LEAST_COLUMNS) count = counting_draws(w, held, least, most, list);
    if (count == w->draws) return inner(weights, held, columns, w->draws, products);
    for (Size b = 0; b < held; b++)
        for (Size i = 0; i < count; i++) weights[b * count + i] = weights[b * w->draws + list[i]];
    for (Size first = 0; first < columns.count; first += PANEL) {
        Size width = lesser(PANEL, columns.count - first);
        for (Size k = 0; k < width; k++) {
            const float *column = listed(columns, first + k, w->draws);
            for (Size i = 0; i < count; i++) gathered[k * count + i] = column[list[i]];
        }
        float *out[MOST_WAITING];
        for (Size b = 0; b < held; b++) out[b] = products[b] + first;
        inner(weights, held, (Listed){gathered, NULL, width}, count, out);
        for (Size b = 0; b < held; b++)
            for (Size k = 0; k < width; k++) out[b][k] += (w->draws - count) * least;
    }
}

static void finish_waiting(const Weighing *w, Size held, Listed columns, float *const *products,
                           const float *scales) {
    multiply_waiting(w, held, columns, products);
    for (Size b = 0; b < held; b++)
        for (Size k = 0; k < columns.count; k++) products[b][k] *= scales[b];
}

/* The rows from `first` up to `stop`. Unless the weights are kept, their array is room for those
 * that wait for their products. */
static void weigh(const Weighing *w, Size first, Size stop) {
    const char *wanted = w->wanted.data;
    const float *sources[MOST_TERMS] = {0}, *outcomes = w->outcomes.data;
    float *products[MOST_WAITING], scales[MOST_WAITING];
    Size all = w->rows * w->candidates, room = lesser(w->weights.shape[0], MOST_WAITING);
    Size held = 0, before = -1;
    int may_guess = !w->base.data && !w->statistic && !w->keeps_weights && w->draws >= 8 * RUN &&
                    w->density->weights;
    Inputs in = {{0}};
    Listed columns = {0};
    for (Size at = first * w->candidates; at < stop * w->candidates; at++) {
        if (wanted && !wanted[at]) continue;
        Size r = at / w->candidates;
        if (w->products.data) {
            Listed own = columns_of(w, r);
            if (held == room || (held && !same_columns(own, columns)))
                finish_waiting(w, held, columns, products, scales), held = 0;
            columns = own;
        }
        int is_new_row = select_terms(w, r, at % w->candidates, before, sources, &in);
        for (int i = 0; i < w->density->outcomes; i++) in.outcomes[i] = outcomes[i * all + at];
        for (int i = 0; w->statistic && i < w->statistic->outcomes; i++)
            in.statistic_outcomes[i] = ((const float *)w->statistic_outcomes.data)[i * all + at];
        float *weights = (float *)w->weights.data + (w->keeps_weights ? at : held) * w->draws;
        float *sums = (float *)w->sums.data + at, scale = 1;
        if (may_guess) scale = weigh_by_guess(w, in, is_new_row, weights, sums, all);
        else weigh_in_full(w, in, is_new_row, weights, sums, all);
        if (w->products.data) {
            products[held] = (float *)w->products.data + at * w->products.shape[2];
            scales[held++] = scale;
        }
        before = r;
    }
    if (held) finish_waiting(w, held, columns, products, scales);
}

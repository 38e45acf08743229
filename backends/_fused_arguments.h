/* Arguments that are several tables each: a term's factors, a tile of a normal's outcomes, and the
 * columns to multiply with. For each, the check that the tables fit, and the way to their rows. */
#include <stdlib.h>

#include "_fused_linear.h"
#include "_fused_tables.h"
#include "_fused_weights.h"

enum { LEFT, RIGHT, EXTRA, VARYING, GROUP, FACTORS };

static int multipliable(const Table *f, Size draws) {
    Size rows = f[GROUP].rows, parts = f[EXTRA].width;
    return shaped(f + LEFT, rows, f[RIGHT].rows) && f[EXTRA].rows == rows && f[GROUP].width == 1 &&
           f[RIGHT].width == draws && f[VARYING].width == draws &&
           (!parts || within(f + GROUP, f[VARYING].rows / parts));
}

/* Where the row `at` of factors has its j-th varying coefficient. */
static Size varying_at(const Table *f, Size at, Size j) {
    return j * (f[VARYING].rows / f[EXTRA].width) + f[GROUP].codes[at];
}

/* The rows `at` of factors, up to TALL of them, one after another in `out`. Only so many `parts`
 * that vary by group are added. */
static void multiplied(const Table *f, const int64_t *at, Size count, Size parts, Size draws,
                       float *out) {
    Size depth = f[RIGHT].rows;
    float *to[TALL];
    const float *left[TALL];
    for (Size i = 0; i < TALL; i++) {
        Size own = i < count ? i : 0;
        to[i] = out + own * draws, left[i] = f[LEFT].values + at[own] * depth;
    }
    if (depth || !parts) combine(to, left, f[RIGHT].values, depth, draws);
    for (Size i = 0; i < count; i++)
        for (Size j = 0; j < parts; j += 2) {
            const float *extra = f[EXTRA].values + at[i] * f[EXTRA].width;
            const float *table = f[VARYING].values;
            Size next = lesser(j + 1, parts - 1);
            blend(to[i], draws, depth || j, extra[j], table + varying_at(f, at[i], j) * draws,
                  next > j ? extra[next] : 0, table + varying_at(f, at[i], next) * draws);
        }
}

/* The same for one row, in float64. */
static void multiplied_wide(const Table *f, Size at, Size draws, double *out) {
    Size depth = f[RIGHT].rows, parts = f[EXTRA].width;
    if (!depth && !parts) memset(out, 0, draws * sizeof *out);
    for (Size k = 0; k < depth; k++)
        scaled_wide(out, draws, k > 0, f[LEFT].wide[at * depth + k], f[RIGHT].wide + k * draws);
    for (Size j = 0; j < parts; j++)
        scaled_wide(out, draws, depth || j, f[EXTRA].wide[at * parts + j],
                    f[VARYING].wide + varying_at(f, at, j) * draws);
}

/* A tile of a normal's outcomes. Its LOC is factors, or else a table and the rows to take. */
enum { Y, INDEX, FACTOR, CONSTANT, LOC };

typedef struct {
    const Table *a;
    Size rows, draws;
    int factored;
    float *located; /* The TALL rows through which factors pass. */
    void *spare;
} Normal;

static int normal_of(const Table *a, Size count, Size draws, Normal *tile) {
    Size rows = a[Y].rows;
    *tile = (Normal){a, rows, draws, count == LOC + FACTORS};
    return a[Y].width == 1 && shaped(a + INDEX, rows, 1) && covers(a + FACTOR, a + INDEX, draws) &&
           covers(a + CONSTANT, a + INDEX, draws) &&
           (tile->factored ? multipliable(a + LOC, draws) && within(a + INDEX, a[LOC + GROUP].rows)
                           : shaped(a + LOC + 1, rows, 1) && covers(a + LOC, a + LOC + 1, draws));
}

/* Finds room for `logs_of`, or sets an error. The caller frees `spare`. */
static int has_room(Normal *tile) {
    if (!tile->factored) return 1;
    tile->spare = malloc(TALL * tile->draws * sizeof(float) + 64);
    if (!tile->spare) {
        PyErr_NoMemory();
        return 0;
    }
    tile->located = (float *)((char *)tile->spare + 64 - (uintptr_t)tile->spare % 64);
    return 1;
}

/* The logs of outcome b. The outcomes must be asked for in turn. The last two terms of a location
 * that varies by group are left for the loop over the draws to add. */
static Logs logs_of(const Normal *tile, Size b) {
    const Table *a = tile->a, *f = a + LOC;
    Size at = a[INDEX].codes[b], draws = tile->draws;
    Logs logs = {NORMAL, NULL, row_of(a + FACTOR, at), row_of(a + CONSTANT, at), a[Y].values[b], 1};
    if (!tile->factored) {
        logs.values = row_of(f, f[1].codes[b]);
        return logs;
    }
    Size parts = f[EXTRA].width, last = parts ? parts - 1 : 0;
    const float *extra = f[EXTRA].values + at * parts;
    if (!f[RIGHT].rows && parts && parts <= 2) {
        logs.values = f[VARYING].values + varying_at(f, at, 0) * draws, logs.a = extra[0];
        logs.b = last ? extra[last] : 0;
    } else {
        Size count = lesser(TALL, tile->rows - b);
        if (b % TALL == 0) multiplied(f, a[INDEX].codes + b, count, last, draws, tile->located);
        logs.values = tile->located + b % TALL * draws, logs.b = parts ? extra[last] : 0;
    }
    if (parts) {
        logs.kind = BLENDED;
        logs.others = f[VARYING].values + varying_at(f, at, last) * draws;
    }
    return logs;
}

/* `weigh`, with a loop of its own for each kind of normal. */
INLINE float weigh_either(Logs logs, Size draws, float floor, int does, Out out, float *sums) {
    if (logs.kind == BLENDED) return weigh(logs, draws, floor, does, out, sums);
    logs.kind = NORMAL;
    return weigh(logs, draws, floor, does, out, sums);
}

/* Products with columns. With no WINDOWS, each row takes all of them, and ORDER is not used. */
enum { PRODUCTS, COLUMNS, WINDOWS, ORDER, MULTIPLYING };

static int has_products(const Table *p, Size rows, Size draws) {
    const int64_t *windows = p[WINDOWS].codes;
    int fits = p[COLUMNS].width == draws && (!p[WINDOWS].rows || shaped(p + WINDOWS, rows, 2)) &&
               within(p + WINDOWS, p[ORDER].rows + 1) && p[ORDER].width == 1 &&
               within(p + ORDER, p[COLUMNS].rows);
    Size cells = p[WINDOWS].rows ? 0 : rows * p[COLUMNS].rows;
    for (Size b = 0; fits && b < p[WINDOWS].rows; b++) {
        fits = windows[2 * b] <= windows[2 * b + 1];
        cells += windows[2 * b + 1] - windows[2 * b];
    }
    return fits && cells == p[PRODUCTS].rows * p[PRODUCTS].width;
}

/* The columns of row b. `end` is lowered to the first row after it that has others. */
static Listed columns_of(const Table *p, Size b, Size *end) {
    if (!p[WINDOWS].rows) return (Listed){p[COLUMNS].values, NULL, p[COLUMNS].rows};
    const int64_t *window = p[WINDOWS].codes + 2 * b;
    Size count = 1;
    while (b + count < *end && !memcmp(window, window + 2 * count, 2 * sizeof *window)) count++;
    *end = b + count;
    return (Listed){p[COLUMNS].values, p[ORDER].codes + window[0], window[1] - window[0]};
}

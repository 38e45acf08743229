/* The NumPy backend's hot steps, each in one call. NumPy needs ten passes to get from a normal's
 * terms to weights, and takes the GIL between them. _fused.pyi describes the functions.
 *
 * The module is optional. It needs GCC or Clang, and on x86-64 a processor with AVX2 and FMA.
 */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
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
            const float *extra = f[EXTRA].values + at[i] * f[EXTRA].width, *table = f[VARYING].values;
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

static PyObject *py_multiply(PyObject *module, PyObject *const *args, Py_ssize_t given) {
    enum { OUT, FIRST, COUNT = FIRST + FACTORS };
    Table a[COUNT];
    if (!opened(args, given, "Fffffi", a)) return NULL;
    Size rows = a[OUT].rows, draws = a[OUT].width;
    int fits = multipliable(a + FIRST, draws) && a[FIRST + GROUP].rows == rows;
    Py_BEGIN_ALLOW_THREADS
    for (Size b = 0; fits && b < rows; b += TALL) {
        int64_t at[TALL];
        for (int i = 0; i < TALL; i++) at[i] = b + i;
        multiplied(a + FIRST, at, lesser(rows - b, TALL), a[FIRST + EXTRA].width, draws,
                   a[OUT].values + b * draws);
    }
    Py_END_ALLOW_THREADS
    return released(a, COUNT, fits);
}

static PyObject *py_extremes(PyObject *module, PyObject *const *args, Py_ssize_t given) {
    enum { ENDS, VALUES, COUNT };
    Table a[COUNT];
    if (!opened(args, given, "Ff", a)) return NULL;
    int fits = shaped(a + ENDS, a[VALUES].rows, 2);
    Py_BEGIN_ALLOW_THREADS
    for (Size b = 0; fits && b < a[VALUES].rows; b++)
        extremes(row_of(a + VALUES, b), a[VALUES].width, row_of(a + ENDS, b));
    Py_END_ALLOW_THREADS
    return released(a, COUNT, fits);
}

static PyObject *py_deviate(PyObject *module, PyObject *const *args, Py_ssize_t given) {
    enum { OUT, SPAN, CENTRES, COUNT };
    Table a[COUNT];
    Py_buffer values;
    if (!opened(args, given - 1, "Fid", a)) return NULL;
    if (PyObject_GetBuffer(args[COUNT], &values, PyBUF_RECORDS_RO)) return released(a, COUNT, 0);
    Size groups = a[OUT].rows, draws = a[OUT].width;
    const int64_t *span = a[SPAN].codes;
    int fits = values.ndim == 2 && !strcmp(values.format, "d") && values.shape[0] == draws &&
               values.shape[1] == groups && shaped(a + CENTRES, groups, 1) &&
               shaped(a + SPAN, 2, 1) && within(a + SPAN, draws + 1);
    Py_BEGIN_ALLOW_THREADS
    if (fits)
        transpose(a[OUT].values + span[0], draws, (char *)values.buf + span[0] * values.strides[0],
                  values.strides, span[1] - span[0], a[CENTRES].wide, groups);
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&values);
    return released(a, COUNT, fits);
}

enum { WEIGHTS, SUMS, FLOOR, WEIGHING };

VECTORISED static void weigh_logs(const Table *a) {
    for (Size b = 0; b < a[SUMS].rows; b++) {
        float *row = row_of(a + WEIGHTS, b);
        Logs logs = {GIVEN, row};
        weigh(logs, a[WEIGHTS].width, *a[FLOOR].values, KEEP, (Out){row}, row_of(a + SUMS, b));
    }
}

static PyObject *py_exponentiate(PyObject *module, PyObject *const *args, Py_ssize_t given) {
    Table a[WEIGHING];
    if (!opened(args, given, "FFf", a)) return NULL;
    int fits = shaped(a + SUMS, a[WEIGHTS].rows, 3) && shaped(a + FLOOR, 1, 1);
    Py_BEGIN_ALLOW_THREADS
    if (fits) weigh_logs(a);
    Py_END_ALLOW_THREADS
    return released(a, WEIGHING, fits);
}

static PyObject *py_exponentiate_wide(PyObject *module, PyObject *const *args, Py_ssize_t given) {
    enum { LOGS = FLOOR + 1, COUNT };
    Table a[COUNT];
    int in_place = given == COUNT && args[WEIGHTS] == args[LOGS];
    if (!opened(args, given, in_place ? "DDdd" : "FDdd", a)) return NULL;
    Size rows = a[LOGS].rows, draws = a[LOGS].width;
    int fits = shaped(a + WEIGHTS, rows, draws) && shaped(a + SUMS, rows, 3) && shaped(a + FLOOR, 1, 1);
    Py_BEGIN_ALLOW_THREADS
    for (Size b = 0; fits && b < rows; b++)
        exponentiate_wide(a[LOGS].wide + b * draws, in_place ? NULL : row_of(a + WEIGHTS, b), draws,
                          *a[FLOOR].wide, a[SUMS].wide + 3 * b);
    Py_END_ALLOW_THREADS
    return released(a, COUNT, fits);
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
    if (!tile->spare) return PyErr_NoMemory(), 0;
    tile->located = (float *)((char *)tile->spare + 64 - (uintptr_t)tile->spare % 64);
    return 1;
}

/* The logs of outcome b. The outcomes must be asked for in turn. The last two terms of a location
 * that varies by group are left for the loop over the draws to add. */
static Logs logs_of(const Normal *tile, Size b) {
    const Table *a = tile->a, *f = a + LOC;
    Size at = a[INDEX].codes[b], draws = tile->draws;
    Logs logs = {NORMAL, NULL, row_of(a + FACTOR, at), row_of(a + CONSTANT, at), a[Y].values[b], 1};
    if (!tile->factored) return logs.values = row_of(f, f[1].codes[b]), logs;

    Size parts = f[EXTRA].width, last = parts ? parts - 1 : 0;
    const float *extra = f[EXTRA].values + at * parts;
    if (!f[RIGHT].rows && parts && parts <= 2) {
        logs.values = f[VARYING].values + varying_at(f, at, 0) * draws, logs.a = extra[0];
        logs.b = last ? extra[last] : 0;
    } else {
        if (b % TALL == 0)
            multiplied(f, a[INDEX].codes + b, lesser(TALL, tile->rows - b), last, draws, tile->located);
        logs.values = tile->located + b % TALL * draws, logs.b = parts ? extra[last] : 0;
    }
    if (parts) logs.kind = BLENDED, logs.others = f[VARYING].values + varying_at(f, at, last) * draws;
    return logs;
}

/* `weigh`, with a loop of its own for each kind of normal. */
INLINE float weigh_either(Logs logs, Size draws, float floor, int does, Out out, float *sums) {
    if (logs.kind == BLENDED) return logs.kind = BLENDED, weigh(logs, draws, floor, does, out, sums);
    return logs.kind = NORMAL, weigh(logs, draws, floor, does, out, sums);
}

VECTORISED static void weigh_normal(const Table *a, int extra, const Normal *tile) {
    static const int extras[] = {0, LOW, ROOTS};
    for (Size b = 0; b < tile->rows; b++) {
        Logs logs = logs_of(tile, b);
        const float *next = row_of(a + WEIGHTS, lesser(b + 1, tile->rows - 1));
        Out out = {row_of(a + WEIGHTS, b), {next, next}};
        /* Constant flags give each case a loop of its own. */
        EACH(k, 3) EACH(keep, 2) {
            int does = extras[k] | (keep ? KEEP | FETCH : HIGH);
            if (k == extra && keep == (a[WEIGHTS].rows > 0))
                weigh_either(logs, tile->draws, *a[FLOOR].values, does, out, row_of(a + SUMS, b));
        }
    }
}

static PyObject *py_normal(PyObject *module, PyObject *const *args, Py_ssize_t given) {
    enum { WANTED = WEIGHING, TILE, MOST = TILE + LOC + FACTORS };
    Table a[MOST];
    Normal tile;
    if (!opened(args, given, given == MOST ? "FFfififfffffi" : "FFfififffi", a)) return NULL;
    int fits = normal_of(a + TILE, given - TILE, a[WEIGHTS].width, &tile) &&
               (a[WEIGHTS].rows == tile.rows || !a[WEIGHTS].rows) && shaped(a + FLOOR, 1, 1) &&
               shaped(a + WANTED, 1, 1) && within(a + WANTED, 3) &&
               shaped(a + SUMS, tile.rows, 3 + (*a[WANTED].codes > 0));
    if (fits && has_room(&tile)) {
        Py_BEGIN_ALLOW_THREADS
        weigh_normal(a, *a[WANTED].codes, &tile);
        Py_END_ALLOW_THREADS
    }
    free(tile.spare);
    return released(a, given, fits);
}

static PyObject *py_normal_wide(PyObject *module, PyObject *const *args, Py_ssize_t given) {
    enum { TILE = WEIGHING, MOST = TILE + LOC + FACTORS };
    Table a[MOST], *own = a + TILE;
    Normal tile;
    if (!opened(args, given, given == MOST ? "DDddiddddddi" : "DDddidddi", a)) return NULL;
    Size draws = a[WEIGHTS].width;
    int fits = normal_of(own, given - TILE, draws, &tile) && a[WEIGHTS].rows == tile.rows &&
               shaped(a + SUMS, tile.rows, 3) && shaped(a + FLOOR, 1, 1);
    Py_BEGIN_ALLOW_THREADS
    for (Size b = 0; fits && b < tile.rows; b++) {
        double *row = a[WEIGHTS].wide + b * draws;
        Size at = own[INDEX].codes[b];
        if (tile.factored)
            multiplied_wide(own + LOC, at, draws, row);
        else
            memcpy(row, wide_row_of(own + LOC, own[LOC + 1].codes[b]), draws * sizeof *row);
        normal_wide(row, draws, own[Y].wide[b], wide_row_of(own + FACTOR, at),
                    wide_row_of(own + CONSTANT, at));
        exponentiate_wide(row, NULL, draws, *a[FLOOR].wide, a[SUMS].wide + 3 * b);
    }
    Py_END_ALLOW_THREADS
    return released(a, given, fits);
}

/* Products with columns. With no WINDOWS, each row takes all of them, and ORDER is not used. */
enum { PRODUCTS, COLUMNS, WINDOWS, ORDER, MULTIPLYING };

static int has_products(const Table *p, Size rows, Size draws) {
    const int64_t *windows = p[WINDOWS].codes;
    int fits = p[COLUMNS].width == draws && p[ORDER].width == 1 && within(p + ORDER, p[COLUMNS].rows) &&
               (!p[WINDOWS].rows || shaped(p + WINDOWS, rows, 2)) && within(p + WINDOWS, p[ORDER].rows + 1);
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

static PyObject *py_inner(PyObject *module, PyObject *const *args, Py_ssize_t given) {
    enum { LEFTS = MULTIPLYING, COUNT };
    Table a[COUNT];
    if (!opened(args, given, "Ffiif", a)) return NULL;
    Size rows = a[LEFTS].rows, draws = a[LEFTS].width;
    int fits = has_products(a, rows, draws);
    float *out = a[PRODUCTS].values;
    Py_BEGIN_ALLOW_THREADS
    for (Size b = 0, end = rows; fits && b < rows; b = end, end = rows) {
        Listed columns = columns_of(a, b, &end);
        inner(row_of(a + LEFTS, b), end - b, columns, draws, out);
        out += (end - b) * columns.count;
    }
    Py_END_ALLOW_THREADS
    return released(a, COUNT, fits);
}

/* Weights are made a few rows at a time, and multiplied while they are still in the cache. */
VECTORISED static void weigh_against(const Table *p, const Table *a, const Normal *tile) {
    enum { MOST_RUN = 6 * TALL };
    Size draws = tile->draws, run = lesser(MOST_RUN, a[WEIGHTS].rows);
    float *out = p[PRODUCTS].values, scales[MOST_RUN];
    for (Size first = 0, end; first < tile->rows; first = end) {
        end = lesser(first + run, tile->rows);
        Listed columns = columns_of(p, first, &end);
        for (Size b = 0; b < end - first; b++) {
            Logs logs = logs_of(tile, first + b);
            Out to = {row_of(a + WEIGHTS, b)};
            for (Size j = 0, k = b * AHEAD; j < AHEAD; j++, k++)
                to.ahead[j] = k < columns.count ? listed(columns, k, draws) : logs.values;
            float *sums = row_of(a + SUMS, first + b);
            scales[b] = weigh_either(logs, draws, *a[FLOOR].values, KEEP | HIGH | FETCH, to, sums);
        }
        inner(a[WEIGHTS].values, end - first, columns, draws, out);
        for (Size b = 0; b < end - first; b++)
            for (Size k = 0; k < columns.count; k++) *out++ *= scales[b];
    }
}

static PyObject *py_normal_against(PyObject *module, PyObject *const *args, Py_ssize_t given) {
    enum { TILE = MULTIPLYING + WEIGHING, MOST = TILE + LOC + FACTORS };
    Table all[MOST], *a = all + MULTIPLYING;
    Normal tile;
    if (!opened(args, given, given == MOST ? "FfiiFFffiffffffi" : "FfiiFFffifffi", all)) return NULL;
    int fits = normal_of(all + TILE, given - TILE, a[WEIGHTS].width, &tile) && a[WEIGHTS].rows &&
               shaped(a + SUMS, tile.rows, 3) && shaped(a + FLOOR, 1, 1) &&
               has_products(all, tile.rows, tile.draws);
    if (fits && has_room(&tile)) {
        Py_BEGIN_ALLOW_THREADS
        weigh_against(all, a, &tile);
        Py_END_ALLOW_THREADS
    }
    free(tile.spare);
    return released(all, given, fits);
}

#define METHOD(name) {#name, (PyCFunction)(void (*)(void))py_##name, METH_FASTCALL, NULL}
static PyMethodDef methods[] = {
    METHOD(multiply),          METHOD(extremes), METHOD(deviate),     METHOD(exponentiate),
    METHOD(exponentiate_wide), METHOD(normal),   METHOD(normal_wide), METHOD(normal_against),
    METHOD(inner),             {0},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_fused", NULL, 0, methods};

PyMODINIT_FUNC PyInit__fused(void) {
    if (!SUPPORTED) return PyErr_Format(PyExc_ImportError, "This processor lacks AVX2 or FMA.");
    return PyModule_Create(&definition);
}

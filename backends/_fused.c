/* The NumPy backend's hot steps, each in one call. NumPy needs ten passes to get from a normal's
 * terms to weights, and takes the GIL between them. _fused.pyi describes the functions.
 *
 * The module is optional. It needs GCC or Clang, and on x86-64 a processor with AVX2 and FMA.
 */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#include "_fused_arguments.h"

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
    int fits = values.ndim == 2 && format_of(&values) == 'd' && values.shape[0] == draws &&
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
    int fits = shaped(a + WEIGHTS, rows, draws) && shaped(a + SUMS, rows, 3) &&
               shaped(a + FLOOR, 1, 1);
    Py_BEGIN_ALLOW_THREADS
    for (Size b = 0; fits && b < rows; b++)
        exponentiate_wide(a[LOGS].wide + b * draws, in_place ? NULL : row_of(a + WEIGHTS, b), draws,
                          *a[FLOOR].wide, a[SUMS].wide + 3 * b);
    Py_END_ALLOW_THREADS
    return released(a, COUNT, fits);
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
    const char *kinds = given == MOST ? "FfiiFFffiffffffi" : "FfiiFFffifffi";
    if (!opened(args, given, kinds, all)) return NULL;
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

/* The NumPy backend's hot steps, each in one call. NumPy needs ten passes to get from a normal's
 * terms to weights, and takes the GIL between them. _fused.pyi describes the functions.
 *
 * The module is optional. It needs GCC or Clang, and on x86-64 a processor with AVX2 and FMA.
 */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <ctype.h>
#include <stdlib.h>

#include "_fused_loops.h"

/* A C-contiguous array, as `rows` of the values on its last axis. */
typedef struct {
    Py_buffer view;
    Size rows, width;
    float *values;
    double *wide;
    const int64_t *codes;
} Table;

static PyObject *released(Table *tables, Size count, int fits) {
    while (count--) PyBuffer_Release(&tables[count].view);
    if (PyErr_Occurred()) return NULL;
    if (!fits) return PyErr_Format(PyExc_ValueError, "The arrays' types or sizes do not match.");
    Py_RETURN_NONE;
}

/* One table for each letter of `kinds`: f is float32, d float64, i int64. Capitals are written to. */
static int opened(PyObject *const *args, Size given, const char *kinds, Table *tables) {
    Size count = strlen(kinds), held = 0;
    int fits = given == count;
    while (fits && held < count) {
        Table *table = tables + held;
        int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (isupper(kinds[held]) ? PyBUF_WRITABLE : 0);
        if (PyObject_GetBuffer(args[held], &table->view, flags)) break;
        Py_buffer *view = &table->view;
        char kind = tolower(kinds[held++]), format = view->format[0];
        fits = kind == 'i' ? view->itemsize == 8 && strchr("lq", format) : format == kind;
        table->rows = 1, table->width = view->ndim > 1 ? view->shape[view->ndim - 1] : 1;
        for (int axis = 0; axis < view->ndim - (view->ndim > 1); axis++)
            table->rows *= view->shape[axis];
        table->values = view->buf, table->wide = view->buf, table->codes = view->buf;
    }
    if (fits && held == count) return 1;
    released(tables, held, 0);
    return 0;
}

static int shaped(const Table *table, Size rows, Size width) {
    return table->rows == rows && table->width == width;
}

static int within(const Table *index, Size rows) {
    for (Size i = 0; i < index->rows * index->width; i++)
        if (index->codes[i] < 0 || index->codes[i] >= rows) return 0;
    return 1;
}

/* Whether a term has one row for all, or one for each of `index`. */
static int covers(const Table *term, const Table *index, Size draws) {
    return term->width == draws && (term->rows == 1 || within(index, term->rows));
}

static float *row_of(const Table *table, Size row) {
    return table->values + (table->rows > 1 ? row * table->width : 0);
}

enum { LEFT, RIGHT, EXTRA, VARYING, GROUP, FACTORS };

static int multipliable(const Table *f, Size draws) {
    Size rows = f[GROUP].rows, parts = f[EXTRA].width;
    return shaped(f + LEFT, rows, f[RIGHT].rows) && f[EXTRA].rows == rows && f[GROUP].width == 1 &&
           f[RIGHT].width == draws && f[VARYING].width == draws &&
           (!parts || within(f + GROUP, f[VARYING].rows / parts));
}

/* The rows `at` of factors, up to TALL of them, one after another in `out`. */
static void multiplied(const Table *f, const int64_t *at, Size count, Size draws, float *out) {
    Size depth = f[RIGHT].rows, parts = f[EXTRA].width;
    float *to[TALL];
    const float *left[TALL];
    for (Size i = 0; i < TALL; i++) {
        Size own = i < count ? i : 0;
        to[i] = out + own * draws, left[i] = f[LEFT].values + at[own] * depth;
    }
    if (depth || !parts) combine(to, left, f[RIGHT].values, depth, draws);
    for (Size i = 0; i < count; i++)
        for (Size j = 0; j < parts; j++) {
            Size pick = j * (f[VARYING].rows / parts) + f[GROUP].codes[at[i]];
            float scale = f[EXTRA].values[at[i] * parts + j];
            scaled(to[i], draws, depth || j, scale, f[VARYING].values + pick * draws);
        }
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
        multiplied(a + FIRST, at, rows - b < TALL ? rows - b : TALL, draws, a[OUT].values + b * draws);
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

enum { WEIGHTS, SUMS, FLOOR, WANTED, Y, INDEX, FACTOR, CONSTANT, LOC };

VECTORISED static void weigh_logs(const Table *a) {
    for (Size b = 0; b < a[SUMS].rows; b++) {
        float *row = row_of(a + WEIGHTS, b);
        Logs logs = {.values = row};
        weigh(logs, a[WEIGHTS].width, *a[FLOOR].values, NONE, 1, row, row_of(a + SUMS, b));
    }
}

static PyObject *py_exponentiate(PyObject *module, PyObject *const *args, Py_ssize_t given) {
    Table a[WANTED];
    if (!opened(args, given, "FFf", a)) return NULL;
    int fits = shaped(a + SUMS, a[WEIGHTS].rows, 3) && shaped(a + FLOOR, 1, 1);
    Py_BEGIN_ALLOW_THREADS
    if (fits) weigh_logs(a);
    Py_END_ALLOW_THREADS
    return released(a, WANTED, fits);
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

/* A location that is given as factors passes through the TALL rows of `scratch`. */
VECTORISED static void weigh_normal(const Table *a, float *scratch) {
    Size rows = a[SUMS].rows, draws = a[WEIGHTS].width;
    const int64_t *index = a[INDEX].codes;
    int keep = a[WEIGHTS].rows > 0;
    for (Size b = 0; b < rows; b++) {
        if (scratch && b % TALL == 0)
            multiplied(a + LOC, index + b, lesser(TALL, rows - b), draws, scratch);
        const float *loc = scratch ? scratch + b % TALL * draws : row_of(a + LOC, a[LOC + 1].codes[b]);
        Logs logs = {1, loc, row_of(a + FACTOR, index[b]), row_of(a + CONSTANT, index[b]),
                     a[Y].values[b]};
        float floor = *a[FLOOR].values, *out = row_of(a + WEIGHTS, b), *sums = row_of(a + SUMS, b);
        /* Constant flags give each case a loop of its own. */
        EACH(extra, LIFT + 1) EACH(kept, 2) {
            if (extra == *a[WANTED].codes && kept == keep)
                weigh(logs, draws, floor, extra, kept, out, sums);
        }
    }
}

static PyObject *py_normal(PyObject *module, PyObject *const *args, Py_ssize_t given) {
    Table a[LOC + FACTORS];
    int factored = given == LOC + FACTORS;
    if (!opened(args, given, factored ? "FFfififfffffi" : "FFfififffi", a)) return NULL;
    Size rows = a[SUMS].rows, draws = a[WEIGHTS].width;
    int fits = (a[WEIGHTS].rows == rows || !a[WEIGHTS].rows) && shaped(a + FLOOR, 1, 1) &&
               shaped(a + WANTED, 1, 1) && within(a + WANTED, LIFT + 1) &&
               a[SUMS].width == 3 + (*a[WANTED].codes != NONE) && shaped(a + Y, rows, 1) &&
               shaped(a + INDEX, rows, 1) && covers(a + FACTOR, a + INDEX, draws) &&
               covers(a + CONSTANT, a + INDEX, draws) &&
               (factored ? multipliable(a + LOC, draws) && within(a + INDEX, a[LOC + GROUP].rows)
                         : shaped(a + LOC + 1, rows, 1) && covers(a + LOC, a + LOC + 1, draws));
    char *spare = fits && factored ? malloc(TALL * draws * sizeof(float) + 64) : NULL;
    if (fits && factored && !spare) {
        PyErr_NoMemory();
    } else if (fits) {
        Py_BEGIN_ALLOW_THREADS
        weigh_normal(a, spare ? (float *)(spare + 64 - (uintptr_t)spare % 64) : NULL);
        Py_END_ALLOW_THREADS
    }
    free(spare);
    return released(a, given, fits);
}

static PyObject *py_inner(PyObject *module, PyObject *const *args, Py_ssize_t given) {
    enum { OUT, ROWS, COLUMNS, WINDOWS, COUNT };
    Table a[COUNT];
    if (!opened(args, given, given == COUNT ? "Fffi" : "Fff", a)) return NULL;
    Size rows = a[ROWS].rows, columns = a[COLUMNS].rows, draws = a[ROWS].width;
    const int64_t *windows = given == COUNT ? a[WINDOWS].codes : NULL;
    int fits = a[COLUMNS].width == draws &&
               (!windows || (shaped(a + WINDOWS, rows, 2) && within(a + WINDOWS, columns + 1)));
    Size cells = windows ? 0 : rows * columns;
    for (Size b = 0; fits && windows && b < rows; b++) {
        fits = windows[2 * b] <= windows[2 * b + 1];
        cells += windows[2 * b + 1] - windows[2 * b];
    }
    fits = fits && cells == a[OUT].rows * a[OUT].width;
    float *out = a[OUT].values;
    Py_BEGIN_ALLOW_THREADS
    for (Size b = 0, end; fits && b < rows; b = end) {
        Size first = windows ? windows[2 * b] : 0, last = windows ? windows[2 * b + 1] : columns;
        end = windows ? b + 1 : rows;
        while (end < rows && windows[2 * end] == first && windows[2 * end + 1] == last) end++;
        inner(row_of(a + ROWS, b), end - b, row_of(a + COLUMNS, first), last - first, draws, out);
        out += (end - b) * (last - first);
    }
    Py_END_ALLOW_THREADS
    return released(a, given, fits);
}

#define METHOD(name) {#name, (PyCFunction)(void (*)(void))py_##name, METH_FASTCALL, NULL}
static PyMethodDef methods[] = {
    METHOD(multiply), METHOD(extremes), METHOD(exponentiate), METHOD(exponentiate_wide),
    METHOD(normal),   METHOD(inner),    {0},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_fused", NULL, 0, methods};

PyMODINIT_FUNC PyInit__fused(void) {
    if (!SUPPORTED) return PyErr_Format(PyExc_ImportError, "This processor lacks AVX2 or FMA.");
    return PyModule_Create(&definition);
}

/* Python's arrays as the C extension sees them, and the checks on their types and sizes. */
#include <Python.h>
#include <ctype.h>

#include "_fused_vectors.h"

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

/* The letter of the values' type. Arrays from HDF5 spell out their byte order before it. */
static char format_of(const Py_buffer *view) {
    return view->format[view->format[0] == (PY_LITTLE_ENDIAN ? '<' : '>')];
}

/* A table for each letter of `kinds`: f is float32, d float64, i int64. Capitals are written to. */
static int opened(PyObject *const *args, Size given, const char *kinds, Table *tables) {
    Size count = strlen(kinds), held = 0;
    int fits = given == count;
    while (fits && held < count) {
        Table *table = tables + held;
        int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (isupper(kinds[held]) ? PyBUF_WRITABLE : 0);
        if (PyObject_GetBuffer(args[held], &table->view, flags)) break;
        Py_buffer *view = &table->view;
        char kind = tolower(kinds[held++]), format = format_of(view);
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

static double *wide_row_of(const Table *table, Size row) {
    return table->wide + (table->rows > 1 ? row * table->width : 0);
}

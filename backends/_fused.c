/* The NumPy backend's kernels in float32, each in one call. NumPy needs ten passes or more to get
 * from a density's terms to weights, and takes the GIL between them.
 *
 * This file checks the arguments, which _fused.pyi describes, and the headers do the work. The
 * module is optional. It needs GCC or Clang, and on x86-64 a processor with AVX2 and FMA.
 */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#include "_fused_weigh.h"

#define WITHOUT_GIL(arguments, ...)            \
    if ((arguments).fits) {                    \
        Py_BEGIN_ALLOW_THREADS                 \
        unsigned before = flush_subnormals();  \
        __VA_ARGS__;                           \
        restore_subnormals(before);            \
        Py_END_ALLOW_THREADS                   \
    }

static const Density *density_of(const char *key) {
    for (size_t i = 0; key && i < sizeof DENSITIES / sizeof *DENSITIES; i++)
        if (!strcmp(DENSITIES[i].key, key)) return DENSITIES + i;
    return NULL;
}

static PyObject *py_has_density(PyObject *module, PyObject *args) {
    const char *key;
    return PyArg_ParseTuple(args, "s", &key) ? PyBool_FromLong(density_of(key) != NULL) : NULL;
}

static Factors opened_factors(Arguments *a, PyObject *tuple, Size R, Size T) {
    Factors f = {{0}};
    require(a, PyTuple_Size(tuple) == 5);
    if (!a->fits) return f;
    f.left = opened(a, PyTuple_GetItem(tuple, 0), 'f', 2, R, ANY, 0);
    f.right = opened(a, PyTuple_GetItem(tuple, 1), 'f', 2, f.left.shape[1], T, 0);
    f.covariates = opened(a, PyTuple_GetItem(tuple, 2), 'f', 2, R, ANY, 0);
    Size parts = f.covariates.shape[1];
    f.varying = opened(a, PyTuple_GetItem(tuple, 3), 'f', 3, parts, ANY, parts ? T : ANY);
    f.group = opened(a, PyTuple_GetItem(tuple, 4), 'i', 1, R, 0, 0);
    if (parts) require_within(a, f.group.data, R, 0, f.varying.shape[1]);
    return f;
}

static void open_terms(Arguments *a, Weighing *w, PyObject *terms) {
    require(a, PyTuple_Size(terms) == w->density->terms);
    for (int i = 0; a->fits && i < w->density->terms; i++) {
        const Size full[] = {w->rows, w->candidates, w->draws};
        PyObject *term = PyTuple_GetItem(terms, i);
        if (i == 0 && PyTuple_Check(term)) {
            w->factors = opened_factors(a, term, w->rows, w->draws);
            continue;
        }
        w->terms[i] = opened(a, term, 'f', 3, ANY, ANY, ANY);
        for (int axis = 0; axis < 3; axis++)
            require(a, w->terms[i].shape[axis] == 1 || w->terms[i].shape[axis] == full[axis]);
    }
}

static PyObject *py_weigh(PyObject *module, PyObject *args) {
    PyObject *sums, *products, *weights, *scratch, *outcomes, *others, *terms, *base, *wanted, *columns, *index;
    const char *density, *statistic;
    Weighing w = {0};
    Py_ssize_t first, stop;
    if (!PyArg_ParseTuple(args, "OOOOnnszpfOOO!OOOO", &sums, &products, &weights, &scratch, &first,
                          &stop, &density, &statistic, &w.keeps_weights, &w.floor, &outcomes,
                          &others, &PyTuple_Type, &terms,
                          &base, &columns, &index, &wanted))
        return NULL;
    w.density = density_of(density), w.statistic = density_of(statistic);
    if (!w.density || (statistic && !w.statistic))
        return PyErr_Format(PyExc_ValueError, "No loop was built for this density.");

    Arguments a = {.fits = 1};
    w.outcomes = opened(&a, outcomes, 'f', 3, w.density->outcomes, ANY, ANY);
    w.scratch = opened(&a, scratch, 'F', 2, SCRATCH_ROWS, ANY, 0);
    Size R = w.rows = w.outcomes.shape[1], G = w.candidates = w.outcomes.shape[2];
    Size T = w.draws = w.scratch.shape[1], needed = w.keeps_weights ? R * G : 1;
    w.sums = opened(&a, sums, 'F', 3, FIELDS, R, G);
    w.products = optional(&a, products, 'F', 3, R, G, ANY);
    w.weights = opened(&a, weights, 'F', 2, ANY, T, 0);
    w.base = optional(&a, base, 'f', 1, T, 0, 0);
    w.wanted = optional(&a, wanted, 'b', 2, R, G, 0);
    w.columns = optional(&a, columns, 'f', 2, ANY, T, 0);
    w.column_index = optional(&a, index, 'i', 2, R, w.products.shape[2], 0);
    open_terms(&a, &w, terms);
    require(&a, T >= LANES && first >= 0 && stop <= R && w.weights.shape[0] >= needed);
    if (w.statistic) {
        w.statistic_outcomes = opened(&a, others, 'f', 3, w.statistic->outcomes, R, G);
        require(&a, w.statistic->terms == w.density->terms);
    }
    if (w.products.data) {
        Size K = w.products.shape[2], C = w.columns.shape[0];
        require(&a, !w.keeps_weights && w.columns.data && (w.column_index.data || K == C));
        if (w.column_index.data) require_within(&a, w.column_index.data, R * K, -1, C);
    }
    WITHOUT_GIL(a, weigh(&w, first, stop))
    return released(&a);
}

static PyObject *py_multiply(PyObject *module, PyObject *args) {
    PyObject *out_given, *factors_given;
    if (!PyArg_ParseTuple(args, "OO!", &out_given, &PyTuple_Type, &factors_given)) return NULL;
    Arguments a = {.fits = 1};
    Array out = opened(&a, out_given, 'F', 2, ANY, ANY, 0);
    Size R = out.shape[0], T = out.shape[1];
    Factors factors = opened_factors(&a, factors_given, R, T);
    WITHOUT_GIL(a, for (Size r = 0; r < R; r += TALL) multiply_rows(&factors, r, (float *)out.data + r * T))
    return released(&a);
}

static PyObject *py_extremes(PyObject *module, PyObject *args) {
    PyObject *o[2];
    if (!PyArg_ParseTuple(args, "OO", o, o + 1)) return NULL;
    Arguments a = {.fits = 1};
    Array ends = opened(&a, o[0], 'F', 2, ANY, 2, 0);
    Array values = opened(&a, o[1], 'f', 2, ends.shape[0], ANY, 0);
    Size T = values.shape[1];
    WITHOUT_GIL(a, for (Size r = 0; r < ends.shape[0]; r++)
                       extremes((float *)values.data + r * T, T, (float *)ends.data + 2 * r))
    return released(&a);
}

VECTORISED static void standardise_either(Array out, Array values, Array centre, Array factor) {
    Size R = out.shape[0], T = out.shape[1];
    /* A constant flag gives each type a loop of its own. */
    EACH(is_wide, 2) if (is_wide == values.is_wide)
        standardise(out.data, T, values.data, values.steps, is_wide, R, T, centre.data, factor.data);
}

static PyObject *py_standardise(PyObject *module, PyObject *args) {
    PyObject *o[4];
    if (!PyArg_ParseTuple(args, "OOOO", o, o + 1, o + 2, o + 3)) return NULL;
    Arguments a = {.fits = 1};
    Array out = opened(&a, o[0], 'F', 2, ANY, ANY, 0);
    Array values = opened(&a, o[1], 's', 2, out.shape[0], out.shape[1], 0);
    Array centre = opened(&a, o[2], 'd', 1, out.shape[0], 0, 0);
    Array factor = opened(&a, o[3], 'd', 1, out.shape[0], 0, 0);
    WITHOUT_GIL(a, standardise_either(out, values, centre, factor))
    return released(&a);
}

static PyObject *py_log_softmax_at(PyObject *module, PyObject *args) {
    PyObject *o[4];
    if (!PyArg_ParseTuple(args, "OOOO", o, o + 1, o + 2, o + 3)) return NULL;
    Arguments a = {.fits = 1};
    Array out = opened(&a, o[0], 'F', 3, ANY, ANY, ANY);
    Size R = out.shape[0], G = out.shape[1], T = out.shape[2];
    Array deviations = opened(&a, o[1], 'f', 3, R, ANY, T);
    Size K = deviations.shape[1];
    Array centres = opened(&a, o[2], 'f', 2, R, K, 0), labels = opened(&a, o[3], 'i', 2, R, G, 0);
    require(&a, T >= LANES);
    require_within(&a, labels.data, R * G, 0, K);
    WITHOUT_GIL(a, for (Size r = 0; r < R; r++) log_softmax_at(
                       (float *)out.data + r * G * T, (float *)deviations.data + r * K * T,
                       (float *)centres.data + r * K, K, (int64_t *)labels.data + r * G, G, T))
    return released(&a);
}

static PyObject *py_exponentiate_wide(PyObject *module, PyObject *args) {
    PyObject *o[2];
    double floor;
    if (!PyArg_ParseTuple(args, "OOd", o, o + 1, &floor)) return NULL;
    Arguments a = {.fits = 1};
    Array logs = opened(&a, o[0], 'D', 2, ANY, ANY, 0);
    Array sums = opened(&a, o[1], 'D', 2, logs.shape[0], 3, 0);
    Size T = logs.shape[1];
    WITHOUT_GIL(a, for (Size r = 0; r < logs.shape[0]; r++) exponentiate_wide(
                       (double *)logs.data + r * T, T, floor, (double *)sums.data + 3 * r))
    return released(&a);
}

static PyObject *py_log_incomplete_beta_wide(PyObject *module, PyObject *args) {
    PyObject *o[3];
    if (!PyArg_ParseTuple(args, "OOO", o, o + 1, o + 2)) return NULL;
    Arguments a = {.fits = 1};
    Array out = opened(&a, o[0], 'D', 1, ANY, 0, 0);
    Array in = opened(&a, o[1], 'd', 2, 8, out.shape[0], 0), rule = opened(&a, o[2], 'd', 2, 2, ANY, 0);
    Size count = out.shape[0];
    WITHOUT_GIL(a, for (Size i = 0; i < count; i++) ((double *)out.data)[i] = log_incomplete_beta_wide(
                       (double *)in.data + i, count, rule.data, rule.shape[1]))
    return released(&a);
}

#define METHOD(name) {#name, py_##name, METH_VARARGS, NULL}
static PyMethodDef methods[] = {
    METHOD(has_density), METHOD(weigh),       METHOD(multiply),
    METHOD(extremes),    METHOD(standardise), METHOD(exponentiate_wide),
    METHOD(log_softmax_at), METHOD(log_incomplete_beta_wide), {0},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_fused", NULL, 0, methods};

PyMODINIT_FUNC PyInit__fused(void) {
    if (!SUPPORTED) return PyErr_Format(PyExc_ImportError, "This processor lacks AVX2 or FMA.");
    PyObject *module = PyModule_Create(&definition);
    if (module && (PyModule_AddIntMacro(module, SCRATCH_ROWS) || PyModule_AddIntMacro(module, LANES) ||
                   PyModule_AddIntMacro(module, MOST_WAITING)))
        Py_CLEAR(module);
    return module;
}

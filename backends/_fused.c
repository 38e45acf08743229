/* The hot step of the NumPy backend in one call: from log-likelihoods, or a normal's terms, to
 * shifted weights and their sums. NumPy needs ten passes for it, and takes the GIL between them.
 *
 * The module is optional. It needs GCC or Clang, and on x86-64 a processor with AVX2 and FMA.
 */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__)
#define VECTORISED __attribute__((target("avx2,fma")))
#define SUPPORTED (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#else
#define VECTORISED
#define SUPPORTED 1
#endif
#define INLINE VECTORISED static inline __attribute__((always_inline))

/* Sums are carried into double after each BLOCK values, so that rounding does not build up. */
enum { LANES = 8, BLOCK = 512 };
typedef float Floats __attribute__((vector_size(4 * LANES)));
typedef uint32_t Bits __attribute__((vector_size(4 * LANES)));

INLINE Floats all(float x) { return (Floats){x, x, x, x, x, x, x, x}; }

INLINE Floats load(const float *from) {
    Floats x;
    memcpy(&x, from, sizeof x);
    return x;
}

INLINE void store(float *to, Floats x) { memcpy(to, &x, sizeof x); }

/* The greater of the two, or x if either is NaN. */
INLINE Floats at_least(Floats x, Floats least) {
#if defined(__x86_64__)
    return __builtin_ia32_maxps256(least, x);
#else
    Bits under = (Bits)(x < least);
    return (Floats)(((Bits)least & under) | ((Bits)x & ~under));
#endif
}

/* exp(x) for -87 < x <= 0, to 3e-7, as 2^n exp(r) with a Taylor series in |r| < ln(2)/2. */
INLINE Floats exponential(Floats x) {
    /* Adding 1.5 * 2^23 rounds to an integer, and leaves that in the low bits. */
    Floats rounded = x * 1.44269504f + 12582912.0f, n = rounded - 12582912.0f;
    Floats r = x - n * 0.693359375f + n * 2.12194440e-4f, square = r * r;
    Floats high = r * (1.0f / 120) + 1.0f / 24 + square * (1.0f / 720);
    Floats series = (high * square + (r * (1.0f / 6) + 0.5f)) * square + r + 1.0f;
    return series * (Floats)(((Bits)rounded + 127) << 23);
}

VECTORISED static void normal(float y, const float *loc, const float *factor,
                              const float *constant, float *restrict logs, Py_ssize_t draws) {
    for (Py_ssize_t t = 0; t < draws; t++)
        logs[t] = (loc[t] - y) * (loc[t] - y) * factor[t] + constant[t];
}

VECTORISED static float highest(const float *logs, Py_ssize_t draws) {
    Floats most[4] = {all(-INFINITY), all(-INFINITY), all(-INFINITY), all(-INFINITY)};
    float peak = -INFINITY;
    Py_ssize_t t = 0;
    for (; t + 4 * LANES <= draws; t += 4 * LANES)
        for (int j = 0; j < 4; j++) most[j] = at_least(most[j], load(logs + t + j * LANES));
    for (int j = 0; j < 4 * LANES; j++)
        if (most[j / LANES][j % LANES] > peak) peak = most[j / LANES][j % LANES];
    for (; t < draws; t++)
        if (logs[t] > peak) peak = logs[t];
    return peak;
}

/* One row, in place: w = exp(max(logs - peak, floor)), and sums = peak, sum w, sum w^2. */
VECTORISED static void exponentiate(float *row, Py_ssize_t draws, float floor, float *sums) {
    float peak = highest(row, draws), shift = peak > -INFINITY ? peak : 0;
    double total = 0, squares = 0;
    Py_ssize_t t = 0, whole = draws - draws % LANES;
    while (t < whole) {
        Floats first = all(0), second = all(0);
        for (Py_ssize_t end = t + BLOCK < whole ? t + BLOCK : whole; t < end; t += LANES) {
            Floats w = exponential(at_least(load(row + t) - shift, all(floor)));
            store(row + t, w);
            first += w;
            second += w * w;
        }
        for (int j = 0; j < LANES; j++) total += first[j], squares += second[j];
    }
    for (; t < draws; t++) {
        row[t] = exponential(at_least(all(row[t] - shift), all(floor)))[0];
        total += row[t], squares += row[t] * row[t];
    }
    sums[0] = isnan(total) ? NAN : peak, sums[1] = total, sums[2] = squares;
}

/* Where row b starts, in a term of one row or of one for each b. */
static const float *row_of(const Py_buffer *term, Py_ssize_t b, Py_ssize_t draws) {
    return (const float *)term->buf + (term->len > 4 * draws ? b * draws : 0);
}

static PyObject *weigh(PyObject *module, PyObject *args) {
    enum { WEIGHTS, SUMS, Y, LOC, FACTOR, CONSTANT, COUNT };
    Py_buffer a[COUNT] = {{0}};
    float floor;
    if (!PyArg_ParseTuple(args, "w*w*f|y*y*y*y*", a + WEIGHTS, a + SUMS, &floor, a + Y, a + LOC,
                          a + FACTOR, a + CONSTANT))
        return NULL;
    Py_ssize_t rows = a[SUMS].len / 12, draws = rows ? a[WEIGHTS].len / (4 * rows) : 0;
    int fused = a[Y].obj != NULL, fits = a[WEIGHTS].len == 4 * rows * draws;
    for (int j = LOC; fused && j < COUNT; j++)
        fits &= a[Y].len == 4 * rows && (a[j].len == 4 * draws || a[j].len == a[WEIGHTS].len);
    if (fits) {
        Py_BEGIN_ALLOW_THREADS
        for (Py_ssize_t b = 0; b < rows; b++) {
            float *row = (float *)a[WEIGHTS].buf + b * draws;
            if (fused)
                normal(((float *)a[Y].buf)[b], row_of(a + LOC, b, draws),
                       row_of(a + FACTOR, b, draws), row_of(a + CONSTANT, b, draws), row, draws);
            exponentiate(row, draws, floor, (float *)a[SUMS].buf + 3 * b);
        }
        Py_END_ALLOW_THREADS
    }
    for (int j = 0; j < COUNT; j++)
        if (a[j].obj) PyBuffer_Release(a + j);
    if (!fits) return PyErr_Format(PyExc_ValueError, "The arrays' sizes do not match.");
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {{"weigh", weigh, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_fused", NULL, 0, methods};

PyMODINIT_FUNC PyInit__fused(void) {
    if (!SUPPORTED) return PyErr_Format(PyExc_ImportError, "This processor lacks AVX2 or FMA.");
    return PyModule_Create(&definition);
}

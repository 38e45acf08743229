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

/* row = scale * term, or row += scale * term. */
VECTORISED static void combine(float *restrict row, Py_ssize_t draws, int add, float scale,
                               const float *term) {
    if (add)
        for (Py_ssize_t t = 0; t < draws; t++) row[t] += scale * term[t];
    else
        for (Py_ssize_t t = 0; t < draws; t++) row[t] = scale * term[t];
}

/* `loc` may be the row itself. */
VECTORISED static void normal(float *row, Py_ssize_t draws, float y, const float *loc,
                              const float *factor, const float *constant) {
    Py_ssize_t t = 0;
    for (; t + LANES <= draws; t += LANES) {
        Floats z = load(loc + t) - y;
        store(row + t, z * z * load(factor + t) + load(constant + t));
    }
    for (; t < draws; t++) row[t] = (loc[t] - y) * (loc[t] - y) * factor[t] + constant[t];
}

/* The most of sign * logs. */
INLINE float highest(const float *logs, Py_ssize_t draws, float sign) {
    Floats most[4] = {all(-INFINITY), all(-INFINITY), all(-INFINITY), all(-INFINITY)};
    float peak = -INFINITY;
    Py_ssize_t t = 0;
    for (; t + 4 * LANES <= draws; t += 4 * LANES)
        for (int j = 0; j < 4; j++) most[j] = at_least(most[j], sign * load(logs + t + j * LANES));
    for (int j = 0; j < 4 * LANES; j++)
        if (most[j / LANES][j % LANES] > peak) peak = most[j / LANES][j % LANES];
    for (; t < draws; t++)
        if (sign * logs[t] > peak) peak = sign * logs[t];
    return peak;
}

/* One row, in place: w = exp(max(logs - peak, floor)), and sums = peak, sum w, sum w^2, min w. */
VECTORISED static void exponentiate(float *row, Py_ssize_t draws, float floor, float *sums,
                                    int lowest) {
    float peak = highest(row, draws, 1), shift = peak > -INFINITY ? peak : 0;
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
    if (lowest) sums[3] = -highest(row, draws, -1);
}

static int within(const int64_t *index, Py_ssize_t count, Py_ssize_t rows) {
    for (Py_ssize_t i = 0; i < count; i++)
        if (index[i] < 0 || index[i] >= rows) return 0;
    return 1;
}

/* See _fused.pyi. */
static PyObject *weigh(PyObject *module, PyObject *args) {
    enum { WEIGHTS, SUMS, Y, INDEX, FACTOR, CONSTANT, TABLE, PICKS, SCALES, COUNT };
    Py_buffer a[COUNT] = {{0}};
    Py_ssize_t draws;
    float floor;
    int add = 0;
    if (!PyArg_ParseTuple(args, "w*w*nf|y*y*y*y*y*y*y*p", a + WEIGHTS, a + SUMS, &draws, &floor,
                          a + Y, a + INDEX, a + FACTOR, a + CONSTANT, a + TABLE, a + PICKS,
                          a + SCALES, &add))
        return NULL;
    Py_ssize_t size = 4 * (draws > 0 ? draws : 1), rows = a[WEIGHTS].len / size;
    Py_ssize_t width = rows ? a[SUMS].len / (4 * rows) : 0;
    Py_ssize_t parts = rows ? a[PICKS].len / (8 * rows) : 0;
    const float *y = a[Y].buf, *table = a[TABLE].buf, *scales = a[SCALES].buf;
    const int64_t *index = a[INDEX].buf, *picks = a[PICKS].buf;

    int fused = a[Y].obj != NULL, fits = draws > 0 && (width == 3 || width == 4);
    if (fused) {
        fits &= a[Y].len == 4 * rows && a[INDEX].len == 8 * rows && (parts || add);
        fits &= a[SCALES].len == 4 * rows * parts || (!a[SCALES].len && parts == 1 && !add);
        fits = fits && within(picks, rows * parts, a[TABLE].len / size);
        for (int j = FACTOR; j <= CONSTANT; j++)
            fits = fits && (a[j].len == size || within(index, rows, a[j].len / size));
    }
    if (fits) {
        Py_BEGIN_ALLOW_THREADS
        for (Py_ssize_t b = 0; b < rows; b++) {
            float *row = (float *)a[WEIGHTS].buf + b * draws;
            if (fused) {
                const float *loc = row, *factor = a[FACTOR].buf, *constant = a[CONSTANT].buf;
                for (Py_ssize_t j = b * parts; j < (b + 1) * parts; j++)
                    if (a[SCALES].len)
                        combine(row, draws, add || j > b * parts, scales[j], table + picks[j] * draws);
                    else
                        loc = table + picks[j] * draws;
                factor += a[FACTOR].len > size ? index[b] * draws : 0;
                constant += a[CONSTANT].len > size ? index[b] * draws : 0;
                normal(row, draws, y[b], loc, factor, constant);
            }
            exponentiate(row, draws, floor, (float *)a[SUMS].buf + width * b, width == 4);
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

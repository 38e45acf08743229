// From a density's terms to shifted weights and their sums, with no (B, T) temporary.
//
//     logs[b, t]    = DENSITY(y[b], a[b, t], b[b, t], c[b, t], d[b, t])
//     peak[b]       = max_t logs[b, t]
//     weights[b, t] = exp(max(logs[b, t] - peak[b], least))
//
// _cuda_source.py defines Real, Weight, THREADS and DENSITY above this text. One block takes one
// row. Sums are added in a fixed order, so that equal rows give equal bits, and tie.

#define INFINITE Real(__longlong_as_double(0x7ff0000000000000LL))

// An array with its strides, in elements. An axis that is broadcast has the stride 0.
#define STRIDED(name) const Real* __restrict__ name, long long name##_row, long long name##_draw
#define AT(name, t) name[row * name##_row + (t) * name##_draw]
#define LOG_DENSITY(t) DENSITY(AT(y, 0), AT(a, t), AT(b, t), AT(c, t), AT(d, t))

// Unlike fmax and fmin, these keep a NaN, which the engine looks for in the peak.
template <class X> __device__ X larger(X x, X other) { return x > other || x != x ? x : other; }
template <class X> __device__ X smaller(X x, X other) { return x < other || x != x ? x : other; }

// The block's values, combined, for each of its threads. blockDim.x is a power of two.
template <class X, class Combine> __device__ X over_block(X value, X* scratch, Combine combine) {
    scratch[threadIdx.x] = value;
    __syncthreads();
    for (unsigned half = blockDim.x / 2; half > 0; half /= 2) {
        if (threadIdx.x < half) {
            scratch[threadIdx.x] = combine(scratch[threadIdx.x], scratch[threadIdx.x + half]);
        }
        __syncthreads();
    }
    return scratch[0];
}

extern "C" __global__ void __launch_bounds__(THREADS) weigh(
    STRIDED(y), STRIDED(a), STRIDED(b), STRIDED(c), STRIDED(d),
    long long draws, Real least,
    Weight* __restrict__ weights, Real* __restrict__ peaks,
    Weight* __restrict__ sums, Weight* __restrict__ squares
) {
    __shared__ Real peak_scratch[THREADS];
    __shared__ Weight sum_scratch[THREADS], square_scratch[THREADS];
    const long long row = blockIdx.x;

    Real peak = -INFINITE;
    for (long long t = threadIdx.x; t < draws; t += blockDim.x) {
        peak = larger<Real>(peak, LOG_DENSITY(t));
    }
    peak = over_block(peak, peak_scratch, [](Real x, Real other) { return larger(x, other); });
    const Real shift = fabs(peak) < INFINITE ? peak : Real(0);

    // The logs are computed again, since holding them would take a (B, T) array of Real.
    Weight sum = 0, square = 0;
    for (long long t = threadIdx.x; t < draws; t += blockDim.x) {
        const Weight weight = exp(Weight(larger<Real>(LOG_DENSITY(t) - shift, least)));
        weights[row * draws + t] = weight;
        sum += weight;
        square += weight * weight;
    }
    const auto add = [](Weight x, Weight other) { return x + other; };
    sum = over_block(sum, sum_scratch, add);
    square = over_block(square, square_scratch, add);
    if (threadIdx.x == 0) {
        peaks[row] = peak;
        sums[row] = sum;
        squares[row] = square;
    }
}

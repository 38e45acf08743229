// From a density's terms to shifted weights and their sums, with no temporary array.
//
//     logs[r, g, t]    = the density of its outcomes and terms there
//     peak[r, g]       = max_t logs[r, g, t]
//     weights[r, g, t] = exp(max(logs[r, g, t] - peak[r, g], least))
//
// _cuda_source.py defines Real, THREADS, ARGUMENTS, STATEMENTS and LOG_DENSITY above this text.
// One block takes one candidate. Sums are added in a fixed order, so that equal rows give equal
// bits, and tie.

#define INFINITE Real(__longlong_as_double(0x7ff0000000000000LL))

// An array with its strides, in elements. An axis that is broadcast has the stride 0.
#define STRIDED(name) \
    const Real* __restrict__ name##_values, long long name##_r, long long name##_g, long long name##_t
#define AT(name) name##_values[r * name##_r + g * name##_g + t * name##_t]

// The words that the statements are written in.
#define CONSTANT(x) Real(x)
#define absolute fabs
#define exponential exp
#define exp_minus_one expm1
#define logarithm log
#define log_one_plus log1p

// Unlike fmax and fmin, these keep a NaN, which the engine looks for in the peak.
template <class X> __device__ X at_least(X x, X other) { return x > other || x != x ? x : other; }
template <class X> __device__ X at_most(X x, X other) { return x < other || x != x ? x : other; }

template <class X> __device__ X if_less(X left, X right, X x, X other) { return left < right ? x : other; }

// log P(Z >= z) for a standard normal Z. Where erfc would underflow, by Laplace's fraction.
template <class X> __device__ X log_normal_tail(X z) {
    if (!(z > 10)) return log(erfc(z * X(0.7071067811865476)) / 2);
    X fraction = z;
    for (int k = 12; k > 0; k--) fraction = z + k / fraction;
    return -z * z / 2 - log(fraction) - X(0.9189385332046728);
}

template <class X> __device__ X log_of_ratio(X ratio, X excess) {
    return ratio < X(0.5) ? log(ratio) : log1p(excess);
}

// log Gamma(x) - (x - 1/2) log x + x - log(2 pi) / 2, by Stirling's series where that is exact.
template <class X> __device__ X stirling_remainder(X x) {
    if (x < (sizeof(X) == 4 ? 3 : 10)) {
        return lgamma(x) - (x - X(0.5)) * log(x) + x - X(0.9189385332046728);
    }
    const X s = 1 / (x * x);
    const X tail = X(-1.0 / 1680) + s * (X(1.0 / 1188) + s * X(-691.0 / 360360));
    return (X(1.0 / 12) + s * (X(-1.0 / 360) + s * (X(1.0 / 1260) + s * tail))) / x;
}

// The block's values, combined, for each of its threads. blockDim.x is a power of two.
template <class Combine> __device__ Real over_block(Real value, Real* scratch, Combine combine) {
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

// `sums` is (4, rows, candidates): the peak, the sums of w and of w^2, and the least of the logs.
extern "C" __global__ void __launch_bounds__(THREADS) weigh(
    ARGUMENTS, long long rows, long long candidates, long long draws, Real least,
    Real* __restrict__ weights, Real* __restrict__ sums
) {
    __shared__ Real scratch[4][THREADS];
    const long long candidate = blockIdx.x, r = candidate / candidates, g = candidate % candidates;
    Real* own = weights + candidate * draws;

    // The logs wait in the weights' place. Each thread reads back only those that it wrote.
    Real peak = -INFINITE, bottom = INFINITE;
    for (long long t = threadIdx.x; t < draws; t += blockDim.x) {
        STATEMENTS
        own[t] = LOG_DENSITY;
        peak = at_least(peak, LOG_DENSITY);
        bottom = at_most(bottom, LOG_DENSITY);
    }
    peak = over_block(peak, scratch[0], [](Real x, Real other) { return at_least(x, other); });
    bottom = over_block(bottom, scratch[1], [](Real x, Real other) { return at_most(x, other); });
    const Real shift = fabs(peak) < INFINITE ? peak : Real(0);

    Real total = 0, squares = 0;
    for (long long t = threadIdx.x; t < draws; t += blockDim.x) {
        const Real weight = exp(at_least(own[t] - shift, least));
        own[t] = weight;
        total += weight;
        squares += weight * weight;
    }
    const auto add = [](Real x, Real other) { return x + other; };
    total = over_block(total, scratch[2], add);
    squares = over_block(squares, scratch[3], add);
    if (threadIdx.x == 0) {
        const long long apart = rows * candidates;
        sums[candidate] = peak;
        sums[candidate + apart] = total;
        sums[candidate + 2 * apart] = squares;
        sums[candidate + 3 * apart] = bottom;
    }
}

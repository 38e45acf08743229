// Runs the CUDA source "kernel.cu" as host C++.
//
// With -DTHREADED this is a program that gives each CUDA thread a real one, for the sanitizers.
// Without, it is a library that runs each block as one thread, which is quick enough for the engine.

#include <math.h>
#include <string.h>

#include <utility>

#define __global__
#define __device__ static inline
#define __shared__ static
#define __launch_bounds__(threads)

struct Index { unsigned x; };
static Index blockDim;
static thread_local Index threadIdx, blockIdx;
static void __syncthreads();

static double __longlong_as_double(long long bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

#include "kernel.cu"

// CUDA copies each argument's bytes unchecked, so the tests check them against these codes.
template <class X> constexpr const char* code = "?";
template <> constexpr const char* code<long long> = "int64";
template <> constexpr const char* code<float> = "float32";
template <> constexpr const char* code<double> = "float64";
template <> constexpr const char* code<float*> = "float32*";
template <> constexpr const char* code<double*> = "float64*";
template <class X> constexpr const char* code<const X*> = code<X*>;

template <class... X> static const char* const* codes(void (*)(X...)) {
    static const char* const all[] = {code<X>..., nullptr};
    return all;
}

template <class... X, size_t... I>
static void call(void (*kernel)(X...), void** arguments, std::index_sequence<I...>) {
    kernel(*static_cast<X*>(arguments[I])...);
}

template <class... X> static void call(void (*kernel)(X...), void** arguments) {
    call(kernel, arguments, std::index_sequence_for<X...>());
}

#ifndef THREADED

static void __syncthreads() {}

extern "C" const char* const* signature() { return codes(weigh); }

extern "C" void launch(unsigned blocks, void** arguments) {
    blockDim.x = 1;
    for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x) call(weigh, arguments);
}

#else

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

static pthread_barrier_t barrier;
static void __syncthreads() { pthread_barrier_wait(&barrier); }

static long long blocks, sizes[64], values[64];
static char* buffers[64];
static void* arguments[64];

static void read(void* into, long long bytes) {
    if (fread(into, 1, bytes, stdin) != size_t(bytes)) exit(2);
}

static long long number() {
    long long value;
    read(&value, sizeof value);
    return value;
}

static void* run(void* index) {
    threadIdx.x = unsigned(size_t(index));
    for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x) {
        call(weigh, arguments);
        __syncthreads();  // The next block reuses the shared memory.
    }
    return nullptr;
}

// In: blocks, threads, then for each argument a size and either (size 0) its 8 bytes, or an offset
// and its memory, which gets an allocation of exactly that size. Out: that memory, afterwards.
int main() {
    blocks = number();
    blockDim.x = unsigned(number());
    int count = 0;
    for (; codes(weigh)[count]; ++count) {
        sizes[count] = number();
        values[count] = number();
        if (sizes[count]) {
            read(buffers[count] = static_cast<char*>(malloc(sizes[count])), sizes[count]);
            values[count] += reinterpret_cast<long long>(buffers[count]);
        }
        arguments[count] = &values[count];
    }
    pthread_t threads[1024];
    pthread_barrier_init(&barrier, nullptr, blockDim.x);
    for (size_t i = 0; i < blockDim.x; ++i) {
        if (pthread_create(&threads[i], nullptr, run, reinterpret_cast<void*>(i))) return 3;
    }
    for (size_t i = 0; i < blockDim.x; ++i) pthread_join(threads[i], nullptr);
    for (int i = 0; i < count; ++i) {
        if (sizes[i]) fwrite(buffers[i], 1, sizes[i], stdout);
    }
}

#endif

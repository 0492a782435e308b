// Just enough of CUDA for the host's C++ compiler to build the kernel source unchanged.
#define __global__ __attribute__((visibility("hidden")))  // the C library has an `advance` of its own
#define __device__ static
#define __forceinline__ inline

struct Index { unsigned x; };
static thread_local Index blockIdx, blockDim, gridDim, threadIdx;

static inline double fma(double a, double b, double c) { return __builtin_fma(a, b, c); }
static inline double fabs(double a) { return __builtin_fabs(a); }
static inline double sqrt(double a) { return __builtin_sqrt(a); }
static inline double floor(double a) { return __builtin_floor(a); }
static inline int __popcll(unsigned long long a) { return __builtin_popcountll(a); }
static inline long long __double_as_longlong(double a) { return __builtin_bit_cast(long long, a); }
static inline double __longlong_as_double(long long a) { return __builtin_bit_cast(double, a); }
static inline void atomicAdd(unsigned long long* sum, unsigned long long amount) { *sum += amount; }

// Backwards, so that nothing can come to rely on the order of threads.
#define OVER_THE_GRID(blocks, threads) \
    for (blockDim.x = threads, gridDim.x = blockIdx.x = blocks; blockIdx.x--;) \
        for (threadIdx.x = threads; threadIdx.x--;)

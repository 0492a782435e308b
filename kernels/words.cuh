// The types that generated code is written in. NVRTC has no stdint.h.

typedef long long i64;
typedef unsigned long long u64;

// Every buffer is an array of these; gpussa/engine/state/layout.py says what each one holds.
union Word {
    u64 integer;
    double real;
};

// Keeps the compiler from putting off a computation, which would hold its inputs in registers meanwhile.
__device__ __forceinline__ int computed_here(int value) {
#ifdef __CUDA_ARCH__
    asm volatile("" : "+r"(value));
#endif
    return value;
}

__device__ __forceinline__ i64 computed_here(i64 value) { return value; }

// Work is counted in one register. Anything this large ends a launch anyway.
__device__ __forceinline__ int capped(u64 work) { return work < 1 << 28 ? (int)work : 1 << 28; }

// Wrapping addition, which serves signed amounts too. A test for zero would cost more than the atomic that it saves.
__device__ __forceinline__ void accumulate(Word* sum, u64 amount) { atomicAdd(&sum->integer, amount); }

// The types that generated code is written in. NVRTC has no stdint.h.

typedef long long i64;
typedef unsigned long long u64;

// Every buffer is an array of these; gpussa/engine/layout.py says what each one holds.
union Word {
    u64 integer;
    double real;
};

// Wrapping addition, which serves signed amounts too. Many amounts are zero, and need no atomic.
__device__ __forceinline__ void accumulate(Word* sum, u64 amount) {
    if (amount != 0) atomicAdd(&sum->integer, amount);
}

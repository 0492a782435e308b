// Add every copy of the sums to the first. The sums are integers, so the order does not matter.
extern "C" __global__ void merge_copies(Word* sums, i64 copies, i64 copy_words) {
    const i64 word = (i64)blockIdx.x * blockDim.x + threadIdx.x;
    if (word >= copy_words) return;
    u64 total = 0;
    for (i64 copy = 0; copy < copies; ++copy) {
        total += sums[copy * copy_words + word].integer;
        sums[copy * copy_words + word].integer = 0;
    }
    sums[word].integer = total;
}

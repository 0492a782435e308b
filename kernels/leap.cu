// Leaping, one thread a cell. gpussa/engine/codegen/leap has the same steps under the same names.
//
// Each cell decides for itself. Where a leap would not pay, it takes some of Gillespie's steps and then looks again.

extern "C" __global__ void advance(Word* job, Word* inputs, Word* sums, Word* paths, Word* counters,
                                   Word* cells, i64 copies, i64 copy_words, i64 budget) {
    unsigned position = blockIdx.x * blockDim.x + threadIdx.x;
    Word* cell;
    for (int work = 0; work < (int)budget && find_cell(ARGUMENTS, position, cell);) {
        if (!is_paused(cell))
            work += exact_steps(ARGUMENTS, budget - work, position, cell);
        else if (is_instant_due(cell))  // a schedule, an event, a division or the end
            work += capped(settle_between_leaps(BUFFERS, cell, position));
        else  // the mean by an implicit step, Poisson firings about it, and at most one critical firing
            work += capped(leap(BUFFERS, cell));
    }
}

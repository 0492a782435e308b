// What every kernel is given, and how its threads share out the cells.

#define PARAMETERS Word *job, Word *inputs, Word *sums, Word *paths, Word *counters, Word *cells, i64 copies, i64 copy_words
#define ARGUMENTS job, inputs, sums, paths, counters, cells, copies, copy_words

// Neighbouring threads add to different copies of the sums, so their atomics do not queue on one address.
// The copy is looked up at each use: a fixed pointer would be expanded into a register pair for every sum.
#define BUFFERS job, inputs, sums + (computed_here((int)position) & ((unsigned)copies - 1)) * copy_words, paths, counters

// Cells lie in tiles of one warp, row by row, so a warp's accesses to a row are coalesced.
__device__ __forceinline__ Word* cell_at(Word* job, Word* cells, unsigned position) {
    return cells + (i64)(position / TILE) * (TILE * cell_rows(job)) + position % TILE;
}

// A thread has every so-manyth cell, and goes on to the next as soon as one ends. Returns whether one is unfinished.
__device__ __forceinline__ bool find_cell(PARAMETERS, unsigned& position, Word*& cell) {
    for (; position < job[POSITIONS].integer; position += gridDim.x * blockDim.x) {
        cell = cell_at(job, cells, position);
        if (is_active(BUFFERS, cell)) return true;
    }
    return false;
}

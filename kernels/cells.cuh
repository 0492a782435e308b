// Cells lie in tiles of one warp, row by row, so a warp's accesses to a row are coalesced.
__device__ __forceinline__ Word* cell_at(Word* job, Word* cells, unsigned position) {
    return cells + (i64)(position / TILE) * (TILE * cell_rows(job)) + position % TILE;
}

// Neighbouring threads add to different copies of the sums, so their atomics do not queue on one address.
// The copy is looked up at each use: a fixed pointer would be expanded into a register pair for every sum.
#define BUFFERS job, inputs, sums + (cell[INDEX * TILE].integer & (copies - 1)) * copy_words, paths, counters

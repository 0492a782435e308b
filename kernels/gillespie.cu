// Gillespie's direct method, one thread a cell. gpussa/engine/cpu/loop.py has the same steps under the same names.
//
// Three pieces make up the source that CuPy compiles: words.cuh, the code generated for one network
// (gpussa/engine/cuda/source.py lists its functions), and this file. It is compiled with --fmad=false, and
// uses no library mathematics, so that it gives the same bits as the CPU.

extern "C" __global__ void advance(Word* orders, Word* inputs, Word* all_sums, Word* paths, Word* tally,
                                   Word* cells, i64 copies, i64 copy_words, i64 budget) {
    const i64 position = (i64)blockIdx.x * blockDim.x + threadIdx.x;
    if (position >= (i64)orders[POSITIONS].integer) return;

    // Cells lie in tiles of one warp, row by row, so a warp's accesses to a row are coalesced.
    Word* const cell = cells + position / TILE * TILE * ROWS + position % TILE;
    // Neighbouring threads add to different copies of the sums, so their atomics do not queue on one address.
    Word* const sums = all_sums + (position & (copies - 1)) * copy_words;
#define BATCH orders, inputs, sums, paths, tally

    // Every index into these is a constant, so they live in registers.
    Word registers[REGISTERS];
    Word cumulative[CHANNELS];
    double next_sample = 0.0;

    // One flat loop, so that a thread that samples or settles holds up its warp for that step alone.
    i64 work = 0;
    bool loaded = false;
    while (work < budget) {
        double when = 0.0;
        bool sound = true;
        if (!loaded) {
            if (!is_active(BATCH, cell)) return;
            loaded = !is_fresh(cell);
            load(registers, cell);
            next_sample = next_sample_time(BATCH, cell);
        }
        if (loaded) {
            // The wait is exponential at the total propensity or, for thinning, at a bound on it.
            const double time = registers[TIME].real;
            const double rate = THINNING ? propensity_bound(registers, cell)
                                         : propensities(registers, cell, time, cumulative);
            when = time + registers[WAIT].real / rate;
            const double total = THINNING ? propensities(registers, cell, when, cumulative) : rate;

            sound = is_sound(total, rate);
            if (sound && !is_interrupted(registers, cell, when)) {
                if (when > next_sample) {
                    work += record(BATCH, registers, cell, when);
                    next_sample = next_sample_time(BATCH, cell);
                }
                work += fire(BATCH, registers, cell, cumulative, uniform(registers, cell) * rate);
                registers[TIME].real = when;
                draw_wait(registers, cell);
                continue;
            }
            unload(registers, cell);
            loaded = false;
        }
        // The start, a schedule, an event, a division, a fault or the end.
        work += settle(BATCH, cell, position, when, sound);
    }
    if (loaded) unload(registers, cell);
}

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

// Gillespie's direct method, one thread a cell. gpussa/engine/codegen/direct/method.py has the same steps under the same names.
//
// The source that CuPy compiles is words.cuh, the code generated for one network, this file and merge.cu. It is
// compiled with --fmad=false, and uses no library mathematics, so that it gives the same bits as the CPU.

__device__ __forceinline__ int exact_steps(Word* job, Word* inputs, Word* sums, Word* paths, Word* counters, Word* cells,
                                           i64 copies, i64 copy_words, int budget, unsigned position) {
    Word* const cell = cell_at(job, cells, position);
    if (!is_active(BUFFERS, cell)) return 0;
    bool fresh = is_new(cell);

    // Every index into these is a constant, so they live in registers.
    Word registers[REGISTERS], cumulative[CHANNELS];
    load(registers, cell);
    double next_sample = next_sample_time(BUFFERS, cell);

    // One flat loop, so that a thread that samples or settles holds up its warp for that step alone.
    int work = 0;
    while (work < budget) {
        // The wait is exponential at the total propensity or, for thinning, at a bound on it.
        const double time = registers[TIME].real;
        const double rate = THINNING ? propensity_bound(registers, cell)
                                     : propensities(registers, cell, time, cumulative);
        const double target = next_uniform(registers, cell) * rate;
        int reaction = THINNING ? 0 : computed_here(choose(registers, cell, cumulative, target));
        double when = time + registers[WAIT].real / rate;
        const bool completes = DELAYS && next_due(registers, cell) < when;  // a delayed change comes first
        if (completes) when = next_due(registers, cell);
        const double total = THINNING ? propensities(registers, cell, when, cumulative) : rate;
        if (THINNING) reaction = computed_here(choose(registers, cell, cumulative, target));
        if (completes) reaction = NO_REACTION;

        const bool sound = is_sound(total, rate);
        const bool interrupted = fresh || !sound || is_interrupted(registers, cell, when);
        if (interrupted || when > next_sample) {
            // The start, a schedule, an event, a division, a fault or the end; or else just a sample.
            unload(registers, cell);
            if (LEAPING && is_paused(cell)) return work;
            work += capped(interrupted ? settle(BUFFERS, cell, position, when, sound) : record(BUFFERS, cell, when));
            if (!is_active(BUFFERS, cell)) return work;
            load(registers, cell);
            next_sample = next_sample_time(BUFFERS, cell);
            fresh = false;
        }
        if (!interrupted) {
            work += capped(fire(BUFFERS, registers, cell, reaction));
            registers[TIME].real = when;
            draw_next_wait(registers, cell);
            follow_step(BUFFERS, registers, cell, reaction, completes);  // bursts and delays, if there are any
        }
    }
    unload(registers, cell);
    return work;
}

#if !LEAPING
extern "C" __global__ void advance(Word* job, Word* inputs, Word* sums, Word* paths, Word* counters,
                                   Word* cells, i64 copies, i64 copy_words, i64 budget) {
    const unsigned position = blockIdx.x * blockDim.x + threadIdx.x;
    if (position >= job[POSITIONS].integer) return;
    exact_steps(job, inputs, sums, paths, counters, cells, copies, copy_words, budget, position);
}
#endif

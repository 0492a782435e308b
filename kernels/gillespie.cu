// Gillespie's direct method, one thread a cell. gpussa/engine/codegen/direct/method.py has the same steps by the same names.
//
// The source that CuPy compiles is words.cuh, the code generated for one network, cells.cuh, this file and merge.cu. It
// is compiled with --fmad=false, and uses no library mathematics, so that it gives the same bits as the CPU.

// A kept cell does, for its integral over time, and says so by a next sample at minus infinity.
__device__ __forceinline__ bool records_every_step(double next) { return __double_as_longlong(next) == -(1ll << 52); }

__device__ __forceinline__ int exact_steps(PARAMETERS, int budget, unsigned position, Word* cell) {
    // Every index into these is a constant, so they live in registers.
    Word registers[REGISTERS], cumulative[CHANNELS];
    load(registers, cell);
    double next_sample = next_sample_time(BUFFERS, cell);
    bool fresh = is_new(cell);

    // One flat loop, so that a thread that samples or settles holds up its warp for that step alone.
    int work = 0;
    while (work < budget) {
        // The wait is exponential at the total propensity or, for thinning, at a bound on it.
        const double time = registers[TIME].real;
        const double rate = THINNING ? propensity_bound(registers, cell) : propensities(registers, cell, time, cumulative);
        const double target = next_uniform(registers, cell) * rate;
        Choice reaction = THINNING ? 0 : computed_here((Choice)choose(registers, cell, cumulative, target));
        double when = time + registers[WAIT].real / rate;
        const bool completes = DELAYS && next_due(registers, cell) < when;  // a delayed change comes first
        if (completes) when = next_due(registers, cell);
        const double total = THINNING ? propensities(registers, cell, when, cumulative) : rate;
        if (THINNING) reaction = computed_here((Choice)choose(registers, cell, cumulative, target));
        if (completes) reaction = NO_REACTION;
        const bool sound = is_sound(total, rate);
        bool interrupted = fresh || !sound || is_interrupted(registers, cell, when);

        if (!interrupted && when > next_sample && !TIMED_RECORDS && !records_every_step(next_sample)) {
            next_sample = sample(BUFFERS, registers, cell, when);
            work += SAMPLE_COST;
        } else if (interrupted || when > next_sample) {
            // The start, a schedule, an event, a division, a fault or the end; or a kept cell, or a long run of samples.
            unload(registers, cell);
            if (LEAPING && is_paused(cell)) return work;
            const u64 first = next_slot(cell);
            work += capped(interrupted ? settle(BUFFERS, cell, position, when, sound) : record(BUFFERS, cell, when));
            interrupted |= has_paused(BUFFERS, cell, first);
            if (!is_active(BUFFERS, cell)) {
                if (LEAPING || !find_cell(ARGUMENTS, position, cell)) return work;
                interrupted = true;
            }
            load(registers, cell);
            next_sample = next_sample_time(BUFFERS, cell);
            fresh = is_new(cell);
        }
        if (!interrupted) {
            advance_scores(registers, cell, when, reaction);  // for sensitivities, if any are asked for
            registers[TIME].real = when;
            work += capped(fire(BUFFERS, registers, cell, reaction));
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
    unsigned position = blockIdx.x * blockDim.x + threadIdx.x;
    Word* cell;
    if (find_cell(ARGUMENTS, position, cell)) exact_steps(ARGUMENTS, budget, position, cell);
}
#endif

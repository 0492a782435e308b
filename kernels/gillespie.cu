// Gillespie's direct method, one thread a cell. gpussa/engine/codegen/direct/method.py has the same steps by the same names.
//
// The source that CuPy compiles is words.cuh, the code generated for one network, cells.cuh, this file and merge.cu. It
// is compiled with --fmad=false, and uses no library mathematics, so that it gives the same bits as the CPU.

// A kept cell does, for its integral over time, and says so by a next sample at minus infinity.
__device__ __forceinline__ bool records_every_step(double next) { return __double_as_longlong(next) == -(1ll << 52); }

// Settling costs several steps. Threads that need it wait for the end of a round, and so a warp does it for many at once.
constexpr int ROUND = 32;

__device__ __forceinline__ int exact_steps(PARAMETERS, int budget, unsigned position, Word* cell) {
    int work = 0;
    while (work < budget) {
        // Every index into these is a constant, so they live in registers.
        Word registers[REGISTERS], cumulative[CHANNELS];
        load(registers, cell);
        double when = 0, next_sample = next_sample_time(BUFFERS, cell);
        bool sound = true, interrupted = is_new(cell);

        // Threads never wait for each other's samples: one that takes a sample holds up its warp for that step alone.
#pragma unroll 1
        for (int step = interrupted ? ROUND : 0; step < ROUND && work < budget; step++) {
            // The wait is exponential at the total propensity or, for thinning, at a bound on it.
            const double time = registers[TIME].real;
            const double rate = THINNING ? propensity_bound(registers, cell) : propensities(registers, cell, time, cumulative);
            when = time + registers[WAIT].real / rate;
            const bool completes = DELAYS && next_due(registers, cell) < when;  // a delayed change comes first
            if (completes) when = next_due(registers, cell);
            sound = is_sound(THINNING ? propensities(registers, cell, when, cumulative) : rate, rate);
            if (!sound | is_interrupted(registers, cell, when)) { interrupted = true; break; }

            const double target = next_uniform(registers, cell) * rate;
            const Choice reaction = completes ? NO_REACTION : computed_here((Choice)choose(registers, cell, cumulative, target));
            if (when > next_sample) {
                if (TIMED_RECORDS || records_every_step(next_sample)) {
                    unload(registers, cell);
                    const u64 first = next_slot(cell);
                    work += capped(record(BUFFERS, cell, when));
                    load(registers, cell);
                    if (has_paused(BUFFERS, cell, first) || !is_active(BUFFERS, cell)) break;
                    next_sample = next_sample_time(BUFFERS, cell);
                } else {
                    next_sample = sample(BUFFERS, registers, cell, when);
                    work += SAMPLE_COST;
                }
            }
            advance_scores(registers, cell, when, reaction);  // for sensitivities, if any are asked for
            registers[TIME].real = when;
            work += capped(fire(BUFFERS, registers, cell, reaction));
            draw_next_wait(registers, cell);
            follow_step(BUFFERS, registers, cell, reaction, completes);  // bursts and delays, if there are any
        }
        unload(registers, cell);

        if (LEAPING && is_paused(cell)) return work;
        // The start, a schedule, an event, a division, a fault or the end.
        if (interrupted) work += capped(settle(BUFFERS, cell, position, when, sound));
        if (!is_active(BUFFERS, cell) && (LEAPING || !find_cell(ARGUMENTS, position, cell))) return work;
    }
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

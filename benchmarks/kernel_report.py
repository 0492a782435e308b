"""What the compiler shows of the CUDA kernel, and what follows from it. Nothing here is a GPU timing."""

import re
import sys
from collections import Counter

import numpy as np
from reporting import ROOT, publish, table
from workloads import paper_job, workloads

import gpussa
from gpussa.engine.backends.cuda.source import write_source
from gpussa.engine.request import make_request

sys.path.insert(0, str(ROOT / "tests"))
from nvrtc import compile_kernel

# One step and nothing else, so that its instructions can be counted.
STEP = """
extern "C" __global__ void advance(Word* words, Word* cell) {
    Word registers[REGISTERS], cumulative[CHANNELS];
    load(registers, cell);
    const double rate = propensities(registers, cell, registers[TIME].real, cumulative);
    const double target = next_uniform(registers, cell) * rate;
    const Choice reaction = computed_here((Choice)choose(registers, cell, cumulative, target));
    const double when = registers[TIME].real + registers[WAIT].real / rate;
    words[0].integer = !is_sound(rate, rate) | is_interrupted(registers, cell, when) | (when > words[1].real);
    fire(words, words, words, words, words, registers, cell, reaction);
    registers[TIME].real = when;
    draw_next_wait(registers, cell);
    unload(registers, cell);
}
"""
DIVISION = 8  # the float64 instructions that the assembler makes of one division, on its usual path
# Float64 instructions a second: half of the published peak, which counts a fused multiply-add as two.
CARDS = {"A100 (9.7 TFLOPS in float64)": 9.7e12 / 2, "RTX 4090 (1.29 TFLOPS in float64)": 1.29e12 / 2}


def source_of(network):
    return write_source(make_request(network, [1], cells=1, seed=1, start=0).plan)


def resources():
    rows = []
    for workload in workloads():
        if not workload.name.startswith("One") and "end state" not in workload.name:
            kernels = [compile_kernel(source_of(workload.network), architecture) for architecture in (80, 90)]
            figures = [" / ".join(str(kernel[key]) for kernel in kernels) for key in ("registers", "spills", "local")]
            rows.append([workload.name.removesuffix(", 501 samples"), *figures])
    return table(["sm_80 / sm_90", "Registers", "Bytes spilled", "Bytes of local memory"], rows)


def arithmetic():
    source = source_of(paper_job().network)
    ptx = compile_kernel(source[: source.index("#if !LEAPING")] + STEP, 80)["ptx"]
    counts = Counter(re.findall(r"^\s+(add|sub|mul|fma|div|setp|abs|neg|min|max|cvt)\S*\.f64\s", ptx, re.MULTILINE))
    total = counts.total() + (DIVISION - 1) * counts["div"] - counts["abs"] - counts["neg"]  # those two are free
    branches = len(re.findall(r"\bbra\b", ptx))
    bounds = table(["Card", "Bound, firings a second"], [[card, f"{rate / total:.1e}"] for card, rate in CARDS.items()])
    listed = ", ".join(f"{count} {name}" for name, count in counts.most_common())
    return (
        f"One step of the paper's loop has {branches} branches in PTX, and these float64 instructions: {listed}. "
        f"At {DIVISION} to a division, and with abs and neg free, that is {total} a firing.\n\n{bounds}"
    )


def warp_use():
    """Each reaction also makes a counter, so that the paths hold every cell's real number of firings."""
    job = paper_job()
    counting = [
        gpussa.Reaction(r.equation + (" + fired" if r.products else " fired"), rate=r.rate, propensity=r.propensity)
        for r in job.network.reactions
    ]
    network = job.network.replace(reactions=counting)
    result = gpussa.simulate(
        network, job.times, cells=8000, keep=8000, seed=1, parameters=job.parameters, record="fired"
    )
    steps = np.diff(result.trajectories.to_numpy().reshape(-1, 32, len(job.times)))
    return table(
        ["Replaying the 8000-cell job in warps of 32", "Share of thread-steps that fire"],
        [
            [
                "Threads run free, as in this kernel",
                f"{steps.mean(axis=1).sum() / steps.sum(axis=2).max(axis=1).sum():.2f}",
            ],
            [
                "If they waited for each other at every sample",
                f"{steps.mean(axis=1).sum() / steps.max(axis=1).sum():.2f}",
            ],
        ],
    )


if __name__ == "__main__":
    for section, measure in {"resources": resources, "arithmetic": arithmetic, "warps": warp_use}.items():
        publish("benchmarks/kernel-report.md", section, measure())

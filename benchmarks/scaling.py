"""Where the time could go: samples, short calls, rule-based networks, shared totals, many events and laws in time."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from peers import PYTHON
from reporting import best, publish, seconds, table
from structures import clones, doses, laws_in_time
from workloads import SHARED, for_peers, paper_job

import gpussa

ONE_CORE = {"seed": 1, "backend": "cpu", "threads": 1}
REBOP = """
import json, sys, timeit, rebop
model, built = json.load(sys.stdin), rebop.Gillespie()
for reaction in model["reactions"]:
    built.add_reaction(reaction["rate"], reaction["reactants"], reaction["products"])
print(min(timeit.repeat(lambda: built.run({}, 50, 500, rng=1), number=100, repeat=9)) / 100)
"""
BNGSIM = """
import json, sys, time, bngsim, numpy
file, until, cells = sys.argv[1], float(sys.argv[2]), int(sys.argv[3])
least = numpy.inf
for codegen in (None, False):
    simulator = bngsim.Simulator(bngsim.Model.from_net(file), method="ssa", codegen=codegen)
    simulator.run_replicates(1, t_span=(0, until / 100), n_points=2, seed=1)
    began = time.perf_counter()
    runs = simulator.run_replicates(cells, t_span=(0, until), n_points=2, seed=1)
    least = min(least, time.perf_counter() - began)
finals = [numpy.asarray(run.observables)[-1].tolist() or numpy.asarray(run.species)[-1].tolist() for run in runs]
print(json.dumps([least / cells, finals]))
"""


def peer(script, *args, given=None):
    command = [PYTHON, "-W", "ignore", "-c", script, *map(str, args)]
    return json.loads(subprocess.check_output(command, input=given, text=True).splitlines()[-1])


def cost(network, times, cells, **options):
    """Nanoseconds a firing, after compiling."""
    firings = gpussa.simulate(network, times, cells=cells, **ONE_CORE, **options).firings
    return seconds(lambda: gpussa.simulate(network, times, cells=cells, **ONE_CORE, **options)) / firings * 1e9


def against_the_ceiling():
    job = paper_job()
    with tempfile.TemporaryDirectory() as folder:
        programs = [Path(folder, str(lanes)) for lanes in (8, 12, 16, 32)]
        for program in programs:
            command = ["gcc", "-O3", "-march=native", f"-DLANES={program.name}", SHARED / "ceiling.c", "-o", program]
            subprocess.run(command, check=True)

        def ceiling(program):
            spent, firings, _ = map(float, subprocess.check_output([program]).split())
            return spent / firings * 1e9

        rounds = [
            [
                min(map(ceiling, programs)),
                *(cost(job.network, t, 16_000, parameters=job.parameters) for t in ([0, 50], job.times)),
            ]
            for _ in range(7)
        ]
    limit, end, sampled = np.min(rounds, axis=0)
    yield "The paper's loop, end state, against hand-written vector C", "1.1 times", f"{end / limit:.2f} times"
    yield "The same with 501 samples", "1.7 times", f"{sampled / limit:.2f} times"


def short_call():
    job = paper_job()
    times = job.times
    ours = best(15, call=lambda: [gpussa.simulate(job.network, times, cells=1, seed=1).mean for _ in range(100)])
    ratio = ours["call"] / 100 / peer(REBOP, given=json.dumps(for_peers(job)))
    yield "One cell through `simulate` and `.mean`, against rebop's `run`", "0.33 times", f"{ratio:.2f} times"


def rule_based():
    for name, until in {"egfr_net": 30, "prion_aggregation": 10, "fceri_fyn": 100}.items():
        file, found = SHARED / "models" / "net" / f"{name}.net", []
        first = seconds(lambda f=file, n=found: n.append(gpussa.simulate(gpussa.load(f), [1e-3], cells=8, **ONE_CORE)))
        network = found[0].network
        ours = best(3, run=lambda n=network, t=until, r=found: r.append(gpussa.simulate(n, [t], cells=64, **ONE_CORE)))
        theirs, finals = peer(BNGSIM, file, until, 24)
        error = np.maximum(found[1].std[0], np.std(finals, axis=0)) * np.sqrt(1 / 64 + 1 / 24) + 0.1
        if (abs(found[1].mean[0] - np.mean(finals, axis=0)) > 4.5 * error).any():
            raise SystemExit(f"{name} disagrees with bngsim.")
        measured = f"{theirs / (ours['run'] / 64):.1f} times; {first:.1f} s from the file to the first firing"
        yield f"{name} to time {until}, as fast as bngsim", "10 times", measured


def cliffs():
    costs = ", ".join(f"{cost(clones(n), [20], 64_000 // n):.0f}" for n in (64, 65, 200, 1000))
    yield "64, 65, 200 and 1,000 clones that die at their total", "no cliff", f"{costs} ns a firing"
    for name, build, sizes in [("timed events", doses, (1000, 2000)), ("laws in time", laws_in_time, (300, 600))]:
        times = [seconds(lambda n=n, b=build: gpussa.simulate(b(n), [n / 8], cells=8, **ONE_CORE)) for n in sizes]
        yield (
            f"{sizes[0]:,} and {sizes[1]:,} {name}, to the first result",
            "3 s, linear",
            f"{times[0]:.1f}, {times[1]:.1f} s",
        )


if __name__ == "__main__":
    rows = [row for part in (against_the_ceiling, short_call, rule_based, cliffs) for row in part()]
    publish("docs/performance.md", "scaling", table(["On one core", "Target", "Measured"], rows))

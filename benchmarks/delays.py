"""What a delay or a burst costs, against a plain firing and against bioscrape."""

import subprocess

import numpy as np
from peers import PYTHON
from reporting import best, publish, table

import gpussa
from gpussa import Network, Reaction

TIMES, CELLS, PEER_CELLS = np.linspace(0, 500, 51), 2000, 100
# Births at rate 10 that appear after 2, and decay at rate 1.
BIOSCRAPE = f"""
import time, numpy
from bioscrape.simulator import ArrayDelayQueue, DelaySSASimulator, ModelCSimInterface
from bioscrape.types import Model
birth = ([], [], "massaction", dict(k=10.0), "fixed", [], ["X"], dict(delay=2.0))
death = (["X"], [], "massaction", dict(k=1.0))
model = Model(species=["X"], reactions=[birth, death], initial_condition_dict=dict(X=0))
interface, times, least = ModelCSimInterface(model), numpy.linspace(0, 500, 501), numpy.inf
interface.py_set_dt(1.0)
for _ in range(5):
    began = time.perf_counter()
    for _ in range({PEER_CELLS}):
        DelaySSASimulator().py_delay_simulate(interface, ArrayDelayQueue.setup_queue(2, len(times), 1.0), times)
    least = min(least, time.perf_counter() - began)
print(least)
"""


CHANGES = {
    "A plain firing": {},
    "A fixed delay": {"delay": 2},
    "A gamma-distributed delay": {"delay": "gamma(4, 0.5)"},
    "A geometric burst": {"burst": "geometric(1)"},
}


def birth_and_death(**change):
    return Network([Reaction("-> X", rate=10, **change), Reaction("X ->", rate=1)])


def papers_loop(**change):
    reactions = [Reaction("X1 ->", rate=3), Reaction("X1 -> X1 + X2", rate=3, **change), Reaction("X2 ->", rate=1)]
    return gpussa.antithetic(Network(reactions), actuate="X1", measure="X2", mu=3)


def costs_of(build):
    """Nanoseconds a firing, and the firings."""

    def run(network):
        return lambda: gpussa.simulate(network, TIMES, cells=CELLS, seed=1, backend="cpu", threads=1)

    runs = {name: run(build(**change)) for name, change in CHANGES.items()}
    firings = {name: own().firings for name, own in runs.items()}
    return {name: spent / firings[name] * 1e9 for name, spent in best(7, **runs).items()}, firings


def main():
    (small, firings), (loop, _) = costs_of(birth_and_death), costs_of(papers_loop)
    rows = [
        [name, *(f"{own[name]:.1f} ({own[name] / own['A plain firing']:.1f} times)" for own in (small, loop))]
        for name in CHANGES
    ]
    spent = float(subprocess.check_output([PYTHON, "-W", "ignore", "-c", BIOSCRAPE], text=True).split()[-1])
    peer = spent / PEER_CELLS / (firings["A fixed delay"] / CELLS) * 1e9
    rows.append(
        ["bioscrape, with the fixed delay", f"{peer:.0f} ({peer / small['A fixed delay']:.0f} times ours)", "-"]
    )
    head = ["Nanoseconds per firing", "Birth and death", "The paper's loop"]
    publish("docs/performance.md", "delays", table(head, rows))


if __name__ == "__main__":
    main()

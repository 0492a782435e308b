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


def main():
    births = {
        "A plain firing": {},
        "A fixed delay": {"delay": 2},
        "A gamma-distributed delay": {"delay": "gamma(4, 0.5)"},
        "A geometric burst": {"burst": "geometric(1)"},
    }
    networks = {name: Network([Reaction("-> X", rate=10, **o), Reaction("X ->", rate=1)]) for name, o in births.items()}

    def run(network):
        return lambda: gpussa.simulate(network, TIMES, cells=CELLS, seed=1, backend="cpu", threads=1)

    firings = {name: run(network)().firings for name, network in networks.items()}
    times = best(7, **{name: run(network) for name, network in networks.items()})
    costs = {name: times[name] / firings[name] * 1e9 for name in networks}
    peer = float(subprocess.check_output([PYTHON, "-W", "ignore", "-c", BIOSCRAPE], text=True).split()[-1])
    costs["bioscrape, with the fixed delay"] = peer / PEER_CELLS / (firings["A fixed delay"] / CELLS) * 1e9
    rows = [[name, f"{cost:.1f}", f"{cost / costs['A plain firing']:.1f}"] for name, cost in costs.items()]
    publish("docs/performance.md", "delays", table(["Birth and death", "Nanoseconds per firing", "Times plain"], rows))


if __name__ == "__main__":
    main()

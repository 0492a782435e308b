"""Nanoseconds per firing beside other simulators: in one run, interleaved, and only where all agree on the means."""

import sys
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from peers import NAMES, Peer, PeerFailed
from reporting import ROOT, machine, publish, table
from scipy import stats
from workloads import SHARED, for_peers, paper_job, workloads

from gpussa.engine.backends.choice import Unusable, gpu
from gpussa.results.figures import BLUE, new_figure, save_figure

ROUNDS = 41
SECONDS = 0.06  # of one timing: short, so that each contender meets the machine's quiet moments
PATIENCE = 90  # for a peer to build a model, or to run it once
HOPELESS = 4  # a configuration this many times slower than the best peer gets three rounds only


@dataclass
class Contender:
    name: str
    run: object  # from a round's number to (seconds, firings)
    costs: list = field(default_factory=list)
    finals: list = field(default_factory=list)


def ours(workload, name, **options):
    def run(_):
        began = time.perf_counter()
        firings = workload.run(**options).firings
        return time.perf_counter() - began, firings

    run(0)  # compiles
    return Contender(name, run)


def theirs(peer, configuration, firings_a_cell):
    cells, seconds = 1, 0.0
    while seconds < SECONDS / 3:
        seconds = peer.ask(configuration=configuration, cells=(trial := cells), seed=1)["seconds"]
        cells *= 4
    # Some peers pay a fixed cost for each call, such as starting a process. Many cells make it negligible.
    cells = max(1, round(trial * SECONDS / seconds), round(5e5 / firings_a_cell))

    def run(round_):
        reply = peer.ask(configuration=configuration, cells=cells, seed=round_ + 1)
        contender.finals += reply["finals"]
        return reply["seconds"], cells * firings_a_cell

    contender = Contender(peer.name, run)
    return contender


def disagreement(reference, species, finals):
    """The worst score of the final means, if it is beyond chance."""
    mean, std = (array.isel(time=-1).sel(species=species).to_numpy() for array in (reference.mean, reference.std))
    finals = np.array(finals)
    # A rare species' count is far from normal, so allow it the error of two whole molecules.
    error = np.maximum(std, finals.std(axis=0)) * np.sqrt(1 / len(finals) + 1 / reference.cells) + 2 / len(finals)
    worst = abs((finals.mean(axis=0) - mean) / error).max()
    return worst if worst > stats.t.isf(1e-4 / len(species), reference.cells - 1) else 0


def measure(workload, versions):
    model, cells = for_peers(workload), {"cells": max(64, workload.cells)}
    reference = workload.run(parameters={}, backend="cpu", **cells)
    firings_a_cell = reference.firings / reference.cells
    contenders = [ours(workload, "gpussa", backend="cpu", threads=1)]
    if not isinstance(gpu(0), Unusable):
        contenders.append(ours(workload, "gpussa on the GPU", backend="cuda", cells=min(10**6, 128 * workload.cells)))
    row, own = {}, len(contenders)
    with ExitStack() as stack:
        for name in NAMES + ("numba",) * workload.name.startswith("Paper"):
            peer = stack.enter_context(closing(Peer(name, PATIENCE)))
            try:
                built = peer.ask(model=model)
                versions[name] = built["version"]
                contenders += [theirs(peer, option, firings_a_cell) for option in built["configurations"]]
            except PeerFailed as why:
                row[name] = str(why)
        for round_ in range(ROUNDS):
            best = min((min(c.costs) for c in contenders[own:] if c.costs), default=np.inf)
            for contender in contenders:
                slow = contender.costs and min(contender.costs) > HOPELESS * best
                if not (slow and round_ >= (1 if min(contender.costs) > 10 * HOPELESS * best else 3)):
                    seconds, firings = contender.run(round_)
                    contender.costs.append(seconds / firings * 1e9)
    for contender in contenders[own:]:
        if worst := disagreement(reference, list(model["initial"]), contender.finals):
            raise SystemExit(f"{workload.name}: {contender.name} is {worst:.1f} standard errors from gpussa.")
    for contender in sorted(contenders, key=lambda c: -min(c.costs)):
        row[contender.name] = min(contender.costs)
    rival = min((c for c in contenders if c.name in NAMES), key=lambda c: min(c.costs))
    typical = np.median(np.array(rival.costs) / contenders[0].costs)
    return row | {"best": min(rival.costs) / min(contenders[0].costs), "typical": typical}


def accuracy():
    """The timed job's own answer, against the set point and the independent reference."""
    result = paper_job().run()
    scores = (result.mean - 3).sel(species="X2", time=[25, 50]) / result.sem.sel(species="X2", time=[25, 50])
    text = f"In the 8000-cell job, the mean of X2 is {scores[0]:+.2f} and {scores[1]:+.2f} standard errors"
    text += " from the set point at times 25 and 50."
    if (file := SHARED / "reference" / "disturbance-antithetic.csv").exists():
        reference = pd.read_csv(file, index_col="time")[1:].filter(like="-mean")
        mean, error = (
            array.sel(time=reference.index, method="nearest").to_numpy() for array in (result.mean, result.sem)
        )
        scores = (mean - reference.to_numpy()) / error
        text += f" Its {scores.size} means are {np.sqrt((scores**2).mean()):.2f} standard errors from the independent"
        text += f" reference in root mean square, and {abs(scores).max():.2f} at worst."
    return text


def plot(rows):
    figure, (panel,) = new_figure(1, 1)
    figure.set_size_inches(8, 4.5)
    for name, marker in zip(NAMES, "s^Dv", strict=True):
        costs = [row[name] if isinstance(row[name], float) else np.nan for row in rows.values()]
        panel.plot(costs, list(rows), marker, label=name, color="0.35", fillstyle="none")
    for name in [name for name in next(iter(rows.values())) if name.startswith("gpussa")]:
        panel.plot(
            [row[name] for row in rows.values()], list(rows), "o" if name == "gpussa" else "*", label=name, color=BLUE
        )
    panel.set(xscale="log", xlabel="nanoseconds per firing on one core (less is better)")
    panel.invert_yaxis()
    panel.grid(axis="y", color="0.9")
    figure.legend(loc="outside upper center", ncols=6, frameon=False, columnspacing=1, handletextpad=0)
    figure.supxlabel(machine(), fontsize="x-small", color="0.4")
    save_figure(figure, ROOT / "docs" / "speed.png")


def main():
    rows, versions = {}, {}
    for workload in workloads():
        rows[workload.name] = measure(workload, versions)
        print(workload.name, rows[workload.name], file=sys.stderr, flush=True)
    columns = [*sorted(name for name in rows[paper_job().name] if name.startswith("gpussa")), *NAMES, "numba"]

    def shown(value):
        return value if isinstance(value, str) else f"{value:,.{1 if value < 100 else 0}f}"

    body = [
        [name, *(shown(row.get(column, "-")) for column in columns), f"**{row['best']:.1f}**", f"{row['typical']:.1f}"]
        for name, row in rows.items()
    ]
    head = ["Nanoseconds per firing", *columns, "Lead", "Median lead"]
    peers = ", ".join(f"{name} {version}" for name, version in versions.items())
    publish("docs/performance.md", "speed", f"{table(head, body)}\n\n{machine()}; {peers}.\n\n{accuracy()}")
    if "--print-only" not in sys.argv:
        plot(rows)


if __name__ == "__main__":
    main()

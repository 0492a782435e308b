"""The models that the benchmarks run, and their description for other simulators."""

import math
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import gpussa
from gpussa import Network, Reaction, Steps
from gpussa.model.evaluation import evaluate
from gpussa.model.expression import number, substitute
from gpussa.model.printer import text
from gpussa.model.reaction import stochastic_law
from gpussa.paper.networks import antithetic_loop, hill_loop

SHARED = Path(__file__).resolve().parents[2] / "shared"
DISTURBANCE = {"k2": Steps({25: 6})}


@dataclass(frozen=True)
class Workload:
    name: str
    network: Network
    until: float
    samples: int
    cells: int
    parameters: dict = field(default_factory=dict)  # for gpussa alone: rebop cannot change a rate during a run

    @property
    def times(self):
        return np.linspace(0, self.until, self.samples)

    def run(self, **options):
        return gpussa.simulate(
            self.network, self.times, **{"cells": self.cells, "seed": 1, "parameters": self.parameters} | options
        )


def ring(n):
    reactions = [Reaction(f"A{i} -> A{(i + 1) % n}", rate=1) for i in range(n)]
    return Network(reactions, initial={f"A{i}": 10 for i in range(n)})


def paper_job():
    return Workload("Paper's loop, 501 samples", antithetic_loop(), 50, 501, 8000, DISTURBANCE)


def workloads():
    yield paper_job()
    yield Workload("Paper's loop, end state", antithetic_loop(), 50, 2, 8000, DISTURBANCE)
    yield Workload("Hill loop, 501 samples", hill_loop(), 50, 501, 8000, DISTURBANCE)
    for name, file, until, cells in [
        ("Vilar's oscillator", "BIOMD0000000035_vilar.xml", 20, 256),
        ("Ubiquitin model", "BIOMD0000000105_ubiquitin_proteasome.xml", 5000, 256),
    ]:
        if (SHARED / "models" / file).exists():
            yield Workload(name, gpussa.load(SHARED / "models" / file), until, 101, cells)
        else:
            print(f"Left out: {name}, since {file} is not in {SHARED / 'models'}")
    for n, cells in [(100, 512), (1000, 64), (10_000, 8)]:
        yield Workload(f"Ring of {n:,}", ring(n), 10, 2, cells)
    yield Workload("One cell, paper's loop", antithetic_loop(), 200_000, 501, 1)


def for_peers(workload):
    """Plain data. Laws that are mass action are given as rate constants, the form that every peer runs fastest."""
    network = workload.network
    start = network._start_values(0.0, {})
    fixed = {name: number(value) for name, value in start.items() if name in (*network.parameters, *network.constant)}
    species = [name for name in network.initial if name not in network.constant]
    reactions = []
    for reaction in network.reactions:
        law = substitute(network._expand(stochastic_law(reaction), reaction.label), fixed)
        orders, rate = _mass_action(law, reaction.reactants)
        changes = network._changes(reaction)
        left = orders if rate is not None else {name: -n for name, n in changes.items() if n < 0}
        right = {name: left.get(name, 0) + changes.get(name, 0) for name in left | changes}
        sides = [[name for name, n in side.items() for _ in range(n)] for side in (left, right)]
        reactions.append({"reactants": sides[0], "products": sides[1], "rate": rate, "law": text(law)})
    with tempfile.TemporaryDirectory() as folder:
        gpussa.save(network, Path(folder, "model.xml"))
        sbml = Path(folder, "model.xml").read_text()
    initial = {name: int(start[name]) for name in species}
    return {
        "initial": initial,
        "reactions": reactions,
        "sbml": sbml,
        "until": workload.until,
        "samples": workload.samples,
    }


def _mass_action(law, reactants):
    orders = {name: reactants.get(name, 1) for name in sorted(law.names)}
    rates = [
        float(evaluate(law, counts)) / math.prod(math.perm(counts[name], n) for name, n in orders.items())
        for base in (9, 31)
        for counts in [{name: base + at for at, name in enumerate(orders)}]
    ]
    return orders, rates[0] if math.isclose(*rates) else None

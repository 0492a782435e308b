"""Networks that several tests use."""

import random

import numpy as np
from scipy import stats

from gpussa import Division, Event, Network, PerCell, Reaction, Steps
from gpussa.engine.request import make_request
from gpussa.paper.networks import antithetic_loop

LAWS = [
    "k * {a}",
    "k * {a} / (2 + {a} + {b})",
    "3 * k / (1 + ({a} / 4)^n)",
    "exp(-{a} / 5) + log(1 + {b})",
    "sqrt({a} * {b}) * k",
    "max(0, min({a}, 6) - abs({b} - 3))",
    "k if {a} > 2 and not {b} == 1 or {a} < 1 else 0.25",
    "1.5",
]


def from_laws(*reactions, **options):
    """Each reaction is written 'EQUATION @ PROPENSITY'."""
    parts = [text.split(" @ ") for text in reactions]
    return Network([Reaction(equation, propensity=law) for equation, law in parts], **options)


def random_network(seed, species=4, reactions=8):
    """Only sources make more molecules than they take, so nothing explodes."""
    rng = random.Random(seed)
    names = [f"S{at}" for at in range(species)]
    made = [Reaction(f"-> {rng.randint(1, 3)} {name}", rate=rng.uniform(0.5, 2)) for name in names[::2]]
    for _ in range(reactions):
        left = rng.choices(names, k=rng.randint(1, 3))
        equation = " + ".join(left) + " -> " + " + ".join(rng.choices(names, k=rng.randint(0, len(left))))
        if rng.random() < 0.5:
            made.append(Reaction(equation, rate=rng.choice([rng.uniform(0.01, 0.3), "k / 10"])))
        else:
            made.append(
                Reaction(equation, propensity=rng.choice(LAWS).format(a=rng.choice(names), b=rng.choice(names)))
            )
    initial = {name: rng.randint(0, 9) for name in names}
    return Network(
        made, species=names, parameters={"k": rng.uniform(0.5, 2), "n": rng.choice([2, 2.5])}, initial=initial
    )


def ring(n, **options):
    reactions = [Reaction(f"A{i} -> A{(i + 1) % n}", rate=1) for i in range(n)]
    return Network(reactions, initial={f"A{i}": 10 for i in range(n)}, **options)


def everything(cells=150):
    """A network and a request that use every feature at once."""
    loop = antithetic_loop()
    network = loop.replace(
        reactions=[
            *loop.reactions,
            Reaction("-> X1", propensity="(1 + sin(time)) / (1 + X2) + (2 if time > 3 else 0)"),
        ],
        events=[Event("X2 >= 8", {"X2": "floor(X2 / 2)", "N": "N + 1", "gamma2": "gamma2 * 1.1"})],
    )
    return network, {
        "times": np.linspace(0, 8, 17),
        "cells": cells,
        "seed": 5,
        "keep": 9,
        "parameters": {"k2": PerCell(stats.lognorm(0.3, scale=3)), "mu": Steps({4: 5})},
        "initial": {"X1": PerCell(np.arange(cells) % 4)},
        "sweep": {"k": [1, 2, 3], "Z1": [0, 4]},
        "record": ["X2", "Z1 - Z2", "N", "X2 / (1 + X1)"],
        "histogram": {"X2": 10},
        "covariance": True,
        "stop": "N >= 3",
        "division": Division(PerCell(stats.uniform(2, 1)), age=0.5, unsplit=["N"]),
    }


def living_cell(cells=50):
    """A network and a request with growth, division by size, bursts, delays, draws and labels."""
    network = Network(
        [
            Reaction("-> M", propensity="k * V / (1 + P / 20)", burst="geometric(2)", delay="gamma(2, 0.3)"),
            Reaction("M -> M + P", rate=2, delay=0.7),
            Reaction("M ->", rate=1),
        ],
        parameters={"k": 3, "V": "uniform(1, 1.5)"},
        rates={"V": "0.2 * V + 0.001 * P"},
        events=[Event("P > 25", {"P": "binomial(P, 0.8)"}, delay="exponential(2)")],
        labels={"P": "protein"},
    )
    return network, {
        "times": np.arange(13.0),
        "cells": cells,
        "seed": 5,
        "keep": 4,
        "sweep": {"k": [2, 4]},
        "division": Division(when="V >= 2", halve=["V"]),
        "count_firings": True,
    }


def plan_of(network, record=None, **options):
    return make_request(network, [1], cells=1, seed=1, start=0, record=record, **options).plan

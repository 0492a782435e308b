"""The engine and `ode` run random systems of events alike."""

import random

import numpy as np
import pytest

import gpussa
from gpussa import Event, Network, SimulationError

TRIGGERS = [
    "time >= {t}",
    "time > {t}",
    "time == {t}",
    "time >= {t} and {a} < {n}",
    "time > {t} or {a} == {n}",
    "{a} > {b}",
    "{a} >= {n}",
    "time >= {t} + {a}",
]
VALUES = ["rem({a} + {n}, 5)", "{b}", "{n}", "rem({a} * 2 + {b}, 7)"]


def random_events(seed):
    rng = random.Random(seed)

    def fill(forms):
        a, b = rng.sample("ABC", 2)
        return rng.choice(forms).format(a=a, b=b, n=rng.randint(0, 3), t=rng.randint(0, 3))

    events = [
        Event(
            fill(TRIGGERS),
            {rng.choice("ABC"): fill(VALUES), "log": f"rem(log * 7 + {number}, 1000003)"},
            priority=rng.choice([None, f"{number} + 10 * {rng.choice('ABC')}"]),  # never equal, so chance has no part
            **{flag: rng.random() < 0.5 for flag in ("at_start", "persistent", "values_at_trigger")},
        )
        for number in range(1, 7)
    ]
    return Network([], species=[*"ABC", "log"], events=events)


def outcome(run):
    try:
        return run().values.tolist()
    except SimulationError as error:
        return "cascade" if "each other off" in str(error) else str(error)


@pytest.mark.parametrize("first", range(0, 40, 10))
def test_random_event_systems(first):
    times, ran = np.arange(0, 8, 0.5), 0
    for network in map(random_events, range(first, first + 10)):
        cell = outcome(lambda network=network: gpussa.simulate(network, times, cells=1, backend="cpu").mean)
        assert cell == outcome(lambda network=network: gpussa.ode(network, times)), network
        ran += cell != "cascade" and cell[-1][-1] > 7
    assert ran >= 5

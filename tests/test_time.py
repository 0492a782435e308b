"""Rates that depend on time, and events."""

import math

import numpy as np
import pytest
from evidence import assert_poisson, mean_agrees, on_both, within_chance
from models import from_laws
from scipy import integrate

import gpussa
from gpussa import Division, Event, ModelError, Network, SimulationError, Steps, simulate

MANY = {"cells": 100_000, "seed": 1}

# Between them these use every rule of the interval arithmetic.
RATES = {
    "5 * (1 + sin(time))": lambda t: 5 * (1 + math.sin(t)),
    "3 * cos(3 * time)^2 + tan(time / 3)": lambda t: 3 * math.cos(3 * t) ** 2 + math.tan(t / 3),
    "abs(time - 2)^1.5 + 2^(-time) + (time - 1)^3 + 1": lambda t: abs(t - 2) ** 1.5 + 2**-t + (t - 1) ** 3 + 1,
    "6 if sin(5 * time) > 0.5 and not time^2 >= 9 else 1": lambda t: 6 if math.sin(5 * t) > 0.5 and t < 3 else 1,
    "max(0, 9 * sin(4 * time)) + min(time, 1) / (1 + time)": lambda t: (
        max(0, 9 * math.sin(4 * t)) + min(t, 1) / (1 + t)
    ),
    "4 * rem(time, 1.5) + floor(time) + factorial(ceil(time / 2))": lambda t: 4 * (t % 1.5) + t // 1 + math.ceil(t / 2),
    "sqrt(time) + log(1 + time) + cosh(time - 2) + acos(time / 5) + tanh(time)": lambda t: (
        t**0.5 + math.log1p(t) + math.cosh(t - 2) + math.acos(t / 5) + math.tanh(t)
    ),
    "9 * exp(-1 / time)": lambda t: 9 * math.exp(-1 / t),
}


@pytest.mark.parametrize("law", RATES)
def test_births_are_poisson_with_the_integrated_rate(law):
    expected = sum(integrate.quad(RATES[law], t, t + 0.05)[0] for t in np.arange(80) * 0.05)
    assert_poisson(simulate(from_laws(f"-> X @ {law}"), [4], histogram={"X": 70}, **MANY), "X", expected)


def test_thinning_on_the_gpu(cuda):
    assert on_both(from_laws(*(f"-> X @ {law}" for law in RATES), "X -> @ X * time"), [2, 4]).firings


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("5e6 if time > 500 and time < 500 + 1e-6 else 0", 5),
        ("5e6 if abs(time - 500) < 5e-7 else 0", 5),
        ("5e4 * exp(-((time - 500) / 1e-4)^2)", 5 * math.sqrt(math.pi)),
        ("2 if 3 * (time - 1) / 2 <= 6 else 0", 10),
    ],
)
def test_a_short_pulse_is_not_missed(law, expected):
    result = simulate(from_laws(f"-> X @ {law}"), [0, 1000], histogram={"X": 30}, cells=30_000, seed=1)
    assert_poisson(result, "X", expected)


def test_a_bound_follows_the_counts():
    """A idles at zero while its window grows long, and then must decay at the rate of its own time."""
    network = from_laws("-> A @ 1", "A -> @ A * time")
    expected = integrate.quad(lambda s: math.exp((s * s - 9) / 2), 0, 3)[0]
    assert_poisson(simulate(network, [3], histogram={"A": 6}, cells=400_000, seed=1), "A", expected)


def test_a_switch_that_depends_on_a_count():
    # Each birth shuts the source until the time has caught up with the count.
    result = simulate(from_laws("-> X @ 1e9 if time > X else 0"), [0.5, 1.5, 7.5], cells=9, seed=1)
    assert result.mean.values.ravel().tolist() == [1, 2, 8]


@pytest.mark.parametrize(
    ("law", "complaint", "when"),
    [
        ("1 / (2 - time)", "finite", 2),
        ("1 / time", "propensity inf", 0),
        ("1 - time", "propensity -", None),
        ("sin(time)", "propensity -", None),
    ],
)
def test_a_rate_that_is_unbounded_or_negative_is_an_error(law, complaint, when):
    with pytest.raises(SimulationError, match=complaint) as caught:
        simulate(from_laws("-> Y @ 1", f"-> X @ {law}"), [7], cells=1, seed=1)
    assert caught.value.reaction == "-> X"
    assert when is None or caught.value.time == pytest.approx(when)


def test_a_singularity_after_the_end_is_no_error():
    assert mean_agrees(simulate(from_laws("-> X @ 1 / (2 - time)"), [1.9], **MANY), "X", math.log(20))


@pytest.mark.parametrize("trigger", ["sin(time) == 0.5", "time^2 != 2"])
def test_a_trigger_whose_moment_cannot_be_found_is_refused(trigger):
    with pytest.raises(ModelError, match="exact moment"):
        from_laws("-> X @ 1", events=[Event(trigger, {"X": 0})])
    with pytest.raises(ModelError, match="exact moment"):
        simulate(from_laws("-> X @ 1"), [1], stop=trigger)


def sequence(digit, trigger="time >= 1", more=(), **options):
    """An event that appends its digit to N."""
    return Event(trigger, {"N": f"10 * N + {digit}", **dict(more)}, **{"values_at_trigger": False} | options)


# The events, and N at times 0, 1 and 3.
EVENTS = {
    "at": ([sequence(1)], [0, 1, 1]),
    "after": ([sequence(1, "time > 1")], [0, 1, 1]),
    "exactly": ([sequence(1, "time == 1"), sequence(2, "2 * time == 4")], [0, 1, 12]),
    "true at the start": ([sequence(1, "N < 5"), sequence(2, "time >= 0", at_start=False)], [1, 1, 1]),
    "true just after the start": ([sequence(1, "time > 0", at_start=False)], [1, 1, 1]),
    "listed order": ([sequence(1), sequence(2)], [0, 12, 12]),
    "priority": ([sequence(1), sequence(2, priority=1), sequence(3, priority="1 + time")], [0, 321, 321]),
    "values at the trigger": ([sequence(1), sequence(2, values_at_trigger=True)], [0, 2, 2]),
    "persistent": ([sequence(1), sequence(2, "time >= 1 and N == 0")], [0, 12, 12]),
    "not persistent": ([sequence(1), sequence(2, "time >= 1 and N == 0", persistent=False)], [0, 1, 1]),
    "cascade": ([sequence(3, "N == 12"), sequence(2, "N == 1"), sequence(1)], [0, 123, 123]),
    "periodic": ([sequence(1, "time >= due", {"due": "due + 1"})], [0, 1, 111]),
    "swap": ([Event("time >= 1", {"N": "due", "due": "N"}), Event("time >= 2", {"N": "N + 5 + due"})], [0, 1, 6]),
}


@pytest.mark.parametrize("case", EVENTS)
def test_sbmls_rules_for_events(cuda, case):
    events, expected = EVENTS[case]
    network = Network([], events=events, parameters={"due": 1})
    assert on_both(network, [0, 1, 3]).mean.values.ravel().tolist() == expected
    assert gpussa.ode(network, [0, 1, 3]).values.ravel().tolist() == expected


def test_events_of_equal_priority_go_in_random_order(cuda):
    network = Network([], events=[sequence(digit, priority=0) for digit in (1, 2, 3)])
    orders = [f"N == {order}" for order in (123, 132, 213, 231, 312, 321)]
    result = on_both(network, [1], record=orders, cells=6000)
    assert within_chance((result.mean - 1 / 6) / result.sem)


def test_an_event_sets_a_parameter_in_its_own_cell():
    network = from_laws("-> X @ b", parameters={"b": 1}, events=[Event("X >= 1", {"b": 0})])
    assert mean_agrees(simulate(network, [1], **MANY), "X", 1 - math.exp(-1))


def test_the_order_within_an_instant():
    """Steps, then division, then events, then stop, then the sample."""
    network = Network([], events=[Event("time >= 2", {"X": "X + b"})], parameters={"b": 0}, initial={"X": 40})
    result = simulate(network, [2, 5], parameters={"b": Steps({2: 100})}, division=Division(2), stop="X > 50", **MANY)
    assert mean_agrees(result, "X", 120)
    assert (result.stop_time == 2).all()


@pytest.mark.parametrize(
    ("events", "complaint"),
    [
        ([Event("N == 0", {"N": 1}), Event("N == 1", {"N": 0})], "set each other off"),
        ([Event("time > 1", {"N": 0.5}, name="half")], "'half' would set N to 0.5"),
        ([Event("time > 1", {"N": "N - 1"})], "would set N to -1"),
    ],
)
def test_events_that_cannot_run_are_errors(events, complaint):
    with pytest.raises(SimulationError, match=complaint):
        simulate(from_laws("N -> @ 0 * N", events=events), [2], cells=3)

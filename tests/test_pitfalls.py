"""Faults that users of other simulators have met, each with its right answer."""

import math
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from evidence import assert_poisson, mean_agrees, within_chance
from models import from_laws
from scipy import stats

from gpussa import Event, Network, Reaction, SimulationError, Steps, simulate

MANY = {"cells": 100_000, "seed": 1}


def test_a_rate_is_not_frozen_between_samples():
    assert_poisson(simulate(from_laws("-> X @ 2*time"), [0, 3], histogram={"X": 30}, **MANY), "X", 9)


@pytest.mark.parametrize("count", [0.29 * 100, "0.29 * 100"])
def test_a_count_just_below_an_integer_is_that_integer(count):
    result = simulate(from_laws("X -> @ X", initial={"X": count}), [0, 100], seed=1)
    assert result.mean.values.ravel().tolist() == [29, 0]


@pytest.mark.parametrize(("law", "rate"), [("X*(X-1)", 6), ("X^2", 9)])
def test_a_dimer_is_not_taken_below_zero(law, rate):
    result = simulate(from_laws(f"2 X -> @ {law}", initial={"X": 3}), [0.1, 50], record=["X", "X == 3"], **MANY)
    assert mean_agrees(result, "X == 3", math.exp(-rate * 0.1), time=0.1)
    assert not mean_agrees(result, "X == 3", math.exp(-rate / 2 * 0.1), time=0.1)
    assert (result.mean.sel(species="X", time=50), result.var.sel(species="X", time=50)) == (1, 0)


def test_a_sample_is_taken_before_the_next_jump():
    assert mean_agrees(simulate(from_laws("A -> @ A", initial={"A": 1}), [0.1], **MANY), "A", math.exp(-0.1))


def test_the_grid_does_not_change_the_path():
    few, many = (simulate(from_laws("-> X @ 10"), np.linspace(0, 5, n), cells=50, keep=50, seed=1) for n in (2, 1001))
    np.testing.assert_array_equal(few.trajectories[:, -1], many.trajectories[:, -1])


def test_the_start_is_not_the_first_sample():
    result = simulate(from_laws("A -> @ A", initial={"A": 100}), [5, 6], **MANY)
    assert mean_agrees(result, "A", 100 * np.exp([-5, -6]))


def test_there_is_no_cap_on_steps():
    result = simulate(from_laws("-> X @ 1e4"), [0, 1000], cells=8, keep=8, seed=1)
    assert within_chance((result.trajectories[:, -1] - 1e7) / 1e7**0.5)
    assert result.firings == result.trajectories.sum()


def test_a_late_start_is_exact_or_says_why_not():
    network = from_laws("-> X @ 1e4")
    assert mean_agrees(simulate(network, [1e9 + 10], start=1e9, cells=400, seed=1), "X", 1e5)
    with pytest.raises(SimulationError, match=r"clock.*nearer to time 0"):
        simulate(network, [1e13 + 10], start=1e13, cells=1)


def test_one_very_fast_firing_is_no_stall():
    assert mean_agrees(simulate(from_laws("-> A @ 1", "A -> B @ 1e25 * A"), [10], **MANY), "B", 10)


def test_a_rate_of_minus_zero_waits_for_ever():
    assert simulate(from_laws("2 X -> @ X*(X-1)"), [1], cells=3).mean.item() == 0
    assert simulate(from_laws("-> X @ -X"), [1], cells=3).mean.item() == 0


def test_an_explosion_is_an_error_that_names_the_species_and_the_time():
    with pytest.raises(SimulationError, match=r"at time [\d.]+,.* X = \d+") as caught:
        simulate(from_laws("2 X -> 3 X @ X*(X-1)", initial={"X": 2}), [100], cells=1, seed=1)
    assert (caught.value.cell, caught.value.reaction) == (0, "2 X -> 3 X")
    assert 0 < caught.value.time < 100


def test_constant_consumption_stops_at_zero():
    expected = sum((3 - n) * stats.poisson.pmf(n, 10) for n in range(3))
    assert mean_agrees(simulate(from_laws("X -> @ 1", initial={"X": 3}), [10], **MANY), "X", expected)


def test_a_boundary_species_is_not_consumed():
    result = simulate(from_laws("S -> X @ S", initial={"S": 5}, constant=["S"]), [2], histogram={"X": 30}, **MANY)
    assert result.mean.sel(species="S") == 5
    assert_poisson(result, "X", 10)


def test_an_event_that_resets_its_own_trigger_fires_once():
    network = from_laws("-> X @ 1", events=[Event("X >= 2", {"X": "0", "N": "N + 1"})])
    assert_poisson(simulate(network, [7], histogram={"2*N + X": 25}, **MANY), "2*N + X", 7)


@pytest.mark.parametrize("threads", [1, 4])
def test_cells_do_not_share_a_stream(threads):
    assert_poisson(simulate(from_laws("-> X @ 100"), [1], histogram={"X": 160}, threads=threads, **MANY), "X", 100)


def test_names_do_not_clash():
    network = from_laws(
        "-> S @ lambda*Sa*int*μ*if*not*exp",
        parameters={"lambda": 1, "Sa": 2, "int": 3} | dict.fromkeys(["μ", "if", "not", "exp"], 1),
    )
    assert_poisson(simulate(network, [1], histogram={"S": 20}, **MANY), "S", 6)


@pytest.mark.parametrize("law", ["exp(1000)", "-1", "0/0", "k", "k * (X + 1)", "log(X)", "1 / X"])
def test_a_bad_propensity_is_an_error(law):
    with pytest.raises(SimulationError, match="'-> X' has propensity") as caught:
        simulate(from_laws("-> Y @ 5", f"-> X @ {law}", parameters={"k": -1}), [1], cells=1)
    assert (caught.value.cell, caught.value.time, caught.value.reaction) == (0, 0, "-> X")


@pytest.mark.parametrize("law", ["-1", "k * X", "1 / X", "exp(1000) * X"])
def test_a_reaction_that_cannot_fire_does_not_fault(law):
    assert simulate(from_laws(f"X -> @ {law}", parameters={"k": -1}), [1], cells=2).firings == 0


def test_a_branch_that_is_not_taken_does_not_fault():
    assert simulate(from_laws("-> X @ 1 / X if X > 0 else 1"), [9], seed=1).mean > 2


@pytest.mark.parametrize("record", [None, ["X / 2"]])
def test_overflow_is_an_error(record):
    with pytest.raises(SimulationError, match=r"X reached \d+, past the limit"):
        simulate(from_laws("-> X @ 100", initial={"X": 2**31 - 5}), [0, 1], cells=20, record=record)


def test_statistics_of_the_largest_counts_are_exact():
    network = from_laws("X -> Y @ 1", initial={"X": 2**31 - 1})
    result = simulate(network, [3], cells=500, keep=500, seed=1, record=["X", "Y", "Y - X"], covariance=True)
    np.testing.assert_allclose(
        result.cov[0], result.trajectories[:, 0, 1].var(ddof=1).item() * np.outer([-1, 1, 2], [-1, 1, 2]), rtol=1e-14
    )


def test_an_idle_cell_waits_for_the_next_step():
    network = Network([Reaction("-> X", rate="b")], parameters={"b": 0})
    assert_poisson(simulate(network, [9], parameters={"b": Steps({5: 2, 7: 0})}, histogram={"X": 15}, **MANY), "X", 4)


PILING = """
import gc, sys, psutil
from gpussa import Network, Reaction, simulate
from gpussa.engine.backends.cpu import backend, jit

backend._COMPILED._size = 2
if sys.argv[1] == "leak":
    jit._dispose = lambda *leaked, kept=[]: kept.append(leaked)
sizes = []
for constant in range(1, 61):
    simulate(Network([Reaction("-> X", propensity=f"1 / ({constant} + X)")]), [1], cells=1, backend="cpu")
    gc.collect()
    sizes.append(psutil.Process().memory_info().rss)
print(sizes[-1] - sizes[19])
"""


@pytest.mark.parametrize("code", ["free", "leak"])
def test_compiled_code_does_not_pile_up(code):
    """In a fresh process, where nothing else can move the memory."""
    assert (int(subprocess.check_output([sys.executable, "-c", PILING, code])) < 4e6) == (code == "free")


@pytest.mark.parametrize(
    "call",
    [
        "simulate(birth, [1e12], cells=1, progress=True)",
        "simulate(birth, [100], cells=10**12, progress=True)",
        "simulate(birth, [1e12], cells=9, parameters={'b': 0}, division=Division(1), progress=True)",
        "cells = Population(birth, cells=20); print('ready', file=sys.stderr, flush=True); cells.advance(1e12)",
    ],
)
def test_ctrl_c_ends_a_run(call):
    """None of these would end in a year, so the process's end shows that the signal got through."""
    birth = "Network([Reaction('X -> X', propensity='b')], parameters={'b': 1})"
    script = f"import sys\nfrom gpussa import *\nbirth = {birth}\n{call}"
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE, text=True) as process:
        try:
            process.stderr.read(5)
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()

"""Unequal cells, sweeps, distributions, first passage, division and outside control."""

import math
from fractions import Fraction

import numpy as np
import pytest
from evidence import ALPHA, assert_poisson, assert_same_bits, histogram_agrees, mean_agrees, on_both, within_chance
from models import everything, from_laws
from scipy import stats

from gpussa import Division, ModelError, Network, PerCell, Population, SimulationError, Steps, simulate
from gpussa.engine.moments import totals
from gpussa.paper.networks import antithetic_loop, hill_loop

MANY = {"cells": 100_000, "seed": 1}
BIRTH = from_laws("-> X @ b", parameters={"b": 2, "c": 0})
BIRTH_DEATH = from_laws("-> X @ b", "X -> @ X", parameters={"b": 2})


def test_a_gamma_distributed_rate_gives_a_negative_binomial():
    result = simulate(
        BIRTH_DEATH, [20], parameters={"b": PerCell(stats.gamma(3, scale=2))}, histogram={"X": 40}, **MANY
    )
    assert histogram_agrees(result.histogram["X"][0], stats.nbinom(3, 1 / 3))
    assert not histogram_agrees(result.histogram["X"][0], stats.poisson(6))


def test_integral_feedback_holds_unequal_cells_and_hill_feedback_does_not():
    request = {"times": [150], "cells": 40_000, "seed": 1, "parameters": {"k2": PerCell(stats.uniform(1, 6))}}
    assert mean_agrees(simulate(antithetic_loop(), **request), "X2", 3)
    assert not mean_agrees(simulate(hill_loop(), **request), "X2", 3)


def test_drawn_values_depend_on_the_seed_the_cell_and_the_name_alone():
    drawn = PerCell(stats.uniform())
    both = simulate(BIRTH, [0], cells=5000, keep=5000, seed=1, parameters={"b": drawn, "c": drawn}, record=["b"])
    assert stats.kstest(both.per_cell["b"], "uniform").pvalue > ALPHA
    assert stats.pearsonr(both.per_cell["b"], both.per_cell["c"]).pvalue > ALPHA
    swept = simulate(BIRTH, [0], cells=9, keep=9, seed=1, parameters={"b": drawn}, sweep={"c": [1, 2]}, record=["b"])
    for used in (both.trajectories[:9], *swept.trajectories):
        np.testing.assert_array_equal(used.squeeze(), both.per_cell["b"][:9])


def test_initial_counts_per_cell_and_what_depends_on_them():
    network = from_laws("X -> Y @ 0", parameters={"half": "X / 2"}, initial={"Y": "4 * half"})
    result = simulate(network, [0], cells=3, keep=3, initial={"X": PerCell([1, 5, 2])})
    assert result.trajectories.squeeze().values.tolist() == [[1, 2], [5, 10], [2, 4]]
    assert_poisson(
        simulate(network, [0], initial={"X": PerCell(stats.poisson(4))}, histogram={"X": 15}, **MANY), "X", 4
    )


def test_a_sweep_runs_every_combination():
    result = simulate(BIRTH_DEATH, [1], cells=5000, seed=1, sweep={"b": [5, 1, 2], "X": [0, 10]})
    assert result.mean.dims == ("b", "X", "time", "species")
    expected = np.array([[5], [1], [2]]) * (1 - math.exp(-1)) + np.array([0, 10]) * math.exp(-1)
    assert mean_agrees(result, "X", expected, time=1)
    assert not mean_agrees(result, "X", expected[::-1], time=1)


def test_a_swept_name_that_is_a_dimension_gets_a_suffix():
    result = simulate(from_laws("-> X @ cell", parameters={"cell": 1}), [1], sweep={"cell": [1, 2]}, keep=1)
    assert result.trajectories.dims == ("cell_sweep", "cell", "time", "species")


def test_covariance_and_recorded_expressions():
    network = from_laws("-> A + B @ 2", "-> B @ 3")
    result = simulate(network, [1], record=["B", "A - B", "A"], covariance=True, **MANY)
    expected = np.array([[5, -3, 2], [-3, 3, 0], [2, 0, 2]])
    assert abs(result.cov[0] - expected).max() < 5 * math.sqrt((2 * 25 + 5) / MANY["cells"])  # the error of Var(B)
    np.testing.assert_array_equal(result.cov[0].values.diagonal(), result.var[0])


def test_sums_of_floats_are_exact():
    rng = np.random.default_rng(1)
    b, c = 1e8 + rng.normal(size=500) * 1e-6, rng.normal(size=500) * 10.0 ** rng.integers(-300, 100, 500)
    values = {"b": PerCell(b), "c": PerCell(c)}
    result = simulate(BIRTH, [0], cells=500, parameters=values, record=["b", "c"], covariance=True)
    exact = [list(map(Fraction, column)) for column in (b, c)]
    assert result.mean.values.ravel().tolist() == [float(sum(column) / 500) for column in exact]
    expected = [[float((sum(map(Fraction.__mul__, u, v)) - sum(u) * sum(v) / 500) / 499) for v in exact] for u in exact]
    assert result.cov[0].values.tolist() == expected


def test_carrying_between_batches_changes_nothing(monkeypatch, cpu_variant):
    network, request = everything(60)
    plain = {"times": [1, 2], "cells": 99, "seed": 1, "initial": {"X": 2**30}, "record": ["X"]}
    expected = simulate(network, **request), simulate(BIRTH, **plain)
    monkeypatch.setattr(totals, "MAX_UNCARRIED", 20)
    cpu_variant(most_cells=13)
    assert_same_bits(simulate(network, **request), expected[0])
    assert_same_bits(simulate(BIRTH, **plain), expected[1])


def test_an_undefined_expression_is_nan_only_where_it_is_undefined():
    result = simulate(BIRTH, [0, 50], cells=20, seed=1, record=["X / X", "time * X - 50 * X"], keep=1)
    np.testing.assert_array_equal(result.mean, [[np.nan, 0], [1, 0]])
    assert result.time_average.sel(species="time * X - 50 * X").isnull().all()


def test_a_histogram_has_an_open_last_bin_and_refuses_what_fits_in_none():
    result = simulate(BIRTH, [0], cells=4, initial={"X": PerCell([0, 2, 3, 9])}, histogram={"X": 3})
    assert result.histogram["X"].values.tolist() == [[1, 0, 1, 2]]
    with pytest.raises(SimulationError, match="negative or not whole"):
        simulate(BIRTH, [0], histogram={"X - 1": 3})


def test_the_time_average_is_an_integral_not_an_average_of_samples():
    network = from_laws("A -> @ A", initial={"A": 1})
    result = simulate(network, [1, 3], start=1, cells=200, keep=200, seed=1, stop="A == 0")
    alive = result.stop_time.fillna(3) - 1
    np.testing.assert_allclose(result.time_average.squeeze(), np.column_stack([np.ones(200), alive / 2]), rtol=1e-14)


def test_first_passage_of_a_birth_process_is_gamma():
    result = simulate(BIRTH, [100], stop="X >= 10", **MANY)
    assert stats.kstest(result.stop_time, stats.gamma(10, scale=1 / 2).cdf).pvalue > ALPHA
    assert stats.kstest(result.stop_time, stats.gamma(10, scale=1.01 / 2).cdf).pvalue < ALPHA
    assert (result.mean.item(), result.var.item()) == (10, 0)


@pytest.mark.parametrize(
    ("stop", "expected"), [("X == 0", 2), ("X < 0", np.nan), ("time > 2.5", 2.5), ("time >= 3", 3)]
)
def test_stopping_at_the_start_never_or_at_a_time(cuda, stop, expected):
    np.testing.assert_array_equal(on_both(BIRTH, [3], start=2, stop=stop).stop_time, np.full(70, expected))


def test_division_halves_a_birth_process():
    before = np.nextafter(60, 0)
    result = simulate(BIRTH, [before, 60], division=Division(3), histogram={"X": 35}, **MANY)
    assert_poisson(result, "X", 2 * 2 * 3, time=before)
    assert_poisson(result, "X", 2 * 3, time=60)


@pytest.mark.parametrize("count", [1, 64, 65, 1000])
def test_division_is_binomial_and_spares_what_is_unsplit(count):
    network = Network([], species=["X", "U", "C"], initial=dict.fromkeys("XUC", count), constant=["C"])
    result = simulate(network, [1], division=Division(1, unsplit=["U"]), histogram={"X": count}, **MANY)
    assert histogram_agrees(result.histogram["X"][0], stats.binom(count, 0.5))
    assert not histogram_agrees(result.histogram["X"][0], stats.binom(count, 0.52))
    assert result.mean.sel(species=["U", "C"]).values.tolist() == [[count, count]]


def test_periods_and_ages_per_cell():
    division = Division(PerCell([2, 3, 3]), age=PerCell([0, 0.5, 3]))
    result = simulate(BIRTH, [9], start=1, cells=3, initial={"X": 1000}, division=division, stop="X < 900")
    assert result.stop_time.values.tolist() == [3, 3.5, 1]


@pytest.mark.parametrize("unsplit", [[], ["Z1", "Z2"]])
def test_the_balance_of_a_dividing_loop(unsplit):
    ends = np.arange(62.0, 121, 2)
    result = simulate(
        antithetic_loop(),
        [60, *np.nextafter(ends, 0)],
        cells=5000,
        keep=5000,
        seed=1,
        division=Division(2, unsplit=unsplit),
        record=["X2", "Z1 - Z2"],
    )
    average = 2 * result.time_average[:, -1, 0] - result.time_average[:, 0, 0]
    leak = result.trajectories[:, 1:, 1].mean("time") / (2 * 2)
    for estimate, right in ((average, bool(unsplit)), (average + leak, not unsplit)):
        assert within_chance((estimate.mean() - 3) / stats.sem(estimate)) == right


@pytest.mark.parametrize("backend", ["cpu", "cuda"])
@pytest.mark.parametrize("change", [{}, {"mu": 3}, {"mu": 5, "k": 2}], ids=str)
def test_a_population_in_steps_equals_one_run(cuda, backend, change):
    network, request = everything()
    shared = {"cells": 150, "seed": 3, "division": request["division"], "initial": request["initial"]}
    fixed = {"k2": request["parameters"]["k2"], "eta": Steps({5.2: 9})}
    times = np.linspace(0, 8, 33)
    steps = {name: Steps({2.25: value}) for name, value in change.items()}
    expected = simulate(network, times, keep=150, parameters=fixed | steps, backend="cpu", **shared)
    cells = Population(network, parameters=fixed, backend=backend, **shared)
    for time in times:
        cells.advance(time, parameters=change if cells.time == 2.25 else None)
        np.testing.assert_array_equal(cells.counts, expected.trajectories.sel(time=time))
    assert (cells.time, cells.firings, cells.counts.dims) == (8, expected.firings, ("cell", "species"))


def test_a_population_takes_values_per_cell_that_stay_in_force():
    cells = Population(BIRTH.replace(rules={"twice": "2 * X"}, species=["X", "twice"]), cells=3, seed=1)
    cells.advance(10, parameters={"b": PerCell([0, 100, 0])})
    cells.advance(20)
    assert cells.counts[[0, 2]].values.tolist() == [[0, 0], [0, 0]]
    assert within_chance((cells.counts[1, 1] / 2 - 2000) / 2000**0.5)


def test_a_population_survives_a_bad_request_but_not_a_failed_run():
    cells = Population(BIRTH, cells=3, start=1)
    for until, parameters, complaint in [
        (0, None, "absolute time"),
        (2, {"b": PerCell([1])}, "1 values for 3"),
        (2, {"X": 1}, "species"),
    ]:
        with pytest.raises(ModelError, match=complaint):
            cells.advance(until, parameters=parameters)
    cells.advance(2)
    with pytest.raises(SimulationError, match="propensity -1"):
        cells.advance(3, parameters={"b": -1})
    with pytest.raises(SimulationError, match="unequal times"):
        _ = cells.counts

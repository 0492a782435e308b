"""Ensembles against independent solutions."""

import numpy as np
import pandas as pd
import pytest
from evidence import on_both, within_chance

import gpussa
from gpussa import Steps, simulate
from gpussa.paper.networks import antithetic_loop, hill_loop

CELLS = 400_000
TOP = 400


def agrees(shared, file, reference_cells, network, cells=CELLS, **parameters):
    """Means and standard deviations. The error of a variance needs the fourth moment, which histograms give."""
    reference = pd.read_csv(shared / "reference" / file).query("time > 0")
    bins = dict.fromkeys(network.species, TOP)
    result = simulate(network, reference["time"], cells=cells, seed=1, parameters=parameters, histogram=bins)
    share, scores = 1 / cells + 1 / reference_cells, []
    for name in network.species:
        mean, var = (array.sel(species=name).to_numpy() for array in (result.mean, result.var))
        fourth = (result.histogram[name].to_numpy() * (np.arange(TOP + 1) - mean[:, None]) ** 4).sum(axis=1) / cells
        scores.append((mean - reference[f"{name}-mean"]) / np.sqrt(var * share))
        scores.append((var - reference[f"{name}-sd"] ** 2) / np.sqrt((fourth - var**2) * share))
    return within_chance(scores)


@pytest.mark.parametrize(("mu", "k2"), [(1, 1), (1.02, 1), (1, 1.02)])
def test_the_antithetic_loop_and_a_two_percent_error(shared, mu, k2):
    steps = Steps({0: 3 * k2, 25: 6 * k2})
    assert agrees(shared, "disturbance-antithetic.csv", 4e6, antithetic_loop(), mu=3 * mu, k2=steps) == (mu == k2)


@pytest.mark.parametrize(
    ("file", "k2", "right"), [("hill", 3, True), ("hill", 3.06, False), ("hill-k2-from-2", 2, True)]
)
def test_the_hill_loop(shared, file, k2, right):
    assert agrees(shared, f"disturbance-{file}.csv", np.inf, hill_loop(), k2=Steps({0: k2, 25: 6})) == right


def test_tracking(shared):
    assert agrees(shared, "tracking.csv", 1e6, antithetic_loop(k2=2), 100_000, mu=Steps({0: 2, 50: 5, 100: 1}))


def test_the_ensemble_where_the_ode_oscillates(shared):
    assert agrees(shared, "oscillating-ode.csv", 1e6, antithetic_loop(mu=1, k2=1, gamma1=1, k=5, eta=100))


def load_case(shared, case):
    return gpussa.load(shared / "dsmts" / f"{case:05}-sbml-l3v1.xml")


def case_agrees(shared, case, cells=None, **parameters):
    expected = pd.read_csv(shared / "dsmts" / f"{case:05}-results.csv")
    names = [column.removesuffix("-mean") for column in expected if column.endswith("-mean")]
    kept = 10_000 if case in (5, 23) else 50_000  # these two fire 100,000 times a cell
    cells = cells or kept
    result = simulate(
        load_case(shared, case),
        expected["time"],
        cells=cells,
        keep=kept,
        seed=case,
        record=names,
        parameters=parameters,
    )
    scores = []
    for name in names:
        mu, sigma = expected[f"{name}-mean"].to_numpy(), expected[f"{name}-sd"].to_numpy()
        mean, var = (array.sel(species=name).to_numpy() for array in (result.mean, result.var))
        fixed = sigma == 0
        assert (mean[fixed] == mu[fixed]).all()
        assert (var[fixed] == 0).all()
        # The suite's Y assumes a normal distribution, and case 3 is far from one: use the measured fourth moment.
        fourth = ((result.trajectories.sel(species=name).to_numpy() - mean) ** 4).mean(axis=0)
        scores += [
            *((mean - mu)[~fixed] / sigma[~fixed]),
            *((var - sigma**2)[~fixed] / np.sqrt((fourth - var**2)[~fixed])),
        ]
    return within_chance(np.array(scores) * np.sqrt(cells))


@pytest.mark.parametrize("case", range(1, 40))
def test_the_stochastic_test_suite(shared, case):
    assert case_agrees(shared, case)


def test_the_suites_test_notices_a_wrong_rate(shared):
    assert not case_agrees(shared, 1, Mu=0.11 * 1.005)


@pytest.mark.parametrize("case", range(1, 40))
def test_the_suite_on_the_gpu(shared, cuda, case):
    assert on_both(load_case(shared, case), np.arange(51), cells=40).firings > 0

"""Sensitivities, stationary averages and common noise, against theory and the master equation."""

import math

import numpy as np
import pandas
import pytest
from evidence import assert_same_bits, on_both, within_chance
from models import everything, from_laws, living_cell, random_network
from scipy import stats

import gpussa
from gpussa import Division, Event, ModelError, Network, Notice, PerCell, Reaction, Steps, simulate, stationary
from gpussa.paper.networks import antithetic_loop

RATIO, COUPLED = "likelihood ratio", "coupled differences"
BIRTH_DEATH = Network([Reaction("-> X", rate="r"), Reaction("X ->", rate="d")], parameters={"r": 10, "d": 1})
GENE = Network(
    [
        Reaction("-> M", rate="a"),
        Reaction("M -> M + P", rate="b"),
        Reaction("M ->", rate="c"),
        Reaction("P ->", rate="d"),
    ],
    parameters={"a": 2, "b": 10, "c": 0.25, "d": 1},
)


def agrees(found, error, expected):
    return within_chance((np.asarray(found) - expected) / (np.asarray(error) + 1e-6))


def with_p(*reactions, p=2, **options):
    return Network(reactions, parameters={"p": p} | options.pop("parameters", {}), **options)


def test_the_loop_against_the_reference(shared):
    expected = pandas.read_csv(shared / "reference" / "loop-sensitivity.csv", index_col=[0, 1, 2]).to_xarray()
    names = list(expected.parameter.values)
    result = simulate(antithetic_loop(), [2, 4], cells=200_000, seed=1, sensitivity=names, histogram={"X2": 5})
    found, expected = result.sensitivity, expected.sel(species=result.mean.species)
    assert agrees(found.mean, found.sem, expected["d-mean"].values)
    assert agrees(found.var, found.var_sem, expected["d-var"].values)
    zero, error = (own["X2"].sel(count=0) for own in (found.histogram, found.histogram_sem))
    assert agrees(zero, error, expected["d-p-zero"].sel(species="X2").values)
    assert not agrees(found.mean, found.sem, 1.05 * expected["d-mean"].values)
    assert found.method == dict.fromkeys(names, RATIO)


def test_gene_expression():
    found = simulate(GENE, [30], cells=60_000, seed=1, sensitivity=list("abcd"), record=["P"]).sensitivity
    expected = np.array([39.9705, 7.9941, -318.0728, -79.9213])
    assert agrees(found.mean, found.sem, expected)
    assert not agrees(found.mean, found.sem, 1.1 * expected)


def test_intervals_cover_the_truth():
    """Of 200 intervals, 90 to 99% for each parameter and statistic: r has the ratio, and the switch T differences."""
    network = from_laws("-> X @ r if time < T else 0", "X -> @ X", parameters={"r": 10, "T": 1})
    exact = np.array([math.exp(-1) - math.exp(-2), 10 * math.exp(-1)])  # X is Poisson, so these are the variance's too
    covered = []
    for seed in range(200):
        found = simulate(network, [2], cells=2000, seed=seed, sensitivity=["r", "T"], threads=1).sensitivity._arrays
        covered.append(
            [abs(found[f"sensitivity_{k}"] - exact) < 1.96 * found[f"sensitivity_sem_{k}"] for k in ("mean", "var")]
        )
    shares = np.mean(covered, axis=0)
    assert ((shares >= 0.9) & (shares <= 0.99)).all(), shares


BIRTH = Reaction("-> X", rate=5)
# By name: a network, its keywords, the derivative of E[X(3)] by p, and the method.
PLACES = {
    "a rate of zero": (with_p(Reaction("-> X", rate="p"), p=0), {}, 3, COUPLED),
    "a law that reaches zero": (with_p(Reaction("-> X", propensity="max(0, p - 2)^2 + p")), {}, 3, RATIO),
    "a parameter that follows": (with_p(Reaction("-> X", rate="q"), parameters={"q": "p^2"}), {}, 12, RATIO),
    "a rule": (with_p(Reaction("-> X", rate="q"), rules={"q": "1 / p"}), {}, -0.75, RATIO),
    "a start value": (with_p(Reaction("X ->", rate=0.2), p=20, initial={"X": "p"}), {}, math.exp(-0.6), COUPLED),
    "a drawn start value": (with_p(BIRTH, initial={"X": "poisson(p)"}), {}, 1, COUPLED),
    "a trigger": (with_p(BIRTH, events=[Event("time > p", {"X": 0})]), {}, -5, COUPLED),
    "an assignment": (
        with_p(Reaction("-> X", rate="q"), parameters={"q": 1}, events=[Event("time > 1", {"q": "3 * p"})]),
        {},
        6,
        COUPLED,
    ),
    "a rate that an event doubles": (
        with_p(Reaction("-> X", rate="p"), events=[Event("time > 1", {"p": "2 * p"})]),
        {},
        5,
        COUPLED,
    ),
    "a switch in a law": (with_p(Reaction("-> X", propensity="5 if time < p else 1")), {}, 4, COUPLED),
    "a law in time": (with_p(Reaction("-> X", propensity="p * time")), {}, 4.5, COUPLED),
    "a delay": (with_p(Reaction("-> X", rate=5, delay="p")), {}, -5, COUPLED),
    "the rate of a delayed reaction": (with_p(Reaction("-> X", rate="p", delay="uniform(0, 2)")), {}, 2, RATIO),
    "a burst": (with_p(Reaction("-> X", rate=2, burst="geometric(p)")), {}, 6, COUPLED),
    "the rate of bursts": (with_p(Reaction("-> X", rate="p", burst="geometric(2)")), {}, 6, RATIO),
    "a rate rule": (with_p(Reaction("-> X", rate="V"), parameters={"V": 1}, rates={"V": "p"}), {}, 4.5, COUPLED),
    "a stop": (with_p(BIRTH), {"stop": "time >= p"}, 5, COUPLED),
    "a rate beside a stop": (with_p(Reaction("-> X", rate="p"), p=0.5), {"stop": "X >= 1"}, 3 * math.exp(-1.5), RATIO),
    "a period": (
        with_p(BIRTH, parameters={"c": 0}, rates={"c": 1}),
        {"division": Division(when="c >= p")},
        -2.5,
        COUPLED,
    ),
    "a rate beside division": (with_p(Reaction("-> X", rate="p")), {"division": Division(2)}, 2, RATIO),
    "steps": (with_p(Reaction("-> X", rate="p^2")), {"parameters": {"p": Steps({1: 3})}}, 16, RATIO),
    "unequal cells": (
        with_p(Reaction("-> X", rate="p^2")),
        {"parameters": {"p": PerCell(stats.uniform(1, 2))}},
        12,
        RATIO,
    ),
    "what is recorded": (with_p(Reaction("-> X", rate="p")), {"record": ["X * p"]}, 12, RATIO),
    "leaps": (with_p(Reaction("-> X", rate="1000 * p")), {"method": "leap"}, 3000, COUPLED),
}


@pytest.mark.parametrize("place", PLACES)
def test_wherever_a_parameter_acts(place):
    network, options, expected, method = PLACES[place]
    result = simulate(network, [3], cells=100_000, seed=1, sensitivity=["p"], **{"record": ["X"]} | options)
    found = result.sensitivity
    assert agrees(found.mean, found.sem, expected)
    assert not agrees(found.mean, found.sem, 1.25 * expected)
    assert found.method == {"p": method}


@pytest.mark.parametrize("seed", range(6))
def test_random_networks_against_the_master_equation(seed):
    network = random_network(seed, species=3, reactions=6)
    found = simulate(network, [1], cells=100_000, seed=seed, sensitivity=["k", "n"]).sensitivity
    for name, value in network.parameters.items():
        low, high = (
            gpussa.master_equation(network, [1], parameters={name: value + h}, tolerance=1e-10) for h in (-1e-3, 1e-3)
        )
        own = {"parameter": name}
        assert agrees(found.mean.sel(own), found.sem.sel(own), (high.mean - low.mean).values / 2e-3)
        assert agrees(found.var.sel(own), found.var_sem.sel(own), (high.var - low.var).values / 2e-3)


def test_a_network_with_a_sum_tree(cuda):
    reactions = [Reaction(f"A{i} -> A{i + 1}", rate="k") for i in range(150)]
    chain = Network(reactions, parameters={"k": 1}, initial={"A0": 20})
    found = on_both(chain, [2], cells=20_000, sensitivity=["k"], record=["A0", "A5"]).sensitivity
    assert agrees(found.mean.squeeze(), found.sem.squeeze(), 20 * stats.poisson.pmf([0, 5], 2) * np.array([-2, 3]))


@pytest.mark.filterwarnings("ignore::gpussa.Notice")
@pytest.mark.parametrize(("case", "names"), [(everything, ["eta", "k", "mu", "k2", "gamma2"]), (living_cell, ["k"])])
def test_the_same_bits_everywhere_and_the_same_paths(cuda, cpu_variant, client, tmp_path, case, names):
    network, request = case()
    result = on_both(network, **request, sensitivity=names)
    plain = simulate(network, **request, backend="cpu")
    assert all(values.tobytes() == result._arrays[key].tobytes() for key, values in plain._arrays.items())
    assert np.isfinite(result.sensitivity.sem).all()
    result.save(tmp_path / "run.nc")
    opened = gpussa.open_result(tmp_path / "run.nc")
    assert_same_bits(result, opened)
    assert_same_bits(result, simulate(opened.network, **opened.request, client=client))
    cpu_variant(threads=2, budget=5000)
    assert_same_bits(result, simulate(network, **request, sensitivity=names))


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"sensitivity": ["X"]}, "is a species"),
        ({"sensitivity": ["rr"]}, "rr"),
        ({"sensitivity": ["r", "r"]}, "once"),
        ({"sensitivity": ["r"], "cells": 3}, "cells"),
        ({"sensitivity": ["r"], "checkpoint": "run"}, "checkpoint"),
    ],
)
def test_refusals(options, complaint):
    with pytest.raises(ModelError, match=complaint):
        simulate(BIRTH_DEATH, [1], **options)


def test_the_loop_at_rest():
    settled = stationary(antithetic_loop(), after=30, until=300, cells=4000, seed=1, sensitivity=["k"])
    x2, found = {"species": "X2"}, settled.sensitivity
    assert agrees(
        [settled.mean.sel(x2), settled.var.sel(x2)], [settled.sem.sel(x2), settled.var_sem.sel(x2)], [3, 8.927]
    )
    two = {"species": ["X2", "Z1"]}
    assert agrees(found.mean.sel(two).squeeze(), found.sem.sel(two).squeeze(), [0, -3])
    assert agrees(found.var.sel(x2), found.var_sem.sel(x2), 2.776)
    assert not agrees(found.var.sel(x2), found.var_sem.sel(x2), 2)


def test_stationary_errors_allow_for_correlation():
    """The variance of a time average over T of birth and death is 2 var / (d T), less an end effect."""
    settled = stationary(BIRTH_DEATH, after=12, until=62, cells=4000, seed=1, sweep={"r": [10, 40]}, sensitivity=["d"])
    exact = np.array([[10], [40]])
    np.testing.assert_allclose(settled.sem, np.sqrt(2 * exact / 50 * (1 - 1 / 50) / 4000), rtol=0.15)
    assert agrees(settled.var, settled.var_sem, exact)
    assert agrees(settled.sensitivity.mean[..., 0], settled.sensitivity.sem[..., 0], -exact)
    assert stationary(BIRTH_DEATH, **settled.request).var.equals(settled.var)


def test_stationary_notices():
    with pytest.warns(Notice, match="X still drifted"):
        stationary(BIRTH_DEATH, after=1, until=10, seed=1)
    with pytest.warns(Notice, match="too short"):
        stationary(BIRTH_DEATH, after=20, until=21, seed=1)
    with pytest.raises(ModelError, match="after < until"):
        stationary(BIRTH_DEATH, after=2, until=1)


def test_paired_points_and_common_noise(cuda, tmp_path):
    points = pandas.DataFrame({"r": [10, 10, 10.05, 20], "X": [0, 0, 0, 30]})
    common = on_both(BIRTH_DEATH, [1], cells=5000, sweep=points, common_noise=True)
    apart = simulate(BIRTH_DEATH, [1], cells=5000, seed=1, sweep=points, backend="cpu")
    exact = (points.r * (1 - math.exp(-1)) + points.X * math.exp(-1)).to_numpy()
    assert common.mean.dims == ("point", "time", "species")
    assert list(common.mean.r) == list(points.r)
    for result in (common, apart):
        assert agrees(result.mean.squeeze(), result.sem.squeeze(), exact)
    assert common.mean[0].item() == common.mean[1].item()
    assert apart.mean[0].item() != apart.mean[1].item()
    assert (common.mean[2].item() - common.mean[0].item()) == pytest.approx(exact[2] - exact[0], abs=0.015)
    common.save(tmp_path / "run.nc")
    opened = gpussa.open_result(tmp_path / "run.nc")
    assert_same_bits(common, simulate(opened.network, **opened.request, checkpoint=tmp_path / "run"))
    with pytest.raises(ModelError, match="differs"):
        simulate(opened.network, **opened.request | {"common_noise": False}, checkpoint=tmp_path / "run")


def test_the_command(command):
    gpussa.save(BIRTH_DEATH, "m.ant")
    command(
        "run m.ant --until 1 --points 2 --seed 1 --sensitivity r,d "
        "--sweep r=5,9 --sweep X=1,2 --paired --common-noise -o r.nc"
    )
    points = pandas.DataFrame({"r": [5, 9], "X": [1, 2]})
    expected = simulate(gpussa.load("m.ant"), [0, 1], seed=1, sensitivity=["r", "d"], sweep=points, common_noise=True)
    command("table r.nc --kind sensitivity -o s.csv")
    table = pandas.read_csv("s.csv", converters={"d-mean": float})
    np.testing.assert_array_equal(table["d-mean"], expected.sensitivity.mean.values.ravel())
    assert set(table["method"]) == {RATIO}

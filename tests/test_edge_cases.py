"""Runs at the edge of what floats can do, and runs that are surely not what was meant."""

import math
import warnings

import numpy as np
import pytest
from evidence import assert_poisson, mean_agrees, on_both
from models import from_laws
from scipy import stats

import gpussa
from gpussa import (
    Division,
    Event,
    ModelError,
    Network,
    Notice,
    PerCell,
    Population,
    Reaction,
    SimulationError,
    Steps,
    loads,
    simulate,
)

MANY = {"cells": 50_000, "seed": 1}


def test_a_clock_too_coarse_for_the_firings_is_an_error():
    births = from_laws("-> X @ 1e4")
    with pytest.raises(SimulationError, match="clock"):
        simulate(births, [1.7e12 + 1], start=1.7e12, cells=8)
    cells = Population(births, start=1.7e12, cells=8)
    with pytest.raises(SimulationError, match="clock"):
        cells.advance(1.7e12 + 0.01)
    assert mean_agrees(simulate(births, [1.7e9 + 1], start=1.7e9, cells=200, seed=1), "X", 1e4)


def test_instants_that_differ_by_rounding_are_one(cuda):
    still = Network([], initial={"X": 1024}, species=["X"], parameters={"V": 16})
    result = on_both(still, [0.1, 0.2, 0.3, 0.4], division=Division(0.1, halve=["V"]), record=["V"])
    assert result.mean.values.ravel().tolist() == [8, 4, 2, 1]
    stepped = simulate(still, [0.3], parameters={"V": Steps({0.1 + 0.2: 5})}, record=["V"], cells=1)
    assert stepped.mean == 5


def test_a_cell_stops_in_the_state_that_met_the_condition():
    network = Network([], events=[Event("time >= 1", {"X": 10}), Event("time > 1", {"X": 0})])
    result = simulate(network, [2], stop="X > 5", cells=1)
    assert (result.mean, result.stop_time) == (10, 1)


@pytest.mark.parametrize(
    ("law", "until", "expected"),
    [
        ("(1 - exp(-time)) / time if time > 0 else 1", 10, 2.879805),
        ("7 - (7 / 25) * time", 25, 87.5),
        ("1 / sqrt(time)", 9, 6),
    ],
)
def test_laws_with_a_hole_a_pole_or_a_rounded_zero(law, until, expected):
    result = simulate(from_laws(f"-> X @ {law}"), [until], histogram={"X": 150}, **MANY)
    assert_poisson(result, "X", expected)


def test_a_pole_with_a_finite_integral():
    network = Network([Reaction("A ->", rate="0.5 * time^-0.5")], initial={"A": 10})
    assert mean_agrees(simulate(network, [4], **MANY), "A", 10 * math.exp(-2))


def test_mass_action_without_its_reactant_is_zero():
    reactions = [Reaction("I -> I + E", rate="1 / (S + I)"), Reaction("S ->", rate=1), Reaction("I ->", rate=1)]
    assert mean_agrees(simulate(Network(reactions, initial={"S": 1, "I": 1}), [60], **MANY), "E", 0.75)


def test_a_law_that_is_negative_by_rounding_alone_is_zero():
    text = "compartment c=10; species A in c=0, B in c=0; => A; c*10*(1-A-B); A => B; c*A; B => ; c*0.1*B"
    assert mean_agrees(simulate(loads(text), [30], **MANY), "B", 1000 / 111)
    with pytest.raises(SimulationError, match="propensity -"):
        simulate(loads(text.replace("(1-A-B)", "(0.999999-A-B)")), [30], **MANY)


@pytest.mark.parametrize("name", ["request_0_index", "mean", "histogram_0_count", "every_cell"])
def test_any_name_can_be_swept_and_saved(tmp_path, name):
    network = from_laws(f"-> X @ {name}", parameters={name: 1})
    result = simulate(network, [1], sweep={name: [1, 2, 3]}, histogram={"X": 20}, stop="X > 9", seed=1)
    result.save(tmp_path / "run.nc")
    assert gpussa.open_result(tmp_path / "run.nc").mean.equals(result.mean)


def run(network, **request):
    return simulate(network, [5], **{"cells": 200, "seed": 1} | request)


GENE = from_laws("G -> G + P @ k * G", "P -> @ P", initial={"G": 1}, parameters={"k": 20.5})
MISTAKES = {
    "rules=": lambda: from_laws("-> X @ k", parameters={"k": "1 + time"}),
    "leave that side empty": lambda: run(Network([Reaction("None -> X", rate=5)])),
    "--volume": lambda: run(loads("=> X; 1e-20; X = 0")),
    "--split all": lambda: loads("A => B; A - B; A = 9; B = 0"),
    "unsplit": lambda: run(GENE, division=Division(1)),
    "overflowed": lambda: run(GENE, histogram={"P": 5}),
    "scale=20.5": lambda: run(GENE, parameters={"k": PerCell(stats.lognorm(0.3))}),
}


@pytest.mark.parametrize("remedy", MISTAKES)
def test_a_likely_mistake_gets_one_notice_with_its_remedy(remedy):
    with pytest.warns(Notice, match=remedy) as notices:
        MISTAKES[remedy]()
    assert len(notices) == 1


def test_the_remedies_get_no_notice():
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        spread = {"k": PerCell(stats.lognorm(0.3, scale=20.5))}
        run(GENE, division=Division(1, unsplit=["G"]), histogram={"P": 80}, parameters=spread)
    assert notices == []


def test_many_notices_of_a_kind_are_one():
    text = "\n".join(f"J{n}: A{n} -> B{n}; A{n} - B{n}; A{n} = 3; B{n} = 0" for n in range(40))
    with pytest.warns(Notice, match="39 more") as notices:
        assert len(loads(text).reactions) == 80
    assert len(notices) == 1


def test_a_scale_that_loses_most_species_is_an_error():
    with pytest.raises(ModelError, match=r"round to 0.*--scale auto"):
        loads("A => B; A; C => B; C; A = 1e-6; B = 1; C = 1e-7", scale=602.2)


@pytest.mark.parametrize(
    ("text", "options", "request_", "name", "expected"),
    [
        ("species $I = 0.5; => X; 10 * I; X = 0", {}, {}, "X", 10),
        ("species $ATP = 3e9; => X; ATP / 6e8; X = 0", {}, {}, "X", 10),
        ("=> X; k; X = 0", {"parameters": {"k": 3}}, {}, "X", 6),
        ("=> n X; 1; n = 5; X = 0", {"parameters": {"n": 3}}, {}, "X", 6),
        ("=> X; k; k = 3; k.standardDeviation = 0.1; X = 0", {}, {}, "X", 6),
        ("J0: => X; 3; J1: X => ; 0 * X; X = 0", {}, {"record": ["J0 + X"]}, "J0 + X", 9),
        ("compartment c = 4; substanceOnly species A in c = 0; => A; 2", {}, {"record": ["A / c"]}, "A / c", 1),
    ],
)
def test_files_that_mean_something_plain(text, options, request_, name, expected):
    assert mean_agrees(simulate(loads(text, **options), [2], **request_, **MANY), name, expected)


def test_a_scaled_start_value_follows_its_parameter():
    network = loads("A => ; A; A = A0; A0 = 1", scale=100)
    with pytest.warns(Notice, match="rounded"):
        assert simulate(network, [0], parameters={"A0": 1 / 3}, cells=1).mean == 33


def test_a_model_without_species_reports_its_parameters():
    result = simulate(loads("p = 1; at time > 1: p = 2.5"), [0, 2], cells=1)
    assert np.ravel(result.mean.sel(species="p")).tolist() == [1, 2.5]

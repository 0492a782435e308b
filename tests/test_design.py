"""Tuning and fitting, against optima and errors that theory gives."""

import io
import math
from pathlib import Path

import numpy as np
import pandas
import pytest
from evidence import within_chance
from scipy import stats
from small_networks import TELEGRAPH, telegraph_cells

import gpussa
from gpussa import Division, ModelError, Network, Notice, PerCell, Reaction, SimulationError, Steps, fit, tune
from gpussa.design import moments, scoring, tuning

BIRTH = Network([Reaction("-> X", rate="r")], parameters={"r": 1})
BIRTH_DEATH = Network([Reaction("-> X", rate="r"), Reaction("X ->", rate="d")], parameters={"r": 3, "d": 2})
RATES = {"on": (1e-3, 10), "off": (1e-3, 10), "r": (1, 100)}


def interrupt_at(monkeypatch, owner, name, call):
    original, calls = getattr(owner, name), iter(range(10**6))

    def interrupting(*args, **keywords):
        if next(calls) == call:
            raise KeyboardInterrupt
        return original(*args, **keywords)

    monkeypatch.setattr(owner, name, interrupting)


def recovers(found, truth):
    return within_chance([(found.parameters[name] - value) / found.errors[name] for name, value in truth.items()])


def test_tuning_finds_a_known_optimum_and_an_unflattered_value():
    """For Poisson counts, E (X - c)^2 is (r - c)^2 + r, which is least at c - 1/2."""
    network = Network([Reaction("-> X", rate="a"), Reaction("-> Y", rate="b")], parameters={"a": 1, "b": 1})
    request = {"objective": "(X - 4.5)^2 + (Y - 20.5)^2", "vary": {"a": (0.1, 100), "b": (0, 50)}, "seed": 1}
    best = tune(network, [1], **request)
    a, b = best.parameters.values()
    true = (a - 4.5) ** 2 + a + (b - 20.5) ** 2 + b
    assert true < 1.005 * 24.5
    assert abs(best.value - true) < stats.t.isf(1e-4 / 2, 9) * best.sem < 1
    assert best.network.parameters == best.parameters
    assert best.firings > best.result.firings > 0
    assert tune(network, [1], **request, threads=1).parameters == best.parameters
    assert [panel.get_xlabel() for panel in best.plot().axes[:2]] == ["a", "b"]


def test_tuning_takes_a_function_and_the_keywords_of_simulate():
    def objective(result):
        return abs(result.quantile("X", 0.5) - 40).mean() + (result.mean.mean() - 40) ** 2

    options = {"division": Division(1), "histogram": {"X": "auto"}, "initial": {"X": PerCell(stats.poisson(20))}}
    best = tune(BIRTH, [1], objective=objective, vary={"r": (1, 500)}, cells=1000, seed=1, **options)
    assert best.parameters["r"] == pytest.approx(60, rel=0.03)


def test_tuning_says_when_the_best_is_on_a_bound_and_when_trials_fail():
    with pytest.warns(Notice, match="bound: r = 9"):
        assert tune(BIRTH, [1], objective="(X - 30)^2", vary={"r": (1, 9)}, cells=500, seed=1).parameters == {"r": 9}
    with pytest.warns(Notice, match="trials failed"):
        best = tune(BIRTH, [1], objective="(X - 5.5)^2", vary={"r": (-10, 10)}, seed=1)
    assert best.parameters["r"] == pytest.approx(5, abs=0.3)
    with pytest.raises(SimulationError, match="Every trial failed"):
        tune(BIRTH, [1], objective="X", vary={"r": (-9, -1)}, cells=10, seed=1)


def test_ctrl_c_keeps_the_best_point(monkeypatch):
    interrupt_at(monkeypatch, tuning, "simulate", 30)
    with pytest.warns(Notice, match="interrupted"):
        best = tune(BIRTH, [1], objective="(X - 20.5)^2", vary={"r": (0.1, 100)}, seed=1)
    assert 10 < best.parameters["r"] < 40
    interrupt_at(monkeypatch, scoring.Scoring, "refine", 0)
    with pytest.warns(Notice, match="interrupted"):
        found = fit(BIRTH, pandas.DataFrame({"time": 1, "X": [6, 8]}), vary={"r": (0.1, 100)})
    assert found.parameters["r"] == pytest.approx(7, rel=0.05)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"vary": {}}, "vary"),
        ({"vary": {"X": (1, 2)}}, "X"),
        ({"vary": {"r": (2, 1)}}, "r"),
        ({"vary": {"r": (1, math.inf)}}, "r"),
        ({"parameters": {"r": Steps({1: 2})}}, "r"),
        ({"sweep": {"r": [1, 2]}}, "r"),
        ({"objective": "Y"}, "Y"),
        ({"objective": lambda result: result.mean}, "one number"),
        ({"checkpoint": "run"}, "checkpoint"),
    ],
)
def test_tuning_refusals(options, complaint):
    with pytest.raises(ModelError, match=complaint):
        tune(BIRTH, [1, 2], **{"objective": "X", "vary": {"r": (1, 2)}, "cells": 10} | options)


@pytest.mark.parametrize("method", ["likelihood", "moments"])
def test_a_poisson_fit_has_the_estimate_and_error_of_theory(method):
    counts = np.random.default_rng(1).poisson(12, 400)
    found = fit(BIRTH, pandas.DataFrame({"time": 2, "X": counts}), vary={"r": (0.1, 100)}, method=method, seed=1)
    error = math.sqrt(counts.mean() / 400) / 2
    assert found.parameters["r"] == pytest.approx(
        counts.mean() / 2, abs=error * (0.02 if method == "likelihood" else 1)
    )
    assert found.errors["r"] == pytest.approx(error, rel=0.01 if method == "likelihood" else 0.15)
    assert (found.method, found.undetermined, found.network.parameters) == (method, (), found.parameters)


@pytest.mark.parametrize("method", [None, "moments"])
def test_the_telegraph_gene_from_afar(method):
    start, data = TELEGRAPH.replace(parameters={"on": 1, "off": 1, "r": 5}), telegraph_cells(1)
    found = fit(start, data, vary=RATES, method=method, seed=1)
    assert found.method == (method or "likelihood")
    assert recovers(found, TELEGRAPH.parameters)
    assert not recovers(found, {"r": 17})
    assert fit(start, data.sample(frac=1, random_state=1), vary=RATES, method=method, seed=1).errors == found.errors


@pytest.mark.parametrize("method", ["likelihood", "moments"])
def test_what_the_data_cannot_tell_apart_is_named(monkeypatch, method):
    monkeypatch.setattr(moments, "_MOST_EFFORT", 4)
    network = BIRTH_DEATH.replace(
        reactions=[*BIRTH_DEATH.reactions, Reaction("-> Y", rate="s"), Reaction("Y ->", rate=1)],
        parameters={"s": 1, "idle": 1},
    )
    rng, names = np.random.default_rng(1), ["r", "d", "s", "idle"]
    data = pandas.DataFrame({"X": rng.poisson(6, 300), "Y": rng.poisson(2, 300)})
    with pytest.warns(Notice, match="do not determine"):
        found = fit(network, data, vary=dict.fromkeys(names, (0.5, 20)), method=method, seed=1)
    assert found.undetermined == ("r", "d", "idle")
    assert found.errors["r"] == math.inf
    assert recovers(found, {"s": 2})


@pytest.mark.parametrize("method", ["likelihood", "moments"])
def test_times_conditions_and_gaps(method):
    network = Network(
        [Reaction("-> X", rate="r * dose"), Reaction("X ->", rate="d"), Reaction("-> Y", rate="d")],
        parameters={"r": 1, "d": 3, "dose": 1},
    )
    rng = np.random.default_rng(1)
    time, dose = np.repeat([0.5, 3], 400), np.tile([1, 2], 400)
    data = pandas.DataFrame(
        {"Time": time, "dose": dose, "X": rng.poisson(8 * dose * -np.expm1(-time)), "Y": rng.poisson(time)}
    )
    data.loc[::3, "Y"] = np.nan
    found = fit(network, data, vary={"r": (0.1, 50), "d": (0.1, 10)}, method=method, seed=1)
    assert recovers(found, {"r": 8, "d": 1})
    assert not recovers(found, {"r": 9})
    assert len([panel for panel in found.plot().axes if panel.get_title()]) == 8


def test_a_delayed_model_is_fitted_by_moments():
    network = Network([Reaction("-> X", rate="r", delay="lag")], parameters={"r": 2, "lag": 0.3})
    time = np.repeat([2, 4], 300)
    data = pandas.DataFrame({"time": time, "X": np.random.default_rng(1).poisson(5 * (time - 1))})
    found = fit(network, data, vary={"r": (0.5, 20), "lag": (0.1, 1.9)}, seed=1)
    assert found.method == "moments"
    assert recovers(found, {"r": 5, "lag": 1})
    assert found.errors["lag"] < 0.1


def test_a_model_that_cannot_describe_the_data_gets_a_notice():
    with pytest.warns(Notice, match="does not describe"):
        fit(BIRTH_DEATH, telegraph_cells(1).rename(columns={"M": "X"}), vary={"r": (1, 100)})


CLEAN = "time,X\n0.5,3\n0.5,1\n1.5,7\n1.5,4\n"


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.swapcase().replace(",", " , ").encode("utf-8-sig"),
        ("Expérience 3, 2026\n\n" + CLEAN.replace("\n1.5,7", "\n,\n\n1.5,7.0")).encode("cp1252"),
        pandas.read_csv(io.StringIO(CLEAN)).to_csv().encode(),
        (CLEAN + "2,\n2,NA\n# checked!\n####\n").encode(),
    ],
)
def test_data_as_people_save_it(tmp_path, saved):
    (tmp_path / "data.csv").write_bytes(saved)
    assert fit(BIRTH, tmp_path / "data.csv", vary={"r": (1, 9)}).parameters["r"] == pytest.approx(15 / 4, rel=1e-2)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Title\ntime,X,Z\n1,2,3", "row 2, has the column 'Z'"),
        (CLEAN + "\n2,-1", "row 7, has -1 for X"),
        (CLEAN + "2,1.5", "row 6, has 1.5 for X"),
        (CLEAN + "2,many", "row 6 has 'many'"),
        (CLEAN + "#DIV/0!,2", "row 6 has '#DIV/0!' in the column 'time'"),
        (CLEAN + "###,2", "row 6 has '###'"),
        (CLEAN + ",2", "row 6, has nothing for time"),
        ("time;X\n1;1.234", "row 2, 1.234 may have a decimal mark"),
        ("time,X,x\n1,2,3", "two columns"),
        ("time,X,r\n1,2,3", "r is a column"),
        ("1,2\n3,4", "no header"),
        ("time,X\n", "no numbers"),
        ("time\n1", "no count"),
    ],
)
def test_bad_data_is_an_error_that_gives_the_row(tmp_path, text, complaint):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(ModelError, match=complaint):
        fit(BIRTH, tmp_path / "data.csv", vary={"r": (1, 9)})


def test_a_measured_input(command):
    Path("light.csv").write_text("Light in well 3\nt;light\n0;0,5\n\n1,5;4\n")
    expected = Steps({0: 0.5, 1.5: 4})
    assert Steps("light.csv") == Steps(pandas.Series([0.5, 4], index=[0, 1.5])) == expected
    gpussa.save(BIRTH, "m.ant")
    command("run m.ant --until 2 --points 2 --seed 1 --steps r=light.csv -o r.nc")
    assert gpussa.open_result("r.nc").mean.equals(
        gpussa.simulate(BIRTH, [0, 2], seed=1, parameters={"r": expected}).mean
    )
    refused = {"0,1\n0,2": "a second value", "0,1,2": "needs two", "0,1\n1,": "row 2"}
    refused |= {f"t,u\n{first}\n1,2": "row 2 has" for first in ("#REF!,1", "about 0,1", "0,1?", "\uff10,\uff11")}
    for text, complaint in refused.items():
        Path("light.csv").write_text(text)
        with pytest.raises(ModelError, match=complaint):
            Steps("light.csv")


def test_the_commands(command):
    gpussa.save(BIRTH, "m.ant")
    Path("data.csv").write_text(CLEAN)
    assert "likelihood" in command("fit m.ant data.csv --vary r=1:9 -o fitted.ant --plot fit.png").stdout
    assert gpussa.load("fitted.ant").parameters["r"] == pytest.approx(15 / 4, rel=1e-2)
    command(
        "tune m.ant --objective '(X - 5.5)^2' --vary r=1:20 --after 1 --until 1 --points 1 "
        "--seed 1 -o tuned.xml --plot tune.png"
    )
    assert gpussa.load("tuned.xml").parameters["r"] == pytest.approx(5, abs=0.3)
    assert "LOW:HIGH" in command("fit m.ant data.csv --vary r=1", fails=True).stderr

"""Automatic and given bins, and quantiles, against the kept cells themselves."""

import warnings

import numpy as np
import pytest
from evidence import assert_same_bits, on_both
from high_counts import mass_action
from scipy import stats

from gpussa import ModelError, Notice, PerCell, open_result, simulate

TWO = mass_action({"-> A": 30, "A ->": 1, "-> B": 28, "B ->": 1})
WIDE = {"initial": {"A": PerCell(stats.randint(0, 100_000))}}


def counted(result, name, edges):
    values = result.trajectories.sel(species=name).T.to_numpy()
    return [np.bincount(np.searchsorted(edges, own, "right"), minlength=len(edges) + 1) for own in values]


@pytest.mark.parametrize("edges", [[-3, 0, 2, 7], [0.5], np.geomspace(0.1, 30, 9)])
@pytest.mark.parametrize("name", ["A", "A - B", "A / 4 - 5"])
def test_edges_are_open_at_both_ends_and_a_value_on_one_goes_above(cuda, name, edges):
    with warnings.catch_warnings(action="ignore", category=Notice):
        result = on_both(TWO, [0, 0.2, 3], cells=300, keep=300, record=[name], histogram={name: edges})
    assert result.histogram[name].dims == ("time", "bin")
    np.testing.assert_array_equal(result.histogram[name], counted(result, name, edges))


@pytest.mark.parametrize(
    ("name", "options", "width"), [("A", {}, 1), ("A - B", {}, 1), ("A", WIDE, 32), ("A / 3", {}, 1 / 8)]
)
def test_automatic_bins_hold_every_cell_whatever_the_batches(cuda, cpu_variant, tmp_path, name, options, width):
    request = {
        "times": [0, 0.1, 3],
        "cells": 400,
        "keep": 400,
        "seed": 1,
        "record": [name],
        "histogram": {name: "auto"},
    }
    result = on_both(TWO, **request | options)
    found = result.histogram[name]
    lows = found[found.dims[-1] if name != "A / 3" else "low"].to_numpy()
    assert set(np.diff(lows)) == {width}
    np.testing.assert_array_equal(np.pad(found, [(0, 0), (1, 1)]), counted(result, name, [*lows, lows[-1] + width]))
    result.save(tmp_path / "run.nc")
    assert open_result(tmp_path / "run.nc").histogram[name].identical(found)
    cpu_variant(threads=2, budget=3000)
    assert_same_bits(result, simulate(TWO, **request | options))


def test_automatic_bins_do_not_depend_on_resuming(tmp_path):
    growth = mass_action({"X -> 2 X": 1}, X=1)
    request = {"times": [7], "seed": 1, "histogram": {"X": "auto"}}
    for cells in (2, 20, 600):
        resumed = simulate(growth, cells=cells, checkpoint=tmp_path / "run", **request)
    assert_same_bits(resumed, simulate(growth, cells=600, **request))


def test_quantiles():
    levels, request = [0, 0.05, 0.5, 0.95, 1], {"cells": 1000, "keep": 1000, "seed": 1}
    with pytest.warns(Notice, match="B overflowed"):
        result = simulate(TWO, [1, 3], histogram={"A": "auto", "B": 20}, **request)
    expected = np.quantile(result.trajectories.sel(species="A"), levels, axis=0, method="inverted_cdf").T
    np.testing.assert_array_equal(result.quantile("A", levels), expected)
    assert result.quantile("A", levels).dims == ("time", "quantile")
    with pytest.warns(Notice, match="open bin"):
        assert np.isnan(result.quantile("B", 0.99)).all()
    wide = simulate(TWO, [0], histogram={"A": "auto"}, **request, **WIDE)
    expected = np.quantile(wide.trajectories[:, 0, 0], levels, method="inverted_cdf")
    np.testing.assert_allclose(wide.quantile("A", levels)[0], expected, atol=32)
    with pytest.raises(ModelError, match="from 0 to 1"):
        result.quantile("A", 95)


@pytest.mark.parametrize("bins", ["all", [2, 1], [1, 1], [0, np.inf], [], 0, 2.5])
def test_bad_bins(bins):
    with pytest.raises(ModelError, match="histogram of A"):
        simulate(TWO, [1], histogram={"A": bins})

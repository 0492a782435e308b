"""Results: their files and their plots."""

import errno
import os
import pickle
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray
from evidence import assert_same_bits
from matplotlib import pyplot
from models import everything, from_laws, ring
from scipy import stats

from gpussa import ModelError, Notice, PerCell, load, master_equation, open_result, save, simulate
from gpussa.paper.networks import antithetic_loop
from gpussa.results import netcdf

DATA = Path(__file__).with_name("data")


@pytest.fixture(scope="module")
def full():
    network, request = everything()
    return simulate(network, **request)


@pytest.fixture(scope="module")
def plain():
    return simulate(antithetic_loop(), np.linspace(0, 5, 11), cells=30, seed=2**70, record=["X2", "-Z1"])


def test_a_saved_result_opens_whole_and_runs_again(tmp_path, full, plain):
    odd = simulate(
        from_laws("-> µ @ mean + time_", parameters={"mean": 1, "time_": 1}), [1], sweep={"mean": [1, 2], "µ": [3]}
    )
    for result in (full, plain, odd):
        result.save(tmp_path / "résultat 1.nc")
        for opened in (open_result(tmp_path / "résultat 1.nc"), pickle.loads(pickle.dumps(result))):
            assert_same_bits(opened, result)
            assert opened.mean.identical(result.mean)
            assert opened.trajectories.dtype == result.trajectories.dtype
            assert (opened.network, opened.seed, opened.backend, opened.versions) == (
                result.network,
                result.seed,
                result.backend,
                result.versions,
            )
        assert_same_bits(
            simulate(
                open_result(tmp_path / "résultat 1.nc").network, **open_result(tmp_path / "résultat 1.nc").request
            ),
            result,
        )


def test_xarray_opens_the_file_by_itself(tmp_path, full):
    full.save(tmp_path / "run.nc")
    with xarray.open_dataset(tmp_path / "run.nc") as dataset:
        assert dataset["mean"].equals(full.mean)
        assert dataset["histogram_0"].dtype == np.int64


def test_a_distribution_that_cannot_be_stored_says_so(tmp_path):
    drawn = PerCell(stats.rv_histogram(([1, 2], [0, 1, 2]), density=False))
    simulate(antithetic_loop(), [1], parameters={"k": drawn}).save(tmp_path / "run.nc")
    opened = open_result(tmp_path / "run.nc")
    with pytest.raises(ModelError, match="cannot be stored"):
        simulate(opened.network, **opened.request)


@pytest.mark.parametrize("number", range(1, netcdf.FORMAT + 1))
def test_a_result_of_every_format_opens(number):
    """The file holds everything(cells=12), and its stream still gives the same bits."""
    opened = open_result(DATA / f"result-format-{number}.nc")
    assert opened.cov.dims == ("k", "Z1", "time", "species", "other")
    assert_same_bits(simulate(opened.network, **opened.request), opened)


def test_a_stored_solution_opens():
    """The file holds births at 4 and deaths at 1, from none."""
    opened = open_result(DATA / "solution-format-2.nc")
    found, means = opened.probability("X"), 4 * -np.expm1(-np.array([[1], [np.inf]]))
    np.testing.assert_allclose(found, stats.poisson.pmf(np.arange(found.shape[1]), means), atol=1e-6)
    np.testing.assert_allclose(master_equation(opened.network, **opened.request).var, opened.var, rtol=1e-4)


def test_stored_derivatives_bins_and_paired_points_open():
    opened = open_result(DATA / "result-format-2-derivatives.nc")
    again = simulate(opened.network, **opened.request)
    assert opened.histogram["X"].equals(again.histogram["X"])
    for part in ("mean", "sem", "var", "var_sem"):
        xarray.testing.assert_allclose(getattr(opened.sensitivity, part), getattr(again.sensitivity, part))


def test_what_cannot_be_opened(tmp_path, plain):
    path = tmp_path / "run.nc"
    with pytest.raises(ModelError, match="no file"):
        open_result(path)
    plain.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["gpussa_format"] = 99
    with pytest.raises(ModelError, match=r"format 99.*Upgrade"):
        open_result(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(ModelError, match="damaged"):
        open_result(path)


def test_the_csv_has_full_precision_and_no_formula(tmp_path, plain, full):
    plain.save(tmp_path / "run.csv")
    table = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1)
    assert list(pd.read_csv(tmp_path / "run.csv")) == ["time", "X2-mean", "'-Z1-mean", "X2-sd", "'-Z1-sd"]
    np.testing.assert_array_equal(table, np.column_stack([plain.mean["time"], plain.mean, plain.std]))
    assert full.to_pandas().loc[(3, 4, 8), "X2-sd"] == full.std.sel(k=3, Z1=4, time=8, species="X2")


@pytest.mark.parametrize("name", ["run.nc", "run.csv"])
def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch, plain, name):
    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / name).write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space left"):
        plain.save(tmp_path / name)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "old")]


def test_what_was_not_asked_for_says_how_to_ask(plain):
    with pytest.raises(ModelError, match="covariance=True"):
        _ = plain.cov
    assert not hasattr(plain, "stop_time")
    with pytest.raises(KeyError, match="histogram="):
        _ = plain.histogram["X2"]


def test_a_result_is_not_taken_for_a_model(tmp_path, plain):
    with pytest.raises(ModelError, match=r"result\.save"):
        save(plain, tmp_path / "run.nc")
    with pytest.raises(ModelError, match="open_result"):
        load(DATA / "result-format-1.nc")


def test_a_sweep_prints_its_points():
    still = from_laws("A -> @ 0 * A", "B -> @ 0 * B")
    lines = repr(simulate(still, [2], cells=3, seed=1, sweep={"A": [1, 20], "B": range(11)})).splitlines()
    assert lines[0].startswith("Result of 3 cells at each of 22 sweep points, 1 sample to time 2 (seed 1")
    assert lines[1].split()[-2:] == ["A", "B"]
    assert " ".join(lines[2 + 11 + 4].split()) == "A = 20, B = 4 20 (0) 4 (0)"
    assert lines[-1] == "  and 2 more sweep points"


def test_one_cell_has_no_variance_and_a_drawn_seed_is_reported():
    result = simulate(antithetic_loop(), [9], cells=1, keep=1)
    assert result.var.isnull().all()
    assert_same_bits(simulate(antithetic_loop(), [9], cells=1, keep=1, seed=result.seed), result)
    assert simulate(antithetic_loop(), [0], cells=1).seed != result.seed


def test_plots_show_the_data(tmp_path, plain, full):
    np.testing.assert_array_equal(plain.plot(tmp_path / "a.png").axes[0].lines[0].get_ydata(), plain.mean[:, 0])
    heat = full.plot(tmp_path / "b.svg", species="X2").axes[0].collections[0].get_array()
    np.testing.assert_array_equal(heat, full.mean.sel(species="X2", time=8).T)
    line = full.plot(kind="sweep", species="N", at={"Z1": 4, "time": 2}).axes[0].lines[0]
    np.testing.assert_array_equal(line.get_ydata(), full.mean.sel(species="N", Z1=4, time=2))
    point = {"k": 2, "Z1": 0}
    assert len(full.plot(kind="time", species="X2", at=point).axes[0].lines) == 1 + 9
    bars = full.plot(kind="histogram", at=point | {"time": 8}).axes[0].patches
    drawn = np.concatenate([bar.get_data().values for bar in bars]) * 150
    counts = full.histogram["X2"].sel(point)[-1].to_numpy()
    np.testing.assert_allclose(np.trim_zeros(drawn, "b"), np.trim_zeros(counts, "b"))
    panel = pyplot.subplots()[1]
    assert full.plot(kind="survival", at=point, ax=panel) is panel.figure
    assert panel.lines[0].get_ydata()[-1] == pytest.approx(full.stop_time.sel(point).isnull().mean().item())


def test_only_a_counts_band_stops_at_zero(tmp_path, plain):
    assert (plain.mean - plain.std).sel(species="X2").min() < 0
    lowest = [panel.collections[0].get_paths()[0].vertices[:, 1].min() for panel in plain.plot(tmp_path / "a.png").axes]
    assert lowest == [0, (plain.mean - plain.std).sel(species="-Z1").min()]


def test_plots_say_what_they_cannot_show(tmp_path, plain):
    with pytest.raises(ModelError, match="histogram="):
        plain.plot(kind="histogram")
    with pytest.raises(ModelError, match=r"\.png"):
        plain.plot(tmp_path / "figure.doc")
    with pytest.warns(Notice, match="9 of 13"):
        simulate(ring(13), [0, 1], cells=2).plot(tmp_path / "ring.png")

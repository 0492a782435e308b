"""What a figure shows, and the commands that plot and export a saved result."""

import io
import re
from pathlib import Path

import numpy as np
import pandas
import pytest
from high_counts import mass_action
from models import ring

import gpussa
from gpussa import ModelError, Network, Notice, Reaction, simulate

NETWORK = Network(
    [Reaction("-> X", rate="r", burst="floor(b)"), Reaction("X ->", rate=1)],
    parameters={"r": 5, "b": 1, "u": 1, "v": 1},
)


def run(times=(10,), network=NETWORK, **options):
    return simulate(network, times, seed=1, **options)


def test_any_statistic_over_a_sweep():
    result = run(sweep={"b": [1, 3, 5]}, cells=20_000)
    mean, var = result.mean.squeeze(), result.var.squeeze()
    expected = {"mean": mean, "var": var, "std": var**0.5, "cv": var**0.5 / mean, "fano": var / mean}
    for statistic, values in expected.items():
        np.testing.assert_allclose(
            result.plot(kind="sweep", statistic=statistic).axes[0].lines[0].get_ydata().astype(float), values
        )
    with pytest.raises(ModelError, match="fano"):
        result.plot(statistic="fanno")


def test_a_map_of_sampling_error_is_flat_and_says_so():
    flat, steep = (run(sweep={name: np.arange(1, 7), "v": np.arange(1, 7)}).plot().axes[0] for name in "ur")
    for panel, is_flat in ((flat, True), (steep, False)):
        mesh = panel.collections[0]
        assert (np.ptp(mesh.get_array()) < 0.15 * np.ptp(mesh.get_clim())) == is_flat
        assert ("within sampling error" in panel.get_title()) == is_flat


def test_every_column_of_a_sweep_is_wide_enough_to_see():
    figure = run(sweep={"u": [0, 0.01, 0.1, 1, 10, 100], "r": [0.1, 5]}, cells=50).plot()
    figure.draw_without_rendering()
    panel = figure.axes[0]
    edges = panel.transData.transform(panel.collections[0].get_coordinates()[0])[:, 0]
    assert np.diff(edges).min() > np.ptp(edges) / 10
    assert [label.get_text() for label in panel.get_yticklabels()] == ["0.1", "5"]


def test_a_narrow_peak_in_a_wide_histogram_shows():
    still = mass_action({"P ->": 1e-12}, P=1001)
    mesh = run([1, 2], still, histogram={"P": 10_000}).plot(kind="histogram").axes[0].collections[0]
    assert mesh.get_array().shape[0] < 20
    np.testing.assert_array_equal(mesh.get_array().max(axis=0), 1)


def test_one_sample_time_has_an_error_bar():
    result = run()
    ((low, high),) = (segment[:, 1] for segment in result.plot().axes[0].collections[0].get_segments())
    assert (low, high) == pytest.approx(
        (result.mean.item() - result.std.item(), result.mean.item() + result.std.item())
    )


def test_at_takes_a_value_as_it_was_printed():
    result = run(sweep={"r": np.geomspace(1, 10, 4)})
    assert "4.642" in repr(result)
    assert result.plot(at={"r": 4.642}).axes[0].lines[0].get_ydata() == result.mean[2].item()
    with pytest.raises(ModelError, match=r"nearest is 4\.6415"):
        result.plot(at={"r": 4.7})


def test_many_species_become_a_readable_few():
    with pytest.warns(Notice, match="of 40"):
        figure = run([0, 1], ring(40), cells=20).plot()
    assert len(figure.axes) <= 12
    assert "of 40" in " ".join(text.get_text() for text in figure.texts)


def test_spectra_and_sensitivities_in_one_call():
    result = run(np.linspace(0, 40, 201), cells=50, keep=50, sensitivity=["r"])
    density = gpussa.spectrum(result, after=20)["mean"].squeeze()
    np.testing.assert_allclose(result.plot(kind="spectrum").axes[0].lines[0].get_ydata(), density[1:])
    np.testing.assert_array_equal(
        result.sensitivity.plot().axes[0].lines[0].get_ydata(), result.sensitivity.mean.squeeze()
    )


def test_a_saved_result_is_plotted_and_exported(command):
    Path("m.ant").write_text("=> X; r; X => ; X; X = 0; r = 5")
    options = "--histogram X=auto --histogram=-X=-8,-2 --record X --record=-X"
    options += " --keep 2 --stop X>8 --covariance --count-firings"
    command(f"run m.ant --until 3 --points 4 --cells 200 --seed 1 --sweep r=4,6 {options} -o r.nc -o r.csv")
    result = gpussa.open_result("r.nc")
    assert command("table r.nc").stdout == Path("r.csv").read_text()

    def table(kind, **options):
        return pandas.read_csv(io.StringIO(command(f"table r.nc --kind {kind}").stdout), **options)

    cells = table("histogram")
    assert set(cells.species) == {"X", "'-X"}
    np.testing.assert_array_equal(cells[cells.species == "X"].cells, result.histogram["X"].values.ravel())
    for kind, column, expected in [
        ("stop-times", "stop_time", result.stop_time),
        ("paths", "value", result.trajectories),
        ("covariance", "covariance", result.cov),
        ("firings", "firings", result.firings_by_reaction),
    ]:
        np.testing.assert_array_equal(table(kind, converters={column: float})[column], expected.values.ravel())
    command("plot r.nc -o a.png -o a.svg --kind sweep --statistic fano --species X --at time=2")
    assert "Fano factor" in Path("a.svg").read_text()
    assert "sensitivity" in command("table r.nc --kind sensitivity", fails=True).stderr
    assert "different files" in command("plot r.nc -o a.png -o a.png", fails=True).stderr
    assert "--stop" in command("run m.ant --until 1 --stop X>1 --stop X>2", fails=True).stderr


def test_an_output_that_fails_loses_nothing_else(command, monkeypatch):
    def full(*_):
        raise OSError(27, "File too large")

    monkeypatch.setattr("gpussa.results.table.write_csv", full)
    outcome = command("run antithetic_loop.ant --until 1 -o r.csv --plot r.png", fails=True)
    rescued = gpussa.open_result(re.search(r"result is in (\S+\.nc)", outcome.stderr)[1])
    assert f"seed {rescued.seed}" in outcome.stdout
    assert "r.csv was not written: File too large" in outcome.stderr
    assert Path("r.png").exists()

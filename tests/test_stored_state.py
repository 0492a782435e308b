"""Files from earlier releases, and states that outlive their process."""

import copy
import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from evidence import assert_same_bits
from models import everything, plan_of
from scipy import stats

from gpussa import Event, ModelError, Network, Notice, PerCell, Population, Reaction, Steps, open_result, simulate
from gpussa.engine.lowering.lower import lower
from gpussa.engine.request import make_request
from gpussa.engine.scheduling.checkpoints import archive, format_1

DATA = Path(__file__).with_name("data")
BIRTH_DEATH = [Reaction("-> X", rate="birth"), Reaction("X ->", rate="death")]
STORED = {path.stem: path.with_suffix(".nc") for path in sorted(DATA.glob("[0-9]*.checkpoint"))}
STORED["format-1"] = DATA / "result-format-1.nc"
del STORED["1-custom"]


def assert_as_stored(result, stored):
    """The last bit of SciPy's quantiles depends on the processor, and moves that cell's firing times by as much."""
    for name, values in stored.per_cell.items():
        np.testing.assert_allclose(result.per_cell[name], values, rtol=1e-15)
        if (moved := (result.per_cell[name] != values).to_numpy()).any():
            ours, theirs = result._arrays["time_average"], stored._arrays["time_average"]
            np.testing.assert_allclose(ours[:, moved], theirs[:, moved], rtol=1e-13)
            ours[:, moved], result.per_cell[name][moved] = theirs[:, moved], values[moved]
    assert_same_bits(result, stored)


def coin(chance):
    return {"birth": PerCell(stats.rv_discrete(values=([500, 1000], [1 - chance, chance])))}


@pytest.mark.parametrize("name", STORED)
def test_a_stored_run_finishes_and_repeats_with_its_bits(cuda, tmp_path, name):
    """Each checkpoint holds an interrupted run of the experiment in its result."""
    expected = open_result(STORED[name])
    assert any(task[5] for task in archive.read(DATA / f"{name}.checkpoint")[0]["tasks"])
    for backend in ("cpu", "cuda"):
        path = shutil.copy(DATA / f"{name}.checkpoint", tmp_path)
        assert_as_stored(simulate(expected.network, **expected.request, checkpoint=path, backend=backend), expected)
    assert_as_stored(simulate(expected.network, **expected.request, backend="cpu"), expected)


def test_every_format_is_stored():
    assert {archive.read(path)[0]["gpussa_checkpoint"] for path in DATA.glob("*.checkpoint")} == {1, archive.FORMAT}


def test_a_format_1_checkpoint_with_a_custom_distribution_resumes_with_a_notice(tmp_path):
    expected, path = open_result(DATA / "1-custom.nc"), shutil.copy(DATA / "1-custom.checkpoint", tmp_path)
    with pytest.warns(Notice, match="only 100 quantiles"):
        resumed = simulate(expected.network, **expected.request | {"parameters": coin(0.5)}, checkpoint=path)
    assert_same_bits(resumed, expected)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [([1, 2, 3], [0, 1, 2]), ([1, 7, 8], [0, 1, 2]), ([3, 1, 2], [1, 2, 0]), ([7, 1, 8], None)],
)
def test_format_1_parameters_are_put_right_or_refused(columns, expected):
    events = [Event("X > 1", {"b": "b * X", "c": "c + X"})]
    network = Network([Reaction("-> X", rate="a * b * c")], parameters={"a": 1, "b": 2, "c": 3}, events=events)
    request, zero = make_request(network, [1], cells=1, seed=1, start=0), np.zeros(1, np.int64)
    arguments = request, dict.fromkeys(("point", "index", "change"), zero), np.array([columns], float)
    if expected:
        assert format_1._parameter_order(*arguments) == expected
    else:
        with pytest.raises(format_1.UnknownOrder, match="b, c"):
            format_1._parameter_order(*arguments)


def test_the_layout_ignores_the_order_of_dicts():
    def plan(order):
        event = Event("X > 5", dict([("X", 0), ("birth", 1)][::order]))
        network = Network(BIRTH_DEATH, parameters=dict([("death", 10), ("birth", 1000)][::order]), events=[event])
        lower.cache_clear()
        return plan_of(network)

    assert (plan(1).key, plan(1).stored) == (plan(-1).key, plan(-1).stored)


def test_rows_are_found_by_name_and_a_missing_one_starts_afresh(tmp_path):
    expected = open_result(DATA / "2-events.nc")
    header, arrays = archive.read(DATA / "2-events.checkpoint")
    order = [at for at, name in enumerate(header["rows"]) if name != "stop_time"][::-1]
    arrays["running"] = arrays["running"].reshape(-1, len(header["rows"]))[:, order]
    header["rows"] = [header["rows"][at] for at in order]
    with (tmp_path / "run").open("wb") as file:
        np.savez(file, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    assert_as_stored(simulate(expected.network, **expected.request, checkpoint=tmp_path / "run"), expected)


def test_another_custom_distribution_is_another_experiment(tmp_path):
    network = Network(BIRTH_DEATH, parameters={"birth": 1, "death": 1})
    for _ in range(2):
        simulate(network, [0.01], cells=5, parameters=coin(0.001), checkpoint=tmp_path / "run")
    with pytest.raises(ModelError, match="differs in the distribution of birth"):
        simulate(network, [0.01], cells=5, parameters=coin(0.004), checkpoint=tmp_path / "run")


def test_a_checkpoint_resumes_under_any_hash_seed(tmp_path):
    (tmp_path / "m.ant").write_text("=> n X; 1; n = p * q * r; p = 1; q = 2; r = 3; X = 0")
    command = [sys.executable, "-m", "gpussa", "run", "m.ant", "--until", "1", "--checkpoint", "run"]
    tables = {subprocess.check_output(command, cwd=tmp_path, env=os.environ | {"PYTHONHASHSEED": n}) for n in "123"}
    assert len(tables) == 1


@pytest.mark.parametrize("twin", [copy.copy, copy.deepcopy, lambda cells: pickle.loads(pickle.dumps(cells))])
@pytest.mark.parametrize("backend", ["cpu", "cuda"])
def test_a_populations_twin_goes_on_with_the_same_bits(cuda, backend, twin):
    network, request = everything()
    given = {"parameters": {"mu": Steps({4: 9})}, "division": request["division"]}
    cells = Population(network, cells=150, seed=1, backend=backend, **given)
    cells.advance(2.5, parameters={"k": PerCell(np.linspace(1, 2, 150))})
    other, before = twin(cells), cells.counts
    cells.advance(6)
    assert other.counts.equals(before)
    other.advance(6)
    assert other.counts.equals(cells.counts)
    assert (other.time, other.firings, other.backend) == (6, cells.firings, backend)

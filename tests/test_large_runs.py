"""Dask, checkpoints, and living in other programs."""

import errno
import json
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from evidence import assert_same_bits
from models import everything, from_laws, living_cell

import gpussa
from gpussa import ModelError, Notice, PerCell, SimulationError, Steps, open_result, simulate
from gpussa.cli.main import main
from gpussa.engine.scheduling import driver
from gpussa.engine.scheduling.checkpoints import checkpoint
from gpussa.paper.networks import antithetic_loop

LOOP = antithetic_loop()
DOOMED_RUN = Path(__file__).with_name("doomed_run.py")
EXAMPLE = Path(gpussa.__file__).with_name("examples") / "antithetic_loop.ant"


def header(path):
    with np.load(path) as stored:
        return json.loads(stored["header"].tobytes())


def after_replies(monkeypatch, count, action):
    """Do something once so many tasks have come back."""
    collect, seen = driver._Dispatcher.collect, []

    def counting(dispatcher):
        before = set(dispatcher.submitted)
        collect(dispatcher)
        if before - set(dispatcher.submitted):
            seen.append(None)
            if len(seen) == count:
                action()

    monkeypatch.setattr(driver._Dispatcher, "collect", counting)
    return seen


def interrupt(monkeypatch, cpu_variant, path, network, request):
    """Leave a checkpoint with finished, running and fresh cells in it."""
    with monkeypatch.context() as patch:
        cpu_variant(budget=30_000, most_cells=20)
        patch.setattr(checkpoint.Checkpoint, "is_due", lambda _: True)
        after_replies(patch, 9, lambda: signal.raise_signal(signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            simulate(network, **request, checkpoint=path)
    monkeypatch.setattr(gpussa.runs.execution, "choose_backends", gpussa.engine.backends.choice.choose_backends)
    assert any(task[5] for task in header(path)["tasks"])


@pytest.mark.parametrize(("case", "method"), [(everything, {}), (living_cell, {}), (living_cell, {"method": "leap"})])
def test_a_cluster_gives_the_bits_of_a_local_run(client, case, method):
    network, request = case(3000 if case is everything else 300)
    request |= method
    assert_same_bits(simulate(network, **request, client=client), simulate(network, **request, threads=1))


def test_a_worker_that_is_killed_midway_changes_nothing(client, monkeypatch):
    request = {"times": [10, 50], "cells": 100_000, "seed": 1, "keep": 3}
    expected, victim = simulate(LOOP, **request), min(client.run(os.getpid).values())
    seen = after_replies(monkeypatch, 2, lambda: os.kill(victim, signal.SIGKILL))
    assert_same_bits(simulate(LOOP, **request, client=client), expected)
    assert len(seen) > 4
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values()


def test_an_error_on_a_worker_reaches_the_caller_whole(client):
    errors = []
    for where in ({}, {"client": client}):
        with pytest.raises(SimulationError) as caught:
            simulate(from_laws("-> X @ 2.5 - X"), [100], cells=1, seed=1, **where)
        errors.append((str(caught.value), caught.value.cell, caught.value.time, caught.value.reaction))
    assert errors[0] == errors[1]


def test_a_worker_with_another_version_is_refused(client):
    def claim(version):
        client.run(lambda: setattr(__import__("gpussa"), "__version__", version))

    claim("0.0.1")
    try:
        with pytest.raises(SimulationError, match=r"version 0\.0\.1"):
            simulate(LOOP, [1], client=client)
    finally:
        claim(gpussa.__version__)


def test_the_command_reaches_a_scheduler(client):
    command = ["run", str(EXAMPLE), "--until", "5", "--seed", "1"]
    local, remote = (
        CliRunner().invoke(main, command + more) for more in ([], ["--scheduler", client.scheduler.address])
    )
    assert remote.exit_code == 0
    assert remote.stdout == local.stdout


@pytest.mark.parametrize("onward", ["cpu", "cuda", "cluster"])
def test_an_interrupted_run_goes_on_anywhere_with_its_own_seed(request, monkeypatch, cpu_variant, tmp_path, onward):
    network, asked = everything(60)
    asked["seed"] = None
    interrupt(monkeypatch, cpu_variant, tmp_path / "run", network, asked)
    where = {"client": request.getfixturevalue("client")} if onward == "cluster" else {"backend": onward}
    if onward == "cuda":
        request.getfixturevalue("stand_in")
    result = simulate(network, **asked, **where, checkpoint=tmp_path / "run")
    assert_same_bits(
        result, simulate(network, **asked | {"seed": int(header(tmp_path / "run")["seed"])}, backend="cpu")
    )
    assert (result.backend == "cpu+cuda") or onward != "cuda"


def test_a_gpus_unfinished_cells_go_on_on_the_cpu(stand_in, monkeypatch, tmp_path):
    request = {"times": [100, 400], "cells": 300, "seed": 1, "keep": 2, "checkpoint": tmp_path / "run"}
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint.Checkpoint, "is_due", lambda _: True)
        after_replies(patch, 2, lambda: signal.raise_signal(signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            simulate(LOOP, **request, backend="cuda")
    assert_same_bits(
        simulate(LOOP, **request, backend="cpu"), simulate(LOOP, **request | {"checkpoint": None}, backend="cpu")
    )


def test_more_cells_extend_a_run_without_repeating_it(tmp_path, monkeypatch):
    network, request = everything(60)
    simulate(network, **everything(25)[1], checkpoint=tmp_path / "run")
    expected, blocks, take = simulate(network, **request), [], driver.take_task
    monkeypatch.setattr(driver, "take_task", lambda *args: blocks.append(take(*args)) or blocks[-1])
    for _ in range(2):
        assert_same_bits(simulate(network, **request, checkpoint=tmp_path / "run"), expected)
        assert sum(task.unfinished for task in blocks) == 6 * 35


@pytest.mark.parametrize(("cells", "until"), [(20_000, 100), (3, 300_000)], ids=["many", "few and long"])
def test_a_run_that_is_killed_again_and_again_ends_with_the_same_bits(tmp_path, cells, until):
    path, output, rng, states = tmp_path / "run.checkpoint", tmp_path / "run.nc", random.Random(1), set()
    command = ["run", str(EXAMPLE), f"--until={until}", f"--cells={cells}", "--keep=2", "--seed=1"]
    command += [f"--checkpoint={path}", f"--output={output}"]
    for death in (signal.SIGKILL, signal.SIGTERM, signal.SIGKILL, signal.SIGINT, signal.SIGKILL):
        fate = [int(death), rng.randint(1, 4), rng.uniform(0, 0.01)]
        status = subprocess.run([sys.executable, DOOMED_RUN, *map(str, fate), *command]).returncode
        assert status == (130 if death == signal.SIGINT else -death)
        with np.load(path) as stored:
            states.add(stored["running"].tobytes())
    assert len(states - {b""}) == 5, "each life left unfinished cells, further on than the last"
    assert CliRunner().invoke(main, command).exit_code == 0
    resumed = open_result(output)
    assert_same_bits(resumed, simulate(resumed.network, **resumed.request))


def rewrite(path, **changes):
    with np.load(path) as stored:
        arrays = dict(stored) | {"header": np.frombuffer(json.dumps(header(path) | changes).encode(), np.uint8)}
    with path.open("wb") as file:
        np.savez(file, **arrays)


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[data.index(b"sums.npy") + 200] ^= 1
    path.write_bytes(data)


def pickled(path):
    with path.open("wb") as file:
        np.savez(file, header=np.array([print], object))


@pytest.mark.parametrize(
    ("spoil", "change", "complaint"),
    [
        (None, {"seed": 2}, "differs in seed"),
        (None, {"times": [1, 3]}, "differs in times"),
        (None, {"network": antithetic_loop(k=2)}, "differs in network"),
        (None, {"parameters": {"mu": PerCell([1, 2, 4])}}, "differs in parameters"),
        (None, {"parameters": {"mu": Steps({1: 2})}}, "differs in parameters"),
        (None, {"cells": 2, "parameters": None}, "holds 3 cells"),
        (lambda path: rewrite(path, gpussa_checkpoint=99), {}, "format 99.*Upgrade"),
        (lambda path: rewrite(path, stream_version=0), {}, "stream version 0"),
        (lambda path: path.write_bytes(path.read_bytes()[:-40]), {}, "damaged"),
        (lambda path: path.write_text("my thesis"), {}, "not a gpussa checkpoint"),
        (flip_a_bit, {}, "damaged"),
        (pickled, {}, "damaged"),
    ],
)
def test_a_checkpoint_that_does_not_fit_is_refused_and_untouched(tmp_path, spoil, change, complaint):
    path = tmp_path / "run"
    request = {"network": LOOP, "times": [1, 2], "cells": 3, "seed": 1, "parameters": {"mu": PerCell([1, 2, 3])}}
    simulate(**request, checkpoint=path)
    if spoil:
        spoil(path)
    before = path.read_bytes()
    with pytest.raises(ModelError, match=complaint):
        simulate(**request | change, checkpoint=path)
    assert path.read_bytes() == before


def test_a_full_disk_keeps_the_last_checkpoint_and_the_result(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    simulate(LOOP, [1], cells=5, seed=1, checkpoint=tmp_path / "run")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.warns(Notice, match="not saved.*No space left"):
        assert_same_bits(
            simulate(LOOP, [1], cells=9, checkpoint=tmp_path / "run"), simulate(LOOP, [1], cells=9, seed=1)
        )
    assert [header(path)["cells"] for path in tmp_path.iterdir()] == [5]


def run_new_network(constant):
    return simulate(from_laws(f"-> X @ 9 / ({constant} + X)"), [5], seed=1, keep=2, backend="cpu")


def test_from_several_threads_at_once():
    with ThreadPoolExecutor(6) as executor:
        results = list(executor.map(run_new_network, [1.5, 2.5, 3.5] * 4))
    for result, constant in zip(results, [1.5, 2.5, 3.5] * 4, strict=True):
        assert_same_bits(result, run_new_network(constant))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_in_child_processes_while_another_thread_compiles(method):
    busy = threading.Thread(target=lambda: [run_new_network(f"{n}.{len(method)}") for n in range(4, 9)])
    expected = run_new_network(1.25)
    busy.start()
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as executor:
        results = list(executor.map(run_new_network, [1.25, "1 + 0.25"], timeout=120))
    busy.join()
    for result in results:
        assert_same_bits(result, expected)


def test_a_home_folder_that_cannot_be_written(tmp_path):
    (tmp_path / "home").touch()  # a plain file, which stops even root
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("XDG", "MPL"))}
    command = [sys.executable, "-m", "gpussa", "run", EXAMPLE, "--until", "1", "--plot", tmp_path / "run.png"]
    subprocess.run(command, env=environment | {"HOME": str(tmp_path / "home")}, check=True)
    assert (tmp_path / "run.png").stat().st_size > 0

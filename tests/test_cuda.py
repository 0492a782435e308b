"""The CUDA back end, as far as it can be shown without a device."""

import ast
import copy
import importlib
import inspect
import re
import sys
import time
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import strict_cupy
from conftest import missing
from evidence import assert_same_bits, on_both
from models import everything, from_laws, plan_of, ring

import gpussa
from gpussa import ModelError, Notice, PerCell, Population, SimulationError, Steps, simulate
from gpussa.engine.backends import choice
from gpussa.engine.backends.cuda.source import OPTIONS, write_source
from gpussa.engine.request import make_request
from gpussa.engine.scheduling import cluster, placement
from gpussa.engine.scheduling.checkpoints.checkpoint import Checkpoint
from gpussa.engine.scheduling.run_state import starting_state
from gpussa.paper.networks import antithetic_loop

LOOP = antithetic_loop()


def needed(module):
    try:
        return importlib.import_module(module)
    except ImportError as error:
        return missing(f"the extra test-cuda is not installed: {error}")


@pytest.mark.parametrize("architecture", [70, 75, 80, 86, 89, 90, 100, 120])
def test_nvrtc_compiles_what_cupy_is_given(stand_in, architecture):
    simulate(LOOP, [1], cells=1, backend="cuda")
    source, options = stand_in.sources[-1]
    kernel = needed("nvrtc").compile_kernel(source, architecture, options)
    assert (kernel["spills"], kernel["local"]) == (0, 0)
    assert kernel["registers"] <= (72 if architecture in (80, 90) else 128)


@pytest.mark.parametrize("large", [False, True])
def test_nvrtc_compiles_every_feature_and_fuses_nothing(large):
    network = ring(1000) if large else everything()[0]
    plan = plan_of(
        network,
        (*network.species, "time * 2"),
        histogram={network.species[0]: 3},
        covariance=not large,
        stop="time > 4",
        division=gpussa.Division(1),
    )
    ptx = needed("nvrtc").compile_kernel(write_source(plan), 80)["ptx"]
    # The assembler may fuse only operations that carry no explicit rounding.
    assert "mul.rn.f64" in ptx
    assert not re.search(r"\b(add|sub|mul)\.f64|\.approx", ptx)


def test_every_name_and_keyword_that_we_use_is_in_the_installed_cupy():
    cupy = needed("cupy")
    tree = ast.parse("".join(map(Path.read_text, Path(gpussa.__file__).parent.glob("engine/backends/cuda/*.py"))))
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    ours = [call for call in calls if re.fullmatch(r"cupy(\.\w+)+", ast.unparse(call.func))]
    assert len(ours) > 10
    for call in ours:
        target = reduce(getattr, ast.unparse(call.func).split(".")[1:], cupy)
        signature = str(inspect.signature(target)) if inspect.isfunction(target) else target.__doc__
        assert all(re.search(rf"\b{keyword.arg}\b", signature) for keyword in call.keywords)
    cuda = strict_cupy.Machine(None).cupy.cuda
    for module in ("runtime", "driver", "compiler"):
        assert set(vars(getattr(cuda, module))) <= set(dir(getattr(cupy.cuda, module)))
    assert re.search(r"get\(self.*\bout=", cupy.ndarray.get.__doc__)
    assert "cudaErrorMemoryAllocation" in str(cupy.cuda.runtime.CUDARuntimeError(2))
    for imitation, real in [
        (strict_cupy.DeviceArray, cupy.ndarray),
        (strict_cupy.RawModule, cupy.RawModule),
        (strict_cupy.RawKernel, cupy.RawKernel),
        (cuda.Device, cupy.cuda.Device),
    ]:
        assert {name for name in vars(imitation) if not name.startswith("_")} <= set(dir(real))
    assert hasattr(cupy.cuda.Device, "attributes")
    assert hasattr(cupy.get_default_memory_pool(), "free_bytes")
    assert all(hasattr(cupy.cuda.runtime, f"cudaDevAttr{name}") for name in strict_cupy.ATTRIBUTES)
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)


def test_the_stand_in_is_strict(stand_in):
    cupy = stand_in.cupy
    cupy.cuda.Device(1).use()
    elsewhere = cupy.zeros(4, dtype=np.int64)
    cupy.cuda.Device(0).use()
    merge = cupy.RawModule(code=write_source(plan_of(LOOP)), options=OPTIONS).get_function("merge_copies")
    words, two = cupy.zeros(4, dtype=np.int64), np.int64(2)
    merge((1,), (32,), (words, two, two))
    for args, complaint in [
        ((np.zeros(4, np.int64), two, two), "not on a device"),
        ((elsewhere, two, two), "another device"),
        ((words[::2], two, two), "strides"),
        ((words, 2, two), "not i64"),
        ((words, two, np.int64(3)), "out of bounds"),
    ]:
        with pytest.raises(AssertionError, match=complaint):
            merge((1,), (32,), args)


@pytest.fixture
def eager(monkeypatch):
    """Makes "auto" take any job for a long one."""
    monkeypatch.setattr(placement, "_GPU_START_SECONDS", 0)
    monkeypatch.setattr(placement, "LEAST_GPU_CELLS", 0)


def test_auto_takes_a_gpu_for_a_long_job_alone(stand_in, monkeypatch):
    assert [simulate(LOOP, [50], cells=cells).backend for cells in (1, 8000)] == ["cpu", "cpu"]
    assert not stand_in.sources
    assert placement.is_worth_a_gpu(make_request(LOOP, [50], cells=10**9, seed=1, start=0), 8)
    monkeypatch.setattr(placement, "_GPU_START_SECONDS", 0)
    assert simulate(LOOP, [1], cells=2000).backend == "cuda"


def test_a_gpu_that_was_full_is_tried_again(stand_in, eager):
    stand_in.memory = 0
    with pytest.warns(Notice, match="trial on device 0 failed"):
        assert simulate(LOOP, [1], cells=2).backend == "cpu"
    stand_in.memory = 2**30
    assert simulate(LOOP, [1], cells=2).backend == "cuda"


@pytest.mark.parametrize("trouble", [{"memory": 100}, {"launch_errors": [700] * 9}], ids=str)
def test_auto_goes_on_with_the_cpu_if_the_gpu_fails_later(stand_in, eager, trouble):
    choice.gpu(0)
    vars(stand_in).update(copy.deepcopy(trouble))
    with pytest.warns(Notice, match="Going on with the CPU"):
        assert_same_bits(simulate(LOOP, [1], seed=1), simulate(LOOP, [1], seed=1, backend="cpu"))
    with pytest.warns(Notice, match="Running on the CPU"):
        assert Population(LOOP, cells=2000).backend == "cpu"


def test_a_card_that_the_compiler_has_dropped(stand_in):
    def refuse(**_):
        raise strict_cupy.CompileException("nvrtc: error: invalid value for --gpu-architecture (-arch)")

    stand_in.cupy.RawModule = refuse
    with pytest.raises(SimulationError, match="Install the cuda12 extra"):
        simulate(LOOP, [1], backend="cuda")


def test_one_dask_worker_takes_the_gpu_and_keeps_its_cells_there(stand_in, monkeypatch):
    from distributed import Client

    taken, timed_work = set(), cluster._timed_work

    def spy(request, task, backend, saving):
        outcome, seconds = timed_work(request, task, backend, saving)
        taken.add((sys.modules["distributed"].get_worker().address, *outcome.totals.backends))
        assert backend == "cpu" or not outcome.unfinished
        return outcome, seconds

    monkeypatch.setattr(cluster, "_timed_work", spy)
    monkeypatch.setattr(cluster, "_TASK_SECONDS", 1e-3)
    with Client(n_workers=2, threads_per_worker=1, processes=False, dashboard_address=None) as client:
        result = simulate(LOOP, [20], cells=4000, seed=1, client=client)
    assert sorted(backend for _, backend in taken) == ["cpu", "cuda"]
    assert_same_bits(result, simulate(LOOP, [20], cells=4000, seed=1, backend="cpu"))


def test_many_cells_are_saved_seldom(tmp_path):
    request, saved = make_request(LOOP, [1], cells=10**5, seed=1, start=0), Checkpoint(tmp_path / "run")
    state = starting_state(request)
    state.tasks = [replace(state.tasks[0], started=10**5, running=np.zeros((10**5, request.plan.rows), np.int64))]
    saved.save(request, state)
    assert saved._due - time.monotonic() > state.tasks[0].running.nbytes / 1e7


@pytest.mark.parametrize(
    ("network", "options"),
    [
        (from_laws("X -> @ 0", initial={"X": 5}), {"record": ["X * time"], "times": np.linspace(0, 1, 10_001)}),
        (from_laws("X -> @ 0", initial={"X": 5}), {"record": ["time"], "times": np.arange(5000), "stop": "time > 9"}),
        (from_laws("X -> Y @ 0", initial={"X": 10**7, "Y": 3}), {"division": gpussa.Division(0.6), "times": [1]}),
    ],
)
def test_a_long_step_is_spread_over_launches(stand_in, monkeypatch, network, options):
    choice.gpu(0)
    stand_in.launches.clear()
    monkeypatch.setattr("gpussa.engine.backends.cuda.backend._LARGEST_BUDGET", 2**13)
    result = on_both(network, **options, cells=2, keep=1)
    assert stand_in.launches[0] > 15
    if "division" in options:
        assert abs(result.mean[0, 0] - 5e6) < 5 * 1118
    else:
        np.testing.assert_array_equal(result.mean[:, 0], result.mean.time * (1 if "stop" in options else 5))


def test_a_very_long_step_gets_few_threads(stand_in, monkeypatch):
    monkeypatch.setattr("gpussa.engine.backends.cuda.backend._WORK_AT_ONCE", 2**25)
    plans = plan_of(LOOP), plan_of(ring(300), covariance=True)
    threads = [choice.gpu(0).load(plan, np.empty((0, plan.rows), np.int64), 200)._threads for plan in plans]
    assert threads[0] == 128 > 2 * threads[1]


def test_a_device_that_gives_other_bits_is_not_trusted(stand_in, eager):
    stand_in.extra_flags = ["-D__builtin_fma(a,b,c)=((a)*(b)+(c))"]
    with pytest.warns(Notice, match="other bits"):
        assert simulate(LOOP, [1], cells=2).backend == "cpu"
    with pytest.raises(SimulationError, match="other bits"):
        simulate(LOOP, [1], cells=2, backend="cuda")


def test_without_a_device_auto_is_quiet_and_cuda_says_why(stand_in, eager):
    stand_in.devices = 0
    assert simulate(LOOP, [1], cells=2).backend == "cpu"
    with pytest.raises(SimulationError, match=r"no device 0.*backend 'cpu'"):
        simulate(LOOP, [1], backend="cuda")


def test_several_devices_share_a_run(stand_in):
    network, request = everything(400)
    assert not any(isinstance(choice.gpu(device), choice.Unusable) for device in (0, 1))
    stand_in.launches.clear()
    assert_same_bits(simulate(network, **request, devices=[0, 1]), simulate(network, **request, backend="cpu"))
    assert stand_in.launches[0] > 0
    assert stand_in.launches[1] > 0
    with pytest.raises(SimulationError, match="no device 2"):
        simulate(LOOP, [1], devices=[0, 2])
    with pytest.raises(ModelError, match="each once"):
        simulate(LOOP, [1], devices=[0, 0])


def test_running_out_of_device_memory_retries_with_smaller_batches(stand_in):
    request = {"times": [1, 2], "cells": 500, "keep": 3, "seed": 1, "sweep": {"k": [1, 2, 3]}, "stop": "X2 > 4"}
    choice.gpu(0)
    stand_in.memory = 100_000  # while it still claims to have far more
    assert_same_bits(simulate(LOOP, **request, backend="cuda"), simulate(LOOP, **request, backend="cpu"))
    assert stand_in.refusals > 1
    stand_in.memory = 100
    with pytest.raises(SimulationError, match="even one cell"):
        simulate(LOOP, **request, backend="cuda")


def test_a_run_leaves_other_devices_and_the_callers_thread_alone(stand_in):
    simulate(LOOP, [1], devices=[1])
    assert stand_in.contexts == {1}
    assert not hasattr(stand_in.current, "id")


def test_a_launch_without_memory_is_retried_and_any_other_failure_is_explained(stand_in):
    choice.gpu(0)
    stand_in.launch_errors = [2]
    assert_same_bits(simulate(LOOP, [1], seed=1, backend="cuda"), simulate(LOOP, [1], seed=1, backend="cpu"))
    assert not stand_in.launch_errors
    stand_in.launch_errors = [702]
    with pytest.raises(SimulationError, match=r"GPU 0 failed.*702.*'cpu'"):
        simulate(LOOP, [1], backend="cuda")


def test_launches_are_bounded_and_only_sums_come_back(stand_in):
    choice.gpu(0)
    stand_in.launches.clear()
    stand_in.bytes_downloaded = 0
    simulate(LOOP, [500], cells=1000, backend="cuda")
    assert stand_in.launches[0] > 3
    assert stand_in.bytes_downloaded < 8 * 1000


def test_new_values_never_recompile_and_a_population_stays_on_the_device(stand_in):
    cells = Population(LOOP, cells=500, seed=1, backend="cuda")
    simulate(LOOP, [1], backend="cuda")
    compiled, stand_in.bytes_downloaded = len(stand_in.sources), 0
    cells.advance(1, parameters={"mu": 2})
    cells.advance(2, parameters={"k2": PerCell(np.linspace(1, 2, 500))})
    assert stand_in.bytes_downloaded < 8 * 500
    simulate(LOOP, [2, 3], seed=9, parameters={"k": Steps({1: 2})}, sweep={"eta": [1, 2]}, keep=1, backend="cuda")
    assert len(stand_in.sources) == compiled


def test_a_fault_on_the_gpu_is_the_same_error(cuda):
    errors = []
    for backend in ("cpu", "cuda"):
        with pytest.raises(SimulationError) as caught:
            simulate(from_laws("-> X @ 2.5 - X"), [100], cells=1, seed=1, backend=backend)
        errors.append((str(caught.value), vars(caught.value)))
    assert errors[0] == errors[1]


def test_no_users_text_reaches_a_compiler():
    network = from_laws("-> Secret @ hidden * Secret + 1", parameters={"hidden": 1})
    assert not re.search("Secret|hidden", write_source(plan_of(network, network.species, stop="Secret > 1")))

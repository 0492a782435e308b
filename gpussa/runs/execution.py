"""Carrying a request out, wherever it is to run."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpussa.engine.backends.choice import BACKENDS, choose_backends
from gpussa.engine.backends.cpu.backend import CpuBackend
from gpussa.engine.backends.interface import DeviceError
from gpussa.engine.moments.totals import Totals, require_room_for_result
from gpussa.engine.request import Request
from gpussa.engine.scheduling import driver
from gpussa.engine.scheduling.checkpoints.checkpoint import Checkpoint
from gpussa.engine.scheduling.placement import begin_here, is_worth_a_gpu
from gpussa.engine.scheduling.pool import Pool
from gpussa.engine.scheduling.replay import replay
from gpussa.engine.scheduling.run_state import RunState, starting_state
from gpussa.engine.scheduling.threads import ThreadPool
from gpussa.engine.state.blocks import Block
from gpussa.engine.state.schedule import Outgrown, start_values
from gpussa.errors import ModelError, SimulationError, notify
from gpussa.model.names import require_known
from gpussa.model.quantities import whole
from gpussa.runs import advice
from gpussa.system.writing import PathLike


@dataclass(frozen=True)
class Machines:
    """Where cells run, which never changes a bit of the answer."""

    backend: str = "auto"
    threads: int | None = None
    devices: Iterable[int] | None = None
    client: Any = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        require_known(self.backend, BACKENDS, "backend", "a back end")
        if self.client is not None and (self.threads is not None or self.devices is not None):
            raise ModelError("With client=, each worker uses its own threads and GPU. Remove threads= and devices=.")
        if self.threads is not None:
            whole(self.threads, "threads", 1)
        if isinstance(self.devices, Iterator):  # some work takes many runs
            vars(self)["devices"] = list(self.devices)


def execute(
    request: Request,
    machines: Machines,
    checkpoint: PathLike | None = None,
    given: Iterable[str] = (),
    block: Block | None = None,
) -> tuple[Request, Totals]:
    """The request as it was run, and its totals. `given` has "seed" and "stream", unless a checkpoint may set them."""
    require_room_for_result(request)
    if machines.client is not None or checkpoint is not None:
        request = _checked_at_start(request)
    saved = None if checkpoint is None else Checkpoint(checkpoint)
    request, state = saved.resume(request, {*given}) if saved else (request, starting_state(request, block))
    while True:
        try:
            return request, _finish(request, state, machines, saved)
        except Outgrown as found:  # the quicker ways to sum are tried first
            request = replace(request, **found.args[0])
            require_room_for_result(request)
            state = starting_state(request, block)
        except SimulationError as error:
            if error.cell is not None:
                error._replay = partial(replay, request, error.cell, error._point)
            raise


def _finish(request: Request, state: RunState, machines: Machines, saved: Checkpoint | None) -> Totals:
    def run(pool: Pool) -> Totals:
        driver.run(request, state, pool, saved, machines.progress, partial(advice.during_long_run, request))
        return state.totals

    if machines.client is not None:
        from gpussa.engine.scheduling.cluster import ClusterPool

        return run(ClusterPool(request, machines.client, machines.backend, saving=saved is not None))
    chooses = machines.backend == "auto" and machines.devices is None
    backend = "cpu" if chooses and not is_worth_a_gpu(request, machines.threads) else machines.backend
    backends = choose_backends(backend, threads=machines.threads, devices=machines.devices)
    if isinstance(backends[0], CpuBackend) and not (saved or machines.progress):
        state = begin_here(request, state, backends[0])
        if not state.tasks:
            return state.totals
    try:
        return run(ThreadPool(request, backends))
    except DeviceError as error:
        if not chooses or backends[0].name == "cpu":
            raise
        notify(f"Going on with the CPU. {error}")
    return run(ThreadPool(request, choose_backends("cpu", threads=machines.threads, devices=None)))


def _checked_at_start(request: Request) -> Request:
    """A bad start value fails here, before any worker is asked or a checkpoint is read."""
    try:
        start_values(request, *np.zeros((2, 1), np.int64))
    except Outgrown as found:
        return replace(request, **found.args[0])
    return request

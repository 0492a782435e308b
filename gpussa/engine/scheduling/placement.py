"""Where a run finishes soonest: in the calling thread, on the CPU's cores, or on a GPU."""

import time
from dataclasses import replace

from gpussa.engine.backends import choice
from gpussa.engine.backends.cpu.backend import CpuBackend, usable_cores
from gpussa.engine.request import Request
from gpussa.engine.scheduling.run_state import RunState
from gpussa.engine.scheduling.tasks import Task
from gpussa.engine.scheduling.work import work
from gpussa.engine.state.blocks import Block
from gpussa.engine.state.layout import PROGRESS_UNIT
from gpussa.engine.state.schedule import Outgrown
from gpussa.errors import SimulationError

# A GPU's threads are slow one by one, and it takes about this long to try the device and compile for it.
LEAST_GPU_CELLS, _GPU_START_SECONDS = 1024, 1.5
_FEW_CELLS, _FEW_REACTIONS = 64, 32


def is_worth_a_gpu(request: Request, threads: int | None) -> bool:
    """By the time that a few cells take on the CPU."""
    cells = request.cells * request.points
    if cells < LEAST_GPU_CELLS or not choice.has_gpu():
        return False
    points = range(min(request.points, -(-_FEW_CELLS // request.cells)))
    backend, trial = CpuBackend(), Task(Block(points, range(min(_FEW_CELLS, request.cells))))
    backend.compiled(request.plan, _FEW_CELLS)
    began = time.perf_counter()
    try:
        done = work(replace(request, keep=0), trial, backend, lambda _: False).totals.progress / PROGRESS_UNIT
    except (SimulationError, Outgrown):  # the run itself meets it soon
        return False
    return (time.perf_counter() - began) * cells > _GPU_START_SECONDS * done * (threads or usable_cores())


def begin_here(request: Request, state: RunState, backend: CpuBackend) -> RunState:
    """A few cells get their first moment in this thread, since starting another takes longer than many such runs."""
    if len(state.totals.block) > _FEW_CELLS or len(request.network.reactions) > _FEW_REACTIONS:
        return state
    outcome = work(request, state.tasks[0], backend, lambda _: False)
    return RunState(outcome.totals, outcome.unfinished)

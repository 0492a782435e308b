"""Proving a GPU against the CPU before trusting it."""

import numpy as np

from gpussa.engine.backends.cpu.backend import CpuBackend
from gpussa.engine.backends.interface import Backend
from gpussa.engine.request import make_request
from gpussa.engine.state.blocks import Block, Portion
from gpussa.engine.state.launch import write_launch
from gpussa.engine.state.layout import Counter, Row
from gpussa.model.network import Network
from gpussa.model.quantities import Integers
from gpussa.model.reaction import Reaction

_CELLS = 70


def gives_the_cpus_bits(backend: Backend) -> bool:
    return np.array_equal(_trial(backend), _trial(CpuBackend()))


def _trial(backend: Backend) -> Integers:
    """The sums, paths and stop times of a few cells. The running averages carry every bit of every firing time."""
    reactions = [
        Reaction("-> A", propensity="9 * exp(-B / 7) / (1 + sqrt(B)^1.3) + log(2 + A)"),
        Reaction("A -> B", rate=1.1),
        Reaction("2 B ->", rate=0.3),
    ]
    request = make_request(Network(reactions), [1, 2, 5], cells=_CELLS, seed=1, start=0, keep=_CELLS, stop="A > 9")
    batch = backend.load(request.plan, np.empty((0, request.plan.rows), np.int64), _CELLS)
    batch.assign(write_launch(request, Portion(Block(range(1), range(_CELLS)))))
    while (counters := batch.advance())[Counter.FINISHED] < _CELLS and not counters[Counter.FAULTS]:
        pass
    sums, paths = batch.output()
    return np.concatenate([sums, paths.view(np.int64), batch.read(slice(Row.STOP_TIME, Row.STOP_TIME + 1)).ravel()])

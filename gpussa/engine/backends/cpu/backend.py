"""Batches of cells in host memory, advanced by the compiled loop."""

import ctypes
import os
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpussa.engine.backends.cache import CodeCache
from gpussa.engine.backends.cpu.jit import NativeFunction, Processor, host
from gpussa.engine.backends.cpu.program import write_loop
from gpussa.engine.backends.interface import Output
from gpussa.engine.lowering.plan import Plan
from gpussa.engine.state.launch import Launch
from gpussa.model.quantities import Integers

_CACHE_LINE = 64


class _Compiled(NamedTuple):
    function: NativeFunction
    scratch_words: int


_COMPILED: CodeCache[_Compiled] = CodeCache()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class CpuBackend:
    processor: Processor = field(default_factory=host)
    lanes: int = field(default_factory=lambda: host().vectors[1])
    most_cells: int = 2**14
    memory: int = 2**25
    budget: int = 3 * 10**7  # of one native call: a few hundredths of a second
    name: str = "cpu"

    @property
    def description(self) -> str:
        return f"{self.processor.name}, {self.processor.vectors[0]}, vector width {self.lanes} lanes"

    def batch_sizes(self, plan: Plan) -> tuple[int, int]:
        return max(1, self.lanes // 2) if plan.method.counts_in_memory else self.lanes, self.most_cells

    def load(self, plan: Plan, running: Integers, fresh: int) -> "CpuBatch":
        cells = np.zeros((len(running) + fresh, running.shape[1]), np.int64)
        cells[: len(running)] = running
        return CpuBatch(self, plan, cells)

    def compiled(self, plan: Plan, cells: int) -> _Compiled:
        lanes = 1 if cells == 1 else self.lanes

        def build() -> _Compiled:
            text, scratch_words = write_loop(plan, lanes)
            argument_types = [*[ctypes.c_void_p] * 7, ctypes.c_int64]
            return _Compiled(NativeFunction(text, argument_types, self.processor), scratch_words)

        return _COMPILED.get((plan.key, lanes, self.processor), build)


class CpuBatch:
    def __init__(self, backend: CpuBackend, plan: Plan, cells: Integers) -> None:
        self._cells, self._budget = cells, backend.budget
        self._compiled = backend.compiled(plan, len(cells))

    def assign(self, launch: Launch) -> None:
        self._given, self._counters = launch, np.zeros(launch.counters, np.int64)
        self._output = Output(_aligned_zeros(launch.sums), np.zeros(launch.paths))

    def advance(self) -> Integers:
        scratch = _aligned_zeros(self._compiled.scratch_words)
        buffers = self._given.job, self._given.inputs, *self._output, self._counters, self._cells, scratch
        self._compiled.function(*(buffer.__array_interface__["data"][0] for buffer in buffers), self._budget)
        return self._counters.copy()

    def pause(self) -> Integers:
        return self._counters.copy()

    def read(self, rows: slice) -> Integers:
        return self._cells[:, rows]

    def output(self) -> Output:
        return self._output


def _aligned_zeros(words: int) -> Integers:
    spare = np.zeros(words + _CACHE_LINE // 8, np.int64)
    return spare[-spare.__array_interface__["data"][0] % _CACHE_LINE // 8 :][:words]

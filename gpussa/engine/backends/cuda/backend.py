"""Batches of cells in a GPU's memory, advanced by the kernel through CuPy."""

import time
from typing import Any

import cupy
import numpy as np
from numpy.typing import NDArray

from gpussa.engine.backends.cache import CodeCache
from gpussa.engine.backends.cuda.cpp import TILE
from gpussa.engine.backends.cuda.device_thread import DeviceThread, on_device_thread
from gpussa.engine.backends.cuda.source import OPTIONS, write_source
from gpussa.engine.backends.interface import Output
from gpussa.engine.lowering.plan import Plan
from gpussa.engine.state.launch import Launch
from gpussa.model.quantities import Integers

# Launches aim at this, far below a display watchdog's two seconds.
_LAUNCH_SECONDS = 0.1
_FIRST_BUDGET, _LARGEST_BUDGET = 2**13, 2**23
# Every thread takes at least one step in a launch, so there are fewer threads where a step can be very long.
_WORK_AT_ONCE = 2**33
# A batch has this many cells for each thread, so that the threads of a warp finish at about the same time.
_WAVES = 8
_MOST_COPIES = 256
_COPIES_BYTES = 2**24  # small enough for the copies of the sums to stay mostly in the second-level cache


def device_count() -> int:
    return int(cupy.cuda.runtime.getDeviceCount())


class CudaBackend:
    name = "cuda"

    def __init__(self, device: int) -> None:
        self.thread, self._device = DeviceThread(device), cupy.cuda.Device(device)
        self.attributes = self._device.attributes
        self._resident = self.attributes["MultiProcessorCount"] * self.attributes["MaxThreadsPerMultiProcessor"]
        self.description = cupy.cuda.runtime.getDeviceProperties(device)["name"].decode()
        self._modules: CodeCache[Any] = CodeCache()

    @property
    def memory(self) -> int:
        free = self.thread.call(lambda: self._device.mem_info[0] + cupy.get_default_memory_pool().free_bytes())
        return int(free) // 4  # cells and sums may each take this, and reading them back makes a copy

    def batch_sizes(self, plan: Plan) -> tuple[int, int]:
        return self.attributes["MultiProcessorCount"] * self.attributes["WarpSize"], _WAVES * self._resident

    @on_device_thread
    def load(self, plan: Plan, running: Integers, fresh: int) -> "CudaBatch":
        module = self._modules.get(plan.key, lambda: cupy.RawModule(code=write_source(plan), options=OPTIONS))
        return CudaBatch(self, module, running, fresh, max(TILE, min(self._resident, _WORK_AT_ONCE // plan.worst_step)))


class CudaBatch:
    def __init__(self, backend: CudaBackend, module: Any, running: Integers, fresh: int, threads: int) -> None:
        self._threads = threads
        self.thread, self._attributes, self._count = backend.thread, backend.attributes, len(running) + fresh
        self._advance, self._merge = module.get_function("advance"), module.get_function("merge_copies")
        rows, tiles = running.shape[1], -(-len(running) // TILE)
        self._cells = cupy.zeros((-(-self._count // TILE), rows, TILE), dtype=np.int64)
        if tiles:
            padded = np.zeros((tiles * TILE, rows), np.int64)
            padded[: len(running)] = running
            self._cells[:tiles].set(np.ascontiguousarray(padded.reshape(tiles, TILE, rows).swapaxes(1, 2)))

    @on_device_thread
    def assign(self, launch: Launch) -> None:
        fitting = max(1, min(_MOST_COPIES, self._count, _COPIES_BYTES // max(8, 8 * launch.sums)))
        self._copies, self._sum_words = 1 << fitting.bit_length() - 1, launch.sums
        self._budget = _FIRST_BUDGET
        self._job, self._inputs = cupy.asarray(launch.job), cupy.asarray(launch.inputs)
        self._sums = cupy.zeros(self._copies * launch.sums, dtype=np.int64)
        self._paths = cupy.zeros(launch.paths, dtype=np.float64)
        self._counters = cupy.zeros(launch.counters, dtype=np.int64)

    @on_device_thread
    def advance(self) -> Integers:
        buffers = self._job, self._inputs, self._sums, self._paths, self._counters, self._cells
        began = time.perf_counter()
        self._launch(
            self._advance, min(self._count, self._threads), buffers, (self._copies, self._sum_words, self._budget)
        )
        counters = _download(self._counters)
        pace = _LAUNCH_SECONDS / max(1e-6, time.perf_counter() - began)
        self._budget = max(1, min(_LARGEST_BUDGET, int(self._budget * min(4.0, pace))))
        return counters

    @on_device_thread
    def pause(self) -> Integers:
        """Threads get through their cells at unequal speeds, so each cell is given a thread and one step."""
        buffers = self._job, self._inputs, self._sums, self._paths, self._counters, self._cells
        self._launch(self._advance, self._count, buffers, (self._copies, self._sum_words, 1))
        return _download(self._counters)

    @on_device_thread
    def read(self, rows: slice) -> Integers:
        tiled = _download(self._cells[:, rows])
        return np.ascontiguousarray(tiled.swapaxes(1, 2)).reshape(-1, tiled.shape[1])[: self._count]

    @on_device_thread
    def output(self) -> Output:
        if self._sum_words:
            self._launch(self._merge, self._sum_words, (self._sums,), (self._copies, self._sum_words))
        return Output(_download(self._sums[: self._sum_words]), _download(self._paths))

    def _launch(self, kernel: Any, threads: int, buffers: tuple[Any, ...], numbers: tuple[int, ...]) -> None:
        multiprocessors, warp = self._attributes["MultiProcessorCount"], self._attributes["WarpSize"]
        # Small blocks free their multiprocessor soon after their slowest cell ends, and spread a small batch widely.
        warps = max(1, min(4, threads // (multiprocessors * warp)))
        block = min(warps * warp, kernel.max_threads_per_block)
        kernel((-(-threads // block),), (block,), (*buffers, *map(np.int64, numbers)))


def _download(array: Any) -> NDArray[Any]:
    """Wait for the kernel and copy. Without `out`, CuPy does neither where it is set to use unified memory."""
    copy = np.empty(array.shape, array.dtype)
    array.get(out=copy)
    return copy

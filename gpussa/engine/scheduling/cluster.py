"""Workers on a Dask cluster. Each task takes one of a worker's threads and no more."""

import importlib
import math
import os
import pickle
import socket
import threading
import time
import uuid
from functools import lru_cache
from typing import Any, NamedTuple

from gpussa.engine.backends.choice import choose_backends
from gpussa.engine.backends.interface import DeviceError
from gpussa.engine.request import Request
from gpussa.engine.scheduling.placement import LEAST_GPU_CELLS
from gpussa.engine.scheduling.pool import Promise
from gpussa.engine.scheduling.tasks import Task
from gpussa.engine.scheduling.work import Outcome, work
from gpussa.errors import ModelError, SimulationError, notify

_TASK_SECONDS = 2.0
_FIRST_TASK_CELLS = 2**12
_LEAST_TASK_CELLS = 8
_REPLY_BYTES = 2**25


_GPU_SECONDS_BETWEEN_SAVES = 60.0
_GPU_IN_USE = threading.Lock()


class _Where(NamedTuple):
    backend: str
    gpu_workers: frozenset[str]
    saving: bool


def _gpu_site() -> tuple[str, str]:
    return socket.gethostname(), os.environ.get("CUDA_VISIBLE_DEVICES", "")


class ClusterPool:
    def __init__(self, request: Request, client: Any, backend: str, *, saving: bool) -> None:
        if not all(hasattr(client, name) for name in ("submit", "run", "nthreads")):
            raise ModelError("client must be a dask.distributed.Client. For an address, pass Client(address).")
        self._request, self._client = request, client
        self._version = _version()
        # A lambda travels by value, so this runs even where gpussa is another version or is missing.
        found = client.run(lambda: __import__("gpussa").__version__, on_error="return")
        for address, version in found.items():
            _require_version(self._version, version if isinstance(version, str) else "missing", f"Worker {address}")
        # Of the workers that see the same GPUs, one takes them and the others use their cores.
        sites = client.run(_gpu_site) if backend == "auto" else {}
        self._where = _Where(backend, frozenset({site: name for name, site in sorted(sites.items())}.values()), saving)
        if not found:
            notify("The Dask cluster has no workers yet. The run will begin when one joins.")
        # A task's result, unlike scattered data, is recomputed if the worker that holds it is lost.
        self._shipped = client.submit(bytes, pickle.dumps(request), key=f"gpussa-request-{uuid.uuid4().hex}")
        self._threads, self._counted_at = 0, -math.inf
        self._cells_a_task = _FIRST_TASK_CELLS
        self._futures: dict[Any, int] = {}

    def slots(self) -> int:
        if time.monotonic() - self._counted_at > 5:
            self._threads, self._counted_at = sum(self._client.nthreads().values()), time.monotonic()
        return 2 * max(1, self._threads)  # one running and one waiting, so that no thread idles for the network

    def task_limits(self, unfinished: int) -> tuple[int, int]:
        request = self._request
        share = max(unfinished // self.slots(), self._cells_a_task // 16)
        fair = -(-2 * request.cells * request.points // self.slots())
        points = _REPLY_BYTES // max(8, 8 * request.width * request.slots)
        cells = min(self._cells_a_task, share, fair, _REPLY_BYTES // 8 if request.stop else fair)
        return max(1 if request.plan.method.counts_in_memory else _LEAST_TASK_CELLS, cells), max(1, points)

    def submit(self, task: Task) -> Promise:
        future = self._client.submit(run_on_worker, self._shipped, task, self._where, self._version, pure=False)
        self._futures[future] = task.unfinished
        promise: Promise = future
        return promise

    def collect(self, promise: Any) -> Outcome:
        cells = self._futures.pop(promise)
        reply: tuple[Outcome, float] = promise.result()
        outcome, seconds = reply
        finished = cells - sum(task.unfinished for task in outcome.unfinished)
        # Size tasks for the fastest worker. A slower one hands back what it has not begun, at no cost.
        self._cells_a_task = max(self._cells_a_task, int(finished * min(8, 0.7 * _TASK_SECONDS / seconds)))
        return outcome

    def progress(self) -> int:
        return 0

    def pause(self) -> bool:
        return False

    def close(self) -> None:
        if self._futures and self._client.status == "running":
            self._client.cancel(list(self._futures))


def run_on_worker(shipped: bytes, task: Task, where: _Where, version: str) -> tuple[Outcome, float]:
    from distributed import get_worker

    _require_version(version, _version(), "A worker that joined during the run")
    request = _unpack(shipped)
    if where.backend != "auto":
        return _timed_work(request, task, where.backend, where.saving)
    large = request.cells * request.points >= LEAST_GPU_CELLS
    if large and get_worker().address in where.gpu_workers and _GPU_IN_USE.acquire(blocking=False):
        try:
            return _timed_work(request, task, "auto", where.saving)
        except DeviceError as error:
            notify(f"Going on with the CPU. {error}")
        finally:
            _GPU_IN_USE.release()
    return _timed_work(request, task, "cpu", where.saving)


def _timed_work(request: Request, task: Task, backend: str, saving: bool) -> tuple[Outcome, float]:
    """Cells stay on a GPU until they finish, unless a checkpoint wants them."""
    chosen, began = choose_backends(backend, threads=1, devices=None)[0], time.monotonic()
    limit = _TASK_SECONDS if chosen.name == "cpu" else _GPU_SECONDS_BETWEEN_SAVES if saving else math.inf
    outcome = work(request, task, chosen, lambda _: time.monotonic() - began < limit)
    return outcome, max(1e-3, time.monotonic() - began)


@lru_cache(maxsize=2)
def _unpack(shipped: bytes) -> Request:
    request: Request = pickle.loads(shipped)
    return request


def _version() -> str:
    return str(importlib.import_module("gpussa").__version__)


def _require_version(ours: str, theirs: str, worker: str) -> None:
    if theirs != ours:
        raise SimulationError(f"{worker} has gpussa version {theirs}, and the caller has {ours}. Install {ours} there.")

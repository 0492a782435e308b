"""Workers in this process: one thread for each core or device."""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

from gpussa.engine.backend import Backend
from gpussa.engine.request import Request
from gpussa.engine.tasks import Task
from gpussa.engine.work import Outcome, batch_limits, work

# Lanes idle at the end of a batch, so a batch should refill each of them about this often.
_REFILLS = 32


class Promise(Protocol):
    def add_done_callback(self, callback: Callable[[Any], object], /) -> object: ...


class Pool(Protocol):
    def slots(self) -> int:
        """How many tasks to keep in flight."""

    def task_limits(self, unfinished: int) -> tuple[int, int]:
        """The most cells and sweep points in the next task, with so many cells still to hand out."""

    def submit(self, task: Task) -> Promise: ...

    def collect(self, promise: Any) -> Outcome: ...

    def progress(self) -> int:
        """Of the tasks in flight, as far as it is known."""

    def pause(self) -> bool:
        """Ask the tasks in flight to return what they have. Returns whether they will do so at once."""

    def close(self) -> None: ...


class ThreadPool:
    def __init__(self, request: Request, backends: Sequence[Backend], task_seconds: float) -> None:
        self._request, self._backends, self._task_seconds = request, backends, task_seconds
        self._idle: queue.SimpleQueue[Backend] = queue.SimpleQueue()
        for backend in backends:
            self._idle.put(backend)
        # A pool of its own for each run, since threads do not survive a fork.
        self._executor = ThreadPoolExecutor(len(backends), thread_name_prefix="gpussa")
        self._paused = threading.Event()
        self._progress: dict[Task, int] = {}
        self._limits = max(batch_limits(request, backend) for backend in backends)

    def slots(self) -> int:
        return len(self._backends)

    def task_limits(self, unfinished: int) -> tuple[int, int]:
        cells, points = self._limits
        if self.slots() > 1:
            # Tasks shrink towards the end, so that the workers finish together.
            lanes = self._backends[0].batch_sizes(self._request.plan)[0]
            share = -(-self._request.cells * self._request.points // self.slots())
            cells = min(cells, max(unfinished // (2 * self.slots()), lanes, min(share, (lanes - 1) * _REFILLS)))
        return cells, points

    def submit(self, task: Task) -> Promise:
        return self._executor.submit(self._run, task, self._paused)

    def _run(self, task: Task, paused: threading.Event) -> Outcome:
        deadline = time.monotonic() + self._task_seconds

        def pulse(progress: int) -> bool:
            self._progress[task] = progress
            return not paused.is_set() and time.monotonic() < deadline

        backend = self._idle.get()
        try:
            return work(self._request, task, backend, pulse)
        finally:
            self._progress.pop(task, None)
            self._idle.put(backend)

    def collect(self, promise: Any) -> Outcome:
        outcome: Outcome = promise.result()
        return outcome

    def progress(self) -> int:
        return sum(self._progress.copy().values())

    def pause(self) -> bool:
        self._paused.set()
        self._paused = threading.Event()
        return True

    def close(self) -> None:
        self._paused.set()
        self._executor.shutdown(wait=False, cancel_futures=True)

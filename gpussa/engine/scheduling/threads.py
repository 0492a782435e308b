"""Workers in this process: one thread for each core or device."""

import queue
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from gpussa.engine.backends.interface import Backend
from gpussa.engine.request import Request
from gpussa.engine.scheduling.pool import Promise
from gpussa.engine.scheduling.tasks import Task
from gpussa.engine.scheduling.work import Outcome, batch_limits, work

# Lanes idle at the end of a batch, so a batch should refill each of them about this often.
_REFILLS = 32


class ThreadPool:
    def __init__(self, request: Request, backends: Sequence[Backend]) -> None:
        self._request, self._backends = request, backends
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
            dwindling = max(unfinished // (2 * self.slots()), min(share, (lanes - 1) * _REFILLS))
            cells = min(cells, max(lanes, share if self._request.retained else dwindling))
        return cells, points

    def submit(self, task: Task) -> Promise:
        return self._executor.submit(self._run, task, self._paused)

    def _run(self, task: Task, paused: threading.Event) -> Outcome:
        def on_progress(progress: int) -> bool:
            self._progress[task] = progress
            return not paused.is_set()

        backend = self._idle.get()
        try:
            return work(self._request, task, backend, on_progress)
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

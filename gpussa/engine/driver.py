"""Handing tasks to a pool and merging what comes back, wherever the pool's workers are."""

import queue
import signal
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from gpussa.engine.checkpoint import Checkpoint, State
from gpussa.engine.pool import Pool, Promise
from gpussa.engine.progress import ProgressBar
from gpussa.engine.request import Request
from gpussa.engine.tasks import Task, take_task

_POLL_SECONDS = 0.1


def run(request: Request, state: State, pool: Pool, checkpoint: Checkpoint | None, progress: bool | None) -> None:
    """Finish the tasks of `state`, adding to its totals."""
    with closing(pool), closing(ProgressBar(request.cells * request.points, progress)) as bar:
        flight = _Flight(state, pool)
        while state.tasks or flight.tasks:
            with _deferred_signals(enabled=checkpoint is not None) as signals:
                while (state.tasks or flight.tasks) and not signals:
                    flight.launch()
                    bar.show(state.totals.progress + pool.progress())
                    flight.land()
                    if checkpoint and checkpoint.is_due():
                        checkpoint.save(request, flight.snapshot())
                if signals and pool.pause():
                    while flight.tasks:
                        flight.land()
                if checkpoint:
                    checkpoint.save(request, flight.snapshot())


class _Flight:
    def __init__(self, state: State, pool: Pool) -> None:
        self._state, self._pool = state, pool
        self._done: queue.SimpleQueue[Promise] = queue.SimpleQueue()
        self.tasks: dict[Promise, Task] = {}

    def launch(self) -> None:
        waiting = self._state.tasks
        while waiting and len(self.tasks) < self._pool.slots():
            task = take_task(waiting, *self._pool.task_limits(sum(task.unfinished for task in waiting)))
            promise = self._pool.submit(task)
            self.tasks[promise] = task
            promise.add_done_callback(self._done.put)

    def land(self) -> None:
        with suppress(queue.Empty):
            promise = self._done.get(timeout=_POLL_SECONDS)
            totals, unfinished = self._pool.collect(promise)
            del self.tasks[promise]
            self._state.tasks[:0] = unfinished
            self._state.totals.add(totals)

    def snapshot(self) -> State:
        """Tasks in flight are saved as they were sent, since the totals have nothing from them yet."""
        return State(self._state.totals, [*self.tasks.values(), *self._state.tasks])


@contextmanager
def _deferred_signals(*, enabled: bool) -> Iterator[list[int]]:
    """Hold back Ctrl-C and SIGTERM until the block ends, so that they cannot land in the middle of a merge."""
    received: list[int] = []
    held = (signal.SIGINT, signal.SIGTERM) if enabled and threading.current_thread() is threading.main_thread() else ()
    before = {number: handler for number in held if (handler := signal.getsignal(number)) not in (None, signal.SIG_IGN)}
    for number in before:
        signal.signal(number, lambda number, _: received.append(number))
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if received:
        signal.raise_signal(received[0])

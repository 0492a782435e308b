"""Handing tasks to a pool and merging what comes back, wherever the pool's workers are."""

import queue
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress

from gpussa.engine.backends.interface import DeviceError
from gpussa.engine.request import Request
from gpussa.engine.scheduling.checkpoints.checkpoint import Checkpoint
from gpussa.engine.scheduling.pool import Pool, Promise
from gpussa.engine.scheduling.run_state import RunState
from gpussa.engine.scheduling.tasks import Task, take_task
from gpussa.engine.state.layout import PROGRESS_UNIT
from gpussa.system.progress import Progress

_POLL_SECONDS = 0.1
ESTIMATE_SECONDS, LONG_SECONDS = 3.0, 3600.0


def run(
    request: Request,
    state: RunState,
    pool: Pool,
    checkpoint: Checkpoint | None,
    progress: bool | None,
    on_long: Callable[[float], object] | None = None,
) -> None:
    """Finish the tasks of `state`, adding to its totals. `on_long` is told once that hours are left, in seconds."""
    with closing(pool), closing(Progress(request.cells * request.points, "cells", progress)) as bar:
        dispatcher = _Dispatcher(state, pool)
        while dispatcher.busy:
            with _deferred_signals(enabled=checkpoint is not None) as signals:
                while dispatcher.busy and not signals:
                    dispatcher.submit()
                    bar.show((state.totals.progress + pool.progress()) / PROGRESS_UNIT)
                    if on_long and bar.elapsed > ESTIMATE_SECONDS and bar.seconds_left > LONG_SECONDS:
                        on_long(bar.seconds_left)
                        on_long = None
                    if checkpoint and checkpoint.is_due():
                        checkpoint.save(request, dispatcher.snapshot())
                    else:
                        dispatcher.collect()
                if checkpoint:
                    checkpoint.save(request, dispatcher.snapshot())


class _Dispatcher:
    def __init__(self, state: RunState, pool: Pool) -> None:
        self._state, self._pool = state, pool
        self._done: queue.SimpleQueue[Promise] = queue.SimpleQueue()
        self.submitted: dict[Promise, Task] = {}

    @property
    def busy(self) -> bool:
        return bool(self._state.tasks or self.submitted)

    def submit(self) -> None:
        waiting = self._state.tasks
        while waiting and len(self.submitted) < self._pool.slots():
            task = take_task(waiting, *self._pool.task_limits(sum(task.unfinished for task in waiting)))
            promise = self._pool.submit(task)
            self.submitted[promise] = task
            promise.add_done_callback(self._done.put)

    def collect(self) -> None:
        with suppress(queue.Empty):
            promise = self._done.get(timeout=_POLL_SECONDS)
            try:
                totals, unfinished, retained = self._pool.collect(promise)
            except DeviceError:  # nothing of theirs is in the totals, so another pool can take them up
                self._state.tasks[:0] = self.submitted.values()
                raise
            del self.submitted[promise]
            self._state.tasks[:0] = unfinished
            self._state.retained += retained
            self._state.totals.add(totals)

    def snapshot(self) -> RunState:
        """Tasks that cannot be called back are saved as they were sent, since the totals have nothing from them."""
        if self._pool.pause():
            while self.submitted:
                self.collect()
        else:
            self.collect()
        return RunState(self._state.totals, [*self.submitted.values(), *self._state.tasks])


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

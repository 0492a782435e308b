"""One worker's share of a run: a task, in batches that fit its back end, for a bounded time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpussa.engine.backends.interface import Backend
from gpussa.engine.moments.totals import MAX_UNCARRIED, Totals, empty_totals, shapes
from gpussa.engine.request import Request
from gpussa.engine.scheduling.tasks import Task, take_task
from gpussa.engine.state.faults import first_fault
from gpussa.engine.state.launch import write_launch
from gpussa.engine.state.layout import FRESH, RESTORED, RUNNING, Counter, Row
from gpussa.errors import SimulationError

# Called after each bounded launch with the progress of the task so far. Returns whether to go on.
OnProgress = Callable[[int], bool]


class Outcome(NamedTuple):
    totals: Totals
    unfinished: list[Task]
    retained: list[Task]  # finished, with their cells still in their batches


class NoRoom(SimulationError):
    """Not even the least batch fits."""


def batch_limits(request: Request, backend: Backend) -> tuple[int, int]:
    """The most cells, and the most sweep points, in one batch."""
    cell_bytes = 8 * (request.plan.rows + len(request.sweep) + len(request.per_cell))
    cells = min(backend.batch_sizes(request.plan)[1], backend.memory // cell_bytes, MAX_UNCARRIED)
    return max(1, cells), max(1, backend.memory // (8 * max(1, request.width) * (len(request.times) + 1)))


def work(request: Request, task: Task, backend: Backend, on_progress: OnProgress) -> Outcome:
    queue, retained = [task], list[Task]()
    totals: Totals | None = None
    cells, points = batch_limits(request, backend)

    def onward(progress: int) -> bool:
        return on_progress(progress + (totals.progress if totals else 0))

    while queue:
        part = take_task(queue, cells, points)
        try:
            outcome = _run_batch(request, part, backend, onward)
        except MemoryError as error:
            if part.unfinished == 1 or part.resident:
                raise NoRoom(
                    f"The {backend.name} back end has too little free memory for even one cell ({error}). "
                    "Free some, ask for fewer sample times, or use another back end."
                ) from None
            cells, points = part.unfinished // 2, max(1, len(part.block.points) // 2)
            queue.insert(0, part)
            continue
        if part is task:
            return outcome
        totals = totals or empty_totals(request, task.block)
        totals.add(outcome.totals)
        queue[:0] = outcome.unfinished
        retained += outcome.retained
        if not onward(0):
            break
    assert totals
    return Outcome(totals, queue, retained)


def _run_batch(request: Request, task: Task, backend: Backend, on_progress: OnProgress) -> Outcome:
    launch = write_launch(request, task.portion)
    batch = task.resident or backend.load(request.plan, task.running.reshape(-1, request.plan.rows), task.fresh)
    batch.assign(launch)
    while True:
        counters = batch.advance()
        if counters[Counter.FAULTS]:
            raise first_fault(request, batch.read(slice(None)))
        if counters[Counter.FINISHED] == task.unfinished or not on_progress(int(counters[Counter.PROGRESS])):
            break

    sums_shape, paths_shape, stops_shape = shapes(request, task.block)
    sums, paths = batch.output()
    stop_times, unfinished = np.full(stops_shape, np.nan), []
    if request.stop is not None:
        heads = batch.read(slice(0, Row.STOP_TIME + 1))
        heads = heads[heads[:, Row.STAGE] > RUNNING]
        stop_times.flat[task.block.places(heads)] = heads[:, Row.STOP_TIME].view(np.float64)
    if counters[Counter.FINISHED] < task.unfinished:
        states = batch.read(slice(None))
        fresh = int((states[:, Row.STAGE] == FRESH).sum())  # cells begin in order, so these are the last
        unfinished.append(
            Task(task.block, len(task.block) - fresh, states[np.isin(states[:, Row.STAGE], (RESTORED, RUNNING))])
        )
    totals = Totals(
        task.block,
        sums.reshape(sums_shape),
        paths.reshape(paths_shape),
        stop_times,
        uncarried=min(task.unfinished, len(task.block.cells)),
        firings=int(counters[Counter.FIRINGS]),
        progress=int(counters[Counter.PROGRESS]),
        backends={backend.name},
    )
    retained = [Task(task.block, len(task.block), resident=batch)] if request.retained and not unfinished else []
    return Outcome(totals, unfinished, retained)

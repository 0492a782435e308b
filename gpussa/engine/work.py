"""One worker's share of a run: a task, in batches that fit its back end, for a bounded time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpussa.engine.backend import Backend, Batch
from gpussa.engine.faults import first_fault
from gpussa.engine.layout import FRESH, RUNNING, Row, Tally
from gpussa.engine.orders import first_schedule, write_orders
from gpussa.engine.request import Request
from gpussa.engine.tasks import Task, take_task
from gpussa.engine.totals import MAX_UNCARRIED, Totals, empty_totals, shapes
from gpussa.errors import SimulationError
from gpussa.model.quantities import Integers

# Called after each bounded launch with the progress of the task so far. Returns whether to go on.
Pulse = Callable[[int], bool]


class Outcome(NamedTuple):
    totals: Totals
    unfinished: list[Task]


def batch_limits(request: Request, backend: Backend) -> tuple[int, int]:
    """The most cells, and the most sweep points, in one batch."""
    cell_bytes = 8 * (request.plan.rows + len(request.sweep) + len(request.per_cell))
    cells = min(backend.batch_sizes(request.plan)[1], backend.memory // cell_bytes, MAX_UNCARRIED)
    return max(1, cells), max(1, backend.memory // (8 * request.width * (len(request.times) + 1)))


def work(request: Request, task: Task, backend: Backend, pulse: Pulse) -> Outcome:
    queue = [task]
    totals: Totals | None = None
    cells, points = batch_limits(request, backend)

    def onward(progress: int) -> bool:
        return pulse(progress + (totals.progress if totals else 0))

    while queue:
        part = take_task(queue, cells, points)
        try:
            outcome = _run_batch(request, part, backend, onward)
        except MemoryError as error:
            if part.unfinished == 1:
                raise SimulationError(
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
        if not onward(0):
            break
    assert totals
    return Outcome(totals, queue)


def advance(request: Request, batch: Batch, cells: int, pulse: Pulse) -> Integers:
    """Advance a batch until all its cells have finished or `pulse` says to pause. Returns its Tally."""
    while True:
        tally = batch.advance()
        if tally[Tally.FAULTS]:
            raise first_fault(request, batch)
        if tally[Tally.FINISHED] == cells or not pulse(int(tally[Tally.PROGRESS])):
            return tally


def _run_batch(request: Request, task: Task, backend: Backend, pulse: Pulse) -> Outcome:
    orders = write_orders(request, task, first_schedule(request, task))
    batch = backend.load(request.plan, task.running.reshape(-1, request.plan.rows), task.fresh)
    batch.assign(orders)
    tally = advance(request, batch, task.unfinished, pulse)

    sums_shape, paths_shape, stops_shape = shapes(request, task.block)
    sums, paths = batch.harvest()
    stop_times, unfinished = np.full(stops_shape, np.nan), []
    if request.stop is not None:
        heads = batch.read(slice(0, Row.STOP_TIME + 1))
        heads = heads[heads[:, Row.STAGE] > RUNNING]
        stop_times.flat[task.block.places(heads)] = heads[:, Row.STOP_TIME].view(np.float64)
    if tally[Tally.FINISHED] < task.unfinished:
        states = batch.read(slice(None))
        fresh = int((states[:, Row.STAGE] == FRESH).sum())  # cells begin in order, so these are the last
        unfinished.append(Task(task.block, len(task.block) - fresh, states[states[:, Row.STAGE] == RUNNING]))
    totals = Totals(
        task.block,
        sums.reshape(sums_shape),
        paths.reshape(paths_shape),
        stop_times,
        uncarried=min(task.unfinished, len(task.block.cells)),
        firings=int(tally[Tally.FIRINGS]),
        progress=int(tally[Tally.PROGRESS]),
        backends={backend.name},
    )
    return Outcome(totals, unfinished)

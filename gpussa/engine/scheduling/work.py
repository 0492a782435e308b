"""One worker's share of a run: a task, in batches that fit its back end, for a bounded time."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpussa.engine.backends.interface import Backend, DeviceError
from gpussa.engine.moments.totals import MAX_UNCARRIED, Totals, empty_totals, shapes
from gpussa.engine.request import Request
from gpussa.engine.scheduling.tasks import Task, take_task
from gpussa.engine.state.faults import first_fault
from gpussa.engine.state.launch import write_launch
from gpussa.engine.state.layout import FRESH, MAX_CAPACITY, RESTORED, RUNNING, Counter, Fault, Row
from gpussa.engine.state.stored import capacity_of, widened
from gpussa.system.memory import require_room

# Called after each bounded launch with the progress of the task so far. Returns whether to go on.
OnProgress = Callable[[int], bool]


class Outcome(NamedTuple):
    totals: Totals
    unfinished: list[Task]
    retained: list[Task]  # finished, with their cells still in their batches


class NoRoom(DeviceError):
    """Not even the least batch fits."""


class _QueueFull(Exception):
    """Its argument is the task, to be run again with more room. The same cells then give the same bits."""


def batch_limits(request: Request, backend: Backend) -> tuple[int, int]:
    """The most cells, and the most sweep points, in one batch."""
    cell_bytes = 8 * (request.plan.width(request.queues.capacity) + len(request.sweep) + len(request.per_cell))
    cell_bytes += 8 * len(request.times) * len(request.plan.observation.taps)
    cells = min(backend.batch_sizes(request.plan)[1], backend.memory // cell_bytes, MAX_UNCARRIED)
    return max(1, cells), max(1, backend.memory // (8 * max(1, request.width) * request.slots))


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
        except _QueueFull as full:
            cells = min(cells, batch_limits(request, backend)[0])
            queue.insert(0, full.args[0])
            continue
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
    plan, before = request.plan, task.running
    if task.resident:
        batch = task.resident
        before = batch.read(slice(None)).copy() if plan.place_words else before
        capacity = capacity_of(plan, before)
    else:
        capacity = max(request.queues.capacity, capacity_of(plan, before))
        batch = backend.load(plan, widened(plan, before, capacity), task.fresh)
    batch.assign(write_launch(request, task.portion, capacity))
    while True:
        counters = batch.advance()
        if counters[Counter.FAULTS]:
            states = batch.read(slice(None))
            if (states[:, Row.STAGE] == Fault.QUEUE_FULL).any() and capacity < MAX_CAPACITY:
                grow_queues(request, capacity)
                raise _QueueFull(replace(task, running=before, resident=None))
            raise first_fault(request, states)
        if counters[Counter.FINISHED] == task.unfinished:
            break
        if not on_progress(int(counters[Counter.PROGRESS])):
            counters = batch.pause()
            if not counters[Counter.FAULTS]:
                break

    sums_shape, paths_shape, stops_shape = shapes(request, task.block)
    sums, paths = batch.output()
    paths, taps = (
        np.split(paths.reshape(paths_shape[0], -1), [math.prod(paths_shape[1:])], 1)
        if plan.observation.taps
        else (paths, None)
    )
    stop_times, unfinished = np.full(stops_shape, np.nan), []
    if request.stop is not None:
        heads = batch.read(slice(0, Row.STOP_TIME + 1))
        heads = heads[heads[:, Row.STAGE] > RUNNING]
        stop_times.flat[task.block.places(heads)] = heads[:, Row.STOP_TIME].view(np.float64)
    if counters[Counter.FINISHED] < task.unfinished:
        states = batch.read(slice(None))
        started = len(task.block) - int((states[:, Row.STAGE] == FRESH).sum())
        unfinished.append(Task(task.block, started, states[np.isin(states[:, Row.STAGE], (RESTORED, RUNNING))]))
    totals = Totals(
        task.block,
        sums.reshape(sums_shape),
        paths.reshape(paths_shape),
        stop_times,
        uncarried=min(task.unfinished, len(task.block.cells)),
        firings=int(counters[Counter.FIRINGS]),
        progress=int(counters[Counter.PROGRESS]),
        dropped=int(counters[Counter.DROPPED]),
        backends={backend.name},
    )
    if taps is not None:
        totals.taps.append((task.block, taps.reshape(len(taps), len(task.block.cells), len(request.times), -1)))
    if damped := dict(zip(plan.moving, counters[len(Counter) :].tolist(), strict=False)):
        totals.damped.update({name: damped[row] for name, row in plan.row_by_name.items() if damped.get(row)})
    retained = [Task(task.block, len(task.block), resident=batch)] if request.retained and not unfinished else []
    return Outcome(totals, unfinished, retained)


def grow_queues(request: Request, outgrown: int) -> None:
    capacity = outgrown * (4 if outgrown < 256 else 2)
    cells = request.cells if request.retained else 3
    require_room({"So much is pending: shorten the delays or the run": 8.0 * cells * request.plan.width(capacity)})
    request.queues.capacity = max(request.queues.capacity, capacity)

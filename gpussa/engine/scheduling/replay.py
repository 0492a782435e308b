"""Running one cell again, to look at it: with a log of all that happens to it, or for a moment."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpussa.engine.backends.cpu.backend import CpuBackend
from gpussa.engine.request import Request, Room
from gpussa.engine.scheduling.work import grow_queues
from gpussa.engine.state.blocks import Block, Portion
from gpussa.engine.state.launch import write_launch
from gpussa.engine.state.layout import ALL_LIMBS, MAX_CAPACITY, Counter, Fault, Logged, Row
from gpussa.errors import ModelError
from gpussa.model.names import unused_name
from gpussa.model.quantities import whole


def replay(request: Request, cell: object, point: int) -> Any:
    """A DataFrame, up to the end or to the cell's fault."""
    import pandas

    network, index = request.network, whole(cell, "cell", 0)
    if request.method != "exact":
        raise ModelError("A leap has no single firings to replay. Use keep= for its paths, or the exact method.")
    if index >= request.cells:
        raise ModelError(f"There is no cell {index}: the run has {request.cells:,}, numbered from 0.")
    request = replace(request.unobserved(), record=network._reported, logged=True, queues=Room(2**12), limbs=ALL_LIMBS)
    plan, state = request.plan, _run(request, Portion(Block(range(point, point + 1), range(index, index + 1))))
    assert plan.log
    places = state[plan.rows :].reshape(-1, plan.place_words)[: int(state[plan.log.size_row])]
    time, cause, *values = places[:, plan.log.offset : plan.log.offset + plan.log.words].T

    labels = {position: network.reactions[at].label for position, at in enumerate(plan.method.order)}
    labels |= {Logged.FIRST_COMPLETION + at: f"{r.label}, completed" for at, r in enumerate(network.reactions)}
    labels |= {Logged.FIRST_EVENT - at: f"event {event.label}" for at, event in enumerate(network.events)}
    labels[Logged.DIVISION] = "division"
    columns = {"time": time, "reaction": [labels[code] for code in cause.astype(np.int64).tolist()]}
    for name, at in zip(request.record, plan.observation.order, strict=True):
        column = values[at].astype(np.int64) if name in network._moving else values[at]
        columns[unused_name(name, {*columns, *request.record}) if name == "reaction" else name] = column
    return pandas.DataFrame(columns)


def _run(request: Request, portion: Portion) -> Any:
    while True:
        capacity = request.queues.capacity
        batch = CpuBackend().load(request.plan, np.empty((0, request.plan.width(capacity)), np.int64), 1)
        batch.assign(write_launch(request, portion, capacity))
        while not batch.advance()[[Counter.FINISHED, Counter.FAULTS]].any():
            pass
        (state,) = batch.read(slice(None))
        if state[Row.STAGE] != Fault.QUEUE_FULL:
            return state.view(np.float64)
        if capacity >= MAX_CAPACITY:
            raise ModelError(
                f"The cell fires more than {MAX_CAPACITY:,} times, too many to list. Replay a shorter run."
            )
        grow_queues(request, capacity)


def highest_count(request: Request) -> float:
    """Of the first cell, after a moment's work."""
    plan, capacity = request.plan, request.queues.capacity
    batch = CpuBackend().load(plan, np.empty((0, plan.width(capacity)), np.int64), 1)
    batch.assign(write_launch(request, Portion(Block(range(1), range(1))), capacity))
    for _ in range(4):
        batch.advance()
    return float(batch.read(slice(None)).view(np.float64)[0, list(plan.moving)].max(initial=0))

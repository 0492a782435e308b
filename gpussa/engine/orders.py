"""A request as the data that a batch reads: its keys, grid, schedule and each cell's own values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpussa.engine.backend import Orders
from gpussa.engine.layout import FIRST_MARK, GRID, LATTICE_SLACK, Change, Field, Row
from gpussa.engine.request import AGE, PERIOD, Request
from gpussa.engine.streams import cell_uniforms, stream_key
from gpussa.engine.tasks import Task
from gpussa.errors import ModelError
from gpussa.model.quantities import Integers, Reals
from gpussa.model.settings import PerCell, timeline

# A time, a row, and one value for all cells or an array with one for each fresh cell.
Entry = tuple[float, int, Any]


def cell_values(seed: int, name: str, value: PerCell, indices: Integers) -> Reals:
    values = value._quantiles(cell_uniforms(seed, name, indices)) if value._drawn else value.values[indices]
    if np.isnan(values).any():
        raise ModelError(f"The distribution of {name} gave NaN. Check its parameters.")
    return np.asarray(values, np.float64)


def resolve(seed: int, settings: Mapping[str, Any], indices: Integers) -> dict[str, Any]:
    """The settings, with each PerCell as the values of these cells."""
    if not any(isinstance(value, PerCell) for value in settings.values()):
        return dict(settings)
    distinct, repeat = np.unique(indices, return_inverse=True)  # every sweep point has the same cells
    return {
        name: cell_values(seed, name, value, distinct)[repeat] if isinstance(value, PerCell) else value
        for name, value in settings.items()
    }


def first_schedule(request: Request, task: Task) -> list[Entry]:
    """Everything that is set at the start, and then the steps."""
    plan, start = request.plan, request.start
    given, steps = timeline(request.all_settings, start)
    if request.sweep or request.per_cell:
        points, indices = task.block.locate(np.arange(task.started, len(task.block)))
        given = resolve(request.seed, given, indices)
        if request.sweep:
            where = np.unravel_index(points, request.shape)
            given |= {name: values[at] for (name, values), at in zip(request.sweep.items(), where, strict=True)}
    values = {plan.row_by_name[name]: value for name, value in request.network._start_values(start, given).items()}
    if request.division:
        _check_division(given[PERIOD], given[AGE])
        values |= {Row.PERIOD: given[PERIOD], Row.AGE: given[AGE]}
    first = [(start, row, value) for row, value in (values | dict(plan.start_values)).items()]
    return first + [(time, plan.row_by_name[name], value) for time, name, value in steps]


def write_orders(request: Request, task: Task, schedule: list[Entry], mark: int = FIRST_MARK) -> Orders:
    plan, block, samples = request.plan, task.block, len(request.times)
    entries, inputs = _encode(schedule, len(task.running), task.unfinished)
    whole = () if request.division is None else (*request.division.unsplit, *request.network.constant)
    split = (
        [plan.row_by_name[name] for name in request.network.initial if name not in whole] if request.division else []
    )
    tables = {
        Field.SCHEDULE: entries,
        Field.SPLIT: np.array([len(split), *split], np.int64),
        Field.BINS: np.array(list(request.histogram.values()), np.float64).view(np.int64),
        Field.TREE: plan.tree.table if plan.tree else np.empty(0, np.int64),
    }
    words = np.concatenate(
        [np.zeros(GRID, np.int64), np.append(request.times, np.inf).view(np.int64), *tables.values()]
    )
    words[Field.KEY_0 : Field.KEY_3 + 1] = stream_key(request.seed, "firing").view(np.int64)
    words[list(tables)] = np.cumsum([GRID + samples + 1, *map(len, tables.values())])[:-1]
    kept = len(block.kept(request.keep))
    for field, value in {
        Field.MARK: mark,
        Field.SAMPLES: samples,
        Field.KEEP: request.keep,
        Field.WIDTH: request.width,
        Field.POSITIONS: task.unfinished,
        Field.FIRST_POINT: block.points.start,
        Field.FIRST_INDEX: block.cells.start,
        Field.BLOCK_CELLS: len(block.cells),
        Field.BLOCK_KEPT: kept,
        Field.FRESH_OFFSET: task.started - len(task.running),
    }.items():
        words[field] = value
    words[Field.START : GRID].view(np.float64)[:] = request.start, request.end, *_lattice(request.times)
    paths = len(block.points) * kept * samples * 2 * len(plan.observation.quantities)
    return Orders(words, inputs, len(block.points) * (samples + 1) * request.width, paths)


def _encode(schedule: list[Entry], running: int, positions: int) -> tuple[Integers, Reals]:
    arrays = [at for at, (_, _, value) in enumerate(schedule) if isinstance(value, np.ndarray) and value.ndim]
    times, rows, values = map(list, zip(*schedule, (np.inf, 0, 0.0), strict=True))
    entries = np.full((len(times), len(Change)), -1, np.int64)
    inputs = np.zeros((len(arrays), positions))
    for source, at in enumerate(arrays):
        entries[at, Change.SOURCE], inputs[source, running:], values[at] = source, values[at], 0.0
    entries[:, Change.ROW] = rows
    entries.view(np.float64)[:, Change.TIME], entries.view(np.float64)[:, Change.VALUE] = times, values
    return entries.ravel(), inputs


def _lattice(times: Reals) -> tuple[float, float]:
    """The scale and shift that take an even grid to 0, 1, 2, ..., or zeros for any other grid."""
    if len(times) > 1:
        with np.errstate(all="ignore"):
            scale = (len(times) - 1) / (times[-1] - times[0])
            shift = -times[0] * scale
            if abs(shift) < 2**30 and (abs(times * scale + shift - np.arange(len(times))) < LATTICE_SLACK).all():
                return scale, shift
    return 0.0, 0.0


def _check_division(period: Any, age: Any) -> None:
    period, age = np.broadcast_arrays(period, age)
    bad = ~((period > 0) & np.isfinite(period) & (age >= 0) & (age <= period))
    if bad.any():
        raise ModelError(
            f"A cell has division period {period[bad][0]:g} and age {age[bad][0]:g}. "
            "Give a finite period above 0, and an age from 0 to the period."
        )

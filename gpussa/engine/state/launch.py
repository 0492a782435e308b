"""A request as the data that a batch reads: its keys, grid, schedule and each cell's own values."""

import struct
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from gpussa.engine.request import Request
from gpussa.engine.state.blocks import Portion
from gpussa.engine.state.layout import FIRST_ROUND, GRID, GRID_SLACK, Change, Counter, Field
from gpussa.engine.state.schedule import Entry, schedule
from gpussa.engine.state.streams import stream_key
from gpussa.model.quantities import Integers, Reals

_CHANGE = struct.Struct("=dqqd")  # as Change has it


class Launch(NamedTuple):
    """What a batch is to do, laid out as in layout.py, and how much it will write."""

    job: Integers
    inputs: Reals  # over (source, position)
    sums: int
    paths: int
    counters: int


def write_launch(request: Request, portion: Portion, capacity: int = 0) -> Launch:
    plan, block, samples = request.plan, portion.block, len(request.times)
    at_start, later = schedule(request, portion)
    entries, inputs = _encode(at_start + later, portion.size)
    split = [plan.row_by_name[name] for name in request.split]
    tables = {
        Field.SCHEDULE: entries,
        Field.REACH: request.reaches.view(np.int64),
        Field.SPLIT: np.array([len(split), *split], np.int64),
        Field.BINS: _bins(request).view(np.int64),
        Field.METHOD: plan.method.table,
        Field.SHAPED: plan.shaped,
    }
    kept, first = len(block.kept(request.keep)), GRID + samples + 1
    integers = {
        **dict(zip(tables, accumulate(map(len, tables.values()), initial=first), strict=False)),
        Field.SCHEDULE: first + len(at_start) * len(Change),
        Field.ROUND: FIRST_ROUND + request.round,
        Field.START_ENTRIES: len(at_start),
        Field.SAMPLES: samples,
        Field.KEEP: request.keep,
        Field.OWN_NOISE: not request.common_noise,
        Field.WIDTH: request.width,
        Field.POINT_SLOTS: request.slots,
        Field.ROWS: plan.width(capacity),
        Field.CAPACITY: capacity,
        Field.POSITIONS: portion.size,
        Field.FIRST_POINT: block.points.start,
        Field.FIRST_INDEX: block.cells.start,
        Field.BLOCK_CELLS: len(block.cells),
        Field.BLOCK_KEPT: kept,
        Field.FRESH_OFFSET: portion.started - portion.running,
    }
    floats = (
        request.start,
        request.end,
        request.reaches[-1],
        *_even_grid(request.times.tobytes()),
        request.tolerance or 0.0,
    )
    parts = [
        stream_key(request.seed, "firing").view(np.int64),
        np.array([integers[field] for field in range(Field.ROUND, Field.START)], np.int64),  # type: ignore[index]
        np.concatenate([floats, request.times, [np.inf]]).view(np.int64),
    ]
    words = np.concatenate([*parts, *tables.values()])
    lines = 2 * kept * len(plan.observation.quantities) + len(block.cells) * len(plan.observation.taps)
    paths = len(block.points) * lines * samples
    return Launch(
        words, inputs, len(block.points) * request.slots * request.width, paths, len(Counter) + plan.method.notes
    )


def _bins(request: Request) -> Reals:
    """For each histogram in turn its last bin; then its edges, or its first bin, 1 / width and whether it is whole."""
    words: list[float] = []
    for (name, bins), last in zip(request.histogram.items(), request.last_bins, strict=True):
        extent = request.extent(name)
        own = [extent.room.start, 1 / extent.width, extent.whole] if isinstance(bins, str) else bins
        words += [last] if isinstance(own, int) else [last, *own]
    return np.array(words, np.float64)


def _encode(schedule: list[Entry], positions: int) -> tuple[Integers, Reals]:
    entries, arrays = bytearray(), list[Any]()
    for time, row, value in [*schedule, (np.inf, 0, 0.0)]:
        varies = isinstance(value, np.ndarray) and value.ndim > 0
        entries += _CHANGE.pack(time, row, len(arrays) if varies else -1, 0.0 if varies else value)
        arrays += [value] * varies
    inputs = np.zeros((len(arrays), positions))
    for source, values in enumerate(arrays):
        inputs[source, positions - len(values) :] = values
    return np.frombuffer(entries, np.int64), inputs


@lru_cache(maxsize=4)
def _even_grid(grid: bytes) -> tuple[float, float]:
    """The scale and shift that take an even grid to 0, 1, 2, ..., or zeros for any other grid."""
    if len(times := np.frombuffer(grid)) > 1:
        with np.errstate(all="ignore"):
            scale = (len(times) - 1) / (times[-1] - times[0])
            shift = -times[0] * scale
            if abs(shift) < 2**30 and (abs(times * scale + shift - np.arange(len(times))) < GRID_SLACK).all():
                return scale, shift
    return 0.0, 0.0

"""What a block of cells has given so far. Merging is exact, so its order cannot matter."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from gpussa.engine.request import Request
from gpussa.engine.state.blocks import Block
from gpussa.engine.state.layout import LIMB_BITS, LIMB_MASK
from gpussa.model.quantities import Integers, Reals
from gpussa.system.memory import require_room

# One cell adds less than 2^34 to a word at any sample, so this many cannot overflow it.
MAX_UNCARRIED = 2**27


@dataclass
class Totals:
    block: Block
    sums: Integers  # over (point, slot, word); for the samples, as differences from one to the next
    paths: Reals  # over (point, kept cell, sample, value or running average, quantity); zero where not yet reached
    stop_times: Reals  # over (point, cell), or empty without a stop condition
    carries: Integers | None = None  # each sum is sums + carries * 2^32
    uncarried: int = 0  # the most cells that have added to one word since the last carry
    firings: int = 0
    progress: int = 0
    dropped: int = 0
    backends: set[str] = field(default_factory=set)
    damped: Counter[str] = field(default_factory=Counter)  # by species, the samples in which a leap damped its noise
    taps: list[tuple[Block, Reals]] = field(default_factory=list)  # over (point, cell, sample, tap), likewise zero

    def add(self, other: "Totals") -> None:
        def within(inner: range, outer: range, length: int) -> slice:
            return slice(inner.start - outer.start, inner.start - outer.start + length)

        points = within(other.block.points, self.block.points, len(other.sums))
        if self.uncarried + other.uncarried > MAX_UNCARRIED or other.carries is not None:
            self._carry()
        if self.carries is not None and other.carries is not None:
            self.carries[points] += other.carries
        self.sums[points] += other.sums
        self.paths[points, within(other.block.cells, self.block.cells, other.paths.shape[1])] += other.paths
        stops = self.stop_times[points, within(other.block.cells, self.block.cells, other.stop_times.shape[1])]
        np.fmin(stops, other.stop_times, out=stops)
        self.taps += other.taps
        self.uncarried += other.uncarried
        self.firings += other.firings
        self.dropped += other.dropped
        self.progress += other.progress
        self.backends |= other.backends
        self.damped.update(other.damped)

    def _carry(self) -> None:
        self.carries = (self.sums >> LIMB_BITS) + (0 if self.carries is None else self.carries)
        self.sums &= LIMB_MASK
        self.uncarried = 1


def shapes(request: Request, block: Block) -> tuple[tuple[int, ...], tuple[int, ...], tuple[int, ...]]:
    """Of the sums, the paths and the stop times."""
    points, samples = len(block.points), len(request.times)
    return (
        (points, request.slots, request.width),
        (points, len(block.kept(request.keep)), samples, 2, len(request.plan.observation.quantities)),
        (points, 0 if request.stop is None else len(block.cells)),
    )


def empty_totals(request: Request, block: Block) -> Totals:
    sums, paths, stops = shapes(request, block)
    return Totals(block, np.zeros(sums, np.int64), np.zeros(paths), np.full(stops, np.nan))


def require_room_for_result(request: Request) -> None:
    sums, paths, stops = (
        8.0 * math.prod(shape) for shape in shapes(request, Block(range(request.points), range(request.cells)))
    )
    require_room(
        {
            "Ask for fewer sample times, sweep points, histogram bins or recorded quantities": 3 * sums,
            "Keep fewer cells, or ask for fewer sample times": 3 * paths,
            "stop= stores a time for every cell: run fewer cells, or count them with histogram=": stops,
        }
    )

"""Unfinished work: a block of cells, and how far they have come."""

from dataclasses import dataclass, field

import numpy as np

from gpussa.engine.backends.interface import Batch
from gpussa.engine.state.blocks import Block, Portion
from gpussa.engine.state.layout import Row
from gpussa.model.quantities import Integers


@dataclass(frozen=True, eq=False)
class Task:
    """The cells at the first `started` places have finished, unless their states are in `running`.

    A Population's cells stay in a `resident` batch instead, the whole block in order.
    """

    block: Block
    started: int = 0
    running: Integers = field(default_factory=lambda: np.empty((0, len(Row)), np.int64))
    resident: Batch | None = None

    @property
    def fresh(self) -> int:
        return len(self.block) - self.started

    @property
    def unfinished(self) -> int:
        return self.portion.size

    @property
    def portion(self) -> Portion:
        return Portion(self.block, self.started, len(self.block) if self.resident else len(self.running))

    def fits(self, cells: int, points: int) -> bool:
        return self.resident is not None or (self.unfinished <= cells and len(self.block.points) <= points)

    def split(self, cells: int, points: int) -> list["Task"]:
        """The same work in up to three tasks, the first within the given numbers of cells and points."""
        block = self.block
        if self.fits(cells, points):
            return [self]
        head = max(1, min(points, cells // len(block.cells)))
        blocks = [
            Block(block.points[:head], block.cells[:cells]),
            Block(block.points[:head], block.cells[cells:]),
            Block(block.points[head:], block.cells),
        ]
        places, first, parts = block.places(self.running), 0, []
        for part in blocks:
            inside = (places >= first) & (places < first + len(part))
            parts.append(Task(part, min(len(part), max(0, self.started - first)), self.running[inside]))
            first += len(part)
        return [part for part in parts if part.unfinished]


def take_task(queue: list[Task], cells: int, points: int) -> Task:
    """Remove from the front of the queue a task within the given size."""
    while True:
        first, *rest = queue[0].split(cells, points)
        if first.fits(cells, points):
            queue[:1] = rest
            return first
        queue[:1] = [first, *rest]

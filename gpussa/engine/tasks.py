"""Unfinished work: a block of cells, and how far they have come."""

from dataclasses import dataclass, field

import numpy as np

from gpussa.engine.layout import Row
from gpussa.model.quantities import Integers


@dataclass(frozen=True)
class Block:
    """The same cells at each of some sweep points. Places in it count through the cells, point by point."""

    points: range
    cells: range

    def __len__(self) -> int:
        return len(self.points) * len(self.cells)

    def kept(self, keep: int) -> range:
        return self.cells[: max(0, keep - self.cells.start)]

    def locate(self, places: Integers) -> tuple[Integers, Integers]:
        """The sweep point and the index of the cell at each place."""
        points, cells = np.divmod(places, len(self.cells))
        return points + self.points.start, cells + self.cells.start

    def places(self, states: Integers) -> Integers:
        points, cells = states[:, Row.POINT] - self.points.start, states[:, Row.INDEX] - self.cells.start
        return points * len(self.cells) + cells


@dataclass(frozen=True, eq=False)
class Task:
    """The cells at the first `started` places have finished, unless their states are in `running`."""

    block: Block
    started: int = 0
    running: Integers = field(default_factory=lambda: np.empty((0, len(Row)), np.int64))

    @property
    def fresh(self) -> int:
        return len(self.block) - self.started

    @property
    def unfinished(self) -> int:
        return len(self.running) + self.fresh

    def split(self, cells: int, points: int) -> list["Task"]:
        """The same work in up to three tasks, the first within the given numbers of cells and points."""
        block = self.block
        if self.unfinished <= cells and len(block.points) <= points:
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
        if first.unfinished <= cells and len(first.block.points) <= points:
            queue[:1] = rest
            return first
        queue[:1] = [first, *rest]

"""Which cells a piece of work is about."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpussa.engine.state.layout import Row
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


class Portion(NamedTuple):
    """A batch's cells: `running` of those at the block's first `started` places, and then all the later ones."""

    block: Block
    started: int = 0
    running: int = 0

    @property
    def size(self) -> int:
        return self.running + len(self.block) - self.started

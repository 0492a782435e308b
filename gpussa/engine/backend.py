"""The small interface that both back ends have."""

from typing import NamedTuple, Protocol

from gpussa.engine.plan import Plan
from gpussa.model.quantities import Integers, Reals


class Orders(NamedTuple):
    """What a batch is to do, laid out as in layout.py, and how much it will write."""

    words: Integers
    inputs: Reals  # over (source, position)
    sums: int
    paths: int


class Harvest(NamedTuple):
    sums: Integers
    paths: Reals


class Batch(Protocol):
    """Cells whose state stays where they run. States are words over (position, row)."""

    def assign(self, orders: Orders) -> None:
        """Take new orders, and clear the sums, paths and tally."""

    def advance(self) -> Integers:
        """Do a bounded amount of work, a small fraction of a second, and return the Tally so far."""

    def read(self, rows: slice) -> Integers: ...

    def harvest(self) -> Harvest: ...


class Backend(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def description(self) -> str: ...

    @property
    def memory(self) -> int:
        """The bytes that one batch should keep within."""

    def batch_sizes(self, plan: Plan) -> tuple[int, int]:
        """The fewest cells that are worth a batch of their own, and the most that are of any use."""

    def load(self, plan: Plan, running: Integers, fresh: int) -> Batch:
        """A batch of the given states followed by `fresh` new cells. Raises MemoryError if it does not fit."""

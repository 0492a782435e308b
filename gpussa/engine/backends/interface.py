"""The small interface that both back ends have."""

from typing import NamedTuple, Protocol

from gpussa.engine.lowering.plan import Plan
from gpussa.engine.state.launch import Launch
from gpussa.errors import SimulationError
from gpussa.model.quantities import Integers, Reals


class DeviceError(SimulationError):
    """The hardware failed or is full, and another back end could do the same work."""


class Output(NamedTuple):
    sums: Integers
    paths: Reals


class Batch(Protocol):
    """Cells whose state stays where they run. States are words over (position, row)."""

    def assign(self, launch: Launch) -> None:
        """Take a new job, and clear the sums, paths and counters."""

    def advance(self) -> Integers:
        """Do a bounded amount of work, a small fraction of a second, and return the counters so far."""

    def pause(self) -> Integers:
        """See to it that the cells which have not begun are the last ones, and return the counters."""

    def read(self, rows: slice) -> Integers: ...

    def output(self) -> Output: ...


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

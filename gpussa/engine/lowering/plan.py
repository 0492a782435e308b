"""The plan that both back ends run, and what it is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import blake2b
from typing import Protocol

from gpussa.engine.lowering.channels import PlannedReaction
from gpussa.engine.lowering.observation import Observation
from gpussa.engine.lowering.rows import Rows, rows_read
from gpussa.engine.state.layout import GENERATOR, Row
from gpussa.model.expression import Expr, walk
from gpussa.model.network import Network
from gpussa.model.quantities import Integers


class Method(Protocol):
    """A way to advance a cell between instants, lowered for one network. codegen/method.py has the rest of it."""

    @classmethod
    def lower(cls, reactions: Sequence[PlannedReaction], rows: Rows) -> "Method": ...

    @property
    def hot_rows(self) -> tuple[int, ...]:
        """The rows of the plan that a step holds in registers and changes."""

    @property
    def read_rows(self) -> tuple[int, ...]:
        """The rows that a step reads and that stay as they are between instants."""

    @property
    def step_cost(self) -> int:
        """Roughly the operations in one step. Budgets of work are in these units."""

    @property
    def counts_in_memory(self) -> bool:
        """Whether counts are addressed by number, and so cannot live in registers."""

    @property
    def table(self) -> Integers:
        """Data for its code, at Field.METHOD of the job."""


@dataclass(frozen=True)
class Structure:
    """All that the generated code depends on. The rest of a request is data."""

    network: Network
    method: type[Method]
    record: tuple[str, ...] = ()
    histograms: tuple[str, ...] = ()
    covariance: bool = False
    stop: str | None = None
    dividing: bool = False


@dataclass(frozen=True)
class Assignment:
    row: int
    value: Expr
    saved_row: int  # holds the value until the event's turn comes
    is_count: bool


@dataclass(frozen=True)
class PlannedEvent:
    number: int
    trigger: Expr
    priority: Expr | None
    assignments: tuple[Assignment, ...]
    was_row: int  # the trigger's last value
    pending_row: int
    persistent: bool
    values_at_trigger: bool


@dataclass(frozen=True, eq=False)
class Plan:
    """Expressions here read rows. Fields that are left out of the repr do not reach the generated code."""

    rows: int
    counts: range
    method: Method
    coefficients: tuple[tuple[Expr, int], ...]  # steady subexpressions and their rows
    switches: tuple[Expr, ...]  # steady times at which a comparison with time flips
    moving_switches: tuple[Expr, ...]  # those that depend on counts
    events: tuple[PlannedEvent, ...]
    stop: Expr | None
    watches: tuple[Expr, ...]  # conditions under which a firing calls for an instant
    dividing: bool
    observation: Observation
    moving: tuple[int, ...]  # the counts that reactions change
    row_by_name: Mapping[str, int] = field(repr=False)
    stored: Mapping[str, int] = field(repr=False)  # the rows that a checkpoint holds, by their names there
    start_values: Mapping[int, float] = field(repr=False)  # of rows that have no name
    laws: tuple[Expr, ...] = field(repr=False)  # every reaction's propensity, for error reports

    @cached_property
    def key(self) -> str:
        """Plans with one key share their compiled code."""
        return blake2b(repr(self).encode(), digest_size=16).hexdigest()

    @cached_property
    def written_rows(self) -> tuple[int, ...]:
        """The rows that the hot loop holds in registers and changes."""
        return *GENERATOR, Row.FIRINGS, Row.TIME, Row.WAIT, *self.method.hot_rows

    @cached_property
    def read_rows(self) -> tuple[int, ...]:
        """The other rows that the hot loop reads, apart from counts in memory."""
        read = dict.fromkeys([Row.LIMIT, *self.method.read_rows, *rows_read([*self.watches, *self.moving_switches])])
        changing = {*self.moving, *self.written_rows}
        return tuple(row for row in read if row not in changing)

    @cached_property
    def step_cost(self) -> int:
        return self.method.step_cost + cost_of(self.watches)


def cost_of(exprs: Sequence[Expr]) -> int:
    return sum(41 if len(node.args) == 1 or node.op == "pow" else 1 for node in walk(exprs))

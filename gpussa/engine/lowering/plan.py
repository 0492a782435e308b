"""The plan that both back ends run, and what it is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import blake2b
from typing import ClassVar, Literal, Protocol

from gpussa.engine.lowering.channels import Changes, PlannedReaction
from gpussa.engine.lowering.observation import Observation
from gpussa.engine.lowering.rows import Queue, Rows, rows_read
from gpussa.engine.lowering.scores import Score
from gpussa.engine.lowering.shapes import Shaped
from gpussa.engine.state.layout import CHECK_INTERVAL, FEW_LIMBS, GENERATOR, Limbs, Row
from gpussa.model.bins import Binning
from gpussa.model.expression import Expr, walk
from gpussa.model.network import Network
from gpussa.model.quantities import Integers
from gpussa.version import STREAM_VERSION

Direction = tuple[tuple[str, Expr], ...]  # parameters, each with its derivative by the one that is asked about


class Method(Protocol):
    """A way to advance a cell between instants, lowered for one network. codegen/method.py has the rest of it."""

    integrates: ClassVar[bool]  # whether it takes any rate rule, as one of Rows.flows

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
    def pause_row(self) -> int | None:
        """The row, if any, with the count of firings at which steps give way to a turn of the method's own."""

    @property
    def notes(self) -> int:
        """How many counters it has after those of Counter: one for each count, which says that it was damped."""

    @property
    def may_idle(self) -> bool:
        """Whether a step can fire nothing."""

    @property
    def order(self) -> tuple[int, ...]:
        """The reaction at each of the positions by which its steps number them."""

    @property
    def table(self) -> Integers:
        """Data for its code, at Field.METHOD of the job."""


@dataclass(frozen=True)
class Dividing:
    when: Expr | None = None  # or else by a period
    halve: tuple[str, ...] = ()
    repeats: bool = False  # whether dividing changes something that `when` reads


@dataclass(frozen=True)
class Structure:
    """All that the generated code depends on. The rest of a request is data. Rules are written out here."""

    network: Network
    method: type[Method]
    record: tuple[Expr, ...] = ()
    histograms: tuple[Expr, ...] = ()
    binnings: tuple[Binning, ...] = ()
    tapped: tuple[Expr, ...] = ()
    scored: tuple[Direction, ...] = ()
    covariance: bool = False
    stop: Expr | None = None
    division: Dividing | None = None
    real: frozenset[str] = frozenset()  # the species that need not be counts
    count_firings: bool = False
    logged: bool = False
    check_interval: int = CHECK_INTERVAL
    limbs: Limbs = FEW_LIMBS
    stream: int = STREAM_VERSION


@dataclass(frozen=True)
class Drift:
    """A value that follows dV/dt = a + b V. Its own row holds what it was at the time in `since_row`."""

    row: int
    since_row: int
    value: Expr  # at any time until a or b changes
    slopes: tuple[tuple[int, Expr], ...]  # the rows of a and b, unless they are zero, with what they are to be
    moving: bool  # whether a firing can change them


@dataclass(frozen=True)
class Assignment:
    row: int
    value: Expr
    saved_row: int  # holds the value until the event's turn comes
    kind: Literal["count", "whole so far", "amount", "parameter"]


@dataclass(frozen=True)
class PlannedEvent:
    number: int
    trigger: Expr
    priority: Expr | None
    assignments: tuple[Assignment, ...]
    was_row: int  # the trigger's last value
    pending_row: int  # how many copies await their turn, if it needs no queue
    persistent: bool
    values_at_trigger: bool
    delay: Expr | None
    queue: Queue | None


@dataclass(frozen=True)
class AlikeEvents:
    """Events that differ in rows and numbers alone. The shape's arguments are the trigger and the assigned values.

    A line has the event's number, the bits of its time, its two rows, and the two rows of each assignment.
    """

    model: PlannedEvent
    numbers: frozenset[int] = field(repr=False)
    shaped: Shaped
    timed: bool  # whether each trigger changes at that time alone. Then the lines are in order of time


@dataclass(frozen=True)
class Delayed:
    """A reaction with a burst or a delay. Two of its parts are repeated by the size of the burst."""

    reaction: int
    once: Changes
    repeated: Changes
    later: Changes
    size: Expr | None
    delay: Expr | None
    queue: Queue | None


@dataclass(frozen=True)
class PlannedDivision:
    when: Expr | None
    was_row: int
    halved: tuple[tuple[int, Expr], ...]  # each row, and its value
    repeats: bool
    progress_row: int  # and two more: which species a paused division is at, its molecules done, and those inherited


@dataclass(frozen=True, eq=False)
class Plan:
    """Expressions here read rows. Fields that are left out of the repr do not reach the generated code."""

    rows: int  # before the queues
    counts: range  # the rows that must hold counts
    method: Method
    coefficients: tuple[tuple[Expr, int], ...]  # steady subexpressions and their rows
    switches: tuple[Expr, ...]  # steady times at which a comparison with time flips
    moving_switches: tuple[Expr, ...]  # those that depend on counts
    events: tuple[PlannedEvent, ...]
    alike_events: tuple[AlikeEvents, ...]  # in place of those among them that are many of one shape
    shaped_coefficients: tuple[Shaped, ...]  # in place of `coefficients`, if they are many
    shaped_switches: tuple[Shaped, ...]  # beside `switches`
    timetable: range  # where more of them lie in that table, if they are plain numbers, in order
    stop: Expr | None
    watches: tuple[Expr, ...]  # conditions under which a firing calls for an instant
    crossing: Expr | None  # the same, for those that can also come true between firings
    cleared_row: int  # the wait of the step in which the search for that crossing found none
    division: PlannedDivision | None
    drifts: tuple[Drift, ...]
    delayed: tuple[Delayed, ...]
    scores: tuple[Score, ...]
    due_row: int | None  # the time of the next delayed change
    firings_row: int | None  # the first of the counts of firings, by position
    log: Queue | None  # of a replay: the time, what happened, and the recorded quantities
    place_words: int  # of one place in all the queues
    check_interval: int
    observation: Observation
    moving: tuple[int, ...]  # the counts that reactions change
    row_by_name: Mapping[str, int] = field(repr=False)
    stored: Mapping[str, int] = field(repr=False)  # the rows that a checkpoint holds, by their names there
    shaped: Integers = field(repr=False)
    queue_words: Sequence[str] = field(repr=False)
    start_values: Mapping[int, float] = field(repr=False)  # of rows that have no name
    reactions: Sequence[PlannedReaction] = field(repr=False)

    @property
    def laws(self) -> list[Expr]:
        """Every reaction's propensity, for error reports."""
        return [reaction.guarded_law for reaction in self.reactions]

    @cached_property
    def key(self) -> str:
        """Plans with one key share their compiled code."""
        return blake2b(repr(self).encode(), digest_size=16).hexdigest()

    @cached_property
    def carried_rows(self) -> tuple[int, ...]:
        """The rows that a step leaves alone, and that what follows it may change."""
        drifting = [(d.row, d.since_row, *(row for row, _ in d.slopes)) for d in self.drifts if d.moving]
        return *(row for rows in drifting for row in rows), *([] if self.due_row is None else [self.due_row])

    @cached_property
    def written_rows(self) -> tuple[int, ...]:
        """The rows that the hot loop holds in registers and changes."""
        return (
            *GENERATOR,
            Row.FIRINGS,
            Row.TIME,
            Row.WAIT,
            *self.method.hot_rows,
            *self.carried_rows,
            *(score.row for score in self.scores),
        )

    @cached_property
    def read_rows(self) -> tuple[int, ...]:
        """The other rows that the hot loop reads, apart from counts in memory."""
        cleared = [row for row in (self.crossing and self.cleared_row, self.method.pause_row) if row]
        read = dict.fromkeys([Row.LIMIT, *self.method.read_rows, *rows_read(self._at_each_step), *cleared])
        changing = {*self.moving, *self.written_rows}
        return tuple(row for row in read if row not in changing)

    @cached_property
    def step_cost(self) -> int:
        return self.method.step_cost + 2 * cost_of(self._at_each_step) + 100 * bool(self.delayed or self.log)

    @property
    def worst_step(self) -> int:
        """The work of the longest thing that a cell cannot pause in."""
        return (
            self.step_cost
            + self.observation.cost
            + 2**16 * bool(self.observation.timed or self.observation.taps or self.division)
            + self.rows
        )

    @property
    def _at_each_step(self) -> list[Expr]:
        slopes = [slope for drift in self.drifts if drift.moving for _, slope in drift.slopes]
        scoring = [expr for score in self.scores for expr in (score.slope, *(jump for _, jump in score.jumps))]
        return [*scoring, *self.watches, *self.moving_switches, *slopes, *([self.crossing] if self.crossing else [])]

    def width(self, capacity: int) -> int:
        """The rows of a cell whose queues hold so many entries each."""
        return self.rows + capacity * self.place_words


def cost_of(exprs: Sequence[Expr]) -> int:
    return sum(41 if len(node.args) == 1 or node.op in ("pow", "drift", "rem") else 1 for node in walk(exprs))

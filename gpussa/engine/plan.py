"""Lowering: a network and what to observe, to the plan that both back ends run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from hashlib import blake2b

from gpussa.engine.channels import Changes, Channel, guarded, lower_channel
from gpussa.engine.layout import GENERATOR, Row
from gpussa.engine.observation import Observation, observe
from gpussa.engine.rows import Rows, leaf, rows_read
from gpussa.engine.tree import Tree, build_tree, tree_pays
from gpussa.model.event import Event
from gpussa.model.expression import Expr, apply, substitute, symbol, walk
from gpussa.model.network import Network
from gpussa.model.parser import parse
from gpussa.model.reaction import Reaction, stochastic_law
from gpussa.model.timing import CLOCK, Switched, find_switches, find_trigger_switches


@dataclass(frozen=True)
class Structure:
    """All that the generated code depends on. The rest of a request is data."""

    network: Network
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
    channels: tuple[Channel, ...]  # unrolled; the tree, if any, is one more channel after them
    tree: Tree | None
    coefficients: tuple[tuple[Expr, int], ...]  # steady subexpressions and their rows
    envelopes: tuple[tuple[Expr, int], ...]  # functions of time alone, and two rows for their bounds in the window
    switches: tuple[Expr, ...]  # steady times at which a comparison with time flips
    moving_switches: tuple[Expr, ...]  # those that depend on counts
    events: tuple[PlannedEvent, ...]
    stop: Expr | None
    watches: tuple[Expr, ...]  # conditions under which a firing calls for an instant
    dividing: bool
    observation: Observation
    moving: tuple[int, ...]  # the counts that reactions change
    row_by_name: Mapping[str, int] = field(repr=False)
    start_values: Mapping[int, float] = field(repr=False)  # of rows that have no name
    laws: tuple[Expr, ...] = field(repr=False)  # every reaction's propensity, for error reports

    @cached_property
    def key(self) -> str:
        """Plans with one key share their compiled code."""
        return blake2b(repr(self).encode(), digest_size=16).hexdigest()

    @cached_property
    def thinning(self) -> bool:
        return bool(self.envelopes)

    @cached_property
    def hot_counts(self) -> tuple[int, ...]:
        """The counts that live in registers. A tree addresses its counts by number, so they stay in memory."""
        return () if self.tree else self.moving

    @cached_property
    def written_rows(self) -> tuple[int, ...]:
        """The rows that the hot loop holds in registers and changes."""
        return *GENERATOR, Row.FIRINGS, Row.TIME, Row.WAIT, *self.hot_counts

    @cached_property
    def read_rows(self) -> tuple[int, ...]:
        """The other rows that the hot loop reads, apart from a tree's."""
        read = rows_read([*(channel.propensity for channel in self.channels), *self.watches, *self.moving_switches])
        window = [Row.WINDOW_LENGTH, *(row + end for _, row in self.envelopes for end in (0, 1))]
        changing = {*self.moving, Row.TIME}
        return Row.LIMIT, *(row for row in read if row not in changing), *(window if self.thinning else ())

    @cached_property
    def step_cost(self) -> int:
        """Roughly the operations in one step. Budgets of work are in these units."""
        nodes = list(walk([*(channel.propensity for channel in self.channels), *self.watches]))
        calls = sum(len(node.args) == 1 or node.op == "pow" for node in nodes)
        return (100 + len(nodes) + 40 * calls + 6 * len(self.channels)) * (3 if self.thinning else 1)


@lru_cache(maxsize=16)
def lower(structure: Structure) -> Plan:
    return _Lowering(structure).plan()


class _Lowering:
    def __init__(self, structure: Structure) -> None:
        self.structure, self.network, self.rows = structure, structure.network, Rows()
        self.row_by_name = {name: self.rows.take() for name in (*self.network._counted, *self.network.parameters)}
        self.counts = range(len(Row), len(Row) + len(self.network._counted))
        self.leaves = {name: leaf(row) for name, row in self.row_by_name.items()} | {CLOCK: leaf(Row.TIME)}
        self.changes: list[Changes] = [
            tuple((self.row_by_name[name], change) for name, change in self.network._changes(reaction).items())
            for reaction in self.network.reactions
        ]
        self.moving = tuple(sorted({row for changes in self.changes for row, _ in changes}))
        self.rows.moving = {leaf(row).name for row in self.moving}
        self.switches: dict[Expr, None] = {}
        self.start_values: dict[int, float] = {}

    def plan(self) -> Plan:
        structure, rows = self.structure, self.rows
        written = [
            self.network._expand(stochastic_law(reaction), f"Reaction {reaction.label!r}")
            for reaction in self.network.reactions
        ]
        laws = [self.switched(find_switches(law)) for law in written]
        guarded_laws = tuple(map(guarded, laws, self.changes))
        tabled = [at for at, law in enumerate(written) if "time" not in law.names]
        if not tree_pays([guarded_laws[at] for at in tabled], [self.changes[at] for at in tabled]):
            tabled = []
        unrolled = sorted(set(range(len(laws))) - set(tabled))
        channels = tuple(
            lower_channel(self.with_rate_as_data(self.network.reactions[at], laws[at]), self.changes[at], rows)
            for at in unrolled
        )
        events = tuple(map(self.event, self.network.events))
        stop = None if structure.stop is None else self.condition(parse(structure.stop, "stop"), "stop")
        watched = [apply("ne", apply("not", apply("not", e.trigger)), leaf(e.was_row)) for e in events]
        watches = tuple(rows.hoist(test) for test in [*watched, stop] if test and not rows.is_steady(test))
        moving_switches = tuple(rows.hoist(switch) for switch in self.switches if not rows.is_steady(switch))
        envelopes = tuple((part, rows.take(2)) for part in self.functions_of_time(channels))
        observation = observe(
            [self.quantity(text, "record") for text in structure.record],
            [self.quantity(text, "histogram") for text in structure.histograms],
            structure.covariance,
            {leaf(row) for row in self.counts},
            rows,
        )
        tree = None
        if tabled:
            tree = build_tree([guarded_laws[at] for at in tabled], [self.changes[at] for at in tabled + unrolled], rows)
        return Plan(
            rows=rows.total,
            counts=self.counts,
            channels=channels,
            tree=tree,
            coefficients=tuple(rows.coefficients.items()),
            envelopes=envelopes,
            switches=tuple(filter(rows.is_steady, self.switches)),
            moving_switches=moving_switches,
            events=events,
            stop=stop,
            watches=watches,
            dividing=structure.dividing,
            observation=observation,
            moving=self.moving,
            row_by_name=self.row_by_name,
            start_values=self.start_values,
            laws=guarded_laws,
        )

    def over_rows(self, expr: Expr, owner: str) -> Expr:
        return substitute(self.network._expand(expr, owner), self.leaves)

    def quantity(self, text: str, owner: str) -> Expr:
        return self.over_rows(symbol(text) if text.isidentifier() else parse(text, owner), owner)

    def switched(self, switched: Switched) -> Expr:
        self.switches.update({substitute(switch, self.leaves): None for switch in switched.switches})
        return substitute(switched.expr, self.leaves)

    def condition(self, expr: Expr, owner: str) -> Expr:
        return self.switched(find_trigger_switches(self.network._expand(expr, owner), owner))

    def with_rate_as_data(self, reaction: Reaction, law: Expr) -> Expr:
        """A rate given as a number gets a row, so that another number needs no new code."""
        if isinstance(reaction.rate, str) or isinstance(reaction.propensity, str):
            return law
        row = self.rows.take()
        self.start_values[row] = reaction._given.value
        return apply("mul", leaf(row), *law.args[1:])

    def event(self, event: Event) -> PlannedEvent:
        owner = f"Event {event.label!r}"
        assignments = tuple(
            Assignment(row, self.over_rows(value, owner), self.rows.take(), row in self.counts)
            for name, value in event._assignments.items()
            for row in [self.row_by_name[name]]
        )
        was_row, pending_row = self.rows.take(), self.rows.take()
        self.start_values[was_row] = float(not event.at_start)
        priority = event._priority and self.over_rows(event._priority, owner)
        trigger = self.condition(event._trigger, owner)
        return PlannedEvent(
            trigger, priority, assignments, was_row, pending_row, event.persistent, event.values_at_trigger
        )

    def functions_of_time(self, channels: tuple[Channel, ...]) -> list[Expr]:
        def of_time_alone(node: Expr) -> bool:
            return "time" in node.names and node.names.isdisjoint(self.rows.moving)

        return list(filter(of_time_alone, walk((channel.propensity for channel in channels), of_time_alone)))

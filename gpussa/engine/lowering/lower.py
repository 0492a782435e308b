"""From a structure to its plan. The plan depends on the structure's value alone, never on the order of a dict."""

from functools import lru_cache

from gpussa.engine.lowering.channels import PlannedReaction
from gpussa.engine.lowering.observation import observe
from gpussa.engine.lowering.plan import Assignment, Plan, PlannedEvent, Structure
from gpussa.engine.lowering.rows import Rows, leaf
from gpussa.engine.state.layout import Row
from gpussa.model.event import Event
from gpussa.model.expression import Expr, apply, substitute, symbol
from gpussa.model.parser import parse
from gpussa.model.reaction import Reaction, stochastic_law
from gpussa.model.timing import CLOCK, Switched, find_switches, find_trigger_switches


@lru_cache(maxsize=16)
def lower(structure: Structure) -> Plan:
    return Lowering(structure).plan()


class Lowering:
    def __init__(self, structure: Structure) -> None:
        self.structure, self.network, self.rows = structure, structure.network, Rows()
        network, rows = self.network, self.rows
        self.row_by_name = {
            name: rows.keep(f"value {name}") for name in (*network._counted, *sorted(network.parameters))
        }
        self.counts = range(len(Row), len(Row) + len(network._counted))
        self.leaves = {name: leaf(row) for name, row in self.row_by_name.items()} | {CLOCK: leaf(Row.TIME)}
        self.moving = tuple(sorted({self.row_by_name[n] for r in network.reactions for n in network._changes(r)}))
        rows.moving = {leaf(row).name for row in self.moving}
        self.switches: dict[Expr, None] = {}
        self.reactions = list(map(self.reaction, network.reactions))

    def plan(self) -> Plan:
        structure, rows = self.structure, self.rows
        method = structure.method.lower(self.reactions, rows)
        events = tuple(self.event(number, event) for number, event in enumerate(self.network.events))
        stop = None if structure.stop is None else self.condition(parse(structure.stop, "stop"), "stop")
        watched = [apply("ne", apply("not", apply("not", e.trigger)), leaf(e.was_row)) for e in events]
        watches = tuple(rows.hoist(test) for test in [*watched, stop] if test and not rows.is_steady(test))
        moving_switches = tuple(rows.hoist(switch) for switch in self.switches if not rows.is_steady(switch))
        observation = observe(
            [self.quantity(text, "record") for text in structure.record],
            [self.quantity(text, "histogram") for text in structure.histograms],
            structure.covariance,
            {leaf(row) for row in self.counts},
            rows,
        )
        return Plan(
            rows=rows.total,
            counts=self.counts,
            method=method,
            coefficients=tuple(rows.coefficients.items()),
            switches=tuple(filter(rows.is_steady, self.switches)),
            moving_switches=moving_switches,
            events=events,
            stop=stop,
            watches=watches,
            dividing=structure.dividing,
            observation=observation,
            moving=self.moving,
            row_by_name=self.row_by_name,
            stored=rows.stored,
            start_values=rows.start_values,
            laws=tuple(reaction.guarded_law for reaction in self.reactions),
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

    def reaction(self, reaction: Reaction) -> PlannedReaction:
        written = self.network._expand(stochastic_law(reaction), f"Reaction {reaction.label!r}")
        numeric = not (isinstance(reaction.rate, str) or isinstance(reaction.propensity, str))
        return PlannedReaction(
            law=self.switched(find_switches(written)),
            changes=tuple((self.row_by_name[name], n) for name, n in self.network._changes(reaction).items()),
            timed="time" in written.names,
            number=reaction._given.value if numeric else None,
        )

    def event(self, number: int, event: Event) -> PlannedEvent:
        owner = f"Event {event.label!r}"
        assignments = tuple(
            Assignment(row, self.over_rows(event._assignments[name], owner), self.rows.take(), row in self.counts)
            for name in sorted(event._assignments)
            for row in [self.row_by_name[name]]
        )
        was_row, pending_row = self.rows.keep(f"trigger {number}"), self.rows.take()
        self.rows.start_values[was_row] = float(not event.at_start)
        priority = event._priority and self.over_rows(event._priority, owner)
        trigger = self.condition(event._trigger, owner)
        return PlannedEvent(
            number, trigger, priority, assignments, was_row, pending_row, event.persistent, event.values_at_trigger
        )

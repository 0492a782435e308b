"""From a structure to its plan. The plan depends on the structure's value alone, never on the order of a dict."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gpussa.engine.lowering.alike_events import find_alike
from gpussa.engine.lowering.channels import Changes, PlannedReaction
from gpussa.engine.lowering.observation import observe
from gpussa.engine.lowering.plan import Assignment, Delayed, Drift, Plan, PlannedDivision, PlannedEvent, Structure
from gpussa.engine.lowering.rows import Rows, leaf, rows_read
from gpussa.engine.lowering.scores import lower_score
from gpussa.engine.lowering.shapes import MOST_UNROLLED_ALIKE, Shaped, tabulate
from gpussa.engine.state.layout import Row, bits_of
from gpussa.errors import ModelError
from gpussa.model.draws import in_sbml_terms
from gpussa.model.drift import LinearRate, linear_rate
from gpussa.model.event import Event
from gpussa.model.expression import TIME, ZERO, Expr, apply, substitute
from gpussa.model.reaction import Reaction, stochastic_law
from gpussa.model.timing import CLOCK, Switched, find_switches, find_trigger_switches
from gpussa.system.memory import collector_paused


@lru_cache(maxsize=16)
def lower(structure: Structure) -> Plan:
    with collector_paused():
        return Lowering(structure).plan()


class Lowering:
    def __init__(self, structure: Structure) -> None:
        self.structure, self.network, self.rows = structure, structure.network, Rows()
        self.rows.may_factor = structure.stream > 1
        self.known: dict[bytes, Expr] | None = None
        network, rows = self.network, self.rows
        counted = sorted(network._counted, key=structure.real.__contains__)
        self.row_by_name = {name: rows.keep(f"value {name}") for name in (*counted, *sorted(network.parameters))}
        self.counts = range(len(Row), len(Row) + len(counted) - len(structure.real))
        self.leaves = {name: leaf(row) for name, row in self.row_by_name.items()} | {CLOCK: leaf(Row.TIME)}
        rows.moving_counts = tuple(sorted(self.row_by_name[name] for name in network._moving))
        rows.moving = {leaf(row).name for row in rows.moving_counts}
        self.switches: dict[Expr, None] = {}
        flows = [name for name in network._slopes if structure.method.integrates and self.needs_integrating(name)]
        rows.moving |= {self.leaves[name].name for name in flows}
        self.drifting = frozenset(network.rates.keys() - flows)
        self.drifts = tuple(self.drift(name) for name in network._slopes if name in self.drifting)
        for name in flows:
            rows.flows[self.row_by_name[name]] = self.switched(find_switches(network._slopes[name], self.drifting))
        self.known = {}  # now that every leaf is final
        self.assigned = Counter(name for event in network.events for name in event.assignments)
        self.reactions = list(map(self.reaction, network.reactions))

    def plan(self) -> Plan:
        structure, network, rows = self.structure, self.network, self.rows
        method = structure.method.lower(self.reactions, rows)
        delayed = tuple(self.delayed(at, r) for at, r in enumerate(network.reactions) if r._burst or r._delay)
        events = tuple(self.event(number, event) for number, event in enumerate(network.events))
        stop, division = structure.stop and self.condition(structure.stop, "stop"), self.division()
        edges = [(event.trigger, event.was_row) for event in events]
        edges += [(division.when, division.was_row)] if division and division.when else []
        tests = [apply("ne", apply("not", apply("not", trigger)), leaf(was_row)) for trigger, was_row in edges]
        watches = [rows.hoist(test) for test in [*tests, stop] if test and not rows.is_steady(test)]
        timed = [watch for watch in watches if "time" in watch.names]
        moving_switches = tuple(rows.hoist(switch) for switch in self.switches if not rows.is_steady(switch))
        ordered = [self.reactions[at] for at in method.order if structure.scored]
        scores = tuple(
            lower_score({self.leaves[name].name: substitute(by, self.leaves) for name, by in direction}, ordered, rows)
            for direction in structure.scored
        )
        observation = observe(
            [substitute(expr, self.leaves) for expr in structure.record],
            [substitute(expr, self.leaves) for expr in structure.histograms],
            structure.covariance,
            structure.limbs,
            {leaf(row) for row in self.counts},
            rows,
        )
        taps = (*(substitute(expr, self.leaves) for expr in structure.tapped), *(score.value for score in scores))
        observation = replace(observation, binnings=structure.binnings, taps=taps)
        firings = [rows.keep(f"firings of reaction {at}") for at in method.order if structure.count_firings]
        columns = ["cause", *map(str, range(len(observation.quantities)))]
        log = rows.queue("log", columns) if structure.logged else None
        due_row = rows.take() if any(reaction.queue for reaction in delayed) else None
        cleared_row = rows.take(bool(timed))
        alike = find_alike(events, {drift.row for drift in self.drifts}, rows.shaped)
        switches, shaped_switches, timetable = self.steady_switches()
        shaped_coefficients = self.shaped_coefficients()
        return Plan(
            rows=rows.total,
            counts=self.counts,
            method=method,
            coefficients=tuple(rows.coefficients.items()),
            switches=switches,
            alike_events=alike,
            shaped_coefficients=shaped_coefficients,
            shaped_switches=shaped_switches,
            timetable=timetable,
            shaped=np.array(rows.shaped, np.int64),
            moving_switches=moving_switches,
            events=events,
            stop=stop,
            watches=tuple(watch for watch in watches if "time" not in watch.names),
            crossing=apply("or", *timed) if timed else None,
            cleared_row=cleared_row,
            division=division,
            drifts=self.drifts,
            delayed=delayed,
            scores=scores,
            due_row=due_row,
            firings_row=firings[0] if firings else None,
            log=log,
            place_words=len(rows.queue_words),
            check_interval=structure.check_interval,
            observation=observation,
            moving=rows.moving_counts,
            row_by_name=self.row_by_name,
            stored=rows.stored,
            queue_words=rows.queue_words,
            start_values=rows.start_values,
            reactions=self.reactions,
        )

    def shaped_coefficients(self) -> tuple[Shaped, ...]:
        """One can read another, so they go level by level."""
        coefficients, levels, found = self.rows.coefficients, dict[int, int](), list[Shaped]()
        for expr, row in coefficients.items() if len(coefficients) > 4 * MOST_UNROLLED_ALIKE else ():
            levels[row] = 1 + max((levels.get(read, 0) for read in rows_read([expr])), default=0)
        for level in sorted(set(levels.values())):
            found += tabulate(
                ((expr, [row]) for expr, row in coefficients.items() if levels[row] == level), self.rows.shaped
            )
        return tuple(found)

    def steady_switches(self) -> tuple[tuple[Expr, ...], tuple[Shaped, ...], range]:
        switches, words = tuple(filter(self.rows.is_steady, self.switches)), self.rows.shaped
        if len(switches) <= MOST_UNROLLED_ALIKE:
            return switches, (), range(0)
        first = len(words)
        words += map(bits_of, sorted(switch.value for switch in switches if switch.op == "number"))
        timetable = range(first, len(words))
        return (), tabulate(((switch, [0]) for switch in switches if switch.op != "number"), words), timetable

    def over_rows(self, expr: Expr, owner: str) -> Expr:
        return substitute(in_sbml_terms(self.network._expand(expr, owner)), self.leaves)

    def switched(self, switched: Switched) -> Expr:
        self.switches.update({substitute(switch, self.leaves): None for switch in switched.switches})
        return substitute(switched.expr, self.leaves, self.known)

    def condition(self, expr: Expr, owner: str) -> Expr:
        return self.switched(find_trigger_switches(expr, owner, self.network.rates.keys()))

    def changes(self, by_name: Mapping[str, int]) -> Changes:
        return tuple((self.row_by_name[name], change) for name, change in by_name.items())

    def drift(self, name: str) -> Drift:
        rows, rate = self.rows, self.linear(name)
        parts = {"a": self.switched(Switched(rate.a, rate.switches)), "b": substitute(rate.b, self.leaves)}
        slope_rows = {key: rows.keep(f"{key} of {name}") for key, part in parts.items() if part != ZERO}
        row, since_row = self.row_by_name[name], rows.keep(f"anchor of {name}")
        elapsed = apply("max", TIME - leaf(since_row), ZERO)
        slopes = [leaf(slope_rows[key]) if key in slope_rows else ZERO for key in parts]
        self.leaves[name] = apply("drift", leaf(row), *slopes, elapsed)
        if moving := not all(map(rows.is_steady, parts.values())):
            rows.moving |= {leaf(own).name for own in (row, since_row, *slope_rows.values())}
        given = tuple((slope_row, rows.hoist(parts[key])) for key, slope_row in slope_rows.items())
        return Drift(row, since_row, self.leaves[name], given, moving)

    def needs_integrating(self, name: str) -> bool:
        return linear_rate(self.network, name) is None or bool(self.network._slopes[name].names & self.network._moving)

    def linear(self, name: str) -> LinearRate:
        if (rate := linear_rate(self.network, name)) is None:
            raise ModelError(
                f"The rate rule for {name}, {self.network.rates[name]}, has no closed form between firings: that needs "
                f"a + b * {name}, with only counts and parameters in a and b. Integrate it with method='leap' "
                "(--method leap) or gpussa.ode, or write it as reactions."
            )
        return rate

    def reaction(self, reaction: Reaction) -> PlannedReaction:
        network, owner = self.network, f"Reaction {reaction.label!r}"
        written, changes = network._expand(stochastic_law(reaction), owner), network._changes(reaction)
        numeric = not (isinstance(reaction.rate, str) or isinstance(reaction.propensity, str))
        test, touched = network._presence(reaction), None
        if reaction._burst or reaction._delay:
            touched = tuple(row for row, _ in self.changes(changes | network._net(reaction._then)))
        return PlannedReaction(
            law=self.switched(find_switches(written, self.drifting)),
            changes=self.changes(changes),
            timed="time" in written.names or not written.names.isdisjoint(self.drifting),
            number=reaction._given.value if numeric else None,
            present=test and self.over_rows(test, owner),
            later_rows=touched,
        )

    def delayed(self, at: int, reaction: Reaction) -> Delayed:
        owner, changes = f"Reaction {reaction.label!r}", self.changes(self.network._changes(reaction))
        size, delay = (e and self.rows.hoist(self.over_rows(e, owner)) for e in (reaction._burst, reaction._delay))
        taken, made = (tuple(change for change in changes if change[1] * sign > 0) for sign in (-1, 1))
        later = self.changes(self.network._net(reaction._then))
        if delay and reaction.then is None:
            made, later = (), made
        queue = None
        if delay:
            queue = self.rows.queue(f"reaction {at}", ["burst"] * bool(size), heap=not self.rows.is_steady(delay))
        return Delayed(at, taken, made, later, size, delay, queue)

    def event(self, number: int, event: Event) -> PlannedEvent:
        owner, rows, names = f"Event {event.label!r}", self.rows, sorted(event._assignments)
        assignments = tuple(self.assignment(name, self.over_rows(event._assignments[name], owner)) for name in names)
        was_row, pending_row = rows.keep(f"trigger {number}"), rows.take()
        rows.start_values[was_row] = float(not event.at_start)
        trigger = self.network._expand(event._trigger, owner)
        # Others may set it off again before its turn comes, and each copy then has values of its own.
        saves = event.values_at_trigger and any(one.value.op != "number" for one in assignments)
        repeats = event.persistent and any(self.assigned[name] > (name in names) for name in trigger.names)
        queued = event._delay or (saves and repeats)
        return PlannedEvent(
            number=number,
            trigger=self.condition(trigger, owner),
            priority=event._priority and self.over_rows(event._priority, owner),
            assignments=assignments,
            was_row=was_row,
            pending_row=pending_row,
            persistent=event.persistent,
            values_at_trigger=saves,
            delay=event._delay and self.over_rows(event._delay, owner),
            queue=rows.queue(f"event {number}", [f"value {name}" for name in names] * saves) if queued else None,
        )

    def assignment(self, name: str, value: Expr) -> Assignment:
        row, saved_row = self.row_by_name[name], self.rows.take()
        if row in self.counts:
            return Assignment(row, value, saved_row, "count" if name in self.network._moving else "whole so far")
        is_amount = name in self.network.initial and name not in self.drifting
        return Assignment(row, value, saved_row, "amount" if is_amount else "parameter")

    def division(self) -> PlannedDivision | None:
        if (form := self.structure.division) is None:
            return None
        when = form.when and self.condition(form.when, "The condition for division")
        halved = tuple((self.row_by_name[name], self.leaves[name]) for name in form.halve)
        was_row = self.rows.keep("division condition") if when else 0
        progress = [self.rows.keep(f"division {name}") for name in ("species", "molecules", "inherited")]
        return PlannedDivision(when, was_row, halved, form.repeats, progress[0])

"""Cells that differ in one parameter and share their luck.

Two copies of a network fire together as far as their propensities agree (Anderson, 2012). Where they cannot share a
cell, as under division, `stop` or leaping, they run apart on the same random numbers.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from gpussa.engine.request import Request, Room
from gpussa.errors import ModelError
from gpussa.model.event import Event
from gpussa.model.expression import ZERO, Expr, apply, choose, number, substitute, symbol
from gpussa.model.names import unused_name
from gpussa.model.network import Network
from gpussa.model.origin import Origin
from gpussa.model.printer import text
from gpussa.model.reaction import Reaction, equation_text, stochastic_law
from gpussa.model.rounding import zero_if_rounded
from gpussa.model.settings import Division, Steps
from gpussa.runs.gradients.validity import changed_in_cells, followers

Names = Mapping[str, str]  # what one copy calls the things that it does not leave as they are


class Coupling:
    """The parameter keeps its settings, and each copy reads it with a shift of its own."""

    def __init__(self, request: Request, name: str, watched: Sequence[Expr]) -> None:
        self.request, self.name, self.watched = request, name, watched
        self.original, self.changed, self.moved = request.network, changed_in_cells(request), followers(request, name)
        stepped = {other for other, setting in request.settings.items() if isinstance(setting, Steps)}
        if name in stepped & self.changed:
            raise ModelError(
                f"{name} has Steps and also changes in the cells, so sensitivity has no one value to vary."
            )
        own = [
            other for other in self.original._starts if other in {*self.original._counted, *self.changed, *self.moved}
        ]
        self.taken = set(self.original._known)
        self.copies: list[Names] = [{name: self.fresh(name)}]
        if self.can_share_a_cell({*own}) and not stepped & {*own} - {name}:
            self.copies.append({other: self.fresh(other) for other in own})
        self.shifts = [self.fresh("shift") for _ in self.copies]

    def fresh(self, name: str) -> str:
        self.taken.add(found := unused_name(f"{name}_varied", self.taken))
        return found

    def can_share_a_cell(self, own: set[str]) -> bool:
        request, network = self.request, self.original
        later = [part for reaction in network.reactions for part in (reaction._burst, reaction._delay) if part]
        drawn = [part for event in network.events for part in (event._delay, *event._assignments.values()) if part]
        return not (
            request.stop
            or request.division
            or request.method != "exact"
            or any(network._expand(part, "A burst or delay").names & own for part in later)
            or any(
                part.draws for part in (*drawn, *(network._starts[name] for name in self.moved if name != self.name))
            )
        )

    def requests(self, shifts: Sequence[float]) -> list[Request]:
        """Their taps are all that is watched, in one copy after another, at these shifts in turn."""
        width = len(self.copies)
        return [
            replace(
                self.template, settings={**self.request.settings, **dict(zip(self.shifts, shifts[at:], strict=False))}
            )
            for at in range(0, len(shifts), width)
        ]

    @cached_property
    def template(self) -> Request:
        request, first, division = self.request, self.copies[0], self.request.division
        stop, when = (
            condition and text(self.renamed(self.original._quantity(condition, "A condition"), first))
            for condition in (request.stop, division and division.when)
        )
        if division:
            halve = [first.get(name, name) for name in division.halve]
            division = Division(
                division.period, age=division.age, unsplit=division.unsplit, when=when or None, halve=halve
            )
        return replace(
            request.unobserved(),
            network=self.network(),
            tapped=tuple(self.renamed(expr, names) for names in self.copies for expr in self.watched),
            stop=stop or None,
            division=division,
            queues=Room(),
        )

    def renamed(self, expr: Expr, names: Names) -> Expr:
        expr = self.original._expand(expr, "The network")
        return substitute(expr, {name: symbol(names[name]) for name in expr.names if name in names})

    def network(self) -> Network:
        old, name = self.original, self.name
        parameters: dict[str, float | str] = {name: text(old._starts[name]), **dict.fromkeys(self.shifts, 0.0)}
        initial, rules, rates = dict[str, str](), dict[str, str](), dict[str, str]()
        for names, shift in zip(self.copies, self.shifts, strict=True):
            for other, formula in old._starts.items():
                if other == name:
                    (parameters if name in self.changed else rules)[names[name]] = f"{name} + {shift}"
                elif other in names or names is self.copies[0]:
                    same = other in names and other not in self.moved
                    start = other if same else text(self.renamed(formula, names))
                    (initial if other in old.initial else parameters)[names.get(other, other)] = start
            rates |= {names.get(other, other): text(self.renamed(slope, names)) for other, slope in old._slopes.items()}
        return Network(
            [channel for reaction in old.reactions for channel in self.channels(reaction)],
            parameters=parameters,
            initial=initial,
            events=[self.event(event, names) for names in self.copies for event in old.events],
            constant=[
                names.get(other, other) for names in self.copies for other in old.constant if other in old.initial
            ],
            rules=rules,
            species=list(initial),
            rates=rates,
            _origin=Origin(scale=old._origin.scale),
        )

    def channels(self, reaction: Reaction) -> list[Reaction]:
        old, law = self.original, self.original._expand(stochastic_law(reaction), reaction.label)
        tests = [old._presence(reaction)]
        if self.copies[1:]:  # each copy's law must be 0 by itself where it cannot fire
            law = zero_if_rounded(law)
            tests += [apply("ge", symbol(name), number(-n)) for name, n in old._changes(reaction).items() if n < 0]
        for test in filter(None, tests):
            law = choose(test, law, ZERO)

        def channel(propensity: Expr, *copies: Names) -> Reaction:
            def equation(sides: Sequence[Mapping[str, int]]) -> str:
                return equation_text(
                    *({names.get(s, s): n for names in copies for s, n in side.items()} for side in sides)
                )

            shown = self.printer(copies[0])
            return Reaction(
                equation(reaction._sides),
                propensity=text(propensity),
                name=reaction.label,
                burst=shown(reaction._burst),
                delay=shown(reaction._delay),
                then=reaction.then and equation(reaction._then),
            )

        laws = [self.renamed(law, names) for names in self.copies]
        if len(laws) == 1:
            return [channel(laws[0], *self.copies)]
        alone = zip((laws[0] - laws[1], laws[1] - laws[0]), self.copies, strict=True)
        return [
            channel(apply("min", *laws), *self.copies),
            *(channel(apply("max", more, ZERO), names) for more, names in alone),
        ]

    def event(self, event: Event, names: Names) -> Event:
        shown = self.printer(names)
        return replace(
            event,
            trigger=text(self.renamed(event._trigger, names)),
            assignments={names.get(name, name): text(self.renamed(e, names)) for name, e in event._assignments.items()},
            name=event.label,
            priority=shown(event._priority),
            delay=shown(event._delay),
        )

    def printer(self, names: Names) -> Callable[[Expr | None], str | None]:
        return lambda expr: None if expr is None else text(self.renamed(expr, names))

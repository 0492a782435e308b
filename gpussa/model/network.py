"""A reaction network, checked once when it is built."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np

from gpussa.errors import ModelError
from gpussa.model.algebra import dependency_order
from gpussa.model.evaluation import evaluate
from gpussa.model.event import Event
from gpussa.model.expression import Expr, number, substitute, within_limits
from gpussa.model.frozen import FrozenMapping
from gpussa.model.listing import listing
from gpussa.model.names import excerpt, name_list, name_mapping, require_known, require_name, suggestion
from gpussa.model.parser import parse
from gpussa.model.printer import plain
from gpussa.model.quantities import counts
from gpussa.model.reaction import Reaction
from gpussa.model.timing import find_trigger_switches

T = TypeVar("T")


@dataclass(frozen=True, init=False, repr=False)
class Network:
    """Reactions, with their parameters, initial counts and events. A network never changes; see `replace`.

    A value in `parameters` or `initial` may be an expression of the others; it is computed once, at the
    start. Counts default to 0. A name in `rules` stands for its expression at all times. Reactions do not
    change a `constant` species. Species come in order of first appearance, after any that `species`
    lists; a rule that is listed there is reported as a species.

    >>> decay = gpussa.Network([gpussa.Reaction("A -> B", rate="k")], parameters={"k": 2}, initial={"A": 10})
    >>> print(decay)
    Network of 2 species and 1 reaction
      A -> B  rate k
      parameters: k = 2
      initial: A = 10
    """

    reactions: tuple[Reaction, ...]
    parameters: Mapping[str, float | str]
    initial: Mapping[str, int | str]
    events: tuple[Event, ...]
    constant: tuple[str, ...]
    rules: Mapping[str, float | str]
    species: tuple[str, ...]

    def __init__(
        self,
        reactions: Iterable[Reaction],
        *,
        parameters: Mapping[str, float | str] | None = None,
        initial: Mapping[str, float | str] | None = None,
        events: Iterable[Event] = (),
        constant: Iterable[str] = (),
        rules: Mapping[str, float | str] | None = None,
        species: Iterable[str] = (),
    ) -> None:
        values = _parse_all(parameters, "parameters", "a parameter")
        amounts = _parse_all(initial, "initial", "a species")
        formulas = _parse_all(rules, "rules", "a rule")
        vars(self).update(
            reactions=_tuple_of(reactions, Reaction, "reactions"),
            events=_tuple_of(events, Event, "events"),
            constant=name_list(constant, "constant"),
            parameters=FrozenMapping({name: plain(expr) for name, expr in values.items()}),
            rules=FrozenMapping({name: plain(expr) for name, expr in formulas.items()}),
        )
        expressions = list(self._expressions(values | amounts | formulas))
        vars(self)["species"] = self._find_species(name_list(species, "species"), amounts, expressions)
        self._counted: tuple[str, ...]
        self._known: dict[str, None]
        self._expansions: dict[str, Expr]
        self._starts: dict[str, Expr]
        vars(self).update(
            _counted=tuple(name for name in self.species if name not in formulas),
            _known=dict.fromkeys([*self.species, *values, *formulas, "time"]),
            _expansions={},
        )
        self._check_roles(amounts)
        if "pi" not in self._known:
            self._expansions["pi"] = number(math.pi)
        for owner, expr in expressions:
            self._require_names(expr, owner)
        for name in dependency_order(formulas):
            self._expansions[name] = self._expand(formulas[name], f"The rule for {name}")
        starts = {name: number(0) for name in self._counted} | values | amounts
        starts = {name: self._expand(expr, f"The value of {name}") for name, expr in starts.items()}
        vars(self)["_starts"] = {name: starts[name] for name in dependency_order(starts)}
        vars(self)["initial"] = FrozenMapping(
            {name: _initial_count(name, amounts.get(name, number(0))) for name in self._counted}
        )
        for event in self.events:
            owner = f"The trigger of event {event.label!r}"
            find_trigger_switches(self._expand(event._trigger, owner), owner)

    def replace(self, **changes: Any) -> "Network":
        """A copy with some of the constructor's arguments changed. `parameters` and `initial` are merged.

        >>> decay = gpussa.Network([gpussa.Reaction("A ->", rate="k")], parameters={"k": 2})
        >>> decay.replace(parameters={"k": 5}, constant=["A"]).parameters
        {'k': 5.0}
        """
        current = {field.name: getattr(self, field.name) for field in fields(self)}
        for name in changes:
            require_known(name, current, "replace()", "an argument of Network")
        for name in ("parameters", "initial"):
            changes[name] = {**current[name], **name_mapping(changes.get(name), name)}
        return Network(**(current | changes))

    def __repr__(self) -> str:
        return listing(self).text()

    def _repr_html_(self) -> str:
        return listing(self).html()

    def _expand(self, expr: Expr, owner: str) -> Expr:
        """`expr` with every rule written out."""
        self._require_names(expr, owner)
        return within_limits(substitute(expr, self._expansions), owner)

    def _changes(self, reaction: Reaction) -> dict[str, int]:
        """The net change that one firing makes to each count."""
        left, right = reaction._sides
        net = {name: right.get(name, 0) - left.get(name, 0) for name in left | right}
        return {name: change for name, change in net.items() if change and name not in self.constant}

    def _start_values(self, start: float, overrides: Mapping[str, Any], *, whole: bool = True) -> dict[str, Any]:
        """Every count and parameter at the start. What depends on an override follows it."""
        values: dict[str, Any] = {"time": start}
        for name, expr in self._starts.items():
            values[name] = overrides[name] if name in overrides else evaluate(expr, values)
            if whole and name in self.initial and (name in overrides or expr.args or expr.name or expr.value % 1):
                values[name] = counts(values[name], name)
            elif (name in overrides or expr.args) and np.isnan(values[name]).any():
                raise ModelError(f"The value of {name} is NaN at the start. Check the values that it is made from.")
        del values["time"]
        return values

    def _expressions(self, named: Mapping[str, Expr]) -> Iterator[tuple[str, Expr]]:
        for reaction in self.reactions:
            yield f"Reaction {reaction.label!r}", reaction._given
        for event in self.events:
            for expr in (event._trigger, event._priority, *event._assignments.values()):
                if expr is not None:
                    yield f"Event {event.label!r}", expr
        for name, expr in named.items():
            yield f"The value of {name}", expr

    def _find_species(
        self, listed: tuple[str, ...], amounts: Mapping[str, Expr], expressions: list[tuple[str, Expr]]
    ) -> tuple[str, ...]:
        found = [require_name(name, "a species") for name in listed]
        found += [name for reaction in self.reactions for side in reaction._sides for name in side]
        found += [name for event in self.events for name in event.assignments if name not in self.parameters]
        read = {name for _, expr in expressions for name in expr.names}
        found += [name for name in (*amounts, *self.constant) if name in read and name not in self.parameters]
        if not found:
            raise ModelError("The network has no species. Give it at least one reaction, such as '-> X'.")
        return tuple(dict.fromkeys(found))

    def _check_roles(self, amounts: Mapping[str, Expr]) -> None:
        for name in (*self.species, *self.rules):
            if name in self.parameters:
                raise ModelError(f"{name!r} is both a parameter and a species or rule. Rename one of them.")
        counted, species = dict.fromkeys(self._counted), dict.fromkeys(self.species)
        for name in amounts:
            require_known(name, counted, "initial", "a species with a count of its own")
        for name in self.constant:
            require_known(name, species, "constant", "a species")
        changed = [name for reaction in self.reactions for name in self._changes(reaction)]
        for name in changed + [name for event in self.events for name in event.assignments]:
            if name in self.rules:
                raise ModelError(f"{name!r} is set by a rule, so no reaction or event may change it. Remove one.")

    def _require_names(self, expr: Expr, owner: str) -> None:
        for name in sorted(expr.names):
            if name not in self._known and name != "pi":
                raise ModelError(
                    f"{owner} uses {excerpt(name)}, which is not a species or a parameter. "
                    f"Add it to the network's parameters.{suggestion(name, self._known)}"
                )


def require_network(network: object, owner: str) -> Network:
    if not isinstance(network, Network):
        raise ModelError(f"{owner} needs a Network, not {excerpt(network)}. Build one, or use gpussa.load(path).")
    return network


def _parse_all(given: object, owner: str, role: str) -> dict[str, Expr]:
    values = name_mapping(given, owner)
    for name, value in values.items():
        if type(value).__name__ in ("Steps", "PerCell"):
            raise ModelError(f"A network holds one value of {name}. Pass {type(value).__name__} to simulate instead.")
    return {require_name(name, role): parse(value, f"The value of {name}") for name, value in values.items()}


def _tuple_of(items: object, kind: type[T], owner: str) -> tuple[T, ...]:
    found = tuple(items) if isinstance(items, Iterable) and not isinstance(items, str) else (items,)
    for item in found:
        if not isinstance(item, kind):
            raise ModelError(f"{owner} must be a list of {kind.__name__}(...), but it holds {excerpt(item)}.")
    return found


def _initial_count(name: str, expr: Expr) -> int | str:
    return str(plain(expr)) if expr.names else int(counts(evaluate(expr, {}), name))

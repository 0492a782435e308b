"""A reaction network, checked once when it is built."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from gpussa.errors import ModelError, notify
from gpussa.model.algebra import dependency_order
from gpussa.model.draws import evaluate_with_draws, require_no_draw
from gpussa.model.evaluation import evaluate
from gpussa.model.event import Event
from gpussa.model.expression import ZERO, Expr, apply, number, substitute, symbol, total, walk, within_limits
from gpussa.model.frozen import FrozenMapping
from gpussa.model.listing import listing
from gpussa.model.names import excerpt, few, name_list, name_mapping, require_known, require_name, suggestion
from gpussa.model.origin import Origin
from gpussa.model.parser import parse
from gpussa.model.printer import plain
from gpussa.model.quantities import counts, is_count, real, snapped
from gpussa.model.reaction import Reaction, stochastic_law
from gpussa.model.timing import find_trigger_switches

T = TypeVar("T")


@dataclass(frozen=True, init=False, repr=False)
class Network:
    """Reactions, with their parameters, initial counts and events. A network never changes; see `replace`.

    A value in `parameters` or `initial` may be an expression of the others; it is computed once, at the
    start. Counts default to 0. A name in `rules` stands for its expression at all times. Reactions do not
    change a `constant` species. Species come in order of first appearance, after any that `species`
    lists; a rule that is listed there is reported as a species. A species that no reaction changes may have any
    real value. `rates` gives d/dt of such species and of parameters, as in {"V": "0.1 * V"}. Start values may
    draw random numbers, for each cell anew. `labels` are shown in plots, and accepted in place of names.

    >>> decay = gpussa.Network([gpussa.Reaction("A -> B", rate="k")], parameters={"k": 2}, initial={"A": 10})
    >>> print(decay)
    Network of 2 species and 1 reaction
      A -> B  rate k
      parameters: k = 2
      initial: A = 10
    """

    reactions: tuple[Reaction, ...]
    parameters: Mapping[str, float | str]
    initial: Mapping[str, float | str]
    events: tuple[Event, ...]
    constant: tuple[str, ...]
    rules: Mapping[str, float | str]
    species: tuple[str, ...]
    rates: Mapping[str, float | str]
    labels: Mapping[str, str] = field(compare=False)
    _origin: Origin = field(compare=False)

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
        rates: Mapping[str, float | str] | None = None,
        labels: Mapping[str, str] | None = None,
        _origin: Origin | None = None,
    ) -> None:
        values = _parse_all(parameters, "parameters", "a parameter")
        amounts = _parse_all(initial, "initial", "a species")
        formulas = _parse_all(rules, "rules", "a rule")
        slopes = _parse_all(rates, "rates", "a species or parameter")
        vars(self).update(
            reactions=_tuple_of(reactions, Reaction, "reactions"),
            events=_tuple_of(events, Event, "events"),
            constant=name_list(constant, "constant"),
            parameters=FrozenMapping({name: plain(expr) for name, expr in values.items()}),
            rules=FrozenMapping({name: plain(expr) for name, expr in formulas.items()}),
            rates=FrozenMapping({name: plain(expr) for name, expr in slopes.items()}),
            labels=FrozenMapping({name: str(label) for name, label in name_mapping(labels, "labels").items()}),
            _origin=_origin or Origin(),
        )
        expressions = list(self._expressions(values | amounts, formulas, slopes))
        vars(self)["species"] = self._find_species(name_list(species, "species"), amounts, expressions)
        self._counted: tuple[str, ...]  # the species that have a value of their own
        self._moving: frozenset[str]  # those that reactions change
        self._known: dict[str, None]
        self._expansions: dict[str, Expr]
        self._starts: dict[str, Expr]
        self._slopes: dict[str, Expr]
        vars(self).update(
            _counted=tuple(name for name in self.species if name not in formulas),
            _moving=frozenset(name for r in self.reactions for name in self._changes(r) | self._net(r._then)),
            _known=dict.fromkeys([*self.species, *values, *formulas, "time"]),
            _expansions={},
        )
        self._check_roles(amounts)
        if "pi" not in self._known:
            self._expansions["pi"] = number(math.pi)
        for owner, expr, may_draw in expressions:
            self._require_names(expr, owner)
            if not may_draw:
                require_no_draw(expr, owner)
        for name in dependency_order(formulas):
            self._expansions[name] = self._expand(formulas[name], f"The rule for {name}")
        starts = {name: number(0) for name in self._counted} | values | amounts
        starts = {name: self._expand(expr, f"The value of {name}") for name, expr in starts.items()}
        vars(self).update(
            _starts={name: starts[name] for name in dependency_order(starts)},
            _slopes={name: self._expand(slopes[name], f"The rate of {name}") for name in sorted(slopes)},
            initial=FrozenMapping({name: self._initial(name, amounts.get(name, ZERO)) for name in self._counted}),
        )
        for event in self.events:
            owner = f"The trigger of event {event.label!r}"
            find_trigger_switches(self._expand(event._trigger, owner), owner)
        if _origin is None:  # a file's initial assignments mean what they say, and a copy has been heard of
            _notice_frozen({name: starts[name] for name in values})

    def replace(self, **changes: Any) -> "Network":
        """A copy with some of the constructor's arguments changed. `parameters` and `initial` are merged.

        >>> decay = gpussa.Network([gpussa.Reaction("A ->", rate="k")], parameters={"k": 2})
        >>> decay.replace(parameters={"k": 5}, constant=["A"]).parameters
        {'k': 5.0}
        """
        current = {field.name: getattr(self, field.name) for field in fields(self)}
        for name in changes:
            require_known(name, [name for name in current if name[0] != "_"], "replace()", "an argument of Network")
        given = {name: self._by_name(changes.get(name), name) for name in ("parameters", "initial")}
        changes |= {name: {**current[name], **values} for name, values in given.items()}
        changes["constant"] = list(map(self._name, name_list(changes.get("constant", self.constant), "constant")))
        copy = Network(**(current | changes))
        _notice_frozen({name: copy._starts[name] for name in given["parameters"]})
        return copy

    def __hash__(self) -> int:
        """Quick, since every run looks its plan up by this."""
        return hash((len(self.reactions), self.species[:8], len(self.events)))

    def __repr__(self) -> str:
        return listing(self).text()

    def _repr_html_(self) -> str:
        return listing(self).html()

    def _expand(self, expr: Expr, owner: str) -> Expr:
        """`expr` with every rule written out."""
        self._require_names(expr, owner)
        return within_limits(substitute(expr, self._expansions), owner)

    def _name(self, name: Any) -> Any:
        """The name that a label stands for. Anything else comes back as it is."""
        if not isinstance(name, str) or name in self._known:
            return name
        found = [own for own, label in self.labels.items() if label == name and own in self._known]
        if len(found) > 1:
            raise ModelError(f"{name!r} is the label of {' and '.join(found[:5])}. Give one of those names.")
        return found[0] if found else name

    def _by_name(self, mapping: object, owner: str) -> dict[str, Any]:
        given = name_mapping(mapping, owner)
        named = {self._name(name): value for name, value in given.items()}
        if len(named) < len(given):
            raise ModelError(f"{owner} gives one thing both by its name and by its label. Give it once.")
        return named

    def _quantity(self, text: str, owner: str) -> Expr:
        """Something to report or watch. It may also read labels, a reaction's rate and a compartment's size."""
        expr = symbol(text) if text.isidentifier() else parse(text, owner)
        require_no_draw(expr, owner)
        others = {}
        for name in sorted(name for name in expr.names if name not in self._known):
            if laws := [stochastic_law(r) for r in self.reactions if r.name == name]:
                backward = [-stochastic_law(r) for r in self.reactions if r.name == f"{name}_reverse"]
                others[name] = total(laws + backward)
            else:
                size = self._origin.sizes.get(name)
                others[name] = symbol(self._name(name)) if size is None else number(size)
        return self._expand(substitute(expr, others), owner)

    @property
    def _reported(self) -> tuple[str, ...]:
        """What a result holds by default."""
        listed = [name for name in self._origin.reported if name in self._known] or [*self.species, *self.rates]
        changed = [name for event in self.events for name in event.assignments]
        return tuple(dict.fromkeys(listed if self.species else [*listed, *changed, *self.rules] or self.parameters))

    def _presence(self, reaction: Reaction, *, stochastic: bool = True) -> Expr | None:
        """For mass action whose rate may be infinite without its reactants, the test that they are there."""
        if reaction.rate is None or not reaction._sides[0] or reaction._given.names <= self.parameters.keys():
            return None
        rate = self._expand(reaction._given, reaction.label)
        if all(node.op in ("number", "name", "add", "mul", "neg") for node in walk([rate])):
            return None
        tests = [apply("gt", symbol(name), number((k - 1) * stochastic)) for name, k in reaction._sides[0].items()]
        return apply("and", *tests) if len(tests) > 1 else tests[0]

    def _changes(self, reaction: Reaction) -> dict[str, int]:
        """The net change that the equation makes to each count."""
        return self._net(reaction._sides)

    def _net(self, sides: tuple[dict[str, int], dict[str, int]]) -> dict[str, int]:
        left, right = sides
        net = {name: right.get(name, 0) - left.get(name, 0) for name in left | right}
        return {name: change for name, change in net.items() if change and name not in self.constant}

    def _start_values(
        self,
        start: float,
        overrides: Mapping[str, Any],
        *,
        whole: bool = True,
        levels: Callable[[str], Any] | None = None,
    ) -> dict[str, Any]:
        """Every count and parameter at the start. What depends on an override follows it.

        `levels` gives the uniform numbers behind the draw that it is given a name for.
        """
        values: dict[str, Any] = {"time": start}
        for name, expr in self._starts.items():
            if name in overrides:
                values[name] = overrides[name]
            elif expr.draws and levels is None:
                raise ModelError(f"The start value of {name} is drawn at random, which needs cells. Give it one value.")
            else:
                values[name] = evaluate_with_draws(expr, values, name, levels)
            if name in overrides or expr.args or expr.name or expr.value % 1:
                if whole and name in self._moving:
                    rounds = self._origin.scale is not None and name not in overrides
                    values[name] = counts(np.floor(values[name] + 0.5) if rounds else values[name], name)
                elif (name in overrides or expr.args) and np.isnan(values[name]).any():
                    raise ModelError(f"The value of {name} is NaN at the start. Check the values that it is made from.")
                elif whole and name in self.initial:
                    values[name] = snapped(values[name])
        del values["time"]
        return values

    def _initial(self, name: str, expr: Expr) -> float | str:
        if expr.names or expr.draws:
            return str(plain(expr))
        value = evaluate(expr, {})
        if name in self._moving:
            return int(counts(value, name))
        value = real(snapped(value), f"The initial value of {name}", finite=True)
        return int(value) if is_count(value) else value

    def _expressions(
        self, starts: Mapping[str, Expr], rules: Mapping[str, Expr], slopes: Mapping[str, Expr]
    ) -> Iterator[tuple[str, Expr, bool]]:
        """Each with its owner, and whether it may draw random numbers."""
        for reaction in self.reactions:
            owner = f"Reaction {reaction.label!r}"
            yield owner, reaction._given, False
            yield from ((owner, expr, True) for expr in (reaction._burst, reaction._delay) if expr)
        for event in self.events:
            owner = f"Event {event.label!r}"
            yield owner, event._trigger, False
            yield from ((owner, e, True) for e in (event._priority, event._delay, *event._assignments.values()) if e)
        yield from ((f"The value of {name}", expr, True) for name, expr in starts.items())
        yield from ((f"The value of {name}", expr, False) for name, expr in rules.items())
        yield from ((f"The rate of {name}", expr, False) for name, expr in slopes.items())

    def _find_species(
        self, listed: tuple[str, ...], amounts: Mapping[str, Expr], expressions: list[tuple[str, Expr, bool]]
    ) -> tuple[str, ...]:
        found = [require_name(name, "a species") for name in listed]
        found += [name for reaction in self.reactions for side in (*reaction._sides, *reaction._then) for name in side]
        changed = [*(name for event in self.events for name in event.assignments), *self.rates]
        read = {name for _, expr, _ in expressions for name in expr.names}
        found += [name for name in changed if name not in self.parameters]
        found += [name for name in (*amounts, *self.constant) if name in read and name not in self.parameters]
        if not (found or self.parameters or self.rules):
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
        for name in [
            *sorted(self._moving),
            *(name for event in self.events for name in event.assignments),
            *self.rates,
        ]:
            if name in self.rules:
                raise ModelError(f"{name!r} is set by a rule, so no reaction, event or rate may change it. Remove one.")
        for name in sorted(self._moving & set(self.rates)):
            raise ModelError(f"Both reactions and rates= change {name!r}. Remove one, or list it as constant.")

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


def _notice_frozen(parameters: Mapping[str, Expr]) -> None:
    if frozen := [name for name, expr in parameters.items() if "time" in expr.names]:
        notify(
            f"The value of {few(frozen)} reads the time, but a parameter is computed once, at the start. "
            "To let it follow the time, move it from parameters= to rules=."
        )

"""A network's deterministic rate equations."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from gpussa.errors import ModelError
from gpussa.model.algebra import shape_of
from gpussa.model.calculus import derivative
from gpussa.model.draws import mean_of
from gpussa.model.evaluation import Evaluator
from gpussa.model.expression import ZERO, Expr, choose
from gpussa.model.network import Network, require_network
from gpussa.model.quantities import Integers, Reals
from gpussa.model.reaction import Reaction, deterministic_law
from gpussa.model.settings import PerCell, Setting, check_settings
from gpussa.model.timing import find_switches

_LEAST_ALIKE = 6  # laws of one shape, for arrays to be faster than numbers


class Dynamics:
    """d amounts / dt = changes @ rates. A rate rule counts as one more reaction."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.species = list(dict.fromkeys([*network.initial, *network.rates]))
        self.moving = network._moving | network.rates.keys()
        flows = [flow for reaction in network.reactions for flow in self._flows(reaction)]
        flows += [(slope, {name: 1}) for name, slope in network._slopes.items()]
        self.laws = [find_switches(law, self.moving) for law, _ in flows]
        self._rates = Laws([law.expr for law in self.laws], self.species)
        row = {name: at for at, name in enumerate(self.species)}
        entries = np.array([(n, row[name], at) for at, (_, net) in enumerate(flows) for name, n in net.items()])
        amounts, *places = entries.reshape(-1, 3).T.astype(np.int64)
        changes = scipy.sparse.csr_array((amounts.astype(float), places), shape=(len(row), len(flows)))
        self.changes = changes if len(row) > 100 else changes.toarray()
        self._forward, self._back = _opposites([net for _, net in flows])

    def _flows(self, reaction: Reaction) -> list[tuple[Expr, dict[str, int]]]:
        network, owner = self.network, f"Reaction {reaction.label!r}"
        if reaction._delay:
            raise ModelError(
                f"{owner} has a delay, which rate equations cannot hold. Use simulate, or a chain of reactions in its "
                "place."
            )
        law, net = network._expand(deterministic_law(reaction), owner), network._changes(reaction)
        if (present := network._presence(reaction, stochastic=False)) is not None:
            law = choose(network._expand(present, owner), law, ZERO)
        if reaction._burst is None:
            return [(law, net)]
        if (size := mean_of(network._expand(reaction._burst, owner))) is None:
            raise ModelError(
                f"{owner} has a burst whose mean is not known here. Give the mean as its burst, or use simulate."
            )
        taken, made = ({name: n for name, n in net.items() if n * sign > 0} for sign in (-1, 1))
        return [(law, taken), (law * size, made)]

    def amounts(self, values: Mapping[str, Any]) -> Reals:
        return np.array([values[name] for name in self.species], np.float64)

    def holding(self, values: Mapping[str, Any], amounts: Reals) -> dict[str, Any]:
        return {**values, **dict(zip(self.species, amounts, strict=True))}

    def rates(self, values: Mapping[str, Any], amounts: Reals) -> Reals:
        return self._rates(values, amounts)

    def slopes(self, rates: Reals) -> Reals:
        """Opposite reactions are netted first. If they are fast, their rounding would otherwise drown the slow ones."""
        net = rates.copy()
        net[self._forward] -= rates[self._back]
        net[self._back] = 0
        found: Reals = self.changes @ net
        return found

    def gradients(self, values: Mapping[str, Any], amounts: Reals) -> Any:
        """Of the rates, as a sparse array over (rate, amount)."""
        laws, places = self._derivatives
        return scipy.sparse.csr_array((laws(values, amounts), places), shape=self.changes.shape[::-1])

    @cached_property
    def _derivatives(self) -> tuple["Laws", Any]:
        column = {name: at for at, name in enumerate(self.species)}
        pairs = [(at, name) for at, law in enumerate(self.laws) for name in sorted(law.expr.names) if name in column]
        places = np.array([(at, column[name]) for at, name in pairs], np.int64).reshape(-1, 2).T
        return Laws([derivative(self.laws[at].expr, name) for at, name in pairs], self.species), tuple(places)


def _opposites(changes: Sequence[Mapping[str, int]]) -> Integers:
    """Over (direction, pair): the places of reactions that undo each other. None is in two pairs."""
    unpaired, pairs = dict[object, int](), []
    for at, net in enumerate(changes):
        if (undoing := frozenset((name, -n) for name, n in net.items())) in unpaired:
            pairs.append((unpaired.pop(undoing), at))
        else:
            unpaired[frozenset(net.items())] = at
    return np.array(pairs, np.int64).reshape(-1, 2).T


class Laws:
    """Many expressions of the amounts. Those of one shape are computed together, as arrays."""

    def __init__(self, exprs: Sequence[Expr], species: Sequence[str]) -> None:
        alike = defaultdict(list)
        for at, expr in enumerate(exprs):
            shape, leaves = shape_of(expr, lambda _, position: str(position))
            alike[shape].append((at, leaves))
        alike = {shape: members for shape, members in alike.items() if len(members) >= _LEAST_ALIKE}  # type: ignore[assignment]
        leaves = list(dict.fromkeys(leaf for members in alike.values() for _, own in members for leaf in own))
        place = {name: at for at, name in enumerate(species)}
        self._names = [leaf.name for leaf in leaves if leaf.name and leaf.name not in place]
        self._numbers = [leaf.value for leaf in leaves if not leaf.name]
        others = [*self._names, *(leaf for leaf in leaves if not leaf.name)]
        position: dict[object, int] = {**place, **{key: at for at, key in enumerate(others, len(place))}}  # type: ignore[dict-item]
        self._groups = [
            (
                Evaluator([shape]),
                [at for at, _ in members],
                np.array([[position[x.name or x] for x in own] for _, own in members], np.int64).T,
            )
            for shape, members in alike.items()
        ]
        grouped = {at for _, members, _ in self._groups for at in members}
        self._single = [at for at in range(len(exprs)) if at not in grouped]
        self._rest, self._count = Evaluator(exprs[at] for at in self._single), len(exprs)
        read = frozenset[str]().union(*(exprs[at].names for at in self._single))
        self._read = [(name, at) for name, at in place.items() if name in read]

    def __call__(self, values: Mapping[str, Any], amounts: Reals) -> Reals:
        found = np.empty(self._count)
        found[self._single] = self._rest({**values, **{name: amounts[at] for name, at in self._read}})
        if self._groups:
            known = np.concatenate([amounts, [values[name] for name in self._names], self._numbers])
            for evaluate, members, operands in self._groups:
                found[members] = evaluate({str(at): column for at, column in enumerate(known[operands])})[0]
        return found


def deterministic_settings(network: Network, parameters: object, initial: object, owner: str) -> dict[str, Setting]:
    settings = check_settings(require_network(network, owner), parameters, initial)
    for name, value in settings.items():
        if isinstance(value, PerCell):
            raise ModelError(f"{owner} has no cells, so {name} cannot be PerCell. Give one value.")
        if name in network._moving and isinstance(value, float) and not 0 <= value < np.inf:
            raise ModelError(f"The initial amount of {name} is {value:g}. Give a finite amount of 0 or more.")
    return settings

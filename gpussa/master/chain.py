"""A network as a Markov chain on counts: what a state is, and at what rate it changes by each channel."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpussa.errors import ModelError
from gpussa.master.outcomes import outcomes
from gpussa.model.evaluation import Evaluator
from gpussa.model.expression import ZERO, Expr, choose, walk
from gpussa.model.network import Network
from gpussa.model.quantities import Reals, is_count
from gpussa.model.reaction import Reaction, stochastic_law
from gpussa.model.rounding import zero_if_rounded
from gpussa.model.timing import find_switches, find_trigger_switches

States = NDArray[np.int32]  # over (state, column)
_MOST_CHANNELS, _PLENTY = 20_000, 1000
_POSITIVE = {"name", "add", "mul", "div", "pow", "sqrt", "exp"}


def refuse(what: str) -> ModelError:
    return ModelError(f"The master equation cannot hold {what}. Use simulate.")


class Chain:
    """With a stop condition, a last column says that the state met it at some earlier instant."""

    def __init__(self, network: Network, columns: list[str], stop: str | None) -> None:
        self.network, self.columns, self.width = network, columns, len(columns) + (stop is not None)
        switched = [find_switches(self._law(reaction), {*columns}) for reaction in network.reactions]
        self.laws = [law.expr for law in switched]
        self.stop: Expr | None = None
        if stop is not None:
            switched.append(find_trigger_switches(network._quantity(stop, "stop"), "stop"))
            self.stop = switched[-1].expr
            if "time" in self.stop.names or any(switch.names & {*columns} for switch in switched[-1].switches):
                raise refuse("a stop condition that comes true between firings, other than at a fixed time")
        self.switches = [switch for part in switched for switch in part.switches]
        self._evaluate = Evaluator([*map(zero_if_rounded, self.laws), self.stop or ZERO])
        self.is_timed = any("time" in law.names for law in self.laws)

    def _law(self, reaction: Reaction) -> Expr:
        if reaction._delay:
            raise refuse(f"the delay of reaction {reaction.label!r}, since what is pending has no finite state")
        law, present = self.network._expand(stochastic_law(reaction), reaction.label), self.network._presence(reaction)
        return law if present is None else choose(present, law, ZERO)

    def take(self, values: Mapping[str, Any]) -> None:
        """Set the parameters. Each size of a burst is a channel."""
        self.values, changes, self._shares = dict(values), list[Any](), list[Reals]()
        self._nets = []
        for reaction in self.network.reactions:
            net = np.zeros(self.width, np.int64)
            for name, change in self.network._changes(reaction).items():
                net[self.columns.index(name)] = change
            sizes, shares = self._burst(reaction)
            own = np.minimum(net, 0) + np.outer(sizes, np.maximum(net, 0))
            changes += list(own[own.any(axis=1)])
            self._shares.append(shares[own.any(axis=1)])
            self._nets.append(net)
        if len(changes) > _MOST_CHANNELS:
            raise refuse(f"over {_MOST_CHANNELS:,} reactions and sizes of bursts")
        self.changes = np.array(changes, np.int32).reshape(len(changes), self.width)
        self.is_burst = np.repeat([len(own) > 1 for own in self._shares], list(map(len, self._shares)))

    def _burst(self, reaction: Reaction) -> tuple[Any, Reals]:
        if reaction._burst is None:
            return np.ones(1, np.int64), np.ones(1)
        owner = f"the burst of reaction {reaction.label!r}"
        size = self.network._expand(reaction._burst, owner)
        if size.names & {"time", *self.columns}:
            raise refuse(f"{owner}, whose size depends on counts or on the time")
        _, sizes, shares = outcomes(size, self.values, 1, owner)
        if not is_count(sizes).all():
            raise ModelError(f"A size of {owner} is {sizes[~is_count(sizes)][0]:g}. Make it a count, as with floor().")
        return np.rint(sizes).astype(np.int64), shares

    def at(self, states: States, time: float) -> dict[str, Any]:
        return {**self.values, **dict(zip(self.columns, states.T.astype(float), strict=False)), "time": time}

    def rates(self, states: States, time: float) -> tuple[Reals, dict[int, Any]]:
        """Over (channel, state); and for each reaction with a law that is negative or not finite, the states where."""
        *laws, stops = self._evaluate(self.at(states, time))
        going = np.ones(len(states), bool) if self.stop is None else (stops == 0) & (states[:, -1] == 0)
        rates, unsound, first = np.empty((len(self.changes), len(states))), {}, 0
        for at, (law, net, shares) in enumerate(zip(laws, self._nets, self._shares, strict=True)):
            possible = going & (states[:, net < 0] >= -net[net < 0]).all(axis=1)
            sound = (law >= 0) & (law < np.inf)
            if not sound.all() and (wrong := possible & ~sound).any():
                unsound[at] = wrong
            np.outer(shares, np.where(possible & sound, law, 0.0), out=rates[first : first + len(shares)])
            first += len(shares)
        return rates, unsound

    @property
    def cannot_be_trapped(self) -> bool:
        """Whether it has one closed class at most, since every count can grow from nothing and no law switches off."""
        parts = walk(self.network._expand(reaction._given, reaction.label) for reaction in self.network.reactions)
        if self.stop is not None or any(part.op not in _POSITIVE and part.names & {*self.columns} for part in parts):
            return False
        made = np.zeros(self.width, bool)
        for _ in self.columns:
            made |= (self.changes[self.rates(_PLENTY * made[None].astype(np.int32), 0.0)[0][:, 0] > 0] > 0).any(axis=0)
        return bool(made.all())

    def is_stopped(self, states: States, time: float) -> Any:
        if self.stop is None:
            return np.zeros(len(states), bool)
        return (self._evaluate(self.at(states, time))[-1] != 0) | (states[:, -1] != 0)

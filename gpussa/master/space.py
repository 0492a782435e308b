"""A finite set of states, the chain's flows on it, and how it grows where probability leaks out."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from gpussa.errors import SimulationError
from gpussa.master import loops
from gpussa.master.chain import Chain, States
from gpussa.master.series import DiscreteChain
from gpussa.model.quantities import Integers, Reals

_FIRST_RAY, _MOST_RAY, _MOST_FIRINGS = 32, 2**22, 200


class TooManyStates(SimulationError):
    pass


def too_many(chain: Chain, states: States) -> TooManyStates:
    highest = zip(chain.columns[:8], states.max(axis=0), strict=False)
    return TooManyStates(", ".join(f"{name} = {count:,}" for name, count in highest))


def merged(states: States, weights: Reals) -> tuple[States, Reals]:
    """The distinct states in lexical order, and the total weight of each."""
    spans = states.max(axis=0, initial=0) + 1.0
    if spans.prod() < 2.0**62:
        keys = states @ np.cumprod([1, *spans[:0:-1].astype(np.int64)])[::-1][: states.shape[1]]
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    else:
        _, first, which = np.unique(states, axis=0, return_index=True, return_inverse=True)
    return states[first], np.bincount(which.ravel(), weights).astype(float)


class Space:
    """Its states are distinct, and in lexical order."""

    def __init__(self, chain: Chain, states: States) -> None:
        self.chain, self.states = chain, states
        self.targets = np.empty((len(chain.changes), len(states)), np.int32)
        for targets, change in zip(self.targets, chain.changes, strict=True):
            targets[:] = loops.rows_of(states, states + change)
        self.starts, self.sources, self.channels = loops.inflows(self.targets)

    def __len__(self) -> int:
        return len(self.states)

    @cached_property
    def is_thin(self) -> bool:
        """Whether sparse elimination would fill little in: the set is a line, a plane or a few sheets of those."""
        extents = np.ptp(self.states, axis=0) + 1
        across = len(self) / extents.max(initial=1)
        if across < 50 and len(self) > 4000:  # one long ray can make a solid look like a line
            across = max(across, np.unique(self.states[:, extents.argmax()], return_counts=True)[1].max() / 4)
        return bool(across < 50 or ((extents > 10).sum() <= 2 and across * len(self) < 2e8))

    @cached_property
    def line_order(self) -> Integers:
        """The rows in long lines: last to be sorted are the counts of the channel that leads out least."""
        inside = (self.targets >= 0).sum(axis=1)
        if not inside.any():
            return np.arange(len(self))
        columns = np.lexsort([np.ptp(self.states, axis=0), self.chain.changes[inside.argmax()] == 0])
        return np.lexsort(self.states.T[columns])

    @property
    def is_cheap(self) -> bool:
        """Whether dropping states would save less than finding them again may cost."""
        return len(self) < 3000 or (len(self) < 30_000 and self.is_thin)

    def flows(self, time: float) -> "Flows":
        return Flows(self, *self.chain.rates(self.states, time), time)


class Flows:
    """dp/dt = inflow @ p - outflow * p. What flows out of the set is lost."""

    def __init__(self, space: Space, rates: Reals, unsound: dict[int, Any], time: float) -> None:
        self.space, self.rates, self._unsound, self.time = space, rates, unsound, time
        self.outflow: Reals = rates.sum(axis=0)
        self.entries: Reals = rates[space.channels, space.sources]
        self._discrete: dict[float, DiscreteChain] = {}

    def discrete(self, rate: float) -> DiscreteChain:
        """The chain whose step is I + A / rate. The last one is kept."""
        if rate not in self._discrete:
            space, shares, stays = self.space, self.entries / rate, 1 - self.outflow / rate
            self._discrete = {rate: DiscreteChain(space.starts, space.sources, shares, stays, space.line_order)}
        return self._discrete[rate]

    @cached_property
    def inflow(self) -> Any:
        space = self.space
        return scipy.sparse.csr_array((self.entries, space.sources, space.starts.astype(np.int32)), (len(space),) * 2)

    @cached_property
    def exits(self) -> tuple[Integers, Integers]:
        """The channels and the states of the flows out of the set."""
        channels, rows = np.nonzero((self.space.targets < 0) & (self.rates > 0))
        return channels, rows

    def leaks(self, occupancy: Reals) -> Reals:
        """Through each exit, for the time that is spent in each state."""
        found: Reals = self.rates[self.exits] * occupancy[self.exits[1]]
        return found

    def require_sound(self, weights: Reals) -> None:
        chain = self.space.chain
        for at, wrong in self._unsound.items():
            if (weights[wrong] > 1e-12).any():
                state, label = self.space.states[wrong][weights[wrong].argmax()], chain.network.reactions[at].label
                shown = ", ".join(f"{name} = {count}" for name, count in zip(chain.columns[:12], state, strict=False))
                message = f"Near time {self.time:g}, with {shown}, reaction {label!r} has a propensity that is negative"
                raise SimulationError(f"{message} or not finite. Check its law.", time=self.time, reaction=label)


class Grower:
    """Adds states where probability leaks: on a thin set a ray along each channel, and on any other where it walks."""

    def __init__(self, max_states: int) -> None:
        self.max_states, self._longest = max_states, _FIRST_RAY

    def grow(
        self, flows: Flows, leaks: Reals, allowed: float, keep: Any, weights: Reals, span: float = np.inf
    ) -> tuple[Space, Reals]:
        """The kept states with their weights, and more where all but `allowed` of the leak goes in that time."""
        space, chain = flows.space, flows.space.chain
        chosen = np.argsort(-leaks)[: max(1, np.count_nonzero(~negligible(leaks, allowed)))]
        channels, rows = (own[chosen] for own in flows.exits)
        origins, kept = space.states[rows], space.states if space.is_cheap else space.states[keep]
        if space.is_thin or space.is_cheap:
            grown = self._rays(flows, kept, origins, channels, leaks[chosen], span)
        else:
            grown = np.concatenate([kept, _walk(flows, origins + chain.changes[channels], leaks[chosen], allowed)])
        weights = weights if space.is_cheap else weights[keep]
        states, weights = merged(grown, np.append(weights, np.zeros(len(grown) - len(kept))))
        return self.checked(chain, states), weights

    def carry_on(self, space: Space, weights: Reals, states: States, advance: Reals) -> tuple[Space, Reals]:
        """With copies of those states, twice as far on as probability last advanced. No ray follows a zigzag."""
        units = np.gcd.reduce(space.chain.changes, axis=0).clip(1)
        shift = units * np.rint(np.where(abs(advance) > 0.05 * abs(advance).max(), advance / units, 0)).astype(np.int32)
        copies = np.concatenate([states + shift, states + 2 * shift])
        copies = copies[(copies >= 0).all(axis=1)]
        grown, weights = merged(np.concatenate([space.states, copies]), np.append(weights, np.zeros(len(copies))))
        return self.checked(space.chain, grown), weights

    def _rays(
        self, flows: Flows, kept: States, origins: States, channels: Integers, leaks: Reals, span: float
    ) -> States:
        lengths = self._ray_lengths(flows, origins, channels, np.log(leaks / leaks[-1] + 1e-300), span)
        unfinished = leaks[lengths >= self._longest].sum() > 0.1 * leaks.sum()
        self._longest = min(self._longest * (4 if unfinished else 1), _MOST_RAY)
        most = min(len(kept) + int(lengths.sum()), 4 * len(kept) + 20_000, self.max_states + 1)
        grown: States = loops.extended(kept, origins, flows.space.chain.changes, channels, lengths, most)
        is_guess = len(kept) < 0.95 * self.max_states and lengths.max() > 1
        return grown[: self.max_states] if is_guess else grown

    def _ray_lengths(self, flows: Flows, origins: States, channels: Integers, height: Reals, span: float) -> Integers:
        """Along a ray, the chain is taken for one of births and deaths, whose log probability begins at `height`."""
        chain, lengths = flows.space.chain, np.ones(len(origins), np.int64)
        travel = np.zeros(len(origins))  # the mean time to get so far, with no step back
        going, distance, top = np.flatnonzero(~chain.is_burst[channels]), 1, height.max() + 10
        while len(going) and distance < self._longest:
            stride, directions = max(1, distance // 4), chain.changes[channels[going]]
            states = origins[going] + distance * directions
            rates = chain.rates(states.clip(0).astype(np.int32), flows.time)[0]
            along = chain.changes.astype(float) @ directions.T * rates
            onward, back = along.clip(0).sum(axis=0), abs(along.clip(max=0).sum(axis=0))
            with np.errstate(all="ignore"):
                height[going] = np.minimum(height[going] + stride * np.log(onward / back).clip(max=1), top)
                travel[going] += stride * (directions**2.0).sum(axis=1) / onward
                pace = np.minimum(span / travel[going], 1)
                lateness = (distance + stride) * (pace - 1 - np.log(pace))  # Chernoff's bound on a Poisson tail
            going = going[
                (height[going] > lateness)
                & (states >= 0).all(axis=1)
                & (rates[channels[going], np.arange(len(going))] > 0)
            ]
            lengths[going] = distance = distance + stride
        return lengths

    def checked(self, chain: Chain, states: States) -> Space:
        if len(states) > self.max_states:
            raise too_many(chain, states)
        return Space(chain, states)


def _walk(flows: Flows, states: States, weights: Reals, allowed: float) -> States:
    """The states that what leaks goes on to, firing by firing, until it returns to the set or is spread too thin."""
    space, chain, visited = flows.space, flows.space.chain, list[States]()
    least = min(weights.min(), 30 * allowed / len(weights))
    while len(states) and len(visited) < _MOST_FIRINGS and sum(map(len, visited)) < 3 * len(space) + 10**5:
        states, weights = merged(states, weights)
        outside = (weights >= least) & (loops.rows_of(space.states, states) < 0)
        visited.append(states := states[outside])
        rates = chain.rates(states, flows.time)[0]
        rates *= weights[outside] / (rates.sum(axis=0) + 1e-300)
        channels, rows = np.nonzero(rates > 0.2 * least)
        states, weights = states[rows] + chain.changes[channels], rates[channels, rows]
    return np.concatenate(visited)


def negligible(amounts: Reals, allowed: float) -> Any:
    """The least of them, as many as sum to no more than is allowed."""
    ordered = np.sort(amounts)
    within = int(np.searchsorted(np.cumsum(ordered), allowed, "right"))
    return amounts < (ordered[within] if within < len(ordered) else np.inf)

"""The distribution after infinite time, from a given one.

The states fall into closed classes, each with its own stationary distribution, and passing states that lead to them.
A class's distribution is the time spent in each state between two visits to one of them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.linalg import norm
from scipy.sparse import csgraph

from gpussa.errors import SimulationError
from gpussa.master.linear import Solver
from gpussa.master.space import Flows, Grower, Space, merged, negligible, too_many
from gpussa.model.quantities import Reals

_CHEAP_STATES = 3000  # below which the search goes on to far smaller leaks, in case another mode lies behind them
_FINEST = 1e-14  # residual that iterations can reach
_MOST_SEARCHED = 4  # times max_states
_MOST_UNSOLVED = 12  # rounds in a row whose iterations run out. Each goes on from the one before


class Limit(NamedTuple):
    space: Space
    probabilities: Reals
    error: float
    classes: int  # that are reached, apart from states that have stopped


def find_limit(
    space: Space, first: Reals, tolerance: float, grower: Grower, report: Callable[[int, float], None]
) -> Limit:
    earlier, accuracy, last_leak, forgets = first, 1e-3, 0.0, space.chain.cannot_be_trapped
    front, advance, searched, unsolved = space.states.mean(axis=0), np.zeros(space.chain.width), 0, 0
    while True:
        flows = space.flows(0.0)
        found = _Round(flows, first, earlier, accuracy, forgets=forgets)
        probabilities, first = found.probabilities, found.first
        flows.require_sound(probabilities + found.passing * flows.outflow)
        leaks = flows.leaks(found.passing + probabilities / np.where(flows.outflow > 0, flows.outflow, 1))
        leak, change = float(leaks.sum()), float(abs(probabilities - earlier).sum())
        aim = tolerance * (1e-6 if len(space) < _CHEAP_STATES else 1)
        report(len(space), leak)
        is_stalled, unsolved = leak > 0.2 * last_leak, 0 if found.is_solved else unsolved + 1
        if unsolved > _MOST_UNSOLVED:
            raise SimulationError(
                f"The stationary equations on {len(space):,} states do not converge. The network may have no "
                "stationary distribution, or mix very slowly. Use simulate, or ask for a finite time."
            )
        # The change was the last round's error, and errors go with leaks unless they are large.
        error, last_leak = max(leak, change * leak / max(leak, last_leak, 1e-300), 1e-15), leak
        # A residual that is small beside the fast flows may still be large beside a slow one.
        fluxes = flows.rates @ probabilities
        slowest = fluxes[(fluxes > 0) & ~space.chain.is_burst].min(initial=np.inf)
        slowness = float(np.clip(100 * slowest / (fluxes.sum() or 1), 1e-3, 1))
        exact = space.is_thin or (found.is_solved and accuracy <= max(_FINEST, 1e-3 * tolerance * slowness))
        if exact and (not leak or (leak <= aim and error <= tolerance / 2 and change < 0.1)):
            return Limit(space, probabilities, error, found.classes)
        accuracy = min(accuracy, max(_FINEST, max(1e-4 * tolerance, 1e-3 * leak) * slowness))
        if not leak:
            earlier = probabilities
            continue
        # A state that is left at once has little probability, though every path may lead through it.
        firings = probabilities * flows.outflow
        through = probabilities + found.passing * flows.outflow + firings / (firings.sum() or 1)
        keep = (first > 0) | ~negligible(
            through + flows.inflow @ probabilities / (flows.outflow + 1e-300), 1e-4 * min(aim, leak)
        )
        grown, earlier = grower.grow(
            flows, leaks, 0.03 * aim * min(1, leak / error if error < 0.1 else 0.01), keep, probabilities
        )
        # Where the set only creeps after probability that drifts one way, it is drawn out ahead of that.
        held = len(space) if space.is_cheap else int(keep.sum())
        last_advance, advance = advance, leaks @ space.states[flows.exits[1]] / leak - front
        front, is_straight = front + advance, advance @ last_advance > 0.9 * norm(advance) * norm(last_advance)
        if is_stalled and is_straight and len(grown) < 1.25 * held:
            grown, earlier = grower.carry_on(grown, earlier, space.states[keep], advance)
        # States that are left behind count too, or a chain that drifts for ever could be followed for ever.
        searched += len(grown) - held
        if searched > _MOST_SEARCHED * grower.max_states:
            raise too_many(space.chain, grown.states)
        first = _moved(space, grown, first)
        space = grown


def _moved(old: Space, new: Space, weights: Reals) -> Reals:
    rows = np.flatnonzero(weights)
    return merged(np.concatenate([new.states, old.states[rows]]), np.append(np.zeros(len(new)), weights[rows]))[1]


class _Round:
    """The limit on one set of states, with what leaks from a class put back at its likeliest state.

    If the chain `forgets` its start, `first` moves there too. Otherwise what leaks on the way could end elsewhere.
    """

    def __init__(self, flows: Flows, first: Reals, earlier: Reals, accuracy: float, *, forgets: bool) -> None:
        self.flows, self.accuracy, self.is_solved, size = flows, accuracy, True, len(first)
        self.inflow = flows.inflow.copy()
        self.inflow.sum_duplicates()  # of reactions with one change, on which SciPy's search for classes can hang
        self.inflow.eliminate_zeros()
        labels, recurrent, fringe = self._classify(first)
        self.passing, self.probabilities = np.zeros(size), np.zeros(size)
        transient = ~recurrent & ~fringe
        if first[~recurrent].any():
            self.passing[~recurrent & (flows.outflow > 0)] = self._occupancy(
                ~recurrent & (flows.outflow > 0), first, None
            )
        entering = np.where(recurrent, first + self.inflow @ (self.passing * transient), 0)
        weights = np.bincount(labels, entering)
        self.first, single = first.copy(), np.bincount(labels)[labels] == 1
        self.probabilities[single] = entering[single]
        for label in np.unique(labels[recurrent & ~single]):
            members = labels == label
            anchor = int(np.where(members, earlier, -1).argmax())
            others = members | fringe
            others[anchor] = False
            unit = np.zeros(size)
            unit[anchor] = 1
            guess = earlier / earlier[anchor] if earlier[anchor] > 0 else None
            unit[others] = self._occupancy(others, self.inflow @ unit, guess)
            self.probabilities += weights[label] * unit / unit.sum()
            if forgets:
                self.first[members], self.first[anchor] = 0, first[members].sum()
            elif entering[way := others & members & (unit < 0.1 * unit[members].max())].any():
                self.passing[way | fringe] += self._occupancy(way | fringe, entering * way, None)
        going = ~flows.space.chain.is_stopped(flows.space.states, 0.0)
        self.classes = int((np.bincount(labels, entering * going) > 1e-9).sum())

    def _classify(self, first: Reals) -> tuple[Any, Any, Any]:
        """Each state's class; whether that may be closed; and whether it leads nowhere but out of the set."""
        flows, size = self.flows, len(first)
        count, labels = csgraph.connected_components(self.inflow, connection="strong")
        targets, sources = self.inflow.nonzero()
        crossing = labels[targets] != labels[sources]
        leaves = np.zeros(size, bool)
        leaves[sources[crossing]] = leaves[flows.exits[1]] = True
        candidate = (np.bincount(labels, ~leaves, count) > 0)[labels]
        upstream = _reached(self.inflow, sources[crossing & _reached(self.inflow, np.flatnonzero(candidate))[targets]])
        reachable = _reached(self.inflow.T.tocsr(), np.flatnonzero(first))
        recurrent = candidate & ~upstream
        return labels, recurrent & reachable, ~(upstream | recurrent) & reachable

    def _occupancy(self, within: Any, sources: Reals, guess: Reals | None) -> Reals:
        inflow = self.inflow[within][:, within]
        solver = Solver(inflow, self.flows.outflow[within], thin=self.flows.space.is_thin)
        right = sources[within]
        found = solver(right, self.accuracy, None if guess is None else guess[within])
        if not self.flows.space.is_thin:
            allowed = 10 * self.accuracy * norm(right) + 1e-13 * norm(self.flows.outflow[within] * found)
            self.is_solved &= bool(norm(solver.times(found) - right) <= allowed)
        return abs(found)


def _reached(graph: Any, origins: Any) -> Any:
    """The origins, and all that follow along the rows of a matrix."""
    size = graph.shape[0]
    starts, ends = np.append(graph.indptr, graph.nnz + len(origins)), np.append(graph.indices, origins)
    rooted = scipy.sparse.csr_array(
        (np.ones(len(ends)), ends.astype(np.int32), starts.astype(np.int32)), (size + 1,) * 2
    )
    found = np.zeros(size + 1, bool)
    found[csgraph.breadth_first_order(rooted, size, return_predecessors=False)] = True
    return found[:-1]

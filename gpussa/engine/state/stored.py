"""Cells' states by the names of their rows, which outlast any one layout."""

from collections.abc import Mapping

import numpy as np

from gpussa.engine.lowering.plan import Plan
from gpussa.engine.state.layout import FIRST_CAPACITY, RESTORED, Row
from gpussa.model.quantities import Integers

# By name, that row's word in each cell. A word of the queues has a column for each place.
NamedStates = Mapping[str, Integers]


def capacity_of(plan: Plan, states: Integers) -> int:
    return (states.shape[1] - plan.rows) // plan.place_words if plan.place_words and len(states) else 0


def widened(plan: Plan, states: Integers, capacity: int) -> Integers:
    """With more room in the queues. Their places are repeated, so a ring that had wrapped round is still in order."""
    if not len(states):
        return np.empty((0, plan.width(capacity)), np.int64)
    if not plan.place_words:
        return states
    places = np.tile(states[:, plan.rows :], capacity // capacity_of(plan, states))
    return np.hstack([states[:, : plan.rows], places])


def name_rows(plan: Plan, states: Integers) -> dict[str, Integers]:
    queues = {name: states[:, plan.rows + at :: plan.place_words] for at, name in enumerate(plan.queue_words)}
    return {name: states[:, row] for name, row in plan.stored.items()} | queues


def lay_out(plan: Plan, named: NamedStates) -> Integers:
    """A row that was added after the states were stored has its start value, or else zero."""
    capacity = max([FIRST_CAPACITY, *(words.shape[1] for words in named.values() if words.ndim > 1)])
    states = np.zeros((len(named["index"]), plan.width(capacity)), np.int64)
    states[:, Row.STAGE] = RESTORED
    for row, value in plan.start_values.items():
        states.view(np.float64)[:, row] = value
    places = name_rows(plan, states)
    for name, words in named.items():
        places[name][...] = words
    return states

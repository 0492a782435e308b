"""Cells' states by the names of their rows, which outlast any one layout."""

from collections.abc import Mapping

import numpy as np

from gpussa.engine.lowering.plan import Plan
from gpussa.engine.state.layout import RESTORED, Row
from gpussa.model.quantities import Integers

# By name, that row's word in each cell.
NamedStates = Mapping[str, Integers]


def name_rows(plan: Plan, states: Integers) -> dict[str, Integers]:
    return {name: states[:, row] for name, row in plan.stored.items()}


def lay_out(plan: Plan, named: NamedStates) -> Integers:
    """A row that was added after the states were stored has its start value, or else zero."""
    states = np.zeros((len(named["index"]), plan.rows), np.int64)
    states[:, Row.STAGE] = RESTORED
    for row, value in plan.start_values.items():
        states.view(np.float64)[:, row] = value
    for name, words in named.items():
        states[:, plan.stored[name]] = words
    return states

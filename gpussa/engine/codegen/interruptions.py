"""What makes a cell leave the hot loop, whatever its method."""

import operator
from collections.abc import Sequence
from functools import reduce

from gpussa.engine.codegen.emitter import Value
from gpussa.engine.codegen.memory import Cell
from gpussa.engine.lowering.plan import Plan
from gpussa.engine.state.layout import CHECK_INTERVAL, Row


def is_triggered(plan: Plan, cell: Cell) -> Value:
    """Whether the last firing changed an event's trigger or met the stop condition."""
    arithmetic = cell.arithmetic()
    return reduce(operator.or_, map(arithmetic.truth, plan.watches), cell.code.lift(False))


def earliest_switch(cell: Cell, switches: Sequence[Value], limit: Value) -> Value:
    for switch in switches:
        limit = cell.code.select((switch > cell[Row.TIME]) & (switch < limit), switch, limit)
    return limit


def is_interrupted(plan: Plan, cell: Cell, when: Value) -> Value:
    """Whether something must be settled before a firing at `when`."""
    limit = earliest_switch(cell, list(map(cell.arithmetic().real, plan.moving_switches)), cell[Row.LIMIT])
    return ~(when <= limit) | (cell[Row.FIRINGS] >= CHECK_INTERVAL) | is_triggered(plan, cell)

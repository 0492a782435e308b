"""The pieces of one step of Gillespie's direct method. Each back end's hot loop calls them by these names."""

import operator
from collections.abc import Sequence
from functools import reduce

from gpussa.engine.channels import POISON
from gpussa.engine.code import sum_tree
from gpussa.engine.code.elementary import NAN
from gpussa.engine.code.emitter import Value
from gpussa.engine.code.memory import Batch, Cell
from gpussa.engine.layout import AUDIT_INTERVAL, Row
from gpussa.engine.plan import Plan


def propensities(plan: Plan, cell: Cell, time: Value) -> tuple[list[Value], Value]:
    """The running sums of the propensities, and their total, which is NaN if any of them is negative."""
    c, arithmetic = cell.code, cell.arithmetic(time=time)
    terms = [arithmetic.real(channel.propensity) for channel in plan.channels]
    signs = [term >= 0.0 for term, channel in zip(terms, plan.channels, strict=True) if channel.checked]
    if plan.tree:
        terms.append(sum_tree.root(plan.tree, cell))
    cumulative = terms[:1]
    for term in terms[1:]:
        cumulative.append(cumulative[-1] + term)
    total = abs(cumulative[-1]) if terms else c.lift(0.0)  # a total of -0.0 would give a wait of minus infinity
    return cumulative, c.select(reduce(operator.and_, signs), total, NAN) if signs else total


def is_sound(plan: Plan, total: Value, rate: Value) -> Value:
    return total <= rate if plan.thinning else total < POISON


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
    return ~(when <= limit) | (cell[Row.FIRINGS] >= AUDIT_INTERVAL) | is_triggered(plan, cell)


def choose(plan: Plan, cell: Cell, cumulative: Sequence[Value], target: Value) -> list[Value]:
    """Find the first reaction whose running sum exceeds `target`. Under thinning there may be none.

    The choice is whether `target` lies below each running sum or, with a tree, the reaction's number.
    """
    if plan.tree:
        return [sum_tree.choose(plan.tree, cell, cumulative, target)]
    return [target < bound for bound in cumulative]


def fire(plan: Plan, batch: Batch, cell: Cell, choice: Sequence[Value]) -> Value:
    """Change the counts. Unrolled reactions need no branch for it. Returns the work done."""
    c = cell.code
    if plan.tree:
        cell[Row.FIRINGS] = cell[Row.FIRINGS] + c.select(choice[0] >= 0, 1, 0)
        return plan.step_cost + sum_tree.fire(plan.tree, batch, cell, choice[0])
    cell[Row.FIRINGS] = cell[Row.FIRINGS] + (c.select(choice[-1], 1, 0) if plan.thinning else 1)
    steps = [dict(channel.changes) for channel in plan.channels] + [{}] * plan.thinning
    for row in plan.moving:
        change = c.lift(float(steps[-1].get(row, 0)))
        for at in reversed(range(len(steps) - 1)):
            if steps[at].get(row, 0) != steps[at + 1].get(row, 0):
                change = c.select(choice[at], float(steps[at].get(row, 0)), change)
        cell[row] = cell[row] + change
    return c.lift(plan.step_cost)

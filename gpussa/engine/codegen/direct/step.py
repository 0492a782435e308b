"""The pieces of one step of Gillespie's direct method. The kernel and its twin call them by these names."""

import operator
from collections.abc import Sequence
from functools import reduce

from gpussa.engine.codegen.direct import sum_tree
from gpussa.engine.codegen.direct.channels import Channels
from gpussa.engine.codegen.elementary import NAN
from gpussa.engine.codegen.emitter import Value
from gpussa.engine.codegen.memory import Buffers, Cell
from gpussa.engine.lowering.channels import INVALID_RATE
from gpussa.engine.state.layout import Row


def propensities(channels: Channels, cell: Cell, time: Value) -> tuple[list[Value], Value]:
    """The running sums of the propensities, and their total, which is NaN if any of them is negative."""
    c, arithmetic = cell.code, cell.arithmetic(time=time)
    terms = forgive_rounding(
        channels, cell, time, [arithmetic.real(channel.propensity) for channel in channels.unrolled]
    )
    signs = [term >= 0.0 for term, channel in zip(terms, channels.unrolled, strict=True) if channel.checked]
    if channels.tree:
        terms += sum_tree.terms(channels.tree, cell)
    cumulative = terms[:1]
    for term in terms[1:]:
        cumulative.append(cumulative[-1] + term)
    total = abs(cumulative[-1]) if terms else c.lift(0.0)  # a total of -0.0 would give a wait of minus infinity
    return cumulative, c.select(reduce(operator.and_, signs), total, NAN) if signs else total


def forgive_rounding(channels: Channels, cell: Cell, time: Value, terms: Sequence[Value]) -> list[Value]:
    """The unrolled propensities, with those that are negative by rounding alone made zero."""
    c = cell.code
    floors = {at: channel.lowest_zero for at, channel in enumerate(channels.unrolled) if channel.lowest_zero}
    places = {at: c.variable(terms[at]) for at in floors}
    if floors:
        with c.when(reduce(operator.or_, (terms[at] < 0.0 for at in floors)), rare=True):
            arithmetic = cell.arithmetic(time=time)
            for at, floor in floors.items():
                places[at].set(c.select((terms[at] < 0.0) & (terms[at] > arithmetic.real(floor)), 0.0, terms[at]))
    return [places[at].get() if at in places else term for at, term in enumerate(terms)]


def is_sound(channels: Channels, total: Value, rate: Value) -> Value:
    return total <= rate if channels.windowed else total.code.is_below(total, total.code.lift(INVALID_RATE))


def choose(channels: Channels, cell: Cell, cumulative: Sequence[Value], target: Value) -> list[Value]:
    """Find the first reaction whose running sum exceeds `target`. Under thinning there may be none.

    The choice is whether `target` lies below each running sum or, with a tree, the reaction's number.
    """
    if channels.tree:
        return [sum_tree.choose(channels.tree, cell, cumulative, target)]
    return [cell.code.is_below(target, bound) for bound in cumulative]


def fire(channels: Channels, buffers: Buffers, cell: Cell, choice: Sequence[Value]) -> Value:
    """Change the counts. Unrolled reactions need no branch for it. Returns the work done."""
    c = cell.code
    if channels.tree:
        tree = channels.tree
        work = sum_tree.fire(tree, buffers, cell.after_step() if tree.envelopes else cell, choice[0])
        fired = sum_tree.fired(tree, cell, choice[0]) if tree.envelopes else choice[0]
        cell[Row.FIRINGS] = cell[Row.FIRINGS] + c.select(fired >= 0, 1, 0)
        return channels.step_cost + work
    cell[Row.FIRINGS] = cell[Row.FIRINGS] + (c.select(choice[-1], 1, 0) if channels.may_idle else 1)
    steps = [dict(channel.changes) for channel in channels.unrolled] + [{}] * channels.may_idle
    for row in channels.hot_rows:
        change = c.lift(float(steps[-1].get(row, 0)))
        for at in reversed(range(len(steps) - 1)):
            if steps[at].get(row, 0) != steps[at + 1].get(row, 0):
                change = c.select(choice[at], float(steps[at].get(row, 0)), change)
        cell[row] = cell[row] + change
    return c.lift(channels.step_cost)


def position_of(channels: Channels, choice: Sequence[Value], cell: Cell) -> Value:
    """The chosen reaction's position, which is out of range if there is none."""
    if channels.tree:
        return sum_tree.fired(channels.tree, cell, choice[0])
    last = len(choice) if channels.may_idle else max(0, len(choice) - 1)
    return reduce(
        lambda later, at: cell.code.select(choice[at], at, later), reversed(range(last)), cell.code.lift(last)
    )


def is_chosen(channels: Channels, cell: Cell, choice: Sequence[Value], position: int) -> Value:
    if channels.tree:
        return position_of(channels, choice, cell).equals(position)
    return choice[position] & ~choice[position - 1] if position else choice[0]

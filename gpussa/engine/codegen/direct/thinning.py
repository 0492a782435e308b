"""Rates that depend on time, by thinning (Lewis and Shedler, 1979).

Candidates arrive at a rate that bounds the total propensity throughout a window, and each fires with
probability total / bound. A window depends on the cell's own past alone.
"""

from typing import NamedTuple

from gpussa.engine.codegen.direct import sum_tree
from gpussa.engine.codegen.direct.channels import Channels
from gpussa.engine.codegen.direct.step import forgive_rounding, propensities
from gpussa.engine.codegen.elementary import NAN
from gpussa.engine.codegen.emitter import Code, Value
from gpussa.engine.codegen.intervals import Interval, enclose
from gpussa.engine.codegen.memory import Buffers, Cell, report
from gpussa.engine.codegen.shapes import each_line
from gpussa.engine.lowering.channels import INVALID_RATE
from gpussa.engine.lowering.tree import Tree
from gpussa.engine.state.layout import Fault, Row
from gpussa.model.expression import TIME

# A window may waste this many candidates, which cost about as much as opening a new one.
_WASTE = 16.0
# Windows shrink where a rate may be negative, so that one which is gets found and reported.
_NEGATIVE_WEIGHT = 1024.0
_LONGEST = 2.0**500
# A pole is stepped over, by a few last places of the clock, if fewer firings than this are expected there.
_SKIPPED, _MOST_SKIPS = 1e-6, 8


class _Bounds(NamedTuple):
    low: Value
    high: Value
    negative: Value  # how far the propensities may reach below zero


def propensity_bound(channels: Channels, cell: Cell) -> Value:
    """A bound on the total propensity in this window, or NaN if the counts have moved and left it too loose."""
    return _usable(cell, _bounds(channels, cell))


def open_window(channels: Channels, buffers: Buffers, cell: Cell) -> None:
    """Begin a window now or, where a rate has a pole or is 0 / 0, a moment later."""
    c, began = cell.code, cell[Row.TIME]
    first = c.call(_total, channels, cell.pointer, began)
    total = c.variable(first)
    with c.count(0, _MOST_SKIPS + 1) as skips:
        opened = c.variable(False)
        with c.when(total.get() < INVALID_RATE):
            opened.set(_fit_window(channels, buffers, cell))
        c.leave_if(opened.get())
        now = cell[Row.TIME]
        least = c.greatest(abs(now) * 2.0**-51, 2.0**-960)
        sliver, beyond = c.variable(c.greatest(least, 2.0**-64)), c.variable(0.0)
        with c.loop():
            beyond.set(c.call(_total, channels, cell.pointer, now + sliver.get()))
            c.leave_if(~(beyond.get() * sliver.get() > 1e-3 * _SKIPPED) | (sliver.get() * 2.0**-64 < least))
            sliver.set(sliver.get() * 2.0**-64)
        peak = c.greatest(beyond.get(), c.select(total.get() < INVALID_RATE, total.get(), 0.0))
        hopeless = ~(peak * sliver.get() <= _SKIPPED) | skips.equals(_MOST_SKIPS)
        with c.when(hopeless & (first < INVALID_RATE)):
            report(buffers, cell, Fault.UNBOUNDED_RATE, began)
        with c.when(hopeless):
            report(buffers, cell, Fault.PROPENSITY, began)
        c.leave_if(hopeless)
        cell[Row.TIME], cell[Row.WINDOW_LENGTH] = now + sliver.get(), sliver.get() * 2.0**32
        total.set(beyond.get())


def _fit_window(channels: Channels, buffers: Buffers, cell: Cell) -> Value:
    """Try twice the last length, and halve it until the bound is tight. Returns whether any length will do."""
    c, now = cell.code, cell[Row.TIME]
    with c.when(now.differs(cell[Row.WINDOW_START])):
        cell[Row.WINDOW_START] = now
        cell[Row.WINDOW_GUESS] = c.least(c.greatest(2.0 * cell[Row.WINDOW_LENGTH], abs(now) * 2.0**-40), _LONGEST)
    length = c.variable(cell[Row.WINDOW_GUESS])
    with c.loop():
        c.leave_if(now + length.get() <= now)
        cell[Row.WINDOW_LENGTH] = length.get()
        c.call(fill_envelopes, channels, buffers, cell.pointer)
        negative = (
            _bound_tree(channels, channels.tree, buffers, cell) if channels.tree and channels.tree.envelopes else 0.0
        )
        bounds = _bounds(channels, cell)
        excess = bounds.high - 1.5 * bounds.low + _NEGATIVE_WEIGHT * (bounds.negative + negative)
        c.leave_if((excess * length.get() <= _WASTE) & (_usable(cell, bounds) >= 0.0))
        length.set(0.5 * length.get())
    return now + length.get() > now


def _bound_tree(channels: Channels, tree: Tree, buffers: Buffers, cell: Cell) -> Value:
    """Sum the tree at its lower bounds, and then at its upper ones. Returns how far they reach below zero."""
    c, negative = cell.code, cell.code.variable(0.0)
    for _, _, (row,) in each_line(tree.envelopes, buffers, cell):
        cell[row + 1] = c.greatest(c.lift(0.0), cell[row])
        negative.add(cell[row + 1] - cell[row])
    sum_tree.rebuild(tree, buffers, cell)
    cell[tree.low_row] = sum(sum_tree.terms(tree, cell), c.lift(0.0))
    c.call(fill_envelopes, channels, buffers, cell.pointer)
    sum_tree.rebuild(tree, buffers, cell)
    return negative.get()


def _total(c: Code, channels: Channels, pointer: Value, time: Value) -> Value:
    return propensities(channels, Cell(pointer), time)[1]


def fill_envelopes(c: Code, channels: Channels, buffers: Buffers, pointer: Value) -> None:
    cell = Cell(pointer)
    start = cell[Row.WINDOW_START]
    arithmetic, window = cell.arithmetic(), {TIME: Interval(start, start + cell[Row.WINDOW_LENGTH])}
    for part, row in () if channels.shaped_envelopes else channels.envelopes:
        cell[row], cell[row + 1] = enclose(arithmetic, part, window)
    for shaped, own, (place,) in each_line(
        (*channels.shaped_envelopes, *(channels.tree.envelopes if channels.tree else ())), buffers, cell
    ):
        cell[place], cell[place + 1] = enclose(own.arithmetic(), shaped.shape, window)


def check_rates(channels: Channels, buffers: Buffers, cell: Cell, time: Value) -> None:
    with cell.code.when(~(cell.code.call(_total, channels, cell.pointer, time) < INVALID_RATE)):
        report(buffers, cell, Fault.PROPENSITY, time)


def _bounds(channels: Channels, cell: Cell) -> _Bounds:
    c, arithmetic = cell.code, cell.arithmetic()
    known = {part: Interval(cell[row], cell[row + 1]) for part, row in channels.envelopes}
    low = high = negative = c.lift(0.0)
    terms = [enclose(arithmetic, channel.propensity, known) for channel in channels.unrolled]
    highs = forgive_rounding(channels, cell, cell[Row.TIME], [term.high for term in terms])
    for channel, term, top in zip(channels.unrolled, terms, highs, strict=True):
        low += c.greatest(term.low, 0.0) if channel.checked else term.low
        high += c.select(top >= 0.0, top, NAN) if channel.checked else term.high
        negative += c.greatest(-term.low, 0.0) if channel.checked else 0.0
    if tree := channels.tree:
        groups = sum_tree.terms(tree, cell)
        whole = sum(groups[1:], groups[0])
        low, high = low + (c.least(whole, cell[tree.low_row]) if tree.envelopes else whole), sum(groups, high)
    return _Bounds(low, high, negative)


def _usable(cell: Cell, bounds: _Bounds) -> Value:
    tight = (bounds.high - 3.0 * bounds.low) * cell[Row.WINDOW_LENGTH] <= 4 * _WASTE
    return cell.code.select(tight & (bounds.high < INVALID_RATE), bounds.high, NAN)

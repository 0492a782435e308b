"""Rates that depend on time, by thinning (Lewis and Shedler, 1979).

Candidates arrive at a rate that bounds the total propensity throughout a window, and each fires with
probability total / bound. A window depends on the cell's own past alone.
"""

from typing import NamedTuple

from gpussa.engine.codegen.direct import sum_tree
from gpussa.engine.codegen.direct.channels import Channels
from gpussa.engine.codegen.direct.step import propensities
from gpussa.engine.codegen.elementary import NAN
from gpussa.engine.codegen.emitter import Value
from gpussa.engine.codegen.intervals import Interval, enclose
from gpussa.engine.codegen.memory import Buffers, Cell, report
from gpussa.engine.lowering.channels import INVALID_RATE
from gpussa.engine.state.layout import Fault, Row
from gpussa.model.expression import TIME

# A window may waste this many candidates, which cost about as much as opening a new one.
_WASTE = 16.0
# Windows shrink where a rate may be negative, so that one which is gets found and reported.
_NEGATIVE_WEIGHT = 1024.0
_LONGEST = 2.0**500


class _Bounds(NamedTuple):
    low: Value
    high: Value
    negative: Value  # how far the propensities may reach below zero


def propensity_bound(channels: Channels, cell: Cell) -> Value:
    """A bound on the total propensity in this window, or NaN if the counts have moved and left it too loose."""
    return _usable(cell, _bounds(channels, cell))


def open_window(channels: Channels, buffers: Buffers, cell: Cell) -> None:
    """Try twice the last length, and halve it until the bound is tight."""
    c, now = cell.code, cell[Row.TIME]
    check_rates(channels, buffers, cell, now)
    with c.when(now.differs(cell[Row.WINDOW_START])):
        cell[Row.WINDOW_START] = now
        cell[Row.WINDOW_GUESS] = c.least(c.greatest(2.0 * cell[Row.WINDOW_LENGTH], abs(now) * 2.0**-40), _LONGEST)
    length = c.variable(cell[Row.WINDOW_GUESS])
    with c.loop():
        with c.when(now + length.get() <= now):
            report(buffers, cell, Fault.UNBOUNDED_RATE, now)
        c.leave_if(cell[Row.STAGE] < 0)
        cell[Row.WINDOW_LENGTH] = length.get()
        fill_envelopes(channels, cell)
        bounds = _bounds(channels, cell)
        excess = bounds.high - 1.5 * bounds.low + _NEGATIVE_WEIGHT * bounds.negative
        c.leave_if((excess * length.get() <= _WASTE) & (_usable(cell, bounds) >= 0.0))
        length.set(0.5 * length.get())


def fill_envelopes(channels: Channels, cell: Cell) -> None:
    start = cell[Row.WINDOW_START]
    arithmetic, window = cell.arithmetic(), {TIME: Interval(start, start + cell[Row.WINDOW_LENGTH])}
    for part, row in channels.envelopes:
        cell[row], cell[row + 1] = enclose(arithmetic, part, window)


def check_rates(channels: Channels, buffers: Buffers, cell: Cell, time: Value) -> None:
    with cell.code.when(~(propensities(channels, cell, time)[1] < INVALID_RATE)):
        report(buffers, cell, Fault.PROPENSITY, time)


def _bounds(channels: Channels, cell: Cell) -> _Bounds:
    c, arithmetic = cell.code, cell.arithmetic()
    known = {part: Interval(cell[row], cell[row + 1]) for part, row in channels.envelopes}
    low = high = negative = c.lift(0.0)
    for channel in channels.unrolled:
        term = enclose(arithmetic, channel.propensity, known)
        low += c.greatest(term.low, 0.0) if channel.checked else term.low
        high += c.select(term.high >= 0.0, term.high, NAN) if channel.checked else term.high
        negative += c.greatest(-term.low, 0.0) if channel.checked else 0.0
    if channels.tree:
        low, high = low + sum_tree.root(channels.tree, cell), high + sum_tree.root(channels.tree, cell)
    return _Bounds(low, high, negative)


def _usable(cell: Cell, bounds: _Bounds) -> Value:
    tight = (bounds.high - 3.0 * bounds.low) * cell[Row.WINDOW_LENGTH] <= 4 * _WASTE
    return cell.code.select(tight & (bounds.high < INVALID_RATE), bounds.high, NAN)

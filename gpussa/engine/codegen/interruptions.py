"""What makes a cell leave the hot loop, whatever its method."""

import operator
from collections.abc import Sequence
from functools import reduce

from gpussa.engine.codegen.crossings import may_cross
from gpussa.engine.codegen.emitter import Value
from gpussa.engine.codegen.memory import Buffers, Cell
from gpussa.engine.codegen.shapes import each_line, first_line_where
from gpussa.engine.lowering.plan import Plan
from gpussa.engine.state.layout import RUNNING, Field, Row
from gpussa.model.rounding import CLOCK_TOLERANCE, ELAPSED_TOLERANCE


def is_triggered(plan: Plan, cell: Cell) -> Value:
    """Whether the last firing changed an event's trigger or met the stop condition."""
    arithmetic = cell.arithmetic()
    return reduce(operator.or_, map(arithmetic.truth, plan.watches), cell.code.lift(False))


def earliest_switch(cell: Cell, switches: Sequence[Value], limit: Value) -> Value:
    for switch in switches:
        limit = cell.code.select((switch > cell[Row.TIME]) & (switch < limit), switch, limit)
    return limit


def next_steady_switch(plan: Plan, buffers: Buffers, cell: Cell, limit: Value) -> Value:
    c, words = cell.code, buffers.table(Field.SHAPED)
    earliest = c.variable(earliest_switch(cell, list(map(cell.arithmetic().real, plan.switches)), limit))
    for shaped, own, _ in each_line(plan.shaped_switches, buffers, cell):
        earliest.set(earliest_switch(cell, [own.arithmetic().real(shaped.shape)], earliest.get()))
    if plan.timetable:
        following = first_line_where(lambda time: time > cell[Row.TIME], plan.timetable, words)
        with c.when(following < plan.timetable.stop):
            earliest.set(c.least(earliest.get(), c.load(words + following)))
    return earliest.get()


def firings_until_pause(plan: Plan, cell: Cell) -> Value | int:
    return plan.check_interval if plan.method.pause_row is None else cell[plan.method.pause_row].bits()


def is_paused(plan: Plan, cell: Cell) -> Value:
    """Whether the method wants a turn of its own. That never hangs on the next wait, which so stays unbiased."""
    if plan.method.pause_row is None:
        return cell.code.lift(False)
    return (cell[Row.STAGE] >= RUNNING) & (cell[Row.FIRINGS] >= firings_until_pause(plan, cell))


def is_interrupted(plan: Plan, cell: Cell, when: Value) -> Value:
    """Whether something must be settled before a firing at `when`."""
    limit = earliest_switch(cell, list(map(cell.arithmetic().real, plan.moving_switches)), cell[Row.LIMIT])
    interrupted = ~(when <= limit) | (cell[Row.FIRINGS] >= firings_until_pause(plan, cell)) | is_triggered(plan, cell)
    if plan.crossing:
        interrupted |= may_cross(plan.crossing, cell, when) & cell[plan.cleared_row].differs(cell[Row.WAIT])
    return interrupted


def same_instant_until(buffers: Buffers, cell: Cell) -> Value:
    """The last time that is now but for rounding, as `slack` of model/rounding.py has it."""
    now = cell[Row.TIME]
    return now + (CLOCK_TOLERANCE * abs(now) + ELAPSED_TOLERANCE * (now - buffers.field(Field.START)))

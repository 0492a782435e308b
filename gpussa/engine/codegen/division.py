"""Cell division. A binomial draw with probability 1/2 is the number of ones among that many random bits."""

from gpussa.engine.codegen.delays import note_next_due, queues
from gpussa.engine.codegen.drift import assign
from gpussa.engine.codegen.emitter import Code, Value
from gpussa.engine.codegen.generator import random_bits
from gpussa.engine.codegen.log import write_log
from gpussa.engine.codegen.memory import Buffers, Cell, report
from gpussa.engine.lowering.plan import Plan, PlannedDivision
from gpussa.engine.state.layout import MAX_DIVISIONS, Fault, Field, Logged, Row
from gpussa.model.quantities import MAX_COUNT

_MOLECULES_AT_ONCE = 2**18


def next_division(buffers: Buffers, cell: Cell) -> Value:
    return buffers.field(Field.START) + ((cell[Row.DIVISIONS] + 1.0) * cell[Row.PERIOD] - cell[Row.AGE])


def is_dividing(division: PlannedDivision, cell: Cell) -> Value:
    """Whether a division has paused, to keep a launch short. Its instant is then begun again."""
    return cell[division.progress_row + 1] > 0.0


def divide_if_due(plan: Plan, division: PlannedDivision, buffers: Buffers, cell: Cell, until: Value) -> Value:
    """Returns the work done."""
    c, work = cell.code, cell.code.variable(0)
    if division.when is None:
        with c.when(next_division(buffers, cell) <= until):
            work.set(c.call(_divide, plan, division, buffers, cell.pointer))
            with c.when((next_division(buffers, cell) <= until) & ~is_dividing(division, cell)):
                report(buffers, cell, Fault.STALLED_DIVISION, cell[Row.TIME])
        return work.get()
    with c.count(0, MAX_DIVISIONS + 1) as divisions:
        with c.when(~is_dividing(division, cell)):
            holds, held = cell.arithmetic().truth(division.when), cell[division.was_row].to_bool()
            cell[division.was_row] = holds.to_real()
            c.leave_if(~holds | (held & ~((divisions > 0) & division.repeats)))
        with c.when(divisions.equals(MAX_DIVISIONS)):
            report(buffers, cell, Fault.ENDLESS_DIVISION, cell[Row.TIME])
        work.add(c.call(_divide, plan, division, buffers, cell.pointer))
        c.leave_if(is_dividing(division, cell))
    return work.get()


def _divide(c: Code, plan: Plan, division: PlannedDivision, buffers: Buffers, pointer: Value) -> Value:
    cell, work, progress = Cell(pointer), c.variable(32), range(division.progress_row, division.progress_row + 3)
    split = buffers.table(Field.SPLIT)  # how many rows, and then the rows
    with c.count(cell[progress[0]].to_int(), c.load(split, "int")) as at:
        row = c.load(split + 1 + at, "int")
        amount = cell[row]
        whole = amount.floor().equals(amount) & (amount >= 0.0) & ((amount <= MAX_COUNT) | (row < plan.counts.stop))
        with c.when(~whole):
            report(buffers, cell, Fault.SPLIT, cell[Row.TIME], row, amount)
        molecules, first = c.select(whole, amount, 0.0).to_int(), cell[progress[1]].to_int()
        inherited, end = c.variable(cell[progress[2]].to_int()), c.least(molecules, first + _MOLECULES_AT_ONCE)
        with c.count(first, end, 64) as done:
            inherited.add((random_bits(cell) >> (64 - c.least(molecules - done, 64))).popcount())
        work.add(end - first + 32)
        for own, reached in zip(progress, (at, end, inherited.get()), strict=True):
            cell[own] = c.select(end < molecules, reached.to_real(), 0.0)
        with c.when(end < molecules, rare=True):
            c.give(work.get())
        cell[row] = inherited.get().to_real()
    for own, value in division.halved:
        assign(plan, cell, own, 0.5 * cell.arithmetic().real(value))
    for _, pending in queues(plan, buffers, cell):
        work.add(pending.halve())
    note_next_due(plan, buffers, cell)
    cell[Row.DIVISIONS] = cell[Row.DIVISIONS] + 1.0
    write_log(plan, buffers, cell, Logged.DIVISION)
    return work.get()

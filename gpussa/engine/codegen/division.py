"""Cell division. A binomial draw with probability 1/2 is the number of ones among that many random bits."""

from gpussa.engine.codegen.emitter import Value
from gpussa.engine.codegen.generator import random_bits
from gpussa.engine.codegen.memory import Buffers, Cell, report
from gpussa.engine.state.layout import Fault, Field, Row


def next_division(buffers: Buffers, cell: Cell) -> Value:
    return buffers.field(Field.START) + ((cell[Row.DIVISIONS] + 1.0) * cell[Row.PERIOD] - cell[Row.AGE])


def divide_if_due(buffers: Buffers, cell: Cell) -> Value:
    """Returns the work done."""
    c, work = cell.code, cell.code.variable(0)
    with c.when(next_division(buffers, cell) <= cell[Row.TIME]):
        split = buffers.table(Field.SPLIT)  # how many rows, and then the rows
        with c.count(0, c.load(split, "int")) as at:
            row = c.load(split + 1 + at, "int")
            molecules, inherited = cell[row].to_int(), c.variable(0)
            with c.count(0, molecules, 64) as done:
                inherited.add((random_bits(cell) >> (64 - c.least(molecules - done, 64))).popcount())
            cell[row] = inherited.get().to_real()
            work.add(molecules + 32)
        cell[Row.DIVISIONS] = cell[Row.DIVISIONS] + 1.0
        with c.when(next_division(buffers, cell) <= cell[Row.TIME]):
            report(buffers, cell, Fault.STALLED_DIVISION, cell[Row.TIME])
    return work.get()

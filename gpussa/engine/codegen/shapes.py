"""Loops over the lines of lowering/shapes.py."""

from collections.abc import Callable, Iterator, Sequence

from gpussa.engine.codegen.emitter import Value
from gpussa.engine.codegen.memory import Buffers, Cell
from gpussa.engine.lowering.shapes import Shaped
from gpussa.engine.state.layout import Field


class WithOperands(Cell):
    """A cell whose expressions are shapes."""

    def __init__(self, pointer: Value, operands: Value) -> None:
        super().__init__(pointer)
        self._operands = operands

    def read(self, name: str) -> Value:
        kind, _, at = name.partition(" ")
        if kind == "row":
            return self[self.code.load(self._operands + int(at), "int")]
        return self.code.load(self._operands + int(at)) if kind == "number" else super().read(name)


def line_at(shaped: Shaped, buffers: Buffers, cell: Cell, start: Value) -> tuple[Cell, list[Value]]:
    line = buffers.table(Field.SHAPED) + start
    return WithOperands(cell.pointer, line + shaped.head), [
        cell.code.load(line + at, "int") for at in range(shaped.head)
    ]


def each_line(groups: Sequence[Shaped], buffers: Buffers, cell: Cell) -> Iterator[tuple[Shaped, Cell, list[Value]]]:
    for shaped in groups:
        with cell.code.count(shaped.lines.start, shaped.lines.stop, shaped.lines.step) as start:
            yield shaped, *line_at(shaped, buffers, cell, start)


def first_line_where(holds: Callable[[Value], Value], lines: range, words: Value) -> Value:
    """By bisection, the start of the first line whose float at `words` meets a condition, or else the end."""
    c = words.code
    low, high = c.variable(0), c.variable(len(lines))
    with c.loop():
        c.leave_if(low.get() >= high.get())
        middle = (low.get() + high.get()) >> 1
        found = holds(c.load(words + (middle * lines.step + lines.start)))
        low.set(c.select(found, low.get(), middle + 1))
        high.set(c.select(found, middle, high.get()))
    return low.get() * lines.step + lines.start

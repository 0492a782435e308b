"""Generated code's view of a cell and of the buffers of its batch."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from gpussa.engine.codegen.arithmetic import Arithmetic
from gpussa.engine.codegen.emitter import Code, Kind, Operand, Value
from gpussa.engine.lowering.rows import row_of
from gpussa.engine.state.layout import GRID, Counter, Fault, Field, Row, is_integer_row
from gpussa.model.timing import JUST_AFTER


class Buffers(NamedTuple):
    """The buffers that the cells of a batch share."""

    job: Value
    inputs: Value
    sums: Value
    paths: Value
    counters: Value

    def field(self, field: Field) -> Value:
        return self.job.code.load(self.job + field, "int" if field < Field.START else "real")

    def table(self, field: Field) -> Value:
        return self.job + self.field(field)

    def sample_time(self, slot: Value) -> Value:
        """Infinity past the last sample."""
        return self.job.code.load(self.job + GRID + slot)


class Cell:
    """The rows of a cell in memory. `current` holds rows whose values in memory may be out of date."""

    def __init__(self, pointer: Value, current: Mapping[int, Value] | None = None) -> None:
        self.code, self.pointer, self._current = pointer.code, pointer, current or {}

    def __getitem__(self, row: int | Value) -> Value:
        if isinstance(row, int) and row in self._current:
            return self._current[row]
        return self.code.load(self.pointer + row * self.code.stride, kind_of(row))

    def __setitem__(self, row: int | Value, value: Operand) -> None:
        self.code.store(self.pointer + row * self.code.stride, self.code.lift(value, kind_of(row)))

    def is_in_memory(self, row: int) -> bool:
        return row not in self._current

    @contextmanager
    def each(self, wanted: Value, number: Value) -> Iterator[tuple["Cell", Value]]:
        """A block that runs for one cell at a time, with its own `number`, wherever `wanted` holds."""
        with self.code.when(wanted):
            yield self, number

    def after_step(self) -> "Cell":
        """The same cell, reading what a step has written."""
        return self

    def in_memory(self, rows: Iterable[int]) -> "Cell":
        """The cell as a called function will see it, with these rows up to date."""
        plain = Cell(self.pointer)
        for row in rows if type(self) is not Cell else ():
            plain[row] = self[row]
        return plain

    def read(self, name: str) -> Value:
        """A leaf of an expression, between instants."""
        return self[Row.TIME] if name == "time" else self.code.lift(1.0) if name == JUST_AFTER else self[row_of(name)]

    def arithmetic(self, *, time: Value | None = None, just_after: Operand = 1.0) -> Arithmetic:
        """Expressions over this cell's rows as they are now."""

        def read(name: str) -> Value:
            if name == "time" and time is not None:
                return time
            return self.code.lift(just_after) if name == JUST_AFTER else self.read(name)

        return Arithmetic(self.code, read)


class Lanes(Cell, ABC):
    """The cells of all the CPU's lanes. A step reads the rows as they were before it, whatever it has written."""

    @abstractmethod
    def pass_time(self, when: Value, sound: Value, interrupted: Value) -> None:
        """Move the clock to `when`, noting the samples passed. What an interrupted lane writes is dropped."""

    @abstractmethod
    def next_uniform(self) -> Value: ...

    @abstractmethod
    def begin_next_wait(self) -> Callable[[], None]:
        """Begin to draw the wait after this step. Returns what finishes that."""


def kind_of(row: int | Value) -> Kind:
    """Only floats are ever addressed by a computed row."""
    return "int" if isinstance(row, int) and is_integer_row(row) else "real"


def report(buffers: Buffers, cell: Cell, fault: Fault, time: Value, subject: Operand = 0, value: Operand = 0.0) -> None:
    """Mark the cell as failed. Its first fault is the one that counts."""
    c = cell.code
    c.call(_report, buffers.counters, cell.pointer, c.lift(fault), time, c.lift(subject), c.lift(value))


def _report(c: Code, counters: Value, pointer: Value, fault: Value, time: Value, subject: Value, value: Value) -> None:
    cell = Cell(pointer)
    with c.when(cell[Row.STAGE] >= 0):
        cell[Row.STAGE], cell[Row.STOP_TIME], cell[Row.FAULT_SUBJECT], cell[Row.FAULT_VALUE] = (
            fault,
            time,
            subject,
            value,
        )
        c.accumulate(counters + Counter.FAULTS, c.lift(1))

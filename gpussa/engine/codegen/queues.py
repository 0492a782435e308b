"""A cell's queues of what is pending. One that is full fails the batch, which is then run again with more room."""

from collections.abc import Sequence

from gpussa.engine.codegen.elementary import INF
from gpussa.engine.codegen.emitter import Operand, Value
from gpussa.engine.codegen.generator import uniform
from gpussa.engine.codegen.memory import Buffers, Cell, report
from gpussa.engine.lowering.plan import Plan
from gpussa.engine.lowering.rows import Queue
from gpussa.engine.state.layout import Fault, Field, Row


class Pending:
    def __init__(self, plan: Plan, queue: Queue, buffers: Buffers, cell: Cell) -> None:
        self.plan, self.queue, self.buffers, self.cell, self.c = plan, queue, buffers, cell, cell.code

    @property
    def size(self) -> Value:
        return self.cell[self.queue.size_row].to_int()

    def row(self, at: Operand) -> Value:
        """Where an entry begins."""
        place = self.c.lift(at)
        if not self.queue.heap:
            place = (place + self.cell[self.queue.head_row].to_int()) & (self.buffers.field(Field.CAPACITY) - 1)
        return place * self.plan.place_words + (self.plan.rows + self.queue.offset)

    def entry(self, at: Operand) -> list[Value]:
        row = self.row(at)
        return [self.cell[row + word] for word in range(self.queue.words)]

    def first_time(self) -> Value:
        return self.c.select(self.cell[self.queue.size_row] > 0.0, self.cell[self.row(0)], INF)

    def has_room(self) -> Value:
        room = self.size < self.buffers.field(Field.CAPACITY)
        with self.c.when(~room, rare=True):
            report(self.buffers, self.cell, Fault.QUEUE_FULL, self.cell[Row.TIME], self.queue.offset)
        return room

    def push(self, entry: Sequence[Value]) -> None:
        """In a ring, entries of equal time keep their order, and one that comes in order costs one comparison."""
        c = self.c
        with c.when(self.has_room()):
            hole = c.variable(self.size)
            self.resize(1.0)
            with c.loop():
                c.leave_if(hole.get().equals(0))
                before = (hole.get() - 1) >> int(self.queue.heap)
                c.leave_if(self.cell[self.row(before)] <= entry[0])
                self._write(hole.get(), self.entry(before))
                hole.set(before)
            self._write(hole.get(), entry)

    def pop(self) -> list[Value]:
        c, first, queue = self.c, self.entry(0), self.queue
        self.resize(-1.0)
        if not queue.heap:
            head = (self.cell[queue.head_row].to_int() + 1) & (self.buffers.field(Field.CAPACITY) - 1)
            self.cell[queue.head_row] = head.to_real()
            return first
        size, hole = self.size, c.variable(0)
        last = self.entry(size)
        with c.loop():
            left = 2 * hole.get() + 1
            c.leave_if(left >= size)
            # The place after the end still holds `last`, so a lone child needs no test of its own.
            child = left + c.select(self.cell[self.row(left + 1)] < self.cell[self.row(left)], 1, 0)
            c.leave_if(last[0] <= self.cell[self.row(child)])
            self._write(hole.get(), self.entry(child))
            hole.set(child)
        self._write(hole.get(), last)
        return first

    def resize(self, by: float) -> None:
        self.cell[self.queue.size_row] = self.cell[self.queue.size_row] + by

    def clear(self) -> None:
        self.cell[self.queue.size_row] = 0.0

    def halve(self) -> Value:
        """Keep each entry with probability 1/2. Returns the work done."""
        size = self.size
        self.clear()
        with self.c.count(0, size) as at, self.c.when(uniform(self.cell) < 0.5):
            self.push(self.entry(at))
        return size * 30

    def _write(self, at: Value, entry: Sequence[Value]) -> None:
        row = self.row(at)
        for word, value in enumerate(entry):
            self.cell[row + word] = value

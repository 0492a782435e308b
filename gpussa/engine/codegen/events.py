"""Events in a cell: the machine with which model/event_rules.py writes their code."""

from collections.abc import Callable
from dataclasses import replace
from itertools import starmap
from typing import Any

from gpussa.engine.codegen.drift import assign
from gpussa.engine.codegen.elementary import INF, nearest
from gpussa.engine.codegen.emitter import Value
from gpussa.engine.codegen.generator import uniform
from gpussa.engine.codegen.interruptions import same_instant_until
from gpussa.engine.codegen.log import write_log
from gpussa.engine.codegen.memory import Buffers, Cell, report
from gpussa.engine.codegen.queues import Pending
from gpussa.engine.codegen.samplers import evaluate
from gpussa.engine.codegen.shapes import first_line_where, line_at
from gpussa.engine.lowering.plan import AlikeEvents, Assignment, Plan, PlannedEvent
from gpussa.engine.lowering.rows import Queue
from gpussa.engine.state.layout import Fault, Field, Logged, Row
from gpussa.model import event_rules
from gpussa.model.expression import ZERO
from gpussa.model.quantities import COUNT_TOLERANCE, MAX_COUNT


def run_events(plan: Plan, buffers: Buffers, cell: Cell, just_after: Value) -> Value:
    """Returns how many ran."""
    machine = _Machine(plan, buffers, cell, just_after)
    event_rules.run_events(machine)
    return machine.ran.get()


def next_event_time(plan: Plan, buffers: Buffers, cell: Cell, limit: Value) -> Value:
    """When the first delayed event is due, or `limit` if that is sooner."""
    return cell.code.least(limit, *(Pending(plan, e.queue, buffers, cell).first_time() for e in plan.events if e.queue))


def _with_rows(alike: AlikeEvents, head: list[Any]) -> PlannedEvent:
    """One line as an event, whose number and rows are known only as the code runs."""
    (number, _, was_row, pending_row, *rows), (trigger, *values) = head, alike.shaped.shape.args
    own = zip(rows[::2], values, rows[1::2], (one.kind for one in alike.model.assignments), strict=True)
    given = {"trigger": trigger, "was_row": was_row, "pending_row": pending_row}
    return replace(alike.model, number=number, assignments=tuple(starmap(Assignment, own)), **given)


class _Machine:
    def __init__(self, plan: Plan, buffers: Buffers, cell: Cell, just_after: Value) -> None:
        self.plan, self.buffers, self.cell, self.just_after, self.c = plan, buffers, cell, just_after, cell.code
        self.variable, self.select, self.ran = self.c.variable, self.c.select, self.c.variable(0)
        self.tabled = {number for alike in plan.alike_events for number in alike.numbers}
        self.windows = list(map(self.window, plan.alike_events))

    def when(self, condition: Value, action: Callable[[], object]) -> None:
        with self.c.when(condition):
            action()

    def repeat(self, step: Callable[[], Value]) -> None:
        with self.c.loop():
            self.c.leave_if(~step())

    def each(self, action: Callable[[PlannedEvent], object]) -> None:
        for event in self.plan.events:
            if event.number not in self.tabled:
                action(event)
        plain = self.cell
        for alike, first, end in self.windows:
            with self.c.count(first, end, alike.shaped.lines.step) as start:
                self.cell, head = line_at(alike.shaped, self.buffers, plain, start)
                action(_with_rows(alike, head))
        self.cell = plain

    def window(self, alike: AlikeEvents) -> tuple[AlikeEvents, Value, Value]:
        """The lines whose triggers can have changed since the last instant."""
        lines, times = alike.shaped.lines, self.buffers.table(Field.SHAPED) + 1
        if not alike.timed:
            return alike, self.c.lift(lines.start), self.c.lift(lines.stop)
        now, last = self.cell[Row.TIME], self.cell[Row.SETTLED]
        end = self.c.select(last.is_nan(), lines.stop, first_line_where(lambda time: time > now, lines, times))
        return alike, first_line_where(lambda time: ~(time < last), lines, times), end

    def test(self, event: PlannedEvent) -> tuple[Value, Value]:
        held = self.cell[event.was_row].to_bool()
        holds = self.cell.arithmetic(just_after=self.just_after).truth(event.trigger)
        self.cell[event.was_row] = holds.to_real()
        return held, holds

    def enqueue(self, event: PlannedEvent) -> None:
        cell, now = self.cell, self.cell[Row.TIME]
        values = [evaluate(cell, one.value) for one in event.assignments] if event.values_at_trigger else []
        if event.queue is None:
            cell[event.pending_row] = cell[event.pending_row] + 1.0
            for assignment, value in zip(event.assignments, values, strict=False):
                cell[assignment.saved_row] = value
            return
        delay = evaluate(cell, event.delay or ZERO)
        with self.c.when(~(delay >= 0.0)):
            report(self.buffers, cell, Fault.DELAY, now, Logged.FIRST_EVENT - event.number, delay)
        with self.c.when((delay >= 0.0) & (delay < INF)):
            self.pending(event.queue).push([now + delay, *values])

    def pending(self, queue: Queue) -> Pending:
        return Pending(self.plan, queue, self.buffers, self.cell)

    def cancel(self, event: PlannedEvent) -> None:
        self.cell[event.queue.size_row if event.queue else event.pending_row] = 0.0

    def is_due(self, event: PlannedEvent) -> Value:
        if event.queue is None:
            return self.cell[event.pending_row].to_bool()
        return self.pending(event.queue).first_time() <= same_instant_until(self.buffers, self.cell)

    def priority(self, event: PlannedEvent) -> Value:
        assert event.priority is not None
        return self.c.greatest(self.c.lift(-INF), evaluate(self.cell, event.priority))

    def wins_tie(self, rivals: Value) -> Value:
        return uniform(self.cell) * rivals < 1.0  # each of the equal events is as likely

    def execute(self, number: Value) -> Value:
        c, cell = self.c, self.cell
        with c.when((number >= 0) & (self.ran.get() >= event_rules.MAX_CASCADE + len(self.plan.events))):
            report(self.buffers, cell, Fault.CASCADE, cell[Row.TIME], number)
        runs = (number >= 0) & (cell[Row.STAGE] >= 0)
        with c.when(runs):
            self.each(lambda event: self.when(number.equals(event.number), lambda: self.carry_out(event)))
            self.ran.add(1)
        return runs

    def carry_out(self, event: PlannedEvent) -> None:
        cell = self.cell
        if event.queue is None:
            cell[event.pending_row] = cell[event.pending_row] - 1.0
            values = [cell[assignment.saved_row] for assignment in event.assignments]
        else:
            values = self.pending(event.queue).pop()[1:]
        if not event.values_at_trigger:
            values = [evaluate(cell, assignment.value) for assignment in event.assignments]
        for assignment, value in zip(event.assignments, values, strict=True):
            self.set(assignment, value)
        write_log(self.plan, self.buffers, cell, Logged.FIRST_EVENT - event.number)

    def set(self, assignment: Assignment, given: Value) -> None:
        c, cell, value, valid = self.c, self.cell, given, ~given.is_nan()
        if assignment.kind != "parameter":
            count = nearest(given)
            is_count = (abs(given - count) <= COUNT_TOLERANCE * count) & (count <= MAX_COUNT)
            value, valid = c.select(is_count, count, given), valid if assignment.kind == "amount" else is_count
        with c.when(~valid):
            fault = Fault.NOT_WHOLE if assignment.kind == "whole so far" else Fault.ASSIGNMENT
            report(self.buffers, cell, fault, cell[Row.TIME], assignment.saved_row, given)
        with c.when(valid):
            assign(self.plan, cell, assignment.row, value)

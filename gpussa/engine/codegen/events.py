"""Events in a cell: the machine with which model/event_rules.py writes their code."""

from collections.abc import Callable

from gpussa.engine.codegen.elementary import INF, nearest
from gpussa.engine.codegen.emitter import Value
from gpussa.engine.codegen.generator import uniform
from gpussa.engine.codegen.memory import Buffers, Cell, report
from gpussa.engine.lowering.plan import Plan, PlannedEvent
from gpussa.engine.state.layout import Fault, Row
from gpussa.model import event_rules
from gpussa.model.quantities import COUNT_TOLERANCE, MAX_COUNT


def run_events(plan: Plan, buffers: Buffers, cell: Cell, just_after: Value) -> Value:
    """Returns how many ran."""
    machine = _Machine(plan, buffers, cell, just_after)
    event_rules.run_events(machine)
    return machine.ran.get()


class _Machine:
    def __init__(self, plan: Plan, buffers: Buffers, cell: Cell, just_after: Value) -> None:
        self.plan, self.buffers, self.cell, self.just_after, self.c = plan, buffers, cell, just_after, cell.code
        self.variable, self.select, self.ran = self.c.variable, self.c.select, self.c.variable(0)

    def when(self, condition: Value, action: Callable[[], object]) -> None:
        with self.c.when(condition):
            action()

    def repeat(self, step: Callable[[], Value]) -> None:
        with self.c.loop():
            self.c.leave_if(~step())

    def each(self, action: Callable[[PlannedEvent], object]) -> None:
        for event in self.plan.events:
            action(event)

    def test(self, event: PlannedEvent) -> tuple[Value, Value]:
        held = self.cell[event.was_row].to_bool()
        holds = self.cell.arithmetic(just_after=self.just_after).truth(event.trigger)
        self.cell[event.was_row] = holds.to_real()
        return held, holds

    def enqueue(self, event: PlannedEvent) -> None:
        with self.c.when(self.is_due(event)):
            report(self.buffers, self.cell, Fault.RETRIGGERED, self.cell[Row.TIME], event.number)
        self.cell[event.pending_row] = 1.0
        if event.values_at_trigger:
            _save_values(event, self.cell)

    def cancel(self, event: PlannedEvent) -> None:
        self.cell[event.pending_row] = 0.0

    def is_due(self, event: PlannedEvent) -> Value:
        return self.cell[event.pending_row].to_bool()

    def priority(self, event: PlannedEvent) -> Value:
        assert event.priority is not None
        return self.c.greatest(self.c.lift(-INF), self.cell.arithmetic().real(event.priority))

    def wins_tie(self, rivals: Value) -> Value:
        return uniform(self.cell) * rivals < 1.0  # each of the equal events is as likely

    def execute(self, number: Value) -> Value:
        c, cell = self.c, self.cell
        with c.when((number >= 0) & (self.ran.get() >= event_rules.MAX_CASCADE + len(self.plan.events))):
            report(self.buffers, cell, Fault.CASCADE, cell[Row.TIME], number)
        runs = (number >= 0) & (cell[Row.STAGE] >= 0)
        with c.when(runs):
            for event in self.plan.events:
                with c.when(number.equals(event.number)):
                    _execute(event, self.buffers, cell)
            self.ran.add(1)
        return runs


def _save_values(event: PlannedEvent, cell: Cell) -> None:
    arithmetic = cell.arithmetic()
    for assignment in event.assignments:
        cell[assignment.saved_row] = arithmetic.real(assignment.value)


def _execute(event: PlannedEvent, buffers: Buffers, cell: Cell) -> None:
    cell[event.pending_row] = 0.0
    if not event.values_at_trigger:
        _save_values(event, cell)
    for assignment in event.assignments:
        given = value = cell[assignment.saved_row]
        valid = ~given.is_nan()
        if assignment.is_count:
            value = nearest(given)
            valid = (abs(given - value) <= COUNT_TOLERANCE * value) & (value <= MAX_COUNT)
        with cell.code.when(~valid):
            report(buffers, cell, Fault.ASSIGNMENT, cell[Row.TIME], assignment.saved_row, given)
        cell[assignment.row] = cell.code.select(valid, value, cell[assignment.row])

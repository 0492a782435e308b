"""Events at one instant, by the rules of SBML Level 3."""

from gpussa.engine.code.elementary import INF, nearest
from gpussa.engine.code.emitter import Value
from gpussa.engine.code.generator import uniform
from gpussa.engine.code.memory import Batch, Cell, report
from gpussa.engine.layout import MAX_CASCADE, Fault, Row
from gpussa.engine.plan import Plan, PlannedEvent
from gpussa.model.quantities import COUNT_TOLERANCE, MAX_COUNT


def run_events(plan: Plan, batch: Batch, cell: Cell, just_after: Value) -> Value:
    """Run one event at a time, testing every trigger after each, until none is pending. Returns how many ran."""
    c, ran = cell.code, cell.code.variable(0)
    with c.loop():
        for number, event in enumerate(plan.events):
            _test_trigger(number, event, batch, cell, just_after)
        chosen = _next_event(plan, cell)
        with c.when((chosen >= 0) & (ran.get() >= MAX_CASCADE + len(plan.events))):
            report(batch, cell, Fault.CASCADE, cell[Row.TIME], chosen)
        c.leave_if((chosen < 0) | (cell[Row.STAGE] < 0))
        for number, event in enumerate(plan.events):
            with c.when(chosen.equals(number)):
                _execute(event, batch, cell)
        ran.add(1)
    return ran.get()


def _test_trigger(number: int, event: PlannedEvent, batch: Batch, cell: Cell, just_after: Value) -> None:
    c, holds = cell.code, cell.arithmetic(just_after=just_after).truth(event.trigger)
    with c.when(holds & ~cell[event.was_row].to_bool()):
        with c.when(cell[event.pending_row].to_bool()):
            report(batch, cell, Fault.RETRIGGERED, cell[Row.TIME], number)
        cell[event.pending_row] = 1.0
        if event.values_at_trigger:
            _save_values(event, cell)
    cell[event.was_row] = holds.to_real()
    if not event.persistent:
        cell[event.pending_row] = c.select(holds, cell[event.pending_row], 0.0)


def _next_event(plan: Plan, cell: Cell) -> Value:
    """The pending event of highest priority, or else the first pending one, or else -1."""
    c = cell.code
    chosen, best, ties = c.variable(-1), c.variable(-INF), c.variable(0.0)
    for number, event in enumerate(plan.events):
        if event.priority is not None:
            priority = c.greatest(c.lift(-INF), cell.arithmetic().real(event.priority))
            with c.when(cell[event.pending_row].to_bool() & (priority >= best.get())):
                ties.set(c.select(priority > best.get(), 1.0, ties.get() + 1.0))
                best.set(priority)
                wins = c.variable(True)
                with c.when(ties.get() > 1.0):
                    wins.set(uniform(cell) * ties.get() < 1.0)  # each of the equal events is as likely
                chosen.set(c.select(wins.get(), number, chosen.get()))
    for number, event in enumerate(plan.events):
        if event.priority is None:
            chosen.set(c.select((chosen.get() < 0) & cell[event.pending_row].to_bool(), number, chosen.get()))
    return chosen.get()


def _save_values(event: PlannedEvent, cell: Cell) -> None:
    arithmetic = cell.arithmetic()
    for assignment in event.assignments:
        cell[assignment.saved_row] = arithmetic.real(assignment.value)


def _execute(event: PlannedEvent, batch: Batch, cell: Cell) -> None:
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
            report(batch, cell, Fault.ASSIGNMENT, cell[Row.TIME], assignment.saved_row, given)
        cell[assignment.row] = cell.code.select(valid, value, cell[assignment.row])

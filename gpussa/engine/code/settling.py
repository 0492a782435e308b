"""All that is too rare for the hot loop: the start, schedules, division, events, stopping, audits and the end."""

from gpussa.engine.code import sum_tree
from gpussa.engine.code.division import divide_if_due, next_division
from gpussa.engine.code.elementary import INF, NAN
from gpussa.engine.code.emitter import Code, Value, Variable
from gpussa.engine.code.events import run_events
from gpussa.engine.code.generator import draw_wait, seed
from gpussa.engine.code.memory import Batch, Cell, report
from gpussa.engine.code.recording import check_counts, record
from gpussa.engine.code.step import earliest_switch, is_triggered
from gpussa.engine.code.thinning import check_rates, open_window
from gpussa.engine.layout import AUDIT_INTERVAL, FRESH, PROGRESS_UNIT, RUNNING, Change, Fault, Field, Row, Tally
from gpussa.engine.plan import Plan

# The mean wait must span this much of the clock's reading: 32 to 64 of its last place. Rounding then
# biases the rate by less than 1 in 20,000 at the very limit, and by the square of the margin below it.
_RESOLUTION = 2.0**-47


def is_active(batch: Batch, cell: Cell) -> Value:
    return (cell[Row.STAGE] >= FRESH) & (cell[Row.STAGE] < batch.field(Field.MARK))


def settle(c: Code, plan: Plan, batch: Batch, pointer: Value, position: Value, when: Value, sound: Value) -> Value:
    """Begin a fresh cell, or deal with what interrupted one that would next fire at `when`. Returns the work done.

    The cell may be interrupted again at once: each call clears one cause.
    """
    cell, work = Cell(pointer), c.variable(8 * plan.step_cost)
    fresh = cell[Row.STAGE].equals(FRESH)
    with c.when(fresh):
        _begin(plan, batch, cell, position)
    now, instant, ends = c.variable(cell[Row.TIME]), c.variable(fresh | is_triggered(plan, cell)), c.variable(False)
    with c.when(~instant.get()):
        with c.when(cell[Row.FIRINGS] >= AUDIT_INTERVAL):
            with c.when(cell[Row.TIME] - cell[Row.AUDITED] <= abs(cell[Row.TIME]) * (AUDIT_INTERVAL * _RESOLUTION)):
                report(batch, cell, Fault.STALLED_CLOCK, cell[Row.TIME])
            c.call(_audit, plan.counts, batch, pointer, cell[Row.TIME])
            c.give(work.get())
        if plan.thinning:
            instant.set(when.is_nan())  # the bound has gone loose, and an instant opens a new window
        with c.when(~instant.get()):
            _meet_deadline(plan, batch, cell, position, when, sound, now, ends, work)
            instant.set(~ends.get())
    with c.when(now.get() > cell[Row.TIME]):
        work.add(c.call(_record_until, plan, batch, pointer, now.get()))
    with c.when(fresh | (now.get() > cell[Row.TIME])):
        cell[Row.TIME] = now.get()
        draw_wait(cell)  # the wait has no memory, so a new one is as good as what was left of the old
    with c.when(instant.get()):
        ends.set(_run_instant(plan, batch, cell, position, work))
    with c.when(ends.get()):
        work.add(c.call(_record_until, plan, batch, pointer, c.lift(INF)))
        _finish(plan, batch, cell)
    return work.get()


def _begin(plan: Plan, batch: Batch, cell: Cell, position: Value) -> None:
    place, cells = position + batch.field(Field.FRESH_OFFSET), batch.field(Field.BLOCK_CELLS)
    point = place // cells
    cell[Row.STAGE] = RUNNING
    cell[Row.POINT] = batch.field(Field.FIRST_POINT) + point
    cell[Row.INDEX] = batch.field(Field.FIRST_INDEX) + (place - point * cells)
    cell[Row.TIME] = cell[Row.AUDITED] = cell[Row.INTEGRATED] = batch.field(Field.START)
    cell[Row.SETTLED] = cell[Row.STOP_TIME] = cell[Row.WINDOW_START] = NAN
    cell[Row.WINDOW_LENGTH] = 0.5
    seed(batch, cell)


def _meet_deadline(
    plan: Plan,
    batch: Batch,
    cell: Cell,
    position: Value,
    when: Value,
    sound: Value,
    now: Variable,
    ends: Variable,
    work: Variable,
) -> None:
    """Move `now` to the next deadline or set `ends`, or return from settle if the cell can simply go on."""
    c, end = cell.code, batch.field(Field.END)
    deadline = earliest_switch(cell, list(map(cell.arithmetic().real, plan.moving_switches)), cell[Row.DEADLINE])
    # Giving a parameter the value that it has changes nothing, not even the random stream.
    with c.loop():
        time, row, value = _scheduled(batch, cell, position)
        c.leave_if(~((time < when) & (time <= c.least(deadline, end)) & cell[row].equals(value)))
        cell[Row.CHANGE] = cell[Row.CHANGE] + 1
    deadline = c.least(deadline, _scheduled(batch, cell, position)[0])
    fires = when <= c.least(deadline, end)
    with c.when(~sound & (fires if plan.thinning else True)):
        report(batch, cell, Fault.PROPENSITY, when if plan.thinning else cell[Row.TIME])
        c.give(work.get())
    with c.when(fires):
        _set_limit(batch, cell, position)
        c.give(work.get())
    ends.set(deadline > end)
    now.set(c.select(deadline > end, now.get(), deadline))
    if plan.thinning:
        with c.when(deadline > end):
            check_rates(plan, batch, cell, end)


def _run_instant(plan: Plan, batch: Batch, cell: Cell, position: Value, work: Variable) -> Value:
    """The schedule, then division, then events, then the stop condition. Returns whether the cell stops."""
    c, now = cell.code, cell[Row.TIME]
    first_change, busy = cell[Row.CHANGE], c.variable(0)
    with c.loop():
        time, row, value = _scheduled(batch, cell, position)
        c.leave_if(time > now)
        cell[row] = value
        cell[Row.CHANGE] = cell[Row.CHANGE] + 1
    busy.add(10 * (cell[Row.CHANGE] - first_change))
    if plan.dividing:
        busy.add(divide_if_due(batch, cell))
    stops = c.variable(False)
    if plan.events or plan.stop:
        # The two phases of model/timing.py. A second instant at one time is past the first phase.
        with c.count(c.select(now.equals(cell[Row.SETTLED]), 1, 0), 2) as phase:
            if plan.events:
                busy.add(run_events(plan, batch, cell, phase.to_real()) * (100 * len(plan.events)))
            if plan.stop:
                stops.set(stops.get() | cell.arithmetic(just_after=phase.to_real()).truth(plan.stop))
    with c.when(stops.get() & (cell[Row.STAGE] >= 0)):
        cell[Row.STOP_TIME] = now
    with c.when(~stops.get()):
        if plan.tree:
            with c.when((busy.get() > 0) | cell[Row.SETTLED].is_nan()):
                work.add(sum_tree.rebuild(plan.tree, batch, cell))
        _look_ahead(plan, batch, cell)
        _set_limit(batch, cell, position)
    cell[Row.SETTLED] = now
    work.add(busy.get())
    return stops.get()


def _look_ahead(plan: Plan, batch: Batch, cell: Cell) -> None:
    """Compute what stays fixed until the next instant, and when that comes."""
    c, arithmetic = cell.code, cell.arithmetic()
    for expr, row in plan.coefficients:
        cell[row] = arithmetic.real(expr)
    deadline = next_division(batch, cell) if plan.dividing else c.lift(INF)
    deadline = earliest_switch(cell, list(map(arithmetic.real, plan.switches)), deadline)
    if plan.thinning:
        open_window(plan, batch, cell)
        deadline = c.least(deadline, cell[Row.TIME] + cell[Row.WINDOW_LENGTH])
    cell[Row.DEADLINE] = deadline


def _scheduled(batch: Batch, cell: Cell, position: Value) -> tuple[Value, Value, Value]:
    """The time, row and value of the cell's next scheduled change."""
    c = cell.code
    entry = batch.table(Field.SCHEDULE) + cell[Row.CHANGE] * len(Change)
    source, value = c.load(entry + Change.SOURCE, "int"), c.variable(c.load(entry + Change.VALUE))
    with c.when(source >= 0):
        value.set(c.load(batch.inputs + source * batch.field(Field.POSITIONS) + position))
    return c.load(entry + Change.TIME), c.load(entry + Change.ROW, "int"), value.get()


def _set_limit(batch: Batch, cell: Cell, position: Value) -> None:
    cell[Row.LIMIT] = cell.code.least(cell[Row.DEADLINE], _scheduled(batch, cell, position)[0], batch.field(Field.END))


def _record_until(c: Code, plan: Plan, batch: Batch, pointer: Value, until: Value) -> Value:
    return record(plan.observation, batch, Cell(pointer), until)


def _audit(c: Code, counts: range, batch: Batch, pointer: Value, reached: Value) -> None:
    """Check the counts, and report firings and progress."""
    cell, start = Cell(pointer), batch.field(Field.START)
    c.call(check_counts, batch, pointer, c.lift(counts.start), c.lift(counts.stop), cell[Row.TIME])

    def share(time: Value) -> Value:
        return c.greatest(c.lift(0.0), (time - start) / (batch.field(Field.END) - start) * PROGRESS_UNIT).to_int()

    c.accumulate(batch.tally + Tally.FIRINGS, cell[Row.FIRINGS])
    c.accumulate(batch.tally + Tally.PROGRESS, share(reached) - share(cell[Row.AUDITED]))
    cell[Row.FIRINGS], cell[Row.AUDITED] = 0, reached


def _finish(plan: Plan, batch: Batch, cell: Cell) -> None:
    c = cell.code
    c.call(_audit, plan.counts, batch, cell.pointer, batch.field(Field.END))
    with c.when(cell[Row.STAGE] >= 0):
        cell[Row.STAGE], cell[Row.CHANGE] = batch.field(Field.MARK), 0
        c.accumulate(batch.tally + Tally.FINISHED, c.lift(1))

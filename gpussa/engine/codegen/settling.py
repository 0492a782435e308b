"""All that is too rare for the hot loop: the start, schedules, division, events, stopping, checks and the end."""

from gpussa.engine.codegen.crossings import first_crossing
from gpussa.engine.codegen.delays import note_next_due
from gpussa.engine.codegen.division import divide_if_due, is_dividing, next_division
from gpussa.engine.codegen.drift import steer
from gpussa.engine.codegen.elementary import INF, NAN
from gpussa.engine.codegen.emitter import Code, Value, Variable
from gpussa.engine.codegen.events import next_event_time, run_events
from gpussa.engine.codegen.generator import draw_wait, seed
from gpussa.engine.codegen.interruptions import earliest_switch, is_triggered, next_steady_switch, same_instant_until
from gpussa.engine.codegen.memory import Buffers, Cell, report
from gpussa.engine.codegen.method import method_of
from gpussa.engine.codegen.recording import check_counts, has_paused, record, record_firings
from gpussa.engine.codegen.scores import advance_scores
from gpussa.engine.codegen.shapes import each_line
from gpussa.engine.lowering.plan import Plan
from gpussa.engine.state.layout import (
    FRESH,
    PROGRESS_UNIT,
    RESTORED,
    RUNNING,
    Change,
    Counter,
    Fault,
    Field,
    Row,
)

# The mean wait must span this much of the clock's reading: 32 to 64 of its last place. Rounding then
# biases the rate by less than 1 in 20,000 at the very limit, and by the square of the margin below it.
_RESOLUTION = 2.0**-47


def is_active(buffers: Buffers, cell: Cell) -> Value:
    return (cell[Row.STAGE] >= FRESH) & (cell[Row.STAGE] < buffers.field(Field.ROUND))


def is_new(cell: Cell) -> Value:
    """Whether the cell must be settled before its first step in this batch."""
    return cell[Row.STAGE] < RUNNING


def settle(c: Code, plan: Plan, buffers: Buffers, pointer: Value, position: Value, when: Value, sound: Value) -> Value:
    """Begin a fresh cell, or deal with what interrupted one that would next fire at `when`. Returns the work done.

    The cell may be interrupted again at once: each call clears one cause.
    """
    cell, work = Cell(pointer), c.variable(8 * plan.step_cost)
    with c.when(cell[Row.STAGE].equals(RESTORED), rare=True):
        c.give(_restore(plan, buffers, cell, position))
    fresh = cell[Row.STAGE].equals(FRESH)
    if plan.stop:
        with c.when(~fresh & ~cell[Row.STOP_TIME].is_nan(), rare=True):
            _record_or_pause(plan, buffers, cell, c.lift(INF), work)
            _finish(plan, buffers, cell)
            c.give(work.get())
    with c.when(fresh):
        _begin(plan, buffers, cell, position)
    now, instant, ends = c.variable(cell[Row.TIME]), c.variable(fresh | is_triggered(plan, cell)), c.variable(False)
    if plan.crossing:
        instant.set(instant.get() | cell.arithmetic().truth(plan.crossing))
    if plan.division:
        instant.set(instant.get() | is_dividing(plan.division, cell))
    with c.when(~instant.get()):
        with c.when(cell[Row.FIRINGS] >= plan.check_interval):
            with c.when(
                cell[Row.TIME] - cell[Row.CHECKED] <= abs(cell[Row.TIME]) * (plan.check_interval * _RESOLUTION)
            ):
                report(buffers, cell, Fault.STALLED_CLOCK, cell[Row.TIME])
            c.call(_check, plan.counts, buffers, pointer, cell[Row.TIME])
            c.give(work.get())
        if method_of(plan).windowed:
            instant.set(when.is_nan())  # the bound has gone loose, and an instant opens a new window
        with c.when(~instant.get()):
            _meet_deadline(plan, buffers, cell, position, when, sound, now, ends, work)
            instant.set(~ends.get())
    with c.when(now.get() > cell[Row.TIME]):
        _record_or_pause(plan, buffers, cell, now.get(), work)
    with c.when(fresh | (now.get() > cell[Row.TIME])):
        if plan.scores:
            with c.when(~fresh):
                advance_scores(plan.scores, cell, now.get())
        cell[Row.TIME] = now.get()
        draw_wait(cell)  # the wait has no memory, so a new one is as good as what was left of the old
    with c.when(instant.get()):
        ends.set(_run_instant(plan, buffers, cell, position, work))
    with c.when(ends.get()):
        _record_or_pause(plan, buffers, cell, c.lift(INF), work)
        _finish(plan, buffers, cell)
    return work.get()


def _begin(plan: Plan, buffers: Buffers, cell: Cell, position: Value) -> None:
    place, cells = position + buffers.field(Field.FRESH_OFFSET), buffers.field(Field.BLOCK_CELLS)
    point = place // cells
    cell[Row.STAGE], cell[Row.CHANGE] = RUNNING, -buffers.field(Field.START_ENTRIES)
    cell[Row.POINT] = buffers.field(Field.FIRST_POINT) + point
    cell[Row.INDEX] = buffers.field(Field.FIRST_INDEX) + (place - point * cells)
    cell[Row.TIME] = cell[Row.CHECKED] = cell[Row.INTEGRATED] = buffers.field(Field.START)
    cell[Row.SETTLED] = cell[Row.STOP_TIME] = cell[Row.WINDOW_START] = NAN
    cell[Row.WINDOW_LENGTH] = 0.5
    note_next_due(plan, buffers, cell)
    seed(buffers, cell)


def _restore(plan: Plan, buffers: Buffers, cell: Cell, position: Value) -> Value:
    """Compute the rows that are not stored. Returns the work done."""
    c, method = cell.code, method_of(plan)
    cell[Row.STAGE] = RUNNING
    c.call(_fill_coefficients, plan, buffers, cell.pointer)
    note_next_due(plan, buffers, cell)
    if method.windowed:
        method.restore_window(buffers, cell)
    _set_limit(buffers, cell, position)
    if plan.division:
        cell[Row.LIMIT] = c.select(is_dividing(plan.division, cell), -INF, cell[Row.LIMIT])
    work: Value = c.call(_refresh, plan, buffers, cell.pointer)
    return work


def _refresh(c: Code, plan: Plan, buffers: Buffers, pointer: Value) -> Value:
    return method_of(plan).refresh(buffers, Cell(pointer))


def _fill_coefficients(c: Code, plan: Plan, buffers: Buffers, pointer: Value) -> None:
    cell = Cell(pointer)
    arithmetic = cell.arithmetic()
    for expr, row in () if plan.shaped_coefficients else plan.coefficients:
        cell[row] = arithmetic.real(expr)
    for shaped, own, (place,) in each_line(plan.shaped_coefficients, buffers, cell):
        cell[place] = own.arithmetic().real(shaped.shape)


def _meet_deadline(
    plan: Plan,
    buffers: Buffers,
    cell: Cell,
    position: Value,
    when: Value,
    sound: Value,
    now: Variable,
    ends: Variable,
    work: Variable,
) -> None:
    """Move `now` to the next deadline or set `ends`, or return from settle if the cell can simply go on."""
    c, end, windowed = cell.code, buffers.field(Field.END), method_of(plan).windowed
    deadline = earliest_switch(cell, list(map(cell.arithmetic().real, plan.moving_switches)), cell[Row.DEADLINE])
    if plan.crossing:
        soon, horizon = same_instant_until(buffers, cell), c.least(deadline, when)
        deadline = c.least(deadline, c.call(first_crossing, plan.crossing, buffers, cell.pointer, soon, horizon))
        work.add(100 * plan.step_cost)
    # Giving a parameter the value that it has changes nothing, not even the random stream.
    with c.loop():
        time, row, value = _scheduled(buffers, cell, position)
        c.leave_if(~((time < when) & (time <= c.least(deadline, end)) & cell[row].equals(value)))
        cell[Row.CHANGE] = cell[Row.CHANGE] + 1
    deadline = c.least(deadline, _scheduled(buffers, cell, position)[0])
    fires = when <= c.least(deadline, end)
    with c.when(~sound & (fires if windowed else True)):
        report(buffers, cell, Fault.PROPENSITY, when if windowed else cell[Row.TIME])
        c.give(work.get())
    with c.when(fires):
        _set_limit(buffers, cell, position)
        if plan.crossing:
            cell[plan.cleared_row] = cell[Row.WAIT]
        c.give(work.get())
    # Firings too fast for the clock do no harm if they run their course. These were still going on at a deadline.
    blurred = when - cell[Row.TIME] < cell[Row.WAIT] * abs(cell[Row.TIME]) * (_RESOLUTION / 2)
    if windowed:
        blurred &= c.least(deadline, end) < cell[Row.WINDOW_START] + cell[Row.WINDOW_LENGTH]
    with c.when(blurred & (cell[Row.TIME] > cell[Row.SETTLED]) & (cell[Row.FIRINGS] > 0), rare=True):
        report(buffers, cell, Fault.STALLED_CLOCK, cell[Row.TIME])
    ends.set((deadline > buffers.field(Field.END_REACH)) | (when <= deadline))
    now.set(c.select(ends.get(), now.get(), deadline))
    if windowed:
        with c.when(ends.get()):
            method_of(plan).check_rates(buffers, cell, c.greatest(end, cell[Row.TIME]))


def _run_instant(plan: Plan, buffers: Buffers, cell: Cell, position: Value, work: Variable) -> Value:
    """The schedule, then division, then events, then the stop condition. Returns whether the cell stops."""
    c, now = cell.code, cell[Row.TIME]
    # Only events and stopping can tell in which order things happen that differ in time by rounding alone.
    until = same_instant_until(buffers, cell) if plan.events or plan.stop else now
    first_change, busy = cell[Row.CHANGE], c.variable(0)
    with c.loop():
        time, row, value = _scheduled(buffers, cell, position)
        c.leave_if(time > until)
        cell[row] = value
        cell[Row.CHANGE] = cell[Row.CHANGE] + 1
    busy.add(10 * (cell[Row.CHANGE] - first_change))
    if plan.division:
        busy.add(divide_if_due(plan, plan.division, buffers, cell, until))
        with c.when(is_dividing(plan.division, cell), rare=True):
            cell[Row.LIMIT] = -INF
            c.give(work.get() + busy.get())
    stops = c.variable(False)
    if plan.events or plan.stop:
        # The two phases of model/timing.py. A second instant at one time is past the first phase.
        with c.count(c.select(now.equals(cell[Row.SETTLED]), 1, 0), 2) as phase:
            if plan.events:
                busy.add(run_events(plan, buffers, cell, phase.to_real()) * (100 * _events_tested(plan)))
            if plan.stop:
                stops.set(cell.arithmetic(just_after=phase.to_real()).truth(plan.stop))
                c.leave_if(stops.get())
    with c.when(stops.get() & (cell[Row.STAGE] >= 0)):
        cell[Row.STOP_TIME] = now
        cell[Row.LIMIT] = cell[Row.DEADLINE] = -INF
        steer(plan.drifts, cell, halt=True)
    with c.when(~stops.get()):
        c.call(_fill_coefficients, plan, buffers, cell.pointer)
        with c.when((busy.get() > 0) | cell[Row.SETTLED].is_nan()):
            work.add(c.call(_refresh, plan, buffers, cell.pointer))
        _plan_next_instant(plan, buffers, cell)
        _set_limit(buffers, cell, position)
    cell[Row.SETTLED] = now
    work.add(busy.get())
    return stops.get()


def _events_tested(plan: Plan) -> int:
    return len(plan.events) - sum(len(alike.numbers) - 1 for alike in plan.alike_events if alike.timed)


def _plan_next_instant(plan: Plan, buffers: Buffers, cell: Cell) -> None:
    """Compute what stays fixed until the next instant, and when that comes."""
    c = cell.code
    steer(plan.drifts, cell)
    for drift in plan.drifts:
        with c.when(cell.arithmetic().real(drift.value).is_nan(), rare=True):
            report(buffers, cell, Fault.DRIFT, cell[Row.TIME], drift.row)
    if plan.crossing:
        cell[plan.cleared_row] = 0.0
    deadline = next_division(buffers, cell) if plan.division and not plan.division.when else c.lift(INF)
    deadline = next_event_time(plan, buffers, cell, deadline)
    deadline = next_steady_switch(plan, buffers, cell, deadline)
    if plan.division and plan.division.when:  # an event may just have met the condition
        unseen = cell.arithmetic().truth(plan.division.when) ^ cell[plan.division.was_row].to_bool()
        deadline = c.select(unseen, cell[Row.TIME], deadline)
    if method_of(plan).windowed:
        deadline = c.least(deadline, method_of(plan).open_window(buffers, cell))
    cell[Row.DEADLINE] = deadline


def _scheduled(buffers: Buffers, cell: Cell, position: Value) -> tuple[Value, Value, Value]:
    """The time, row and value of the cell's next scheduled change."""
    c = cell.code
    entry = buffers.table(Field.SCHEDULE) + cell[Row.CHANGE] * len(Change)
    source, value = c.load(entry + Change.SOURCE, "int"), c.variable(c.load(entry + Change.VALUE))
    with c.when(source >= 0):
        value.set(c.load(buffers.inputs + source * buffers.field(Field.POSITIONS) + position))
    return c.load(entry + Change.TIME), c.load(entry + Change.ROW, "int"), value.get()


def _set_limit(buffers: Buffers, cell: Cell, position: Value) -> None:
    cell[Row.LIMIT] = cell.code.least(
        cell[Row.DEADLINE], _scheduled(buffers, cell, position)[0], buffers.field(Field.END)
    )


def _record_until(c: Code, plan: Plan, buffers: Buffers, pointer: Value, until: Value) -> Value:
    return record(plan.observation, buffers, Cell(pointer), until, instant=True, pauses=True)


def _record_or_pause(plan: Plan, buffers: Buffers, cell: Cell, until: Value, work: Variable) -> None:
    """If there are too many samples for one call, return from settle. The next call comes to the same place."""
    c, first = cell.code, cell[Row.SLOT]
    work.add(c.call(_record_until, plan, buffers, cell.pointer, until))
    with c.when(has_paused(plan.observation, buffers, cell, first), rare=True):
        c.give(work.get())


def _check(c: Code, counts: range, buffers: Buffers, pointer: Value, reached: Value) -> None:
    """Check the counts, and report firings and progress."""
    cell, start = Cell(pointer), buffers.field(Field.START)
    c.call(check_counts, buffers, pointer, c.lift(counts.start), c.lift(counts.stop), cell[Row.TIME])

    def share(time: Value) -> Value:
        return c.greatest(c.lift(0.0), (time - start) / (buffers.field(Field.END) - start) * PROGRESS_UNIT).to_int()

    c.accumulate(buffers.counters + Counter.FIRINGS, cell[Row.FIRINGS])
    c.accumulate(buffers.counters + Counter.PROGRESS, share(reached) - share(cell[Row.CHECKED]))
    cell[Row.FIRINGS], cell[Row.CHECKED] = 0, reached


def _finish(plan: Plan, buffers: Buffers, cell: Cell) -> None:
    c = cell.code
    c.call(_check, plan.counts, buffers, cell.pointer, buffers.field(Field.END))
    if plan.firings_row:
        record_firings(plan.firings_row, len(plan.reactions), buffers, cell)
    with c.when(cell[Row.STAGE] >= 0):
        cell[Row.STAGE], cell[Row.CHANGE] = buffers.field(Field.ROUND), 0
        c.accumulate(buffers.counters + Counter.FINISHED, c.lift(1))

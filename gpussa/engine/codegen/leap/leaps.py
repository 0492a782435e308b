"""A cell's turn to leap: choose the step, give the samples that lie within it, and take it.

A leap is chosen with no regard to samples or deadlines. The state at any of those is a shorter leap from the same
start,
with the same random numbers, so a path does not depend on the output grid.
"""

from dataclasses import dataclass

from gpussa.engine.codegen.aftermath import follow_step, has_aftermath
from gpussa.engine.codegen.elementary import INF, begin_log_of_normal, finish_log
from gpussa.engine.codegen.emitter import Code, Value
from gpussa.engine.codegen.generator import draw_wait, keyed_uniform, next_bits, random_bits
from gpussa.engine.codegen.leap import control, scheme
from gpussa.engine.codegen.leap.workspace import Workspace
from gpussa.engine.codegen.memory import Buffers, Cell, report
from gpussa.engine.codegen.method import method_of
from gpussa.engine.codegen.recording import is_kept, record
from gpussa.engine.lowering.kinetics import Kinetics
from gpussa.engine.lowering.plan import Plan
from gpussa.engine.state.layout import Counter, Fault, Field, Row
from gpussa.model.quantities import MAX_COUNT

# Exact firings between two tries, at first and at most.
_LEAST_PATIENCE, _MOST_PATIENCE = 32.0, 4096.0
_MOST_SAMPLES = 32  # in one turn, so that a launch stays short
_DAMPED = 3.5  # lifetimes in a step, past which a species has lost over 7% of its variance


@dataclass(frozen=True)
class Leaping:
    kinetics: Kinetics
    table_offset: int
    worthwhile: float  # the firings that cost as much as a leap
    pause_row: int  # the count of firings, as an integer, at which exact steps give way
    patience_row: int
    step_row: int  # the step to try next, or 0


def is_leaping(cell: Cell) -> Value:
    """A leap needs no wait, and leaves it at 0."""
    return cell[Row.WAIT].equals(0.0)


def leap(c: Code, plan: Plan, leaping: Leaping, buffers: Buffers, pointer: Value) -> Value:
    """Take one leap or, if that would not pay, leave the cell to exact steps for a while. Returns the work done."""
    return _Leap(plan, leaping, buffers, Cell(pointer)).take()


def _record(c: Code, plan: Plan, buffers: Buffers, pointer: Value, until: Value) -> Value:
    return record(plan.observation, buffers, Cell(pointer), until)


def just_after(time: Value) -> Value:
    return (((time + 0.0).bits()) + time.code.select(time < 0.0, -1, 1)).from_bits()


class _Leap:
    def __init__(self, plan: Plan, leaping: Leaping, buffers: Buffers, cell: Cell) -> None:
        self.plan, self.leaping, self.buffers, self.cell, self.c = plan, leaping, buffers, cell, cell.code
        self.kinetics, self.now = leaping.kinetics, cell[Row.TIME]
        self.w = Workspace(self.kinetics, cell, buffers.table(Field.METHOD) + leaping.table_offset)
        self.work = self.c.variable(self.kinetics.operations)

    def take(self) -> Value:
        c, cell, w, plan, now = self.c, self.cell, self.w, self.plan, self.now
        step, next_step, critical = self.choose_step()
        key = next_bits(cell)
        wait = self.wait_for_critical(key, step, critical)
        due = c.lift(INF) if plan.due_row is None else cell[plan.due_row]
        end = c.least(now + c.least(wait, step), cell[Row.LIMIT], due)
        self.pass_samples(key, step, end)

        random_bits(cell)
        cell[Row.TIME], cell[Row.WAIT] = end, 0.0
        cell[self.leaping.step_row], cell[self.leaping.patience_row] = next_step, 0.0
        cell[self.leaping.pause_row] = 0.0
        fired = c.variable(0.0)
        for at in w.each(self.kinetics.reactions):
            fired.add(w.firings[at])
            if plan.firings_row:
                cell[plan.firings_row + at] += w.firings[at]
        for variable, row, _ in w.lines("counts"):
            with c.when(~(w.end[variable] <= MAX_COUNT), rare=True):
                report(self.buffers, cell, Fault.OVERFLOW, end, row, w.end[variable])
        cell[Row.FIRINGS] += c.least(c.lift(2.0**60), fired.get()).to_int()
        completes, chosen = end >= due, c.variable(-1)
        with c.when((end >= now + wait) & ~completes):
            chosen.set(self.fire_critical(key))
        if has_aftermath(plan):
            follow_step(plan, self.buffers, cell, chosen.get(), completes)
        return self.work.get()

    def choose_step(self) -> tuple[Value, Value, Value]:
        """The step, the one to try next, and the critical propensity. Leaves the step's extents in the workspace."""
        c, cell, w, leaping, now = self.c, self.cell, self.w, self.leaping, self.now
        tolerance, flows = self.buffers.field(Field.TOLERANCE), self.kinetics.flows
        elapsed = now - self.buffers.field(Field.START)
        total, longest = control.survey(w, tolerance, leaping.worthwhile, elapsed)
        with c.when(total.is_nan(), rare=True):
            self.fail(Fault.PROPENSITY) if flows else self.give_way()
        first = c.least(4.0 * leaping.worthwhile / total, 2.0**-10 if flows else INF)
        last = cell[leaping.step_row]
        aim = c.variable(c.least(c.select(last > 0.0, last, first), longest))
        step, critical, growth = (c.variable(0.0) for _ in range(3))
        scale = c.greatest(abs(now), 2.0**-10)
        with c.loop():
            critical.set(control.partition(w, tolerance, aim.get(), aim.get() * total >= 2.0))
            pays = (total - critical.get()) / (1.0 / aim.get() + critical.get()) >= leaping.worthwhile
            step.set(c.least(aim.get(), 3.0 / critical.get()))
            if flows:
                step.set(c.greatest(step.get(), scale * 2.0**-45))
            else:
                with c.when(~(pays & (step.get() > abs(now) * 2.0**-40))):
                    self.give_way(next_step=c.least(4.0 * aim.get(), 64.0 * first))
            self.work.add(self.kinetics.operations)
            scheme.find_extents(w, step.get())
            error, jumps = control.error_ratio(w, tolerance), control.may_jump(self.plan, w, step.get())
            if flows:  # there are no exact steps to fall back on, so a very short step crosses a threshold
                jumps &= step.get() > c.greatest(elapsed, scale * 2.0**-16) * 2.0**-26
                error = self.accept_shortest(error, step.get() <= scale * 2.0**-44)
            # The error grows with the cube of the step. A root of 3/8 is near enough, and exact on every machine.
            fourth_root = error.sqrt().sqrt()
            growth.set(c.least(c.greatest(0.85 / (fourth_root * fourth_root.sqrt()), 0.1), 3.0))
            c.leave_if((error <= 1.0) & ~jumps)
            aim.set(step.get() * c.least(growth.get(), c.select(jumps, 0.4, 1.0)))
        with c.when(self.is_cut_short() & (not flows)):
            self.give_way(next_step=step.get())
        # A step that critical reactions cut short says little about the accuracy of a longer one.
        hope = c.select(growth.get() >= 3.0, c.least(1.5 * aim.get(), 1e4 * step.get()), 0.0)
        return step.get(), c.greatest(step.get() * growth.get(), hope), critical.get()

    def is_cut_short(self) -> Value:
        """Whether critical reactions, which may have begun the step at rest, are due before the leap has paid."""
        w, balance = self.w, self.c.variable(0.0)
        for at in w.each(self.kinetics.reactions):
            balance.add(w.extents[at] * self.c.select(w.leaping[at] > 0.0, 1.0, -0.25 * self.leaping.worthwhile))
        return balance.get() < 0.0

    def accept_shortest(self, error: Value, shortest: Value) -> Value:
        """A value that starts from 0 has no size to measure its error by. One that jumps has met a pole."""
        c, w = self.c, self.w
        with c.when(shortest, rare=True):
            for _, variable in w.lines("flows"):
                with c.when(~(abs(w.end[variable] - w.start[variable]) < 1.0)):
                    self.fail(Fault.INTEGRATION, c.lift(variable))
        return c.select(shortest, c.least(error, 0.1), error)

    def fail(self, fault: Fault, subject: Value | int = 0) -> None:
        self.w.enter(self.w.start)
        report(self.buffers, self.cell, fault, self.now, subject)
        self.c.give(self.work.get())

    def give_way(self, next_step: Value | float = 0.0) -> None:
        """Go on by exact steps, for twice as long as the last time if no leap has come between."""
        c, cell, leaping, method = self.c, self.cell, self.leaping, method_of(self.plan)
        self.w.enter(self.w.start)
        patience = c.least(c.greatest(2.0 * cell[leaping.patience_row], _LEAST_PATIENCE), _MOST_PATIENCE)
        cell[leaping.patience_row], cell[leaping.step_row] = patience, next_step
        cell[leaping.pause_row] = c.least(cell[Row.FIRINGS] + patience.to_int(), self.plan.check_interval).from_bits()
        with c.when(is_leaping(cell)):
            draw_wait(cell)
            self.work.add(method.refresh(self.buffers, cell))
            if method.windowed:  # an instant opens a window
                cell[Row.DEADLINE] = cell[Row.LIMIT] = self.now
        c.give(self.work.get())

    def wait_for_critical(self, key: Value, step: Value, rate: Value) -> Value:
        """Until the next critical firing, or infinity. Its hazard is linear in time, and has the step's integral."""
        c, w, hazard, wait = self.c, self.w, self.c.variable(0.0), self.c.variable(INF)
        for at in w.each(self.kinetics.reactions):
            hazard.add((1.0 - w.leaping[at]) * c.greatest(w.extents[at], 0.0))
        with c.when(hazard.get() > 0.0):
            level = -finish_log(c, begin_log_of_normal(keyed_uniform(key, c.lift(scheme.HAZARD << 32))))
            linear = c.least(rate * step, 2.0 * hazard.get())
            root = c.greatest(linear * linear + 4.0 * (hazard.get() - linear) * level, 0.0).sqrt()
            wait.set(c.select(level < hazard.get(), c.least(2.0 * level / (linear + root), 1.0) * step, INF))
        return wait.get()

    def pass_samples(self, key: Value, step: Value, end: Value) -> None:
        """Record the samples before `end`, and leave the state there in the cell's rows."""
        c, cell, w, buffers, now = self.c, self.cell, self.w, self.buffers, self.now
        found_for, given = c.variable(step), c.variable(0)
        w.enter(w.start)
        with c.loop():
            sample = buffers.sample_time(cell[Row.SLOT])
            inside = c.variable(sample < end)
            with c.when(inside.get() & (end >= cell[Row.LIMIT])):  # one that is the instant but for rounding waits
                inside.set(c.load(buffers.table(Field.REACH) + cell[Row.SLOT]) < end)
            with c.when(inside.get() & (given.get() >= _MOST_SAMPLES)):  # the next turn chooses the same leap
                w.enter(w.start)
                c.give(self.work.get())
            until = c.select(inside.get(), c.greatest(sample, now), end)
            with c.when(is_kept(buffers, cell)):  # its integral over time goes by the trapezoidal rule
                self.record(0.5 * (cell[Row.INTEGRATED] + until), no_later_than=sample)
            span = c.select(until.equals(now + step), step, until - now)
            with c.when(span.differs(found_for.get())):
                scheme.find_extents(w, span)
                found_for.set(span)
            scheme.draw_firings(w, span, key)
            w.enter(w.end)
            self.work.add(self.kinetics.operations)
            with c.when(inside.get() | (end >= cell[Row.LIMIT])):
                self.note_damping(span)
            with c.when(inside.get() | is_kept(buffers, cell)):
                self.record(c.select(inside.get(), just_after(sample), c.least(end, sample)))
            c.leave_if(~inside.get())
            given.add(1)

    def record(self, until: Value, no_later_than: Value | float = INF) -> None:
        until = self.c.least(until, no_later_than)
        self.work.add(self.c.call(_record, self.plan, self.buffers, self.cell.pointer, until))

    def note_damping(self, span: Value) -> None:
        c, w = self.c, self.w
        w.fill(w.spare, 0.0)
        for reaction, variable, _ in w.lines("changes"):
            w.spare[variable] += w.firings[reaction]
        for variable, _, _ in w.lines("counts"):
            with c.when((w.relaxation[variable] * span > _DAMPED) & (w.fast[variable] * w.spare[variable] > 0.0)):
                c.accumulate(self.buffers.counters + (len(Counter) + variable), c.lift(1))

    def fire_critical(self, key: Value) -> Value:
        """One of them, by the propensities that the leap has led to. Returns its position, or -1."""
        c, cell, w = self.c, self.cell, self.w
        w.evaluate("laws", w.trial_rates)
        total, chosen = c.variable(0.0), c.variable(-1)
        for at in w.each(self.kinetics.reactions):
            total.add(c.select((w.trial_rates[at] > 0.0) & w.leaping[at].equals(0.0), w.trial_rates[at], 0.0))
            w.trial_rates[at] = total.get()
        target = keyed_uniform(key, c.lift(scheme.CHOICE << 32)) * total.get()
        for at in w.each(self.kinetics.reactions):
            chosen.set(c.select((chosen.get() < 0) & (target < w.trial_rates[at]), at, chosen.get()))
        for reaction, variable, amount in w.lines("changes"):
            w.end[variable] += c.select(chosen.get().equals(reaction), amount, 0.0)
        w.enter(w.end)
        cell[Row.FIRINGS] += c.select(chosen.get() >= 0, 1, 0)
        return chosen.get()

"""Reactions with a burst or a delay, for one cell at a time: their firing, and the completion of what they leave."""

from gpussa.engine.codegen.elementary import INF, nearest
from gpussa.engine.codegen.emitter import Operand
from gpussa.engine.codegen.log import write_log
from gpussa.engine.codegen.memory import Buffers, Cell, report
from gpussa.engine.codegen.method import method_of
from gpussa.engine.codegen.queues import Pending
from gpussa.engine.codegen.samplers import evaluate
from gpussa.engine.lowering.channels import Changes
from gpussa.engine.lowering.plan import Delayed, Plan
from gpussa.engine.state.layout import Counter, Fault, Logged, Row
from gpussa.model.quantities import COUNT_TOLERANCE, MAX_COUNT


def fire_delayed(plan: Plan, reaction: Delayed, buffers: Buffers, cell: Cell) -> None:
    """The size and the delay read the counts as the propensity did."""
    c, now = cell.code, cell[Row.TIME]
    size = c.lift(1.0)
    if reaction.size:
        given = evaluate(cell, reaction.size)
        valid = (abs(given - nearest(given)) <= COUNT_TOLERANCE * given) & (given <= MAX_COUNT)
        with c.when(~valid, rare=True):
            report(buffers, cell, Fault.BURST, now, reaction.reaction, given)
        size = c.select(valid, nearest(given), 0.0)
    if reaction.delay and reaction.queue:
        assert plan.due_row is not None
        delay = evaluate(cell, reaction.delay)
        with c.when(~(delay >= 0.0), rare=True):
            report(buffers, cell, Fault.DELAY, now, reaction.reaction, delay)
        with c.when((delay >= 0.0) & (delay < INF) & (size > 0.0)):
            Pending(plan, reaction.queue, buffers, cell).push([now + delay, size][: reaction.queue.words])
            cell[plan.due_row] = c.least(cell[plan.due_row], now + delay)
    _change(plan, buffers, cell, reaction.once, 1.0)
    _change(plan, buffers, cell, reaction.repeated, size)


def complete(plan: Plan, buffers: Buffers, cell: Cell) -> None:
    """Make the delayed change that is due now."""
    c, done = cell.code, cell.code.variable(False)
    for reaction, pending in queues(plan, buffers, cell):
        with c.when(~done.get() & (pending.first_time() <= cell[Row.TIME]) if plan.delayed[1:] else ~done.get()):
            done.set(True)
            wanted = possible = [*pending.pop(), c.lift(1.0)][1]
            for row, amount in reaction.later:
                possible = c.least(possible, (cell[row] / float(-amount)).floor()) if amount < 0 else possible
            with c.when(possible < wanted, rare=True):
                c.accumulate(buffers.counters + Counter.DROPPED, (wanted - possible).to_int())
            _change(plan, buffers, cell, reaction.later, possible)
            write_log(plan, buffers, cell, Logged.FIRST_COMPLETION + reaction.reaction)
    note_next_due(plan, buffers, cell)


def note_next_due(plan: Plan, buffers: Buffers, cell: Cell) -> None:
    if plan.due_row is not None:
        cell[plan.due_row] = cell.code.least(*(pending.first_time() for _, pending in queues(plan, buffers, cell)))


def queues(plan: Plan, buffers: Buffers, cell: Cell) -> list[tuple[Delayed, Pending]]:
    return [(reaction, Pending(plan, reaction.queue, buffers, cell)) for reaction in plan.delayed if reaction.queue]


def _change(plan: Plan, buffers: Buffers, cell: Cell, changes: Changes, times: Operand) -> None:
    for row, amount in changes:
        cell[row] = cell[row] + times * float(amount)
    for row, _ in changes:
        method_of(plan).count_changed(buffers, cell, row)

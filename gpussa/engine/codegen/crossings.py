"""The exact time at which a condition comes true between firings, by interval arithmetic and bisection."""

from gpussa.engine.codegen.elementary import INF
from gpussa.engine.codegen.emitter import Code, Value
from gpussa.engine.codegen.intervals import Interval, enclose, truth_bounds
from gpussa.engine.codegen.memory import Buffers, Cell, report
from gpussa.engine.state.layout import Fault, Field, Row
from gpussa.model.expression import COMPARISONS, TIME, Expr, walk

# Two sides that move by less than this share of their size differ from constants by rounding alone.
_STILL = 2.0**-44
# A search that takes this many steps gives way, so that a launch stays short.
_MOST_STEPS = 4096
_MOST_UNDECIDED = 150


def may_cross(condition: Expr, cell: Cell, until: Value) -> Value:
    return truth_bounds(enclose(cell.arithmetic(), condition, {TIME: Interval(cell[Row.TIME], until)}))[1]


def first_crossing(c: Code, condition: Expr, buffers: Buffers, pointer: Value, soon: Value, horizon: Value) -> Value:
    """The first time up to `horizon` at which `condition`, false now, holds; or a time to go on from; or infinity.

    The steps do not depend on the end of the run, and so neither does the answer. What is over again by `soon` is
    passed over: it is rounding, which flips a comparison back and forth at the crossing that was just found.
    """
    cell = Cell(pointer)
    now = cell[Row.TIME]
    reached = c.variable(c.select(c.call(_holds, condition, pointer, soon), now, soon))
    step = c.variable(c.select(horizon < INF, horizon - now, c.greatest(abs(now), 1.0)))
    undecided, coarseness = c.variable(0), c.variable(1.0)
    with c.count(0, _MOST_STEPS):
        low = reached.get()
        with c.when(~(low < horizon) | (low >= buffers.field(Field.END_REACH))):
            c.give(c.lift(INF))
        finest = c.greatest(abs(low) * 2.0**-52, 2.0**-70) * coarseness.get()
        high = c.least(low + c.greatest(step.get(), finest), horizon)
        possible, still = _judge(condition, cell, Interval(low, high))
        passes = ~possible | still | (step.get() <= finest)
        with c.when(possible & passes):
            with c.when(c.call(_holds, condition, pointer, high)):
                c.give(_bisect(condition, cell, low, high))
            undecided.add(c.select(still, 0, 1))
            coarseness.set(coarseness.get() * c.select(still, 1.0, 1.25))
        with c.when(~possible):
            undecided.set(0)
            coarseness.set(1.0)
        c.leave_if(undecided.get() > _MOST_UNDECIDED)
        reached.set(c.select(passes, high, low))
        step.set(c.select(passes, c.least(2.0 * (high - low), 2.0**1000), 0.5 * step.get()))
    with c.when((undecided.get() > _MOST_UNDECIDED) | (reached.get() - now <= c.greatest(abs(now), 1e-3) * 2.0**-30)):
        report(buffers, cell, Fault.CROSSING, now)
    return reached.get()


def _judge(condition: Expr, cell: Cell, window: Interval) -> tuple[Value, Value]:
    """Whether the condition may hold in the window, and whether nothing but rounding leaves that open."""
    arithmetic, known, still = cell.arithmetic(), {TIME: window}, cell.code.lift(True)
    for node in walk([condition], lambda node: "time" not in node.names):
        if node.op in COMPARISONS.values() and "time" in node.names and node.args[0].op != "not":
            for part in (*node.args, node):
                known[part] = enclose(arithmetic, part, known)
            a, b = (known[side] for side in node.args)
            moved = (a.high - a.low) + (b.high - b.low)
            still &= known[node].low.equals(known[node].high) | (moved <= _STILL * (abs(a.low) + abs(b.low)))
    return truth_bounds(enclose(arithmetic, condition, known))[1], still & (len(known) > 1)


def _holds(c: Code, condition: Expr, pointer: Value, time: Value) -> Value:
    return Cell(pointer).arithmetic(time=time).truth(condition)


def _bisect(condition: Expr, cell: Cell, false_at: Value, true_at: Value) -> Value:
    c = cell.code
    low, high = c.variable(false_at), c.variable(true_at)
    with c.count(0, 128):
        middle = low.get() + 0.5 * (high.get() - low.get())
        c.leave_if((middle <= low.get()) | (middle >= high.get()))
        holds = c.call(_holds, condition, cell.pointer, middle)
        low.set(c.select(holds, low.get(), middle))
        high.set(c.select(holds, middle, high.get()))
    return high.get()

"""Choosing a leap: its length, and which reactions are critical, and so fire one at a time.

Both depend on the cell's state alone. No random number is looked at, so a rejected step biases nothing.
"""

from typing import NamedTuple

from gpussa.engine.codegen.elementary import INF
from gpussa.engine.codegen.emitter import Value
from gpussa.engine.codegen.intervals import Interval, enclose, truth_bounds
from gpussa.engine.codegen.leap.workspace import Workspace
from gpussa.engine.lowering.plan import Plan
from gpussa.engine.lowering.rows import leaf
from gpussa.engine.state.layout import Row
from gpussa.model.expression import TIME

# Over the tolerance: the count below which a species is scarce; the least at which it may leap if the step hardly
# moves it; and the firings in one leap that make up for any scarcity.
_SCARCE, _FEW, _RENEWED = 1.5, 0.3, 0.6
# Times the tolerance's root: the longest step, in lifetimes of a species whose noise is followed.
_LIFETIMES = 11.5
# Times the tolerance: the error allowed, as a share of a count's change, of its Poisson noise, and of any other value.
_OF_CHANGE, _OF_NOISE, _OF_VALUE = 0.1, 0.5, 1e-3
_AVERAGED = 3.0  # times as much, that a renewal counts in a species so fast that its noise averages out
_FOLLOWED = 200.0  # lifetimes from the start, for which any species is followed
_DEVIATIONS = 6.0  # of noise, that a leap must stay away from any threshold


class Survey(NamedTuple):
    total: Value  # propensity, or NaN if one is negative or not finite
    longest: Value  # step


def survey(w: Workspace, tolerance: Value, worthwhile: float, elapsed: Value) -> Survey:
    """Fill `start`, `rates`, `slopes`, and for each variable how fast it relaxes, spreads and is supplied."""
    c = w.c
    if w.kinetics.clock_row:
        w.cell[w.kinetics.clock_row] = w.cell[Row.TIME]
    for variable, row in w.lines("variables"):
        w.start[variable] = w.cell[row]
    w.evaluate("laws", w.rates)
    w.evaluate("slopes", w.slopes)
    for at in w.each(w.slopes.size):  # a root's is infinite at 0
        w.slopes[at] = c.select(abs(w.slopes[at]) < INF, w.slopes[at], 0.0)
    total = c.variable(0.0)
    for at in w.each(w.kinetics.reactions):
        total.add(c.select((w.rates[at] >= 0.0) & (w.rates[at] < INF), w.rates[at], float("nan")))
    for vector in (w.relaxation, w.diffusion, w.inflow, w.fast):
        w.fill(vector, 0.0)
    for variable, slope, amount in w.lines("diagonal"):
        w.relaxation[variable] -= amount * w.slopes[slope]
    for reaction, variable, amount in w.lines("changes"):
        w.diffusion[variable] += amount * amount * w.rates[reaction]
        w.inflow[variable] += amount * w.rates[reaction]

    turnover, molecules = c.variable(0.0), c.variable(1.0)
    for variable, _, is_read in w.lines("counts"):
        turnover.add(is_read * w.diffusion[variable])
        molecules.add(is_read * w.start[variable])
    # A species is stepped over only if it is far faster than the typical molecule, and following it would cost much.
    fast_above = c.greatest(turnover.get() / (2.0 * tolerance * molecules.get()), _FOLLOWED / elapsed)
    pace = c.variable(2.0**-500)
    for variable, _, is_read in w.lines("counts"):
        count, relaxation = w.start[variable], w.relaxation[variable]
        effort = c.select(count * tolerance < _SCARCE, 15.0 * w.diffusion[variable], 0.0) + relaxation
        fast = (relaxation > fast_above) & (effort * (15.0 * worthwhile) > total.get())
        w.fast[variable] = fast.to_real()
        own = c.greatest(
            abs(w.relaxation[variable]) * (1 / (_LIFETIMES * tolerance.sqrt())),
            w.diffusion[variable] / (2.0 * tolerance * count * count),
        )
        followed = (is_read > 0.0) & ~fast & (count * tolerance >= _SCARCE)
        pace.set(c.select(followed, c.greatest(pace.get(), own), pace.get()))
    for _, variable in w.lines("flows"):  # the error estimate can miss a pole
        pace.set(c.greatest(pace.get(), -2.0 * w.relaxation[variable]))
    return Survey(total.get(), 1.0 / pace.get())


def partition(w: Workspace, tolerance: Value, step: Value, leaps: Value) -> Value:
    """Fill `leaping`, for steps of about this length. Returns the propensity of the critical reactions."""
    c = w.c
    for variable, _, is_read in w.lines("counts"):
        relaxation, inflow, diffusion = w.relaxation[variable], w.inflow[variable], w.diffusion[variable]
        count, followed = w.start[variable], abs(relaxation) * step <= _LIFETIMES * tolerance.sqrt()
        quiet = followed & (count * tolerance >= _FEW) & (diffusion * step <= 2.0 * tolerance * count * count)
        rising = followed & (inflow > 0.6 * diffusion) & (relaxation >= 0.0)
        renewals = c.select(rising, inflow, _AVERAGED * 0.5 * diffusion * w.fast[variable]) * step
        plenty = (count * tolerance >= _SCARCE) | quiet | (renewals * tolerance >= _RENEWED)
        w.spare[variable] = (plenty | is_read.equals(0.0)).to_real()
    w.fill(w.leaping, 1.0)
    for reaction, is_plain in w.lines("reactions"):
        w.leaping[reaction] = is_plain * leaps.to_real()
    for reaction, variable, _ in w.lines("changes"):
        w.leaping[reaction] *= w.spare[variable]
    critical = c.variable(0.0)
    for at in w.each(w.kinetics.reactions):
        critical.add((1.0 - w.leaping[at]) * w.rates[at])
    return critical.get()


def error_ratio(w: Workspace, tolerance: Value) -> Value:
    """The worst error of the step just tried, over what is allowed. It is infinite if the step failed."""
    c, worst = w.c, w.c.variable(0.0)

    def weigh(variable: Value, allowed: Value) -> None:
        ratio = abs(w.stages[-1][variable]) / allowed
        worst.set(c.greatest(worst.get(), c.select(ratio < INF, ratio, INF)))

    for variable, _, _ in w.lines("counts"):
        start, end = w.start[variable], w.end[variable]
        noise = (c.greatest(start, end) + 25.0).sqrt()
        weigh(variable, tolerance * (_OF_CHANGE * abs(end - start) + _OF_NOISE * noise) + w.fast[variable] * noise)
    for _, variable in w.lines("flows"):
        weigh(variable, _OF_VALUE * tolerance * c.greatest(abs(w.start[variable]), abs(w.end[variable])) + 2.0**-900)
    return worst.get()


def may_jump(plan: Plan, w: Workspace, step: Value) -> Value:
    """Whether a trigger may flip within the step just tried, or a law jump, or a pulse in time be missed."""
    c, kinetics, found = w.c, w.kinetics, w.c.lift(False)
    watches = [*plan.watches, *([plan.crossing] if plan.crossing else [])]
    if not (watches or kinetics.comparisons or kinetics.timed):
        return found
    w.enter(w.start)
    now, arithmetic = w.cell[Row.TIME], w.cell.arithmetic()
    window = Interval(now, now + step)
    w.fill(w.spare, 0.0)
    for reaction, variable, amount in w.lines("changes"):
        w.spare[variable] += amount * amount * w.leaping[reaction] * abs(w.extents[reaction])
    box, read = {TIME: window, leaf(Row.TIME): window}, {n for e in (*watches, *kinetics.comparisons) for n in e.names}
    for at, row in enumerate(kinetics.variables):
        if leaf(row).name in read:
            reach = _DEVIATIONS * (w.spare[at] / (1.0 + c.greatest(w.relaxation[at], 0.0) * step)).sqrt()
            reach += c.select(reach > 0.0, 2.0, abs(w.stages[-1][at]))
            if at >= kinetics.counts:  # it may turn within the step
                reach += 0.5 * abs(w.end[at] - w.start[at] - 2.0 * w.stages[0][at])
            low, high = c.least(w.start[at], w.end[at]) - reach, c.greatest(w.start[at], w.end[at]) + reach
            box[leaf(row)] = Interval(c.greatest(low, 0.0) if at < kinetics.counts else low, high)
    varying = {name for expr in box for name in expr.names}
    for watch in watches:
        found |= truth_bounds(enclose(arithmetic, watch, box, varying))[1]
    for comparison in kinetics.comparisons:
        found |= Value.differs(*enclose(arithmetic, comparison, box, varying))
    at_end = w.cell.arithmetic(time=window.high)
    for channel, law in kinetics.timed:
        low, high = enclose(arithmetic, law, {TIME: window})
        ends = w.rates[channel], at_end.real(law)
        unseen = (high - low) - abs(ends[1] - ends[0])
        allowed = 0.1 * c.greatest(abs(ends[0]), abs(ends[1])) * step + (0.1 if channel < kinetics.reactions else 0.0)
        found |= ~(unseen * step <= allowed)
    return found

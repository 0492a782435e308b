"""One leap: how far each reaction goes on average, and then how often it fires.

The mean follows the rate equations by RODAS3 (Sandu and others, 1997), a Rosenbrock method of order 3 that is stable at
any step. The firings are Poisson about it. What their noise does to the propensities within the step is added by the
linearised trapezoidal rule, which keeps the variance of birth and death within 3% up to steps of two lifetimes.
"""

from gpussa.engine.codegen.emitter import Code, Value
from gpussa.engine.codegen.generator import keyed_uniform
from gpussa.engine.codegen.leap.workspace import Workspace
from gpussa.engine.codegen.samplers import poisson

# For each stage: the earlier stages in its state and in its right side; its shares of the rates and of their response.
_STAGES = (
    ((), (), 2 / 3, 5 / 6),
    ((), (2.0,), 0.0, -1 / 6),
    ((2.0,), (0.5, -0.5), -1 / 6, -1 / 6),
    ((2.0, 0.0, 1.0), (0.5, -0.5, -4 / 3), 1 / 2, 1 / 2),
)
# A reaction that is expected less often than this is drawn after the others, so that it needs no rounding.
_RARE = 1.5
# The streams of a leap's key. Each reaction has one more.
ROUNDING, HAZARD, CHOICE, _FIRST_REACTION = range(4)


def find_extents(w: Workspace, step: Value) -> None:
    """Fill `extents` with each channel's integral over the step, and `end`. The last stage is the error estimate."""
    variables, channels = w.start.size, w.rates.size
    w.factor(0.5 * step)
    w.fill(w.extents, 0.0)
    for stage, (state, side, share, _) in zip(w.stages, _STAGES, strict=True):
        rates = w.trial_rates if state else w.rates
        if state:
            for at in w.each(variables):
                w.end[at] = sum((k * w.stages[j][at] for j, k in enumerate(state) if k), w.start[at])
            w.enter(w.end)
            w.evaluate("laws", rates)
        w.fill(stage, 0.0)
        w.add_changes(stage, rates)
        for at in w.each(variables):
            stage[at] = sum((k * w.stages[j][at] for j, k in enumerate(side)), (0.5 * step) * stage[at])
        w.solve(stage)
        for at in w.each(channels) if share else ():
            w.extents[at] += share * rates[at]
    for at in w.each(variables):
        w.end[at] += w.stages[-1][at]
        first, *others = (weights[3] * stage[at] for stage, weights in zip(w.stages, _STAGES, strict=True))
        w.spare[at] = sum(others, first)
    w.add_response(w.extents, w.spare)
    for at in w.each(channels):
        w.extents[at] *= step


def draw_firings(w: Workspace, step: Value, key: Value) -> None:
    """Fill `firings` with whole numbers, and `end` with the state that they lead to."""
    c, reactions = w.c, w.kinetics.reactions
    w.fill(w.shifts, 0.0)
    for at in w.each(reactions):
        mean = w.firings[at] = w.leaping[at] * c.greatest(w.extents[at], 0.0)
        with c.when(mean >= _RARE):
            w.firings[at] = c.call(_poisson, key, c.lift(at), mean)
            w.shifts[at] = w.firings[at] - mean
    w.fill(w.spare, 0.0)
    w.add_changes(w.spare, w.shifts)
    w.solve(w.spare)
    w.fill(w.shifts, 0.0)
    w.add_response(w.shifts, w.spare)
    # One number rounds them all, so that the errors of a fast reaction and of its reverse mostly cancel.
    rounding = keyed_uniform(key, c.lift(ROUNDING << 32))
    for at in w.each(reactions):
        moved = w.leaping[at] * c.greatest(w.firings[at] + (0.5 * step) * w.shifts[at], 0.0)
        w.firings[at] = (moved + rounding).floor()
        with c.when((w.extents[at] < _RARE) & (moved > 0.0)):
            w.firings[at] = c.call(_poisson, key, c.lift(at), moved)
    for channel, _ in w.lines("flows"):
        w.firings[channel] = w.extents[channel] + (0.5 * step) * w.shifts[channel]
    _apply_firings(w)


def _poisson(c: Code, key: Value, reaction: Value, mean: Value) -> Value:
    counter = c.variable((reaction + _FIRST_REACTION) << 32)

    def draw() -> Value:
        counter.add(1)
        return keyed_uniform(key, counter.get())

    return poisson(draw, mean)


def _apply_firings(w: Workspace) -> None:
    """Where a count would be negative, its chief consumer fires less. So conservation laws hold exactly."""
    c = w.c
    with c.loop():
        for at in w.each(w.start.size):
            w.end[at] = w.start[at]
        w.add_changes(w.end, w.firings)
        lowest = c.variable(0.0)
        for at in w.each(w.kinetics.counts):
            lowest.set(c.least(lowest.get(), w.end[at]))
        c.leave_if(lowest.get() >= 0.0)
        chief, taken, fewer = c.variable(-1), c.variable(0.0), c.variable(0.0)
        for reaction, variable, amount in w.lines("changes"):
            larger = w.end[variable].equals(lowest.get()) & (amount * w.firings[reaction] < taken.get())
            chief.set(c.select(larger, reaction, chief.get()))
            taken.set(c.select(larger, amount * w.firings[reaction], taken.get()))
            fewer.set(c.select(larger, -(-lowest.get() / amount).floor(), fewer.get()))
        c.leave_if(chief.get() < 0)
        for at in w.each(w.kinetics.reactions):
            w.firings[at] = c.greatest(w.firings[at] - c.select(chief.get().equals(at), fewer.get(), 0.0), 0.0)

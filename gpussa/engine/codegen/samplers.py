"""Draws from distributions, for one cell at a time. Arguments that give no distribution give NaN."""

import math
from collections.abc import Callable

from gpussa.engine.codegen import elementary
from gpussa.engine.codegen.arithmetic import Arithmetic
from gpussa.engine.codegen.elementary import INF, NAN, begin_log_of_normal, finish_log
from gpussa.engine.codegen.emitter import Code, Value
from gpussa.engine.codegen.generator import uniform
from gpussa.engine.codegen.memory import Cell
from gpussa.engine.state.layout import GENERATOR
from gpussa.model.draws import WHOLE, replace_draws
from gpussa.model.expression import DRAWS, Expr, symbol

MAX_REJECTIONS = 2**20  # of a truncated draw
_INVERSION_BELOW = 10.0
_LARGEST = 2.0**50

Draw = Callable[[], Value]  # of the next uniform number


def evaluate(cell: Cell, expr: Expr) -> Value:
    """An expression over the cell's rows, in which each draw is made anew."""
    drawn: dict[str, Value] = {}
    arithmetic = Arithmetic(cell.code, lambda name: drawn[name] if name in drawn else cell.read(name))

    def replacement(distribution: str, args: list[Expr]) -> Expr:
        name, values = f"draw {len(drawn)}", list(map(arithmetic.real, args))
        if distribution in ("uniform", "bernoulli", "exponential") and len(args) == DRAWS[distribution][0]:
            drawn[name] = SAMPLERS[distribution](cell, *values)
        else:
            plain = cell.in_memory(GENERATOR)
            drawn[name] = cell.code.call(_draw, distribution, plain.pointer, tuple(values))
            for row in GENERATOR:
                cell[row] = plain[row]
        return symbol(name)

    return arithmetic.real(replace_draws(expr, replacement))


def _draw(c: Code, distribution: str, pointer: Value, args: tuple[Value, ...]) -> Value:
    own, cell = DRAWS[distribution][0], Cell(pointer)
    if len(args) == own:
        return SAMPLERS[distribution](cell, *args)
    low, high = args[own:]
    with c.when(low.equals(high) & (distribution not in WHOLE)):
        c.give(low)
    with c.count(0, c.select(low <= high, MAX_REJECTIONS, 0)):
        value = SAMPLERS[distribution](cell, *args[:own])
        with c.when(~((value < low) | (value > high))):
            c.give(value)
    return c.lift(NAN)


def _log(x: Value) -> Value:
    return elementary.function(x.code, "log", x)


def _exp(x: Value) -> Value:
    return elementary.function(x.code, "exp", x)


def _unit_exponential(cell: Cell) -> Value:
    return -finish_log(cell.code, begin_log_of_normal(uniform(cell)))


def _unit_normal(cell: Cell) -> Value:
    """By Box and Muller's transform."""
    return (2.0 * _unit_exponential(cell)).sqrt() * elementary.function(cell.code, "cos", math.tau * uniform(cell))


def _valid(condition: Value, value: Value) -> Value:
    return value.code.select(condition, value, NAN)


def _gamma(cell: Cell, shape: Value, scale: Value) -> Value:
    """Marsaglia and Tsang (2000). A shape below 1 is drawn as the next one up, and scaled down."""
    c, valid = cell.code, (shape > 0.0) & (shape < INF) & (scale >= 0.0)
    d = c.select(shape < 1.0, shape + 1.0, shape) - 1 / 3
    value = c.variable(NAN)
    with c.when(valid):
        with c.loop():
            x = _unit_normal(cell)
            root = 1.0 + x / (9.0 * d).sqrt()
            v = root * root * root
            value.set(d * v)
            c.leave_if(-_unit_exponential(cell) < 0.5 * x * x + d * (1.0 - v + _log(v)))  # never where v <= 0
        with c.when(shape < 1.0):
            value.set(value.get() * _exp(-_unit_exponential(cell) / shape))
    return value.get() * scale


def _log_poisson(c: Code, k: Value, mean: Value) -> Value:
    """The log of a Poisson probability, in Loader's (2000) form, in which large terms do not cancel."""
    r = 1.0 / k
    stirling_error = r * elementary.polynomial(c, r * r, (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188))
    for n in range(1, 8):
        exact = math.lgamma(n + 1) - (n + 0.5) * math.log(n) + n - 0.5 * math.log(math.tau)
        stirling_error = c.select(k.equals(n), exact, stirling_error)
    deviance = k * elementary.log1p(c, (k - mean) / mean) - (k - mean)
    return c.select(k.equals(0.0), -mean, -deviance - 0.5 * _log(math.tau * k) - stirling_error)


def _invert(draw: Draw, first: Value, ratio: Callable[[Value], Value]) -> Value:
    """Walk up from 0, whose probability is `first`. ratio(k) is the probability of k over that of k - 1."""
    c = first.code
    left, chance, k = c.variable(draw() - first), c.variable(first), c.variable(0.0)
    with c.loop():
        c.leave_if(left.get() <= 0.0)
        chance.set(chance.get() * ratio(k.get() + 1.0))
        c.leave_if(~(chance.get() > 1e-18))  # what is left is rounding
        k.add(1.0)
        left.add(-chance.get())
    return k.get()


def _reject(
    draw: Draw, hat: tuple[Value, Value, Value, Value], top: Value, log_ratio: Callable[[Value], Value]
) -> Value:
    """Hoermann's (1993) transformed rejection with a squeeze, which serves the Poisson and the binomial."""
    c, (a, b, centre, sure_below), k = top.code, hat, top.code.variable(0.0)
    with c.loop():
        u, v = draw() - 0.5, draw()
        edge = 0.5 - abs(u)
        k.set(((2.0 * a / edge + b) * u + centre).floor())
        c.leave_if((edge >= 0.07) & (v <= sure_below))
        inside = (k.get() >= 0.0) & (k.get() <= top)
        c.leave_if(inside & (_log(v / (a / (edge * edge) + b)) <= log_ratio(k.get())))
    return k.get()


def poisson(draw: Draw, mean: Value) -> Value:
    c, k = mean.code, mean.code.variable(NAN)
    with c.when((mean >= 0.0) & (mean < _INVERSION_BELOW)):
        k.set(_invert(draw, _exp(-mean), lambda at: mean / at))
    with c.when((mean >= _INVERSION_BELOW) & (mean < _LARGEST)):
        b = 0.931 + 2.53 * mean.sqrt()
        hat = -0.059 + 0.02483 * b, b, mean + 0.43, 0.9277 - 3.6224 / (b - 2.0)
        k.set(
            _reject(
                draw, hat, c.lift(INF), lambda at: c.call(_log_poisson, at, mean) - _log(1.1239 + 1.1328 / (b - 3.4))
            )
        )
    return k.get()


def binomial(draw: Draw, trials: Value, chance: Value) -> Value:
    c, k = trials.code, trials.code.variable(NAN)
    valid = (trials >= 0.0) & (trials < _LARGEST) & trials.floor().equals(trials) & (chance >= 0.0) & (chance <= 1.0)
    p = c.least(chance, 1.0 - chance)
    mean, q = trials * p, 1.0 - p
    with c.when(valid & (mean < _INVERSION_BELOW)):
        k.set(_invert(draw, _exp(trials * elementary.log1p(c, -p)), lambda at: (trials + 1.0 - at) / at * (p / q)))
    with c.when(valid & (mean >= _INVERSION_BELOW)):
        spread = (mean * q).sqrt()
        b = 1.15 + 2.53 * spread

        def log_weight(at: Value) -> Value:
            weight: Value = c.call(_log_poisson, at, mean) + c.call(_log_poisson, trials - at, trials * q)
            return weight

        def log_ratio(at: Value) -> Value:
            return log_weight(at) - log_weight(((trials + 1.0) * p).floor()) - _log((2.83 + 5.1 / b) * spread)

        k.set(_reject(draw, (-0.0873 + 0.0248 * b + 0.01 * p, b, mean + 0.5, 0.92 - 4.2 / b), trials, log_ratio))
    return c.select(chance > 0.5, trials - k.get(), k.get())


def _laplace(cell: Cell, location: Value, scale: Value) -> Value:
    return _valid(scale >= 0.0, location + scale * (_unit_exponential(cell) - _unit_exponential(cell)))


def _cauchy(cell: Cell, location: Value, scale: Value) -> Value:
    slope = elementary.function(cell.code, "tan", math.pi * (uniform(cell) - 0.5))
    return _valid(scale >= 0.0, location + scale * slope)


SAMPLERS: dict[str, Callable[..., Value]] = {
    "normal": lambda cell, mean, spread: _valid(spread >= 0.0, mean + spread * _unit_normal(cell)),
    "uniform": lambda cell, low, high: _valid(low <= high, low + (high - low) * uniform(cell)),
    "bernoulli": lambda cell, chance: _valid((chance >= 0.0) & (chance <= 1.0), (uniform(cell) < chance).to_real()),
    "binomial": lambda cell, trials, chance: binomial(lambda: uniform(cell), trials, chance),
    "cauchy": _cauchy,
    "chisquare": lambda cell, freedom: _gamma(cell, 0.5 * freedom, cell.code.lift(2.0)),
    "exponential": lambda cell, rate: _valid(rate > 0.0, _unit_exponential(cell) / rate),
    "gamma": _gamma,
    "laplace": _laplace,
    "lognormal": lambda cell, mean, spread: _valid(spread >= 0.0, _exp(mean + spread * _unit_normal(cell))),
    "poisson": lambda cell, mean: poisson(lambda: uniform(cell), mean),
    "rayleigh": lambda cell, scale: _valid(scale >= 0.0, scale * (2.0 * _unit_exponential(cell)).sqrt()),
}

"""Elementary functions made of basic IEEE operations, so that every target gives the same bits."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gpussa.engine.codegen.emitter import Code, Operand, Value
from gpussa.engine.state.layout import bits_of

INF, NAN = math.inf, math.nan
MANTISSA = 2**52 - 1

# Constants beyond float64, each as a sum of floats.
_LN2 = 0.6931471805599453, 2.3190468138462996e-17
_LOG10_E = 0.4342944819032518, 1.098319650216765e-17
_TWO_THIRDS = 0.6666666666666666, 3.700743415417188e-17
_HALF_PI = 1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33
# (2 atanh(s) / s - 2) / s^2 as a polynomial in s^2, fitted at Chebyshev nodes for |s| <= 0.1716.
_ATANH = (
    *(0.666666666666667, 0.39999999999899444, 0.2857142862600327, 0.22222211130259878),
    *(0.18182889455674947, 0.15331710618210773, 0.14616585424888623),
)
# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52
# Past this, three terms of pi / 2 no longer reduce an angle accurately.
MAX_ANGLE = 2.0**40
MAX_SMALL_POWER = 7


def polynomial(c: Code, x: Value, coefficients: Sequence[float]) -> Value:
    """By Estrin's scheme, whose chains of dependent operations are short."""
    terms: list[Operand] = list(coefficients)
    while len(terms) > 1:
        terms = [c.fma(x, terms[i + 1], terms[i]) if i + 1 < len(terms) else terms[i] for i in range(0, len(terms), 2)]
        x = x * x
    return c.lift(terms[0])


def nearest(x: Value) -> Value:
    """The nearest whole number, for |x| < 2^51."""
    return (x + _ROUNDER) - _ROUNDER


def ceil(c: Code, x: Value) -> Value:
    return -(-x).floor()


def truncate(c: Code, x: Value) -> Value:
    return _with_sign_of(x, abs(x).floor())


def _with_sign_of(x: Value, magnitude: Value) -> Value:
    return (magnitude.bits() ^ (x.bits() & -(2**63))).from_bits()


def _split(x: Value) -> tuple[Value, Value]:
    """k and m such that x = 2^k m, with m between sqrt(1/2) and sqrt(2), for a normal x > 0."""
    pivot = bits_of(math.sqrt(0.5))
    shifted = x.bits() + (bits_of(1.0) - pivot)
    exponent = ((shifted >> 52) | bits_of(2.0**52)).from_bits() - (2.0**52 + 1023)
    return exponent, ((shifted & MANTISSA) + pivot).from_bits()


def _split_any(c: Code, x: Value) -> tuple[Value, Value]:
    subnormal = x < 2.0**-1022
    exponent, mantissa = _split(c.select(subnormal, x * 2.0**54, x))
    return exponent - c.select(subnormal, 54.0, 0.0), mantissa


class BegunLog(NamedTuple):
    """x = 2^exponent (1 + f), and s = f / (2 + f)."""

    exponent: Value
    f: Value
    s: Value


def _begin_log(exponent: Value, mantissa: Value) -> BegunLog:
    f = mantissa - 1.0
    return BegunLog(exponent, f, f / (mantissa + 1.0))


def begin_log_of_normal(x: Value) -> BegunLog:
    """For x that is positive, finite and not subnormal."""
    return _begin_log(*_split(x))


def finish_log(c: Code, begun: BegunLog) -> Value:
    # log(1 + f) = 2 atanh(s), and 2 s = f - s f.
    exponent, f, s = begun
    z = s * s
    return c.fma(exponent, _LN2[0], c.fma(s, c.fma(z, polynomial(c, z, _ATANH), -f), f))


def _with_log_limits(c: Code, x: Value, ordinary: Value) -> Value:
    return c.select(x > 0.0, c.select(x < INF, ordinary, INF), c.select(x.equals(0.0), -INF, NAN))


def log(c: Code, x: Value) -> Value:
    return _with_log_limits(c, x, finish_log(c, _begin_log(*_split_any(c, x))))


def _exact_product(c: Code, a: Value, b: Operand) -> tuple[Value, Value]:
    rounded = a * b
    return rounded, c.fma(a, b, -rounded)


def _exact_sum(larger: Value, smaller: Value) -> tuple[Value, Value]:
    rounded = larger + smaller
    return rounded, smaller - (rounded - larger)


def _wide_log(c: Code, x: Value) -> tuple[Value, Value]:
    """log(x) as a sum of two floats, good to about 63 bits: pow multiplies its error by up to 745."""
    exponent, mantissa = _split_any(c, x)
    f = mantissa - 1.0
    divisor, divisor_rest = _exact_sum(c.lift(2.0), f)
    s = f / divisor
    s_rest = (c.fma(-s, divisor, f) - s * divisor_rest) / divisor
    z, z_rest = _exact_product(c, s, s)
    cube, cube_rest = _exact_product(c, z, s)
    cubic, cubic_rest = _exact_product(c, cube, _TWO_THIRDS[0])
    cubic_rest += (cube_rest + z_rest * s) * _TWO_THIRDS[0] + cube * _TWO_THIRDS[1]
    series = cube * z * polynomial(c, z, [2 / n for n in range(5, 29, 2)])
    whole, whole_rest = _exact_product(c, exponent, _LN2[0])
    head, first_rest = _exact_sum(whole, 2.0 * s)
    head, second_rest = _exact_sum(head, cubic)
    slope = 2.0 * c.fma(z, z + 1.0, 1.0)
    return _exact_sum(
        head, series + (first_rest + second_rest + whole_rest + exponent * _LN2[1] + cubic_rest + slope * s_rest)
    )


def log10(c: Code, x: Value) -> Value:
    head, rest = _wide_log(c, x)
    return _with_log_limits(c, x, c.fma(head, _LOG10_E[0], rest * _LOG10_E[0] + head * _LOG10_E[1]))


def _small_expm1(c: Code, r: Value) -> Value:
    return c.fma(r * r, polynomial(c, r, [1 / math.factorial(n) for n in range(2, 14)]), r)


def _power_of_two(k: Value) -> Value:
    return ((k + (_ROUNDER + 1023)).bits() << 52).from_bits()


def exp(c: Code, x: Value, rest: Value | None = None) -> Value:
    x = c.least(c.greatest(x, -760.0), 760.0)
    k = nearest(x * (1 / _LN2[0]))
    r = c.fma(k, -_LN2[1], c.fma(k, -_LN2[0], x))
    half = nearest(k * 0.5)  # two factors, so that each is a normal number
    return (_small_expm1(c, r if rest is None else r + rest) + 1.0) * _power_of_two(half) * _power_of_two(k - half)


def is_odd(y: Value) -> Value:
    return y.floor().equals(y) & (y * 0.5).floor().differs(y * 0.5)


def _general_power(c: Code, x: Value, y: Value) -> Value:
    size = abs(x)
    head, rest = _wide_log(c, size)
    product, product_rest = _exact_product(c, _with_log_limits(c, size, head), y)
    result = exp(c, product, c.select(abs(product) < 760.0, product_rest + y * rest, 0.0))
    whole = y.floor().equals(y)
    # 10^9 must be exactly 1e9, or a comparison with a count could go either way.
    result = c.select(whole & (y > 0.0) & size.floor().equals(size) & (result < 2.0**50), nearest(result), result)
    result = c.select(size.equals(1.0), 1.0, result)
    result = c.select(is_odd(y), _with_sign_of(x, result), result)
    return c.select((x < 0.0) & (x > -INF) & ~whole, NAN, result)


def power(c: Code, x: Value, y: Operand) -> Value:
    """x^y. Small whole exponents multiply, chosen by value, so a literal and a parameter give the same bits."""
    square = x * x
    ladder = {4: square * square, 2: square, 1: x}
    result = c.lift(1.0, lanes=x.lanes)
    if not isinstance(y, Value) and y in range(MAX_SMALL_POWER + 1):
        for bit, factor in ladder.items():
            result = result * factor if int(y) & bit else result
        return result
    exponent = left = c.lift(y, "real")
    for bit, factor in ladder.items():
        taken = left >= bit
        result, left = c.select(taken, result * factor, result), c.select(taken, left - bit, left)
    chosen, general = c.variable(result), left.differs(0.0)
    with c.when(general):
        chosen.set(c.select(general, c.call(_general_power, *c.align(x, exponent)), result))
    return chosen.get()


def _sine(c: Code, x: Value, quarter_turns: int) -> Value:
    turns = nearest(x * (1 / _HALF_PI[0]))
    r = x
    for part in _HALF_PI:
        r = c.fma(turns, -part, r)
    z = r * r
    odd = c.fma(r * z, polynomial(c, z, [(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 9)]), r)
    even = c.fma(z, polynomial(c, z, [(-1) ** n / math.factorial(2 * n) for n in range(1, 10)]), 1.0)
    quadrant = (turns + _ROUNDER).bits() + quarter_turns
    result = (c.select((quadrant & 1).equals(0), odd, even).bits() ^ ((quadrant & 2) << 62)).from_bits()
    return c.select(abs(x) <= MAX_ANGLE, result, NAN)


def atan(c: Code, x: Value) -> Value:
    steep = abs(x) > 1.0
    t = c.select(steep, 1.0 / abs(x), abs(x))
    t = t / (1.0 + c.fma(t, t, 1.0).sqrt())  # halves the angle
    z = t * t
    angle = 2.0 * c.fma(t * z, polynomial(c, z, [(-1) ** n / (2 * n + 1) for n in range(1, 22)]), t)
    return _with_sign_of(x, c.select(steep, (_HALF_PI[0] - angle) + _HALF_PI[1], angle))


def _expm1(c: Code, x: Value) -> Value:
    return c.select(abs(x) < 0.34, _small_expm1(c, x), exp(c, x) - 1.0)


def log1p(c: Code, x: Value) -> Value:
    u = 1.0 + x
    return log(c, u) + c.select(u < INF, (x - (u - 1.0)) / u, 0.0)


def drift(c: Code, value: Value, a: Value, b: Value, elapsed: Value) -> Value:
    """The solution of dV/dt = a + b V. Pure growth or decay keeps its relative accuracy."""
    x = b * elapsed
    factor = exp(c, x)
    accrued = c.select(b.equals(0.0), elapsed, c.select(abs(x) < 0.34, _small_expm1(c, x), factor - 1.0) / b)
    slope = a + b * value
    return c.select(slope.equals(0.0), value, c.select(a.equals(0.0), value * factor, value + slope * accrued))


def _half_exp(c: Code, x: Value) -> Value:
    root = exp(c, 0.5 * x)  # exp(x) itself may overflow
    return (0.5 * root) * root


def sinh(c: Code, x: Value) -> Value:
    e = _expm1(c, abs(x))
    return _with_sign_of(x, c.select(abs(x) < 700.0, 0.5 * (e + e / (e + 1.0)), _half_exp(c, abs(x))))


def cosh(c: Code, x: Value) -> Value:
    e = exp(c, abs(x))
    return c.select(abs(x) < 700.0, 0.5 * (e + 1.0 / e), _half_exp(c, abs(x)))


def tanh(c: Code, x: Value) -> Value:
    e = _expm1(c, -2.0 * abs(x))
    return _with_sign_of(x, abs(e) / (2.0 + e))


def asinh(c: Code, x: Value) -> Value:
    a = abs(x)
    near = log1p(c, a + a * a / (1.0 + c.fma(a, a, 1.0).sqrt()))
    return _with_sign_of(x, c.select(a < 2.0**28, near, log(c, a) + _LN2[0]))


def acosh(c: Code, x: Value) -> Value:
    return c.select(x < 2.0**28, log1p(c, (x - 1.0) + (x - 1.0).sqrt() * (x + 1.0).sqrt()), log(c, x) + _LN2[0])


def atanh(c: Code, x: Value) -> Value:
    a = abs(x)
    return c.select(a <= 1.0, _with_sign_of(x, 0.5 * log1p(c, 2.0 * a / (1.0 - a))), NAN)


def factorial(c: Code, x: Value) -> Value:
    result = c.variable(c.select((x >= 0.0) & x.floor().equals(x), 1.0, NAN))
    with c.count(2, 172) as n:
        result.set(result.get() * c.select(x >= n.to_real(), n.to_real(), 1.0))
    return result.get()


def remainder(c: Code, x: Value, y: Value) -> Value:
    """What is left of x after whole multiples of y, with the sign of x."""
    a, b = abs(x), abs(y)
    quotient = (a / b).floor()
    left = c.fma(-quotient, b, a)
    left = c.select(left < 0.0, c.fma(1.0 - quotient, b, a), left)  # the quotient was rounded up
    return _with_sign_of(x, c.select(a < b, a, c.select(quotient < 2.0**53, left, NAN)))


UNARY: dict[str, Callable[[Code, Value], Value]] = {
    **{function.__name__: function for function in (exp, log, log10, ceil, factorial, atan)},
    **{function.__name__: function for function in (sinh, cosh, tanh, asinh, acosh, atanh)},
    "sqrt": lambda _, x: x.sqrt(),
    "abs": lambda _, x: abs(x),
    "floor": lambda _, x: x.floor(),
    "sin": lambda c, x: _sine(c, x, 0),
    "cos": lambda c, x: _sine(c, x, 1),
    "tan": lambda c, x: _sine(c, x, 0) / _sine(c, x, 1),
    "asin": lambda c, x: atan(c, x / ((1.0 - x) * (1.0 + x)).sqrt()),
    "acos": lambda c, x: 2.0 * atan(c, ((1.0 - x) / (1.0 + x)).sqrt()),
}
_INLINE = ("sqrt", "abs", "floor", "ceil")


def _function(c: Code, name: str, x: Value) -> Value:
    return UNARY[name](c, x)


def function(c: Code, name: str, x: Value) -> Value:
    """One of UNARY. Long ones are printed once and called, which keeps compiling quick."""
    result: Value = _function(c, name, x) if name in _INLINE else c.call(_function, name, x)
    return result

"""Interval arithmetic: bounds on an expression while time runs through a window.

Rounded +, -, *, / and sqrt are monotone, so bounds computed with them hold for the rounded values that
the hot loop sees. Our elementary functions are only nearly monotone, and their bounds are padded.
"""

import math
import operator
from collections.abc import Mapping, Set
from functools import partial, reduce
from typing import NamedTuple

from gpussa.engine.codegen import elementary
from gpussa.engine.codegen.arithmetic import Arithmetic, drifted, maximum, minimum
from gpussa.engine.codegen.elementary import INF
from gpussa.engine.codegen.emitter import Code, Value
from gpussa.model.expression import LOGIC, ZERO, Expr, fold

_PAD = 2.0**-47
# Rising functions and their domains. Bounds may overshoot a domain that the true values never leave.
_RISING = {
    **dict.fromkeys(("exp", "atan", "sinh", "tanh", "asinh", "floor", "ceil"), (-INF, INF)),
    **dict.fromkeys(("log", "log10", "sqrt"), (0.0, INF)),
    **dict.fromkeys(("asin", "atanh"), (-1.0, 1.0)),
    "acosh": (1.0, INF),
}
_EXACT = ("floor", "ceil", "sqrt", "factorial")


class Interval(NamedTuple):
    low: Value
    high: Value

    @property
    def ends(self) -> tuple[Value, ...]:
        return (self.low,) if self.low is self.high else (self.low, self.high)


def enclose(
    arithmetic: Arithmetic, expr: Expr, known: Mapping[Expr, Interval], varying: Set[str] = frozenset({"time"})
) -> Interval:
    """Bounds on `expr`, given bounds on the names in `varying` or on every part of it that reads them."""

    def combine(node: Expr, args: list[Interval]) -> Interval:
        if node in known:
            return known[node]
        if not args:
            point = arithmetic.real(node)
            return Interval(point, point)
        if node.op == "drift":  # which is monotone in its last argument, the only one that reads the time
            c, fixed = arithmetic.code, [arg.low for arg in args[:3]]
            ends = _hull(c, [drifted(c, node, *fixed, elapsed) for elapsed in args[3]])
            return ends if node.args[2] == ZERO else _padded(c, ends)
        return (_logic if node.op in (*LOGIC, "piecewise") else _calculate)(arithmetic.code, node.op, args)

    return fold(expr, combine, lambda node: node in known or node.names.isdisjoint(varying))


def _calculate(c: Code, op: str, args: list[Interval]) -> Interval:
    x = args[0]
    match op:
        case "add" | "min" | "max":
            join = operator.add if op == "add" else partial(minimum if op == "min" else maximum, c)
            return Interval(reduce(join, (arg.low for arg in args)), reduce(join, (arg.high for arg in args)))
        case "mul":
            return reduce(lambda a, b: _hull(c, [u * v for u in a.ends for v in b.ends]), args)
        case "neg":
            return Interval(-x.high, -x.low)
        case "abs":
            return _magnitude(c, x)
        case "div" | "pow" | "rem":
            return {"div": _quotient, "pow": _power, "rem": _remainder}[op](c, *args)
        case "sin" | "cos":
            return _wave(c, op, x)
        case "tan":
            return _quotient(c, _wave(c, "sin", x), _wave(c, "cos", x))
        case "cosh":
            return _monotone(c, op, _magnitude(c, x), 0.0, INF)
        case "acos":
            return _monotone(c, op, Interval(x.high, x.low), -1.0, 1.0)
        case "factorial":
            return _monotone(c, op, Interval(x.low.floor(), x.high.floor()), 0.0, INF)
    return _monotone(c, op, x, *_RISING[op])


def _logic(c: Code, op: str, args: list[Interval]) -> Interval:
    if op == "piecewise":
        result = args[-1]
        for at in range(len(args) - 3, -1, -2):
            surely, possibly = truth_bounds(args[at + 1])
            either = _hull(c, [*args[at].ends, *result.ends])
            result = _select(c, surely, args[at], _select(c, possibly, either, result))
        return result
    a, b = args[0], args[-1]
    if op in ("and", "or"):
        join = operator.and_ if op == "and" else operator.or_
        surely, possibly = (reduce(join, column) for column in zip(*map(truth_bounds, args), strict=True))
    elif op == "not":
        surely, possibly = truth_bounds(a)
    elif op in ("eq", "ne"):
        surely, possibly = a.low.equals(b.high) & a.high.equals(b.low), ~((a.high < b.low) | (a.low > b.high))
    else:
        a, b = (a, b) if op in ("lt", "ge") else (b, a)
        surely, possibly = a.high < b.low, ~(a.low >= b.high)
    if op in ("not", "ne", "ge", "le"):
        surely, possibly = ~possibly, ~surely
    return Interval(surely.to_real(), possibly.to_real())


def truth_bounds(x: Interval) -> tuple[Value, Value]:
    """Whether x is surely, and whether it is possibly, not zero."""
    return (x.low > 0.0) | (x.high < 0.0), x.low.differs(0.0) | x.high.differs(0.0)


def _select(c: Code, condition: Value, then: Interval, otherwise: Interval) -> Interval:
    return Interval(c.select(condition, then.low, otherwise.low), c.select(condition, then.high, otherwise.high))


def _hull(c: Code, values: list[Value]) -> Interval:
    return Interval(reduce(partial(minimum, c), values), reduce(partial(maximum, c), values))


def _padded(c: Code, x: Interval) -> Interval:
    shrink, grow = 1 - _PAD, 1 + _PAD
    return Interval(x.low * c.select(x.low > 0.0, shrink, grow), x.high * c.select(x.high > 0.0, grow, shrink))


def _magnitude(c: Code, x: Interval) -> Interval:
    return Interval(c.greatest(maximum(c, x.low, -x.high), 0.0) + 0.0, maximum(c, -x.low, x.high) + 0.0)


def _monotone(c: Code, op: str, x: Interval, first: float, last: float) -> Interval:
    image = Interval(*(elementary.function(c, op, c.least(c.greatest(end, first), last)) for end in x))
    return image if op in _EXACT else _padded(c, image)


def _quotient(c: Code, a: Interval, b: Interval) -> Interval:
    if b.low is b.high:
        return _hull(c, [end / b.low for end in a.ends])
    # A zero at either end takes the sign of the interval's side.
    corners = _hull(c, [u / v for u in a.ends for v in (b.low + 0.0, -(0.0 - b.high))])
    return _select(c, (b.low >= 0.0) ^ (b.high <= 0.0), corners, Interval(c.lift(-INF), c.lift(INF)))


def _power(c: Code, x: Interval, y: Interval) -> Interval:
    size = _padded(c, _hull(c, [elementary.power(c, u, v) for u in _magnitude(c, x) for v in y.ends]))
    may_be_odd = elementary.is_odd(y.low) | y.low.differs(y.high)
    either_sign = Interval(-size.high, size.high)
    negative = _select(c, y.low.equals(y.high) & (x.high < 0.0), Interval(-size.high, -size.low), either_sign)
    return _select(c, (x.low < 0.0) & may_be_odd, negative, size)


def _remainder(c: Code, x: Interval, y: Interval) -> Interval:
    least, most = (elementary.truncate(c, end) for end in _padded(c, _quotient(c, x, y)))
    within_one_turn = _hull(c, [c.fma(-least, v, u) for u in x.ends for v in y.ends])
    size = _magnitude(c, y).high
    anywhere = Interval(c.select(x.low >= 0.0, 0.0, -size), c.select(x.high <= 0.0, 0.0, size))
    return _select(c, least.equals(most), within_one_turn, anywhere)


def _wave(c: Code, op: str, x: Interval) -> Interval:
    ends = _hull(c, [elementary.function(c, op, end) for end in x])
    turns = _padded(c, Interval(x.low / math.tau, x.high / math.tau))

    def misses(phase: float) -> Value:
        return (turns.high + (_PAD - phase)).floor() < turns.low - (_PAD + phase)

    crest = 0.25 if op == "sin" else 0.0
    return Interval(
        c.select(misses(crest + 0.5), c.greatest(ends.low - _PAD, -1.0), -1.0),
        c.select(misses(crest), c.least(ends.high + _PAD, 1.0), 1.0),
    )

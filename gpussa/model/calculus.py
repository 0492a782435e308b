"""Derivatives of expressions. At a kink they are those of the branch that is taken, and a jump has none."""

import math
from collections.abc import Callable

from gpussa.model.expression import ONE, ZERO, Expr, apply, choose, fold, number, product, total

_HALF = number(0.5)
_OUTER: dict[str, Callable[[Expr, Expr], Expr]] = {  # from the argument and the value
    "exp": lambda x, y: y,
    "log": lambda x, y: ONE / x,
    "log10": lambda x, y: number(1 / math.log(10)) / x,
    "sqrt": lambda x, y: _HALF / y,
    "abs": lambda x, y: choose(apply("lt", x, ZERO), -ONE, ONE),
    "neg": lambda x, y: -ONE,
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: ONE + y * y,
    "asin": lambda x, y: ONE / apply("sqrt", ONE - x * x),
    "acos": lambda x, y: -ONE / apply("sqrt", ONE - x * x),
    "atan": lambda x, y: ONE / (ONE + x * x),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: ONE - y * y,
    "asinh": lambda x, y: ONE / apply("sqrt", x * x + ONE),
    "acosh": lambda x, y: ONE / apply("sqrt", x * x - ONE),
    "atanh": lambda x, y: ONE / (ONE - x * x),
}


def derivative(expr: Expr, name: str) -> Expr:
    def combine(node: Expr, slopes: list[Expr]) -> Expr:
        if not slopes:
            return ONE if node.name == name else ZERO
        args = node.args
        match node.op:
            case "add":
                return total(slopes)
            case "mul":
                return total(_times(slope, *args[:at], *args[at + 1 :]) for at, slope in enumerate(slopes))
            case "div":
                return total([slopes[0], _times(slopes[1], -node)]) / args[1]
            case "pow":
                base, power = args
                lower = number(power.value - 1) if power.op == "number" else power - ONE
                by_base = choose(apply("eq", power, ZERO), ZERO, power * apply("pow", base, lower))
                by_power = choose(apply("eq", node, ZERO), ZERO, node * apply("log", base))
                return total([_times(slopes[0], by_base), _times(slopes[1], by_power)])
            case "piecewise":
                return apply(node.op, *(args[at] if at % 2 else slope for at, slope in enumerate(slopes)))
            case "min" | "max":
                cases = (
                    part
                    for arg, slope in zip(args[:-1], slopes, strict=False)
                    for part in (slope, apply("eq", arg, node))
                )
                return apply("piecewise", *cases, slopes[-1])
            case "drift":  # only its last argument reads the time
                return _times(slopes[3], args[1] + args[2] * node)
            case "rem":
                return total([slopes[0], _times(slopes[1], (node - args[0]) / args[1])])
        return _times(slopes[0], _OUTER[node.op](args[0], node)) if node.op in _OUTER else ZERO

    return fold(expr, combine, lambda node: name not in node.names)


def _times(slope: Expr, *factors: Expr) -> Expr:
    return ZERO if slope == ZERO else product([slope, *factors])

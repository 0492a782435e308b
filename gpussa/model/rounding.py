"""What differs by rounding alone: a law from zero, and one instant from another."""

from typing import Any

import numpy as np

from gpussa.model.expression import LOGIC, ONE, ZERO, Expr, apply, choose, fold, number
from gpussa.model.quantities import Reals

# A law that is below zero by less than this share of the terms that cancel in it is zero.
_LAW_TOLERANCE = 2.0**-49
# Instants are one if they differ by a few last places of the clock, or by what a long sum of steps can gather.
CLOCK_TOLERANCE, ELAPSED_TOLERANCE = 2.0**-51, 1e-12

_CANCELS = ("add", "sin", "cos", "tan", "log", "log10", "acos", "rem", "drift")


def lowest_zero(law: Expr) -> Expr | None:
    """The most negative value of `law` that still counts as zero, or None if nothing in it can cancel."""

    def cancels(node: Expr, args: list[bool]) -> bool:
        return node.op in _CANCELS or any(args[:1] if node.op in ("div", "pow") else args)

    if not fold(law, cancels, lambda node: node.op in (*LOGIC, "exp", "sqrt", "abs")):
        return None
    return number(-_LAW_TOLERANCE) * size_of_terms(law)


def size_of_terms(law: Expr) -> Expr:
    """What the law would be if nothing in it cancelled. Its rounding error is a few last places of that."""
    return fold(law, _size, lambda node: node.op in LOGIC)


def rounding_of(expr: Expr) -> Expr:
    """How far from zero it can be by rounding alone."""
    return number(_LAW_TOLERANCE) * size_of_terms(expr)


def zero_if_rounded(law: Expr) -> Expr:
    floor = lowest_zero(law)
    return law if floor is None else choose(apply("and", apply("lt", law, ZERO), apply("gt", law, floor)), ZERO, law)


def _size(node: Expr, sizes: list[Expr]) -> Expr:
    own = number(abs(node.value)) if node.op == "number" else apply("abs", node)
    match node.op:
        case "add" | "mul":
            return apply(node.op, *sizes)
        case "min" | "max":
            pieces = [
                part for arg, size in zip(node.args, sizes, strict=True) for part in (size, apply("eq", arg, node))
            ]
            return apply("piecewise", *pieces, own)
        case "neg" | "abs" | "rem":
            return sizes[0]
        case "div":
            return sizes[0] / apply("abs", node.args[1])
        case "piecewise":
            return apply(node.op, *(node.args[at] if at % 2 else size for at, size in enumerate(sizes)))
        case "pow" if node.args[1].op == "number" and node.args[1].value > 0:
            return apply("pow", sizes[0], node.args[1])
        case "sin" | "cos" | "tan" | "sinh" | "tanh" | "asin" | "atan" | "drift":
            return own + sizes[0]
        case "log" | "log10" | "acos":
            return own + ONE
    return own


def slack(times: Any, start: float) -> Any:
    """How much later another instant can be, and still be the same one."""
    return CLOCK_TOLERANCE * abs(times) + ELAPSED_TOLERANCE * (times - start)


def reaches(times: Reals, start: float) -> Reals:
    """For each sample, the last instant that it is taken after."""
    reach: Reals = times + slack(times, start) + 2.0**-100 * (times[-1:] - start)
    above = np.nextafter(times, np.inf)
    # np.nextafter(60, 0) asks for the moment before 60. In an even grid, a few such times are only its rounding.
    before = (above.view(np.int64) & (2**24 - 1) == 0) & (above != 0)
    if before.any() and (
        len(times) < 3 or 2 * before.sum() >= len(times) or np.ptp(np.diff(times)) > 4 * slack(times[-1], start)
    ):
        reach[before] = times[before]
    reach[:-1] = np.minimum(reach[:-1], np.nextafter(times[1:], -np.inf))
    return reach

"""An expression tree to text that parses back to the same tree."""

import math

from gpussa.model.expression import COMPARISONS, Expr, fold
from gpussa.model.parser import AND, ATOM, COMPARISON, CONDITIONAL, NOT, OR, POWER, PRODUCT, SIGN, SUM

_SIGNS = {op: sign for sign, op in COMPARISONS.items()}
_KEYWORDS = ("not", "and", "or", "if", "else")

_Piece = tuple[str, int]  # text, and how tightly it binds


def text(expr: Expr) -> str:
    return fold(expr, _piece)[0]


def plain(expr: Expr) -> float | str:
    """A number as a number and anything else as text: what a user would have written."""
    return expr.value if expr.op == "number" and not math.isnan(expr.value) else text(expr)


def numeral(value: float) -> str:
    """The shortest text that reads back as `value`."""
    return repr(float(value)).removesuffix(".0")


def _bound(piece: _Piece, level: int) -> str:
    return piece[0] if piece[1] >= level else f"({piece[0]})"


def _piece(node: Expr, args: list[_Piece]) -> _Piece:
    match node.op:
        case "number":
            digits = numeral(node.value).replace("inf", "1e999").replace("nan", "(0 / 0)")
            return digits, SIGN if digits.startswith("-") else ATOM
        case "name":
            return f"({node.name})" if node.name in _KEYWORDS else node.name, ATOM
        case "neg":
            return "-" + _bound(args[0], POWER), SIGN
        case "add":
            return _bound(args[0], SUM) + "".join(map(_signed_term, node.args[1:], args[1:])), SUM
        case "mul":
            return " * ".join([_bound(args[0], PRODUCT), *(_bound(arg, SIGN) for arg in args[1:])]), PRODUCT
        case "div":
            return f"{_bound(args[0], PRODUCT)} / {_bound(args[1], SIGN)}", PRODUCT
        case "pow":
            return f"{_bound(args[0], ATOM)}^{_bound(args[1], POWER)}", POWER
        case "not":
            return f"not ({args[0][0]})", NOT
        case "and" | "or":
            level = AND if node.op == "and" else OR
            return f" {node.op} ".join(_bound(arg, level + 1) for arg in args), level
        case "piecewise":
            parts = [_bound(arg, OR) for arg in args]
            cases = zip(parts[:-1:2], parts[1::2], strict=True)
            return "".join(f"{value} if {test} else " for value, test in cases) + parts[-1], CONDITIONAL
        case op if op in _SIGNS:
            return f"{_bound(args[0], SUM)} {_SIGNS[op]} {_bound(args[1], SUM)}", COMPARISON
    return f"{node.op}({', '.join(arg[0] for arg in args)})", ATOM


def _signed_term(term: Expr, piece: _Piece) -> str:
    if term.op == "neg" and term.args[0].op in ("mul", "div"):
        return " - " + piece[0][2:-1]
    if term.op in ("neg", "number") and piece[0].startswith("-"):
        return " - " + piece[0][1:]
    return " + " + _bound(piece, PRODUCT)

"""Expressions evaluated with NumPy, for start values, rate equations and error reports."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from gpussa.model.expression import COMPARISONS, UNARY_FUNCTIONS, Expr, walk

_FACTORIALS = np.array([*(float(math.factorial(n)) for n in range(171)), np.inf])


def _factorial(x: Any) -> Any:
    valid = (x >= 0) & (x == np.floor(x))
    return np.where(valid, _FACTORIALS[np.where(valid, np.minimum(x, 171), 0).astype(int)], np.nan)


def _piecewise(*args: Any) -> Any:
    result = args[-1]
    for at in range(len(args) - 3, -1, -2):
        result = np.where(args[at + 1] != 0, args[at], result)
    return result


def _from_left(binary: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *args: reduce(binary, args)


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: test(*args).astype(np.float64)


def _drift(value: Any, a: Any, b: Any, elapsed: Any) -> Any:
    """The solution of dV/dt = a + b V."""
    accrued = np.where(b == 0, elapsed, np.expm1(b * elapsed) / b)
    return np.where(a == 0, value * np.exp(b * elapsed), value + (a + b * value) * accrued)


_PAIRWISE: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "min": np.minimum,
    "max": np.maximum,
    "rem": np.fmod,
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in UNARY_FUNCTIONS if name != "factorial"},
    **{op: _as_number(getattr(operator, op)) for op in COMPARISONS.values()},
    "and": _as_number(_from_left(np.logical_and)),
    "or": _as_number(_from_left(np.logical_or)),
    "not": _as_number(np.logical_not),
    "neg": operator.neg,
    "drift": _drift,
    "factorial": _factorial,
    "piecewise": _piecewise,
}


class Evaluator:
    """Several expressions laid out once as a list of operations, to be evaluated many times."""

    def __init__(self, roots: Iterable[Expr]) -> None:
        roots = list(roots)
        nodes = list(walk(roots))
        place = {node: index for index, node in enumerate(nodes)}
        self._numbers: list[Any] = [np.float64(node.value) for node in nodes]
        self._names = [(place[node], node.name) for node in nodes if node.op == "name"]
        # Sums and products, which are most of any law, go as steps of two operands: ode calls this very often.
        self._steps: list[tuple[int, Callable[..., Any], int, int, list[int] | None]] = []
        for index, node in enumerate(nodes):
            args = [place[arg] for arg in node.args]
            if node.op in _PAIRWISE:
                lefts = [args[0]] + [index] * (len(args) - 2)
                self._steps += [(index, _PAIRWISE[node.op], a, b, None) for a, b in zip(lefts, args[1:], strict=True)]
            elif args:
                self._steps.append((index, OPERATIONS[node.op], 0, 0, args))
        self._roots = [place[root] for root in roots]

    def __call__(self, values: Mapping[str, Any]) -> list[Any]:
        results = self._numbers.copy()
        for index, name in self._names:
            value = values[name]
            results[index] = value if type(value) is np.float64 else np.asarray(value, np.float64)[()]
        with np.errstate(all="ignore"):
            for index, operation, left, right, args in self._steps:
                if args is None:
                    results[index] = operation(results[left], results[right])
                else:
                    results[index] = operation(*[results[arg] for arg in args])
        return [results[index] for index in self._roots]


def evaluate(expr: Expr, values: Mapping[str, Any]) -> Any:
    return np.float64(expr.value) if expr.op == "number" else Evaluator([expr])(values)[0]

"""An expression tree as generated arithmetic."""

import operator
from collections.abc import Callable
from functools import partial, reduce

from gpussa.engine.codegen import elementary
from gpussa.engine.codegen.emitter import Code, Value
from gpussa.model.expression import COMPARISONS, ZERO, Expr, walk

_SIGNS = {op: sign for sign, op in COMPARISONS.items()}


def minimum(c: Code, a: Value, b: Value) -> Value:
    """NaN if either is, so that a fault is never hidden."""
    return c.select((a < b) | a.is_nan(), a, b)


def maximum(c: Code, a: Value, b: Value) -> Value:
    """NaN if either is."""
    return c.select((a > b) | a.is_nan(), a, b)


def drifted(c: Code, node: Expr, *args: Value) -> Value:
    value, a, b, elapsed = args
    if node.args[2] == ZERO:
        return value + a * elapsed
    if node.args[1] == ZERO:
        return value * elementary.function(c, "exp", b * elapsed)
    result: Value = c.call(elementary.drift, *c.align(value, a, b, elapsed))
    return result


class Arithmetic:
    """Computes each distinct subexpression once, so use one of these within one block and one state."""

    def __init__(self, code: Code, read: Callable[[str], Value]) -> None:
        self.code, self._read = code, read
        self._known: dict[Expr, Value] = {}

    def real(self, expr: Expr) -> Value:
        return self._value(expr).to_real()

    def truth(self, expr: Expr) -> Value:
        return self._value(expr).to_bool()

    def _value(self, expr: Expr) -> Value:
        for node in walk([expr], self._known.__contains__):
            if node not in self._known:
                self._known[node] = self._combine(node, [self._known[arg] for arg in node.args])
        return self._known[expr]

    def _combine(self, node: Expr, args: list[Value]) -> Value:
        c = self.code
        match node.op:
            case "number":
                return c.lift(node.value)
            case "name":
                return self._read(node.name)
            case "and" | "or":
                return reduce(operator.and_ if node.op == "and" else operator.or_, map(Value.to_bool, args))
            case "not":
                return ~args[0].to_bool()
            case "piecewise":
                # Every branch is computed and one is kept. Floats do not trap, so the others cannot fault.
                result = args[-1].to_real()
                for at in range(len(args) - 3, -1, -2):
                    result = c.select(args[at + 1].to_bool(), args[at].to_real(), result)
                return result
        return self._calculate(node, [arg.to_real() for arg in args])

    def _calculate(self, node: Expr, args: list[Value]) -> Value:
        c = self.code
        match node.op:
            case "add":
                return reduce(operator.add, args)
            case "mul":
                return reduce(operator.mul, args)
            case "min" | "max":
                return reduce(partial(minimum if node.op == "min" else maximum, c), args)
            case "neg":
                return -args[0]
            case "div":
                return args[0] / args[1]
            case "drift":
                return drifted(c, node, *args)
            case "rem":
                return elementary.remainder(c, *args)
            case "pow":
                return elementary.power(c, args[0], node.args[1].value if node.args[1].op == "number" else args[1])
            case op if op in _SIGNS:
                return c.binary(_SIGNS[op], *args)
        return elementary.function(c, node.op, args[0])

"""libsbml's mathematics as our expression trees."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import libsbml

from gpussa.errors import ModelError
from gpussa.model.expression import (
    DRAWS,
    MAX_DEPTH,
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    number,
    substitute,
    symbol,
    within_limits,
)
from gpussa.model.parser import draw

Scope = Callable[[str], Expr]


def _kind(name: str) -> int:
    return int(getattr(libsbml, f"AST_{name.upper()}"))


def _of(function: str) -> Callable[[Expr], Expr]:
    return lambda x: apply(function, x)


def _reciprocal_of(function: str) -> Callable[[Expr], Expr]:
    return lambda x: ONE / apply(function, x)


def _of_reciprocal(function: str) -> Callable[[Expr], Expr]:
    return lambda x: apply(function, ONE / x)


def _root(degree: Expr, x: Expr) -> Expr:
    if degree == number(2):
        return apply("sqrt", x)
    if degree.op == "number" and degree.value % 2 == 1:
        size = apply("pow", apply("abs", x), ONE / degree)
        return apply("piecewise", -size, apply("lt", x, ZERO), size)
    return apply("pow", x, ONE / degree)


def _truncated(x: Expr) -> Expr:
    return apply("piecewise", apply("ceil", x), apply("lt", x, ZERO), apply("floor", x))


_CONSTANTS = {
    _kind("constant_e"): number(math.e),
    _kind("constant_pi"): number(math.pi),
    _kind("constant_true"): ONE,
    _kind("constant_false"): ZERO,
    _kind("name_avogadro"): number(6.02214179e23),  # the value that SBML Level 3 fixes
    _kind("name_time"): TIME,
}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_UNARY = {
    **{_kind(f"function_{name}"): _of(name) for name in ("abs", "exp", "floor", "factorial", *_RECIPROCALS.values())},
    **{_kind(f"function_arc{name}"): _of(f"a{name}") for name in _RECIPROCALS.values()},
    **{_kind(f"function_{name}"): _reciprocal_of(other) for name, other in _RECIPROCALS.items()},
    **{_kind(f"function_arc{name}"): _of_reciprocal(f"a{other}") for name, other in _RECIPROCALS.items()},
    _kind("function_ceiling"): _of("ceil"),
    _kind("function_ln"): _of("log"),
    _kind("function_log"): _of("log10"),
    _kind("function_root"): _of("sqrt"),
    _kind("logical_not"): _of("not"),
    _kind("minus"): _of("neg"),
}
_BINARY: dict[int, Callable[[Expr, Expr], Expr]] = {
    _kind("divide"): lambda a, b: a / b,
    _kind("power"): lambda a, b: apply("pow", a, b),
    _kind("function_power"): lambda a, b: apply("pow", a, b),
    _kind("function_root"): _root,
    _kind("function_log"): lambda b, x: apply("log10", x) if b == number(10) else apply("log", x) / apply("log", b),
    _kind("function_rem"): lambda a, b: apply("rem", a, b),
    _kind("function_quotient"): lambda a, b: _truncated(a / b),
    _kind("logical_implies"): lambda a, b: apply("or", apply("not", a), b),
}
# Each with its value for no arguments.
_ASSOCIATIVE = {
    _kind("plus"): ("add", ZERO),
    _kind("times"): ("mul", ONE),
    _kind("logical_and"): ("and", ONE),
    _kind("logical_or"): ("or", ZERO),
    _kind("function_min"): ("min", number(math.inf)),
    _kind("function_max"): ("max", number(-math.inf)),
}
_DRAWS = {_kind(f"distrib_function_{name}"): name for name in DRAWS if name != "geometric"}
_RELATIONS = {
    _kind(f"relational_{name}"): op
    for name, op in {"lt": "lt", "leq": "le", "gt": "gt", "geq": "ge", "eq": "eq", "neq": "ne"}.items()
}


class MathReader:
    """Converts expressions, and writes out calls of the model's own functions."""

    def __init__(self, definitions: Mapping[str, Any]) -> None:
        self._definitions = definitions
        self._bodies: dict[str, Expr] = {}

    def read(self, node: Any, scope: Scope, owner: str) -> Expr:
        if node is None:
            raise ModelError(f"{owner} has no mathematics. Give it an expression, or remove it.")
        return self._convert(node, scope, owner, 0)

    def _convert(self, node: Any, scope: Scope, owner: str, depth: int) -> Expr:
        if depth > MAX_DEPTH:
            raise ModelError(f"{owner} is nested more than {MAX_DEPTH} levels deep, or its functions call themselves.")
        kind = node.getType()
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind == libsbml.AST_REAL_E:  # libsbml multiplies these out, and misses the nearest float
            return number(
                float(f"{node.getMantissa():.15g}e{node.getExponent()}") if _is_short(node) else node.getValue()
            )
        if node.isNumber():
            return number(node.getValue())
        if kind == libsbml.AST_NAME:
            return scope(node.getName().strip())  # libsbml leaves no-break spaces on
        kind, operands = _operands(node)
        args = [self._convert(operand, scope, owner, depth + 1) for operand, _ in operands]
        args = [-arg if negated else arg for arg, (_, negated) in zip(args, operands, strict=True)]
        if kind == libsbml.AST_FUNCTION:
            return within_limits(self._call(node.getName(), args, owner, depth), owner)
        if kind in _DRAWS:
            return draw(_DRAWS[kind], args, owner)
        combined = _combine(kind, args, node.getName() or node.getOperatorName(), owner)
        return within_limits(_drawing_once(combined, sum(arg.draws for arg in args), owner), owner)

    def _call(self, name: str, args: list[Expr], owner: str, depth: int) -> Expr:
        definition = self._definitions.get(name)
        if definition is None or definition.getBody() is None:
            raise ModelError(f"{owner} calls the function '{name}', which the file does not define.")
        if "sbml.org/annotations/distribution" in definition.getAnnotationString():
            raise ModelError(
                f"{owner} draws random numbers through the annotated function '{name}'. Use SBML's distrib package."
            )
        slots = {definition.getArgument(at).getName(): f"@{at}" for at in range(definition.getNumArguments())}
        if len(args) != len(slots):
            raise ModelError(f"{owner} gives the function '{name}' {len(args)} arguments; it takes {len(slots)}.")

        def scope(used: str) -> Expr:
            if used not in slots:
                raise ModelError(f"function '{name}' uses '{used}', which is not one of its arguments. Pass it in.")
            return symbol(slots[used])

        if name not in self._bodies:
            self._bodies[name] = self._convert(definition.getBody(), scope, f"function '{name}'", depth + 1)
        body = self._bodies[name]
        written_out = substitute(body, dict(zip(slots.values(), args, strict=True)))
        return _drawing_once(written_out, body.draws + sum(arg.draws for arg in args), owner)


def _drawing_once(expr: Expr, draws: int, owner: str) -> Expr:
    if expr.draws > draws:
        raise ModelError(f"{owner} uses one random draw in two places. Assign it to a parameter first, and use that.")
    return expr


def _is_short(node: Any) -> bool:
    mantissa = node.getMantissa()
    return bool(float(f"{mantissa:.15g}") == mantissa and "e" not in f"{mantissa:.15g}" and math.isfinite(mantissa))


def _operands(node: Any) -> tuple[int, list[tuple[Any, bool]]]:
    """A node's kind, and each operand with whether it is subtracted. libsbml nests long sums; this undoes that."""

    def kind_of(item: Any) -> int:
        subtracts = item.getType() == libsbml.AST_MINUS and item.getNumChildren() == 2
        return int(libsbml.AST_PLUS if subtracts else item.getType())

    kind, reversed_operands = kind_of(node), []
    while True:
        children = [node.getChild(at) for at in range(node.getNumChildren())]
        reversed_operands += [(child, node.getType() == libsbml.AST_MINUS) for child in reversed(children[1:])]
        if not (children and kind in _ASSOCIATIVE and kind_of(children[0]) == kind):
            return kind, [*((child, False) for child in children[:1]), *reversed(reversed_operands)]
        node = children[0]


def _combine(kind: int, args: list[Expr], name: str, owner: str) -> Expr:
    if kind in _ASSOCIATIVE:
        op, empty = _ASSOCIATIVE[kind]
        return apply(op, *args) if len(args) > 1 else args[0] if args else empty
    if kind in _UNARY and len(args) == 1:
        return _UNARY[kind](*args)
    if kind in _BINARY and len(args) == 2:
        return _BINARY[kind](*args)
    if kind in _RELATIONS and len(args) > 1:
        tests = [apply(_RELATIONS[kind], a, b) for a, b in pairwise(args)]
        return apply("and", *tests) if len(tests) > 1 else tests[0]
    if kind == libsbml.AST_LOGICAL_XOR:
        return reduce(lambda a, b: apply("ne", apply("not", a), apply("not", b)), args or [ZERO])
    if kind == libsbml.AST_FUNCTION_PIECEWISE:
        parts = args if len(args) % 2 else [*args, number(math.nan)]  # undefined where no piece applies
        return apply("piecewise", *parts) if len(parts) > 1 else parts[0]
    if kind == libsbml.AST_FUNCTION_DELAY:
        raise ModelError(
            f"{owner} uses a delay(), which reads a past that no cell keeps. Delay the reaction itself, as with "
            "delay= or '// gpussa: J.delay = 2'."
        )
    if kind == libsbml.AST_FUNCTION_RATE_OF:
        raise ModelError(
            f"{owner} uses rateOf, which has no meaning for counts that jump. Write out the rate that is meant."
        )
    raise ModelError(f"{owner} applies '{name}' to {len(args)} argument(s), which gpussa cannot evaluate.")

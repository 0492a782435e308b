"""Text to an expression tree, by precedence climbing. Python's own parser would reserve names such as `lambda`."""

import re
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from numbers import Real
from typing import NoReturn

from gpussa.errors import ModelError
from gpussa.model.expression import (
    COMPARISONS,
    DRAWS,
    MAX_DEPTH,
    UNARY_FUNCTIONS,
    Expr,
    apply,
    number,
    symbol,
    within_limits,
)
from gpussa.model.names import excerpt, suggestion
from gpussa.model.quantities import real

MAX_LENGTH = 1_000_000
# A file format's own functions, each with its number of arguments if that is fixed.
Functions = Mapping[str, tuple[int | None, Callable[..., Expr]]]

CONDITIONAL, OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(10)
_INFIX = {
    "if": CONDITIONAL,
    "or": OR,
    "and": AND,
    **dict.fromkeys(COMPARISONS, COMPARISON),
    **dict.fromkeys("+-", SUM),
    **dict.fromkeys("*/", PRODUCT),
    **dict.fromkeys(("^", "**"), POWER),
}
_ARITY = {**dict.fromkeys(UNARY_FUNCTIONS, 1), "pow": 2, "rem": 2, "min": None, "max": None}
_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\*\*|[<>=!]=|[^\s!-/:-@\[-^`{-~]+|\S")
_HINTS = {
    "=": " Write == to compare.",
    "&": " Write 'and'.",
    "|": " Write 'or'.",
    "%": " Write rem(a, b).",
    ".": " Write exp(x), not np.exp(x), and J_k for reaction J's own parameter k.",
    ",": " Give each expression by itself.",
}


def parse(source: object, owner: str, functions: Functions | None = None) -> Expr:
    """The tree of a number or of an expression's text. `owner` says whose it is, for errors."""
    if not isinstance(source, str):
        if isinstance(source, Real) or hasattr(source, "__float__"):
            return number(real(source, owner))
        raise ModelError(f"{owner} must be a number or the text of an expression, not {excerpt(source)}.")
    if len(source) > MAX_LENGTH:
        raise ModelError(f"{owner} is longer than {MAX_LENGTH:,} characters. Simplify it.")
    parser = _Parser(source, owner, functions or {})
    tree = parser.expression(CONDITIONAL)
    if parser.token:
        parser.fail("an operator (write * to multiply)")
    return within_limits(tree, owner)


def parse_delay(source: object, owner: str) -> Expr:
    delay = parse(source, f"The delay of {owner}")
    if delay.op == "number" and delay.value < 0:
        raise ModelError(f"The delay of {owner} is {delay.value:g}. Give one of 0 or more.")
    return delay


def draw(distribution: str, args: list[Expr], owner: str) -> Expr:
    own, truncates = DRAWS[distribution]
    if distribution in ("cauchy", "laplace") and len(args) == 1:  # SBML's short form, centred on zero
        args = [number(0), *args]
    if len(args) not in (own, own + 2 * truncates):
        limits = f", or {own + 2} with a lower and an upper limit" * truncates
        raise ModelError(f"{owner} gives {distribution} {len(args)} argument(s); it takes {own}{limits}.")
    return apply(distribution, *args)


class _Parser:
    def __init__(self, text: str, owner: str, functions: Functions) -> None:
        self.text, self.owner, self.functions = text, owner, functions
        self.tokens = [*_TOKEN.findall(text), "", ""]
        self.position = self.nesting = 0

    @property
    def token(self) -> str:
        return str(self.tokens[self.position])

    def take(self) -> str:
        self.position += 1
        return str(self.tokens[self.position - 1])

    def expect(self, token: str) -> None:
        if self.token != token:
            self.fail(repr(token))
        self.take()

    def fail(self, expected: str) -> NoReturn:
        found = excerpt(self.token) if self.token else "the end"
        raise ModelError(
            f"{self.owner}, {excerpt(self.text)}, has {found} where {expected} should be.{_HINTS.get(self.token, '')}"
        )

    def expression(self, floor: int) -> Expr:
        """Read on while the operators bind at least as tightly as `floor`."""
        self.nesting += 1
        if self.nesting > MAX_DEPTH:
            raise ModelError(f"{self.owner} is nested more than {MAX_DEPTH} levels deep. Simplify it.")
        left = self.operand()
        while (level := _INFIX.get(self.token, -1)) >= floor:
            if level == POWER:
                self.take()
                left = apply("pow", left, self.expression(SIGN))
            elif level == CONDITIONAL:
                left = self.piecewise(left)
            else:
                links = []
                while _INFIX.get(self.token) == level:
                    links.append((self.take(), self.expression(level + 1)))
                left = self.chain(level, left, links)
        self.nesting -= 1
        return left

    def piecewise(self, first: Expr) -> Expr:
        parts = [first]
        while self.token == "if":
            self.take()
            parts.append(self.expression(OR))
            self.expect("else")
            parts.append(self.expression(OR))
        return apply("piecewise", *parts)

    def chain(self, level: int, first: Expr, links: list[tuple[str, Expr]]) -> Expr:
        if level == SUM:
            return apply("add", first, *(-term if sign == "-" else term for sign, term in links))
        if level == PRODUCT:
            factors = [first]
            for sign, factor in links:
                if sign == "*":
                    factors.append(factor)
                else:
                    factors = [within_limits(apply("div", apply("mul", *factors), factor), self.owner)]
            return apply("mul", *factors)
        if level == COMPARISON:
            if any(operand.draws for _, operand in links[:-1]):
                raise ModelError(f"{self.owner} compares one draw twice. Assign it to a parameter, and compare that.")
            tests = [apply(COMPARISONS[sign], a, b) for (_, a), (sign, b) in pairwise([("", first), *links])]
            return tests[0] if len(tests) == 1 else apply("and", *tests)
        return apply(links[0][0], first, *(operand for _, operand in links))

    def operand(self) -> Expr:
        token, following = self.token, self.tokens[self.position + 1]
        if token in ("-", "+"):
            self.take()
            return -self.expression(SIGN) if token == "-" else self.expression(SIGN)
        if token == "not" and following not in (*_INFIX, "else", ")", ",", ""):  # otherwise it is a name
            self.take()
            return apply("not", self.expression(NOT))
        if token == "(":
            self.take()
            inner = self.expression(CONDITIONAL)
            self.expect(")")
            return inner
        if re.match(r"\.?[0-9]", token):
            return number(float(self.take()))
        if not token.isidentifier():
            self.fail("a number or a name")
        self.take()
        return self.call(token, list(self.arguments())) if following == "(" else symbol(token)

    def arguments(self) -> Iterator[Expr]:
        self.expect("(")
        yield self.expression(CONDITIONAL)
        while self.token == ",":
            self.take()
            yield self.expression(CONDITIONAL)
        self.expect(")")

    def call(self, function: str, args: list[Expr]) -> Expr:
        if function in self.functions:
            count, build = self.functions[function]
            if count not in (None, len(args)):
                raise ModelError(f"{self.owner} gives {function} {len(args)} argument(s); it takes {count}.")
            return build(*args)
        if function in DRAWS:
            return draw(function, args, self.owner)
        if function not in _ARITY:
            hint = " The natural logarithm is log." if function == "ln" else suggestion(function, _ARITY | DRAWS)
            raise ModelError(f"{self.owner} calls the unknown function {excerpt(function)}.{hint}")
        if _ARITY[function] not in (None, len(args)):
            raise ModelError(f"{self.owner} gives {function} {len(args)} argument(s); it takes {_ARITY[function]}.")
        return apply(function, *args)

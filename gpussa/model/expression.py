"""The expression tree, and walks over it that need no recursion."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache, reduce
from hashlib import blake2b
from typing import TypeVar

from gpussa.errors import ModelError

MAX_DEPTH = 150
MAX_SIZE = 100_000

COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
UNARY_FUNCTIONS = (
    *("exp", "log", "log10", "sqrt", "abs", "floor", "ceil", "factorial"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
# Each distribution with its own number of arguments, and whether a lower and an upper limit may follow them.
DRAWS = {
    **dict.fromkeys(("normal", "binomial", "cauchy", "gamma", "laplace", "lognormal"), (2, True)),
    **dict.fromkeys(("chisquare", "exponential", "poisson", "rayleigh"), (1, True)),
    **dict.fromkeys(("bernoulli", "geometric"), (1, False)),
    "uniform": (2, False),
}
LOGIC = frozenset({"and", "or", "not", *COMPARISONS.values()})

T = TypeVar("T")


class Expr:
    """One node. Nodes are equal when their digests are, so comparing shared subtrees costs nothing.

    `add`, `mul`, `and`, `or`, `min` and `max` take any number of arguments and work from the left.
    `piecewise` takes value, condition, value, condition, ..., otherwise.
    """

    __slots__ = ("args", "depth", "digest", "draws", "name", "names", "op", "size", "value")

    def __init__(self, op: str, args: tuple["Expr", ...] = (), value: float = 0.0, name: str = "") -> None:
        self.op, self.args, self.value, self.name = op, args, value, name
        # Equal calls are still separate draws.
        depth, size, draws, parts = 0, 1, int(op in DRAWS), [f"{op} {value!r} {name} ".encode()]
        for arg in args:
            depth, size, draws = depth if depth > arg.depth else arg.depth, size + arg.size, draws + arg.draws
            parts.append(arg.digest)
        self.depth: int = depth + 1
        self.size: int = size
        self.draws: int = draws
        named = [arg.names for arg in args if arg.names] or [frozenset([name] if op == "name" else ())]
        self.names: frozenset[str] = named[0].union(*named[1:]) if len(named) > 1 else named[0]
        self.digest: bytes = blake2b(b"".join(parts), digest_size=16).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expr) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"Expr({self.digest.hex()})"

    def __reduce__(self) -> tuple[object, ...]:
        return Expr, (self.op, self.args, self.value, self.name)

    def __neg__(self) -> "Expr":
        if self.op == "number":
            return number(-self.value)
        return self.args[0] if self.op == "neg" else Expr("neg", (self,))

    def __add__(self, other: "Expr") -> "Expr":
        return total([self, other])

    def __sub__(self, other: "Expr") -> "Expr":
        return total([self, -other])

    def __mul__(self, other: "Expr") -> "Expr":
        return product([self, other])

    def __truediv__(self, other: "Expr") -> "Expr":
        return self if other == ONE else Expr("div", (self, other))


def number(value: float) -> Expr:
    return Expr("number", value=float(value))


@lru_cache(maxsize=2**14)
def symbol(name: str) -> Expr:
    return Expr("name", name=name)


def apply(op: str, *args: Expr) -> Expr:
    """A node, with a leading sum or product merged into it, which keeps the order of operations."""
    if op in ("add", "mul", "and", "or", "min", "max"):
        if len(args) == 1 and op not in LOGIC:
            return args[0]
        if args[0].op == op:
            args = (*args[0].args, *args[1:])
    if op == "piecewise" and args[-1].op == op:
        args = (*args[:-1], *args[-1].args)
    return -args[0] if op == "neg" else Expr(op, args)


ZERO, ONE, TIME = number(0), number(1), symbol("time")


def total(terms: Iterable[Expr]) -> Expr:
    return apply("add", *([term for term in terms if term != ZERO] or [ZERO]))


def product(factors: Iterable[Expr]) -> Expr:
    return apply("mul", *([factor for factor in factors if factor != ONE] or [ONE]))


def quotient(above: Iterable[Expr], below: Iterable[Expr]) -> Expr:
    return reduce(Expr.__truediv__, below, product(above))


def choose(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    return apply("piecewise", then, condition, otherwise)


def walk(roots: Iterable[Expr], prune: Callable[[Expr], bool] | None = None) -> Iterator[Expr]:
    """Every distinct node, arguments first. A node that `prune` accepts is treated as a leaf."""
    seen: set[bytes] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            yield node
        elif node.digest not in seen:
            seen.add(node.digest)
            stack.append((node, True))
            if prune is None or not prune(node):
                stack.extend((arg, False) for arg in reversed(node.args))


def fold(
    root: Expr,
    combine: Callable[[Expr, list[T]], T],
    leaf: Callable[[Expr], bool] | None = None,
    known: dict[bytes, T] | None = None,
) -> T:
    """Combine each node with its arguments' results. Nodes that `leaf` accepts get no arguments.

    `known` keeps the results from one call to the next, for many expressions that share a large part.
    """
    results = {} if known is None else known
    prune = leaf if known is None else lambda node: node.digest in results or bool(leaf and leaf(node))
    for node in walk([root], prune):
        if node.digest not in results:
            args = [] if leaf is not None and leaf(node) else [results[arg.digest] for arg in node.args]
            results[node.digest] = combine(node, args)
    return results[root.digest]


def rebuild(node: Expr, args: list[Expr]) -> Expr:
    return apply(node.op, *args) if args and tuple(args) != node.args else node


def substitute(root: Expr, replacements: Mapping[str, Expr], known: dict[bytes, Expr] | None = None) -> Expr:
    if not any(name in replacements for name in root.names):
        return root
    return fold(
        root, lambda node, args: replacements.get(node.name, node) if node.name else rebuild(node, args), known=known
    )


def within_limits(root: Expr, owner: str) -> Expr:
    if root.depth > MAX_DEPTH:
        raise ModelError(f"{owner} is nested more than {MAX_DEPTH} levels deep. Simplify it.")
    if root.size > MAX_SIZE:
        raise ModelError(f"{owner} expands to more than {MAX_SIZE:,} terms. Simplify it.")
    return root

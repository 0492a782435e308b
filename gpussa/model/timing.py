"""Comparisons that are affine in time, rewritten around the exact time at which they switch.

An instant has two phases. At T itself `time >= T` holds and `time > T` does not; just after T, with the
clock still at T, both hold. Between instants only the second phase matters.
"""

from collections.abc import Set
from dataclasses import dataclass

from gpussa.errors import ModelError
from gpussa.model.algebra import affine
from gpussa.model.expression import COMPARISONS, LOGIC, ZERO, Expr, apply, choose, fold, number, rebuild, symbol, walk
from gpussa.model.printer import text

# Not identifiers, so no user's name can clash with them.
CLOCK, JUST_AFTER = "@clock", "@after"

_MIRROR = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq", "ne": "ne"}


@dataclass(frozen=True)
class Switched:
    """An expression whose affine comparisons read CLOCK and JUST_AFTER, and the times at which they switch."""

    expr: Expr
    switches: tuple[Expr, ...]


def find_switches(expr: Expr, drifting: Set[str] = frozenset()) -> Switched:
    """A comparison that also reads a name in `drifting` has no such time, and is left as it is."""
    switches: dict[Expr, None] = {}

    def combine(node: Expr, args: list[Expr]) -> Expr:
        node = rebuild(node, args)
        if node.op not in COMPARISONS.values() or "time" not in node.names or not node.names.isdisjoint(drifting):
            return node
        form = affine(node.args[0] - node.args[1], {"time"})
        if form is None:
            return node
        slope, offset = form["time"], form[""]
        switch = offset if slope == number(-1) else -offset / slope
        switches[switch] = None
        rising, falling = _against_clock(node.op, switch), _against_clock(_MIRROR[node.op], switch)
        if slope.op == "number" and slope.value:
            return rising if slope.value > 0 else falling
        level = apply(node.op, offset, ZERO)
        return choose(apply("gt", slope, ZERO), rising, choose(apply("lt", slope, ZERO), falling, level))

    return Switched(fold(expr, combine, lambda node: "time" not in node.names), tuple(switches))


def find_trigger_switches(condition: Expr, owner: str, drifting: Set[str] = frozenset()) -> Switched:
    """What still reads the time afterwards, or a name in `drifting`, is left to a search for its crossings."""
    switched, smooth = find_switches(condition, drifting), {"time", *drifting}

    def stepwise(node: Expr) -> bool:
        return node.op in (*LOGIC, "floor", "ceil") or node.names.isdisjoint(smooth)

    tested = [switched.expr]
    for node in walk([switched.expr]):
        tested += node.args if node.op in ("eq", "ne", "and", "or", "not") else ()
    if any(node.name in smooth for node in walk(tested, stepwise)):
        raise ModelError(
            f"{owner}, '{text(condition)}', asks whether a value that changes smoothly equals another, and its exact "
            "moment cannot be found. Compare with >= or <= instead."
        )
    return switched


def _against_clock(op: str, switch: Expr) -> Expr:
    clock, after = symbol(CLOCK), symbol(JUST_AFTER)
    reached = apply("ge", clock, switch)
    passed = choose(after, reached, apply("gt", clock, switch))
    exactly = apply("and", reached, apply("not", passed))
    test = {"ge": reached, "lt": reached, "gt": passed, "le": passed, "eq": exactly, "ne": exactly}[op]
    return apply("not", test) if op in ("lt", "le", "ne") else test

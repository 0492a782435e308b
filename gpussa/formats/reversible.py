"""Splitting a net rate into its two directions, so that the noise of both is kept."""

from collections.abc import Set

from gpussa.model.algebra import factors
from gpussa.model.expression import ONE, Expr, number, quotient, total


def split(law: Expr, consumed: Set[str], produced: Set[str]) -> tuple[Expr, Expr] | None:
    """The forward and the reverse law, if `law` is a difference whose negative part is the reverse reaction's.

    That part must be driven by a product, if there are any, and by no reactant. So k P (P - 1) / 2 is left whole.
    """
    above, below, negated = _unsigned(law)
    for at, factor in enumerate(above):
        if factor.op != "add":
            continue
        common = above[:at] + above[at + 1 :]
        directions: dict[bool, list[tuple[list[Expr], list[Expr]]]] = {False: [], True: []}
        for term in _terms(factor):
            term_above, term_below, negative = _unsigned(term)
            directions[negative ^ negated].append(_cancelled(common + term_above, below + term_below))
        drivers = [{name for part in top if not _inhibits(part) for name in part.names} for top, _ in directions[True]]
        is_reverse = all(names.isdisjoint(consumed) and (names & produced or not produced) for names in drivers)
        if is_reverse and all(directions.values()):
            forward, reverse = (total(quotient(*term) for term in terms) for terms in directions.values())
            return forward, reverse
    return None


def _terms(expr: Expr) -> list[Expr]:
    if expr.op == "neg":
        return [-term for term in _terms(expr.args[0])]
    return [term for arg in expr.args for term in _terms(arg)] if expr.op == "add" else [expr]


def _unsigned(expr: Expr) -> tuple[list[Expr], list[Expr], bool]:
    """The factors above and below the line without their signs, and whether the signs make it negative."""
    above, divisors = factors(expr)
    below: list[Expr] = []
    for divisor in divisors:
        top, bottom = factors(divisor)
        above, below = above + bottom, [*below, *top]
    signs = sum(part.op == "number" and part.value < 0 for part in above + below)
    above, below = (
        [number(abs(part.value)) if part.op == "number" else part for part in side] for side in (above, below)
    )
    return [part for part in above if part != ONE], below, signs % 2 == 1


def _cancelled(above: list[Expr], below: list[Expr]) -> tuple[list[Expr], list[Expr]]:
    kept = []
    for part in above:
        if part in below:
            below.remove(part)
        else:
            kept.append(part)
    return kept, below


def _inhibits(factor: Expr) -> bool:
    return factor.op == "pow" and factor.args[1].op == "number" and factor.args[1].value < 0

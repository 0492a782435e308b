"""Partial propensities (Ramaswamy and others, 2009), for networks in which many laws share a factor.

Such a factor, a hub, is taken out: an abundant ligand, say, or the total of many clones. Its laws form a group, whose
sum is multiplied by it at each step, so a change of the hub updates nothing. Within a group, laws that differ only by a
constant become one item.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence, Set
from typing import NamedTuple

from gpussa.engine.lowering.channels import INVALID_RATE, PlannedReaction, guarded
from gpussa.engine.lowering.rows import Rows, leaf, row_of
from gpussa.model.algebra import factors, vanishes_below
from gpussa.model.expression import ONE, ZERO, Expr, apply, choose, fold, number, product, quotient, rebuild, total
from gpussa.model.rounding import zero_if_rounded

_LEAST_TERMS = 8  # of a sum of counts that gets a row
_LEAST_SHARED = 12  # items that a hub must have
_MOST_HUBS = 48


class Item(NamedTuple):
    law: Expr  # without its hub
    members: tuple[tuple[int, Expr], ...]  # each reaction, and its share as a number or a row


class Factored(NamedTuple):
    groups: dict[Expr, list[Item]]  # by hub
    sums: dict[int, dict[int, int]]  # the row of each sum of counts, and the weight of each count's row in it


def unfactored(reactions: Sequence[PlannedReaction]) -> Factored:
    return Factored({ONE: [Item(r.guarded_law, ((at, ONE),)) for at, r in enumerate(reactions)]}, {})


def factor(reactions: Sequence[PlannedReaction], later_rows: Set[int], rows: Rows) -> Factored:
    sums: dict[int, dict[int, int]] = {}
    laws = _with_sums([r.law for r in reactions], {*rows.moving_counts} - later_rows, rows, sums)
    parts = [_take_apart(reaction, law, rows) for reaction, law in zip(reactions, laws, strict=True)]
    hubs = _choose_hubs({varying for _, varying, tests in parts if varying and not tests})
    shares: dict[Expr, dict[Expr, list[tuple[int, Expr]]]] = defaultdict(lambda: defaultdict(list))
    for at, (steady, varying, tests) in enumerate(parts):
        hub = min((part for part in varying if part in hubs), key=hubs.__getitem__, default=ONE)
        rest = list(varying)
        if hub != ONE:
            rest.remove(hub)
        law = guarded(product(rest), tests)
        present = reactions[at].present
        shares[hub][law if present is None else choose(present, law, ZERO)].append((at, steady))
    if not (hubs or sums) and 2 * len(shares[ONE]) > len(reactions):
        return unfactored(reactions)
    return Factored({hub: [_merge(*item, rows) for item in own.items()] for hub, own in shares.items()}, sums)


def _with_sums(laws: Sequence[Expr], counts: Set[int], rows: Rows, sums: dict[int, dict[int, int]]) -> list[Expr]:
    """Sums of whole numbers are exact, so a row that follows the firings always equals one."""
    names, found, done = {leaf(row).name for row in counts}, dict[Expr, Expr](), dict[bytes, Expr]()

    def weighted(term: Expr) -> tuple[int, int] | None:
        weight, name = term.args if term.op == "mul" and len(term.args) == 2 else (ONE, term)
        usable = name.name in names and weight.op == "number" and weight.value in range(1, 2**16)
        return (row_of(name.name), int(weight.value)) if usable else None

    def combine(node: Expr, args: list[Expr]) -> Expr:
        terms = [term for term in args if weighted(term)] if node.op == "add" else []
        if len(terms) < _LEAST_TERMS:
            return rebuild(node, args)
        if (whole := total(terms)) not in found:
            row = rows.take()
            found[whole], sums[row] = leaf(row), defaultdict(int)
            rows.moving.add(found[whole].name)
            for count, weight in filter(None, map(weighted, terms)):
                sums[row][count] += weight
        return total([found[whole], *(term for term in args if not weighted(term))])

    return [fold(law, combine, known=done) if len(law.names) >= _LEAST_TERMS else law for law in laws]


def _take_apart(
    reaction: PlannedReaction, law: Expr, rows: Rows
) -> tuple[Expr, tuple[Expr, ...], tuple[tuple[int, int], ...]]:
    """The constant factor, the varying ones, and the changes that still need a guard."""
    above, below = factors(law)
    steady = quotient([f for f in above if rows.is_steady(f)], [f for f in below if rows.is_steady(f)])
    varying = [f for f in above if not rows.is_steady(f)] + [ONE / f for f in below if not rows.is_steady(f)]
    if any(f.op == "number" and f.value < 0 for f in above):  # some other factor is negative too
        steady, varying = ONE, [law]
    tests = tuple((row, n) for row, n in reaction.changes if n < 0 and not vanishes_below(law, leaf(row).name, -n))
    return steady, tuple(sorted(varying, key=lambda part: part.digest)), tests


def _choose_hubs(products: Set[tuple[Expr, ...]]) -> dict[Expr, int]:
    """Greedily, the factor that is in the most products not yet covered. Returns each one's rank."""
    left, hubs = set(products), dict[Expr, int]()
    while len(hubs) < _MOST_HUBS and left:
        uses = Counter(part for parts in left for part in set(parts))
        best = max(uses, key=lambda part: (uses[part], part.digest))
        if uses[best] < _LEAST_SHARED:
            break
        hubs[best], left = len(hubs), {parts for parts in left if best not in parts}
    return hubs


def _merge(rest: Expr, members: list[tuple[int, Expr]], rows: Rows) -> Item:
    if len(members) == 1:
        return Item(rows.hoist(members[0][1]) * rest, ((members[0][0], ONE),))

    def checked(rate: Expr) -> Expr:
        """A sum must not hide a negative term."""
        if rate.op == "number":
            return rate if rate.value >= 0 else number(INVALID_RATE)
        rate = zero_if_rounded(rate)
        return rows.hoist(choose(apply("ge", rate, ZERO), rate, number(INVALID_RATE)))

    rates = {rate: checked(rate) for rate in dict.fromkeys(rate for _, rate in members)}
    times = Counter(rates[rate] for _, rate in members)
    given = sum(rate.value * n for rate, n in times.items() if rate.op == "number")
    named = [number(n) * rate for rate, n in times.items() if rate.op != "number"]
    weight = (
        apply("min", total([*named, number(given)]), number(INVALID_RATE))
        if named
        else number(min(given, INVALID_RATE))
    )
    return Item(rows.hoist(weight) * rest, tuple((at, rates[rate]) for at, rate in members))

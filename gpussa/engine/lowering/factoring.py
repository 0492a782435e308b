"""Partial propensities (Ramaswamy and others, 2009), for networks in which many laws share a factor.

Such a factor, a hub, is taken out: an abundant ligand, say, or the total of many clones. Its laws form a group, whose
sum is multiplied by it at each step, so a change of the hub updates nothing. Within a group, laws that differ only by a
constant become one item.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from typing import NamedTuple

from gpussa.engine.lowering.channels import INVALID_RATE, PlannedReaction, guarded
from gpussa.engine.lowering.rows import Rows, leaf, row_of
from gpussa.engine.state.layout import Row
from gpussa.model.algebra import factors, vanishes_below
from gpussa.model.expression import ONE, ZERO, Expr, apply, choose, fold, number, product, quotient, rebuild, total
from gpussa.model.rounding import zero_if_rounded

_LEAST_TERMS = 8  # of a sum of counts that gets a row
_LEAST_SHARED = 12  # items that a hub must have
_MOST_HUBS, _MOST_MEMBERS = 48, 32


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
    if not (hubs or sums) and 2 * sum(len(_parts(own, rest)) for rest, own in shares[ONE].items()) > len(reactions):
        return unfactored(reactions)
    rates = {rate: _checked(rate, rows) for rate in dict.fromkeys(steady for steady, _, _ in parts)}
    groups = {
        hub: [_merge(rest, part, rates, rows) for rest, members in own.items() for part in _parts(members, rest)]
        for hub, own in shares.items()
    }
    return Factored(groups, sums)


def _parts(members: list[tuple[int, Expr]], rest: Expr) -> list[list[tuple[int, Expr]]]:
    """An item's members are searched one by one. Where nothing ever updates it, merging them would gain nothing."""
    size = 1 if rest == ONE else _MOST_MEMBERS
    return [members[first : first + size] for first in range(0, len(members), size)]


def bound_in_time(
    reaction: PlannedReaction, envelopes: dict[Expr, int], rows: Rows
) -> tuple[PlannedReaction, Expr] | None:
    """For a law that is f(time) g(counts): the same with a bound on f in its place, and f. Otherwise None."""
    above, below = factors(reaction.law)
    varying = [f for f in (*above, *below) if not f.names.isdisjoint(rows.moving)]
    if reaction.later_rows is not None or any(f.names & {"time", leaf(Row.TIME).name} for f in varying):
        return None
    timed = quotient(*([f for f in side if f not in varying] for side in (above, below)))
    if reaction.present is not None or any(f.op == "number" and f.value < 0 for f in above):
        return None
    if timed not in envelopes:
        envelopes[timed] = rows.take(2)
    bound = leaf(envelopes[timed] + 1)
    law = quotient([bound, *(f for f in above if f in varying)], [f for f in below if f in varying])
    return replace(reaction, law=law, timed=False), timed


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
    steady = quotient(filter(rows.is_steady, above), filter(rows.is_steady, below))
    varying = [f for f in above if not rows.is_steady(f)] + [ONE / f for f in below if not rows.is_steady(f)]
    if any(f.op == "number" and f.value < 0 for f in above):  # some other factor is negative too
        steady, varying = ONE, [law]
    tests = tuple(
        (row, n)
        for row, n in reaction.changes
        if n < 0 and not (n == -1 and leaf(row) in above) and not vanishes_below(law, leaf(row).name, -n)
    )
    return steady, tuple(sorted(varying, key=lambda part: part.digest)), tests


def _choose_hubs(products: Set[tuple[Expr, ...]]) -> dict[Expr, int]:
    """Greedily, the factor that is in the most products not yet covered. Returns each one's rank."""
    users, hubs = defaultdict[Expr, set[int]](set), dict[Expr, int]()
    for at, parts in enumerate(products):
        for part in parts:
            users[part].add(at)
    while len(hubs) < _MOST_HUBS and (
        users := defaultdict(set, {p: u for p, u in users.items() if len(u) >= _LEAST_SHARED})
    ):
        best = max(users, key=lambda part: (len(users[part]), part.digest))
        hubs[best], covered = len(hubs), users.pop(best)
        for others in users.values():
            others -= covered
    return hubs


def _checked(rate: Expr, rows: Rows) -> Expr:
    """A sum must not hide a negative term."""
    if rate.op == "number":
        return rate if rate.value >= 0 else number(INVALID_RATE)
    rate = zero_if_rounded(rate)
    return rows.hoist(choose(apply("ge", rate, ZERO), rate, number(INVALID_RATE)))


def _merge(rest: Expr, members: list[tuple[int, Expr]], rates: Mapping[Expr, Expr], rows: Rows) -> Item:
    if len(members) == 1:
        return Item(rates[members[0][1]] * rest, ((members[0][0], ONE),))
    times = Counter(rates[rate] for _, rate in members)
    given = sum(rate.value * n for rate, n in times.items() if rate.op == "number")
    named = [number(n) * rate for rate, n in times.items() if rate.op != "number"]
    weight = (
        apply("min", total([*named, number(given)]), number(INVALID_RATE))
        if named
        else number(min(given, INVALID_RATE))
    )
    return Item(rows.hoist(weight) * rest, tuple((at, rates[rate]) for at, rate in members))

"""A reaction's law, rewritten for the hot loop."""

import sys
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

from gpussa.engine.lowering.rows import Rows, leaf
from gpussa.model.algebra import factors, falling_term
from gpussa.model.expression import ZERO, Expr, apply, choose, number, product, quotient
from gpussa.model.rounding import lowest_zero, zero_if_rounded

# Stands in for a rate constant that is negative or not finite. Times zero it is zero, so a reaction that
# cannot fire does not fault; times any count it makes the total unsound, so the hot loop needs no other test.
INVALID_RATE = sys.float_info.max

Changes = tuple[tuple[int, int], ...]  # row and net change


@dataclass(frozen=True)
class PlannedReaction:
    """A reaction over rows, as every method is given it."""

    law: Expr
    changes: Changes
    timed: bool  # whether its law, as written, reads the time
    number: float | None  # its rate or propensity, if that was given as a number
    present: Expr | None = None  # under mass action with a rate that may be infinite, whether its reactants are there
    later_rows: tuple[int, ...] | None = None  # for one with a burst or a delay, all the rows that it can change

    @cached_property
    def guarded_law(self) -> Expr:
        law = guarded(self.law, self.changes)
        return law if self.present is None else choose(self.present, law, ZERO)

    @property
    def plain_changes(self) -> Changes:
        """What the step itself changes. codegen/delays.py does all of a burst or a delay."""
        return self.changes if self.later_rows is None else ()


@dataclass(frozen=True)
class Channel:
    propensity: Expr
    changes: Changes
    checked: bool  # whether the hot loop must test the propensity's sign
    lowest_zero: Expr | None = None  # down to which a negative propensity is zero with a rounding error


def guarded(law: Expr, changes: Changes) -> Expr:
    """`law`, or zero where firing would make a count negative."""
    tests = [apply("ge", leaf(row), number(-change)) for row, change in changes if change < 0]
    return choose(apply("and", *tests) if len(tests) > 1 else tests[0], law, ZERO) if tests else law


def lower_channel(reaction: PlannedReaction, rows: Rows) -> Channel:
    channel = rewrite_law(reaction, rows)
    floor = lowest_zero(reaction.law) if channel.checked else None
    propensity = channel.propensity
    if reaction.present is not None:
        propensity = choose(rows.hoist(reaction.present), propensity, ZERO)
    return Channel(propensity, reaction.plain_changes, channel.checked, floor and rows.hoist(floor))


def rewrite_law(reaction: PlannedReaction, rows: Rows) -> Channel:
    """Checkpoints of format 1 can be read only as long as this takes as many rows as it always has."""
    law, changes = reaction.law, reaction.changes
    if reaction.number is not None:  # it gets a row, so that another number needs no new code
        row = rows.take()
        rows.start_values[row], law = reaction.number, apply("mul", leaf(row), *law.args[1:])
    above, below = factors(law)
    steady = quotient([f for f in above if rows.is_steady(f)], [f for f in below if rows.is_steady(f)])
    above, below = ([f for f in side if not rows.is_steady(f)] for side in (above, below))
    orders = None if below else _mass_action_orders(above, rows)
    if orders is None:
        return Channel(rows.hoist(guarded(quotient([*above, steady], below), changes)), changes, checked=True)
    if not (steady.op == "number" and 0 <= steady.value < INVALID_RATE):
        steady = zero_if_rounded(steady)
        valid = apply("and", apply("ge", steady, ZERO), apply("lt", steady, number(INVALID_RATE)))
        steady = choose(valid, steady, number(INVALID_RATE))
    unguarded = tuple((row, change) for row, change in changes if -change > orders.get(leaf(row), 0))
    return Channel(rows.hoist(guarded(product([*above, steady]), unguarded)), changes, checked=False)


def _mass_action_orders(terms: list[Expr], rows: Rows) -> dict[Expr, int] | None:
    """For a product of falling factorials, the count of each species below which it is zero."""
    offsets = defaultdict(set)
    for term in terms:
        base, offset = falling_term(term)
        if base.name not in rows.moving:
            return None
        offsets[base].add(offset)
    if any(found != set(range(len(found))) for found in offsets.values()):
        return None
    return {base: len(found) for base, found in offsets.items()}

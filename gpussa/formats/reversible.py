"""Splitting a net rate into its two directions, so that the noise of both is kept."""

import math
from collections.abc import Mapping, Set
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpussa.formats.probes import PROBES, probe_values
from gpussa.model.algebra import factors
from gpussa.model.evaluation import evaluate
from gpussa.model.expression import ONE, ZERO, Expr, apply, number, quotient, total, walk
from gpussa.model.quantities import Reals
from gpussa.model.rounding import zero_if_rounded

_MOST_TERMS = 256
_NEARLY_NONE = 1e-60  # stands in for no molecules, where 0 itself could give 0 / 0
_NEVER_NEGATIVE = ("name", "add", "mul", "div", "pow", "exp", "sqrt", "abs")

Mask = NDArray[np.bool_]


class Directions(NamedTuple):
    forward: Expr
    reverse: Expr
    apart: bool  # or else each is the net rate, while that has its sign
    certain: bool = True  # or else only some of its negative terms need a product, as in 1 - A - B


class _Term(NamedTuple):
    """A product that is never negative, and the sign that it has in the law."""

    above: list[Expr]
    below: list[Expr]
    negative: bool

    @property
    def size(self) -> Expr:
        return quotient(*_cancelled(self.above, list(self.below)))

    @property
    def value(self) -> Expr:
        return -self.size if self.negative else self.size


class _Inseparable(Exception):
    pass


class NetRate:
    """A difference that can turn negative, whose negative part vanishes without a product but not without a species
    that is only a reactant. What a law does is found by trying it, so the way that it is written cannot matter."""

    def __init__(
        self,
        law: Expr,
        consumed: Set[str],
        produced: Set[str],
        start: Mapping[str, float],
        counts: Set[str],
        varying: Set[str],
    ) -> None:
        self.law, self.consumed, self.produced, self.start, self.counts, self.varying = (
            law,
            consumed,
            produced,
            start,
            counts,
            varying,
        )

    @cached_property
    def values(self) -> dict[str, Reals]:
        return probe_values(self.law.names, self.start, self.counts, self.varying)

    def directions(self) -> Directions | None:
        law, everywhere = self.law, np.ones(PROBES, bool)
        plain = all(node.op in _NEVER_NEGATIVE or (node.op == "number" and node.value >= 0) for node in walk([law]))
        if (plain and all(self.start.get(name, 0) >= 0 for name in law.names)) or not self.falls(law, everywhere):
            return None
        try:
            terms = self.terms(law, everywhere)
            backward = [term.negative and self.is_reverse(term.size) for term in terms]
            forward = total(term.value for term, back in zip(terms, backward, strict=True) if not back)
            if not any(backward):
                return None
            if not self.falls(forward, everywhere):
                return Directions(forward, total(t.size for t, back in zip(terms, backward, strict=True) if back), True)
            certain = self.is_reverse(apply("max", -law, ZERO))
        except _Inseparable:
            if not (certain := self.is_reverse(apply("max", -law, ZERO))):
                return None
        return Directions(apply("max", law, ZERO), apply("max", -law, ZERO), False, certain)

    def at(self, expr: Expr, **changes: float) -> Reals:
        return np.broadcast_to(evaluate(expr, {**self.values, **changes}), PROBES)

    def falls(self, expr: Expr, where: Mask) -> bool:
        """Whether it is ever negative."""
        return bool((self.at(expr)[where] < 0).any() and (self.at(zero_if_rounded(expr))[where] < 0).any())

    def is_reverse(self, part: Expr) -> bool:
        def vanishes_without(name: str) -> bool:
            few, fewer = (self.at(part, **{name: amount}) for amount in (_NEARLY_NONE**0.5, _NEARLY_NONE))
            return name in part.names and not (abs(fewer) > 1e-2 * abs(few)).any()

        needs_product = any(map(vanishes_without, self.produced)) or not self.produced
        return needs_product and not any(map(vanishes_without, self.consumed))

    def terms(self, expr: Expr, where: Mask) -> list[_Term]:
        """`expr` as a sum, valid at the probes `where` it matters."""
        above, below, negative = _unsigned(expr)
        common, sums = list[Expr](), list[list[_Term]]()
        sizes = [self.at(factor) != 0 for factor in above]
        for at, factor in enumerate(above):
            matters = np.logical_and.reduce([where, *sizes[:at], *sizes[at + 1 :]])
            if self.has_one_sign(factor, matters):
                turned = self.is_negative(factor, matters)
                common, negative = [*common, -factor if turned else factor], negative ^ turned
            else:
                sums.append(self.pieces(factor, matters))
        for at, factor in enumerate(below):
            if not self.has_one_sign(factor, where):
                raise _Inseparable
            if self.is_negative(factor, where):
                below[at], negative = -factor, not negative
        if math.prod(map(len, sums)) > _MOST_TERMS:
            raise _Inseparable
        return [
            _Term(
                [*common, *(factor for part in parts for factor in part.above)],
                [*below, *(factor for part in parts for factor in part.below)],
                (negative + sum(part.negative for part in parts)) % 2 == 1,
            )
            for parts in product(*sums)
        ]

    def has_one_sign(self, factor: Expr, where: Mask) -> bool:
        return factor.names.isdisjoint(self.varying) or not (self.falls(factor, where) and self.falls(-factor, where))

    def is_negative(self, factor: Expr, where: Mask) -> bool:
        if factor.names.isdisjoint(self.varying):
            return bool(evaluate(factor, self.start) < 0)
        return self.falls(factor, where)

    def pieces(self, factor: Expr, where: Mask) -> list[_Term]:
        if factor.op == "add":
            return self.paired([term for part in _summands(factor) for term in self.terms(part, where)], where)
        if factor.op == "pow" and factor.args[1] == ONE:
            return self.terms(factor.args[0], where)
        if factor.op != "piecewise":
            raise _Inseparable
        found, tests = [], factor.args[1::2]
        for at, branch in enumerate([*factor.args[:-1:2], factor.args[-1]]):

            def only_here(value: Expr, at: int = at) -> Expr:
                earlier = [part for test in tests[:at] for part in (ZERO, test)]
                return apply("piecewise", *earlier, *((value, tests[at], ZERO) if at < len(tests) else (value,)))

            if branch != ZERO and not (branch.op == "number" and math.isnan(branch.value)):
                terms = self.terms(branch, where & (self.at(only_here(ONE)) != 0))
                found += [_Term([only_here(term.size)], [], term.negative) for term in terms]
        return found

    def paired(self, terms: list[_Term], where: Mask) -> list[_Term]:
        """Join again the terms of a falling factorial that was multiplied out, such as X^2 and -X."""
        for name in sorted(self.counts & self.law.names):
            for size in (3, 2):
                for first in range(len(terms) - size + 1):
                    group = terms[first : first + size]
                    joint = total(term.value for term in group)
                    mixed = len({term.negative for term in group}) > 1
                    if not (mixed and name in joint.names and self.has_one_sign(joint, where)):
                        continue
                    at_one = self.at(joint, **{name: 1.0})
                    if not (abs(at_one) > 1e-12 * abs(self.at(group[0].size, **{name: 1.0}))).any():
                        negative = self.falls(joint, where)
                        merged = _Term([-joint if negative else joint], [], negative)
                        return self.paired([*terms[:first], merged, *terms[first + size :]], where)
        return terms


def _summands(expr: Expr) -> list[Expr]:
    if expr.op == "neg":
        return [-term for term in _summands(expr.args[0])]
    return [term for arg in expr.args for term in _summands(arg)] if expr.op == "add" else [expr]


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

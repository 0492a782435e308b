"""The score of a path: the derivative of its log-likelihood by a parameter (Plyasunov and Arkin, 2007)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gpussa.engine.lowering.channels import PlannedReaction, guarded, rewrite_law
from gpussa.engine.lowering.rows import Rows, leaf
from gpussa.engine.state.layout import Row
from gpussa.model.algebra import factors
from gpussa.model.calculus import derivative
from gpussa.model.expression import TIME, ZERO, Expr, apply, choose, number, product, total

_INVALID = number(math.inf)


@dataclass(frozen=True)
class Score:
    """It stops being finite once a propensity is 0 and its derivative is not, since the method then fails."""

    row: int  # its value at the cell's time
    slope: Expr  # the derivative of the total propensity, at which it falls between firings
    jumps: tuple[tuple[int, Expr], ...]  # by position, the derivative of the log of a propensity

    @property
    def value(self) -> Expr:
        """At any time until the next firing. A cell that has stopped gathers no more."""
        running = apply("ne", leaf(Row.STOP_TIME), leaf(Row.STOP_TIME))
        return leaf(self.row) - choose(running, (TIME - leaf(Row.TIME)) * self.slope, ZERO)


def lower_score(direction: Mapping[str, Expr], reactions: Sequence[PlannedReaction], rows: Rows) -> Score:
    """`direction` has each parameter's leaf and its weight. The reactions are in the order of their positions."""

    def along(expr: Expr) -> Expr:
        return total(
            product([derivative(expr, name), weight]) for name, weight in direction.items() if name in expr.names
        )

    slopes, jumps = [], []
    for position, reaction in enumerate(reactions):
        if reaction.law.names.isdisjoint(direction):
            continue
        above, below = ([part for part in side if part.names & direction.keys()] for side in factors(reaction.law))
        jump = total([*(along(part) / part for part in above), *(-(along(part) / part) for part in below)])
        if rows.is_steady(jump) and reaction.present is None:
            slopes.append(rewrite_law(reaction, rows).propensity * jump)
        else:
            slope = guarded(along(reaction.law), reaction.changes)
            slope = slope if reaction.present is None else choose(reaction.present, slope, ZERO)
            impossible = choose(apply("eq", slope, ZERO), ZERO, _INVALID)
            slopes.append(choose(apply("gt", reaction.guarded_law, ZERO), slope, impossible))
        jumps.append((position, rows.hoist(jump)))
    return Score(rows.take(), rows.hoist(total(slopes)), tuple(jumps))

"""Carrying a cell's scores through a step, and up to an instant."""

from collections.abc import Callable, Sequence

from gpussa.engine.codegen.emitter import Value
from gpussa.engine.codegen.memory import Cell
from gpussa.engine.lowering.scores import Score
from gpussa.engine.state.layout import Row


def advance_scores(
    scores: Sequence[Score], cell: Cell, until: Value, fired: Callable[[int], Value] | None = None
) -> None:
    """Before the counts and the clock change. `fired` says whether the reaction at a position fires then."""
    arithmetic = cell.arithmetic()
    for score in scores:
        value = cell[score.row] - (until - cell[Row.TIME]) * arithmetic.real(score.slope)
        for position, jump in score.jumps:
            if fired:
                value += cell.code.select(fired(position), arithmetic.real(jump), 0.0)
        cell[score.row] = value

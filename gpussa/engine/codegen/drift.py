"""Values that follow a rate rule. Each is held as what it was at some time, and how it has moved since."""

from collections.abc import Iterable

from gpussa.engine.codegen.emitter import Value
from gpussa.engine.codegen.memory import Cell
from gpussa.engine.lowering.plan import Drift, Plan
from gpussa.engine.state.layout import Row


def assign(plan: Plan, cell: Cell, row: int, value: Value) -> None:
    """Set any species or parameter now."""
    cell[row] = value
    for drift in plan.drifts:
        if drift.row == row:
            cell[drift.since_row] = cell[Row.TIME]


def steer(drifts: Iterable[Drift], cell: Cell, *, halt: bool = False) -> None:
    """Take up new slopes. A value starts anew only if they differ, so that rounding does not gather."""
    c = cell.code
    for drift in drifts:
        arithmetic, changed = cell.arithmetic(), c.lift(False)
        slopes = [(row, c.lift(0.0) if halt else arithmetic.real(slope)) for row, slope in drift.slopes]
        for row, slope in slopes:
            changed |= slope.differs(cell[row])
        with c.when(changed):
            cell[drift.row] = c.select(changed, arithmetic.real(drift.value), cell[drift.row])
            cell[drift.since_row] = c.select(changed, cell[Row.TIME], cell[drift.since_row])
            for row, slope in slopes:
                cell[row] = slope

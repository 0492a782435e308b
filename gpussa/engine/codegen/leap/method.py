"""Leaping as a value. Between leaps a cell takes the direct method's steps. `take_turn` follows kernels/leap.cu."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import ClassVar, Self

import numpy as np

from gpussa.engine.codegen.direct.method import Direct
from gpussa.engine.codegen.elementary import INF
from gpussa.engine.codegen.emitter import Value
from gpussa.engine.codegen.interruptions import is_triggered
from gpussa.engine.codegen.leap.leaps import Leaping, is_leaping, just_after, leap
from gpussa.engine.codegen.memory import Buffers, Cell
from gpussa.engine.codegen.method import KernelFunction
from gpussa.engine.codegen.settling import settle
from gpussa.engine.lowering.channels import PlannedReaction
from gpussa.engine.lowering.kinetics import lower_kinetics
from gpussa.engine.lowering.plan import Plan
from gpussa.engine.lowering.rows import Rows
from gpussa.engine.state.layout import Field, Row
from gpussa.model.quantities import Integers


@dataclass(frozen=True)
class Leap(Direct):
    leaping: Leaping

    kernels: ClassVar[tuple[str, ...]] = ("gillespie.cu", "leap.cu")
    integrates: ClassVar[bool] = True

    @classmethod
    def lower(cls, reactions: Sequence[PlannedReaction], rows: Rows) -> Self:
        exact = Direct.lower(reactions, rows)
        kinetics = lower_kinetics([reactions[at] for at in exact.order], rows.flows, rows)
        worthwhile = (
            max(24.0, kinetics.operations / 256)
            if exact.tree
            else max(48.0, 12 * kinetics.operations / exact.step_cost)
        )
        kept = (rows.keep(f"leap {name}") for name in ("pause", "patience", "step"))
        shared = {field.name: getattr(exact, field.name) for field in fields(exact)}
        return cls(**shared, leaping=Leaping(kinetics, len(exact.table), worthwhile, *kept))

    @property
    def windowed(self) -> bool:
        """With a rate rule to integrate, every step is a leap."""
        return super().windowed and not self.leaping.kinetics.flows

    @property
    def pause_row(self) -> int:
        return self.leaping.pause_row

    @property
    def table(self) -> Integers:
        return np.concatenate([super().table, self.leaping.kinetics.words])

    @property
    def notes(self) -> int:
        return self.leaping.kinetics.counts

    def take_turn(self, plan: Plan, buffers: Buffers, cell: Cell, position: Value) -> Value:
        work, due = cell.code.variable(0), is_instant_due(plan, cell)
        with cell.code.when(due):
            work.set(self.settle_between_leaps(plan, buffers, cell, position))
        with cell.code.when(~due):
            work.set(self.leap(plan, buffers, cell))
        return work.get()

    def leap(self, plan: Plan, buffers: Buffers, cell: Cell) -> Value:
        work: Value = cell.code.call(leap, plan, self.leaping, buffers, cell.pointer)
        return work

    def settle_between_leaps(self, plan: Plan, buffers: Buffers, cell: Cell, position: Value) -> Value:
        """As if the next firing came just after now, which no deadline that has been reached lets happen."""
        c, now = cell.code, cell[Row.TIME]
        last = c.select(now >= buffers.field(Field.END), c.greatest(buffers.field(Field.END_REACH), now), now)
        cell[Row.WAIT] = cell[self.pause_row] = 0.0
        work: Value = c.call(settle, plan, buffers, cell.pointer, position, just_after(last), c.lift(True))
        return work

    def open_window(self, buffers: Buffers, cell: Cell) -> Value:
        end = cell.code.variable(INF)
        with cell.code.when(~is_leaping(cell)):
            end.set(super().open_window(buffers, cell))
        return end.get()

    def kernel_functions(self, plan: Plan) -> Mapping[str, KernelFunction]:
        return {
            **super().kernel_functions(plan),
            "is_instant_due": ("cell", partial(is_instant_due, plan)),
            "settle_between_leaps": ("buffers cell int", partial(self.settle_between_leaps, plan)),
            "leap": ("buffers cell", partial(self.leap, plan)),
        }


def is_instant_due(plan: Plan, cell: Cell) -> Value:
    due = (cell[Row.TIME] >= cell[Row.LIMIT]) | (cell[Row.FIRINGS] >= plan.check_interval) | is_triggered(plan, cell)
    return due | cell.arithmetic().truth(plan.crossing) if plan.crossing else due

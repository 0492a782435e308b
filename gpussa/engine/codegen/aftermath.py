"""What follows a step, in a plan with bursts, delays, rate rules that read counts, or an account of its firings."""

import operator
from functools import reduce

from gpussa.engine.codegen.delays import complete, fire_delayed
from gpussa.engine.codegen.drift import steer
from gpussa.engine.codegen.emitter import Value
from gpussa.engine.codegen.log import write_log
from gpussa.engine.codegen.memory import Buffers, Cell
from gpussa.engine.lowering.plan import Plan


def has_aftermath(plan: Plan) -> bool:
    return bool(plan.carried_rows or plan.delayed or plan.log or plan.firings_row)


def follow_step(plan: Plan, buffers: Buffers, cell: Cell, position: Value, completes: Value) -> None:
    """`position` is that of the reaction that fired. Where none did, it is out of range."""
    c, order = cell.code, plan.method.order
    places = [order.index(reaction.reaction) for reaction in plan.delayed]
    if places:
        with cell.each(reduce(operator.or_, map(position.equals, places)), position) as (one, own):
            for reaction, place in zip(plan.delayed, places, strict=True):
                with c.when(own.equals(place) if places[1:] else c.lift(True)):
                    fire_delayed(plan, reaction, buffers, one)
    if plan.due_row is not None:
        with cell.each(completes, position) as (one, _):
            complete(plan, buffers, one)
    steer((drift for drift in plan.drifts if drift.moving), cell)
    if plan.log or plan.firings_row:
        with cell.each((position >= 0) & (position < len(order)), position) as (one, own):
            if plan.firings_row:
                one[plan.firings_row + own] = one[plan.firings_row + own] + 1.0
            write_log(plan, buffers, one, own)

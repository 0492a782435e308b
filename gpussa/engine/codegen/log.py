"""The log of a replay: an entry for everything that changes a cell."""

from gpussa.engine.codegen.emitter import Code, Operand, Value
from gpussa.engine.codegen.memory import Buffers, Cell
from gpussa.engine.codegen.queues import Pending
from gpussa.engine.codegen.recording import store_readings
from gpussa.engine.lowering.plan import Plan
from gpussa.engine.state.layout import Row


def write_log(plan: Plan, buffers: Buffers, cell: Cell, cause: Operand) -> None:
    if plan.log:
        cell.code.call(_write_log, plan, buffers, cell.in_memory(plan.written_rows).pointer, cell.code.lift(cause))


def _write_log(c: Code, plan: Plan, buffers: Buffers, pointer: Value, cause: Value) -> None:
    assert plan.log
    cell, observation = Cell(pointer), plan.observation
    log = Pending(plan, plan.log, buffers, cell)
    with c.when(log.has_room() & (cell[Row.STAGE] >= 0)):
        row = log.row(log.size)
        log.resize(1.0)
        cell[row], cell[row + 1] = cell[Row.TIME], cause.to_real()
        store_readings(observation, cell, cell[Row.TIME])
        with c.count(0, len(observation.quantities)) as at:
            cell[row + 2 + at] = cell[observation.readings_row + at]

"""The CUDA source for a plan: the hand-written kernel around the functions that it calls."""

from collections.abc import Callable
from pathlib import Path

from gpussa.engine.code import generator, recording, settling, step, thinning
from gpussa.engine.code.elementary import INF
from gpussa.engine.code.emitter import Kind, Operand, Value
from gpussa.engine.code.memory import Batch, Cell, kind_of
from gpussa.engine.cuda.cpp import TILE, CudaCode
from gpussa.engine.layout import FRESH, Field, Row
from gpussa.engine.plan import Plan

# Contraction would fuse products into sums where the CPU does not, and change the last bit.
OPTIONS = ("--fmad=false", "--std=c++17")


def kernel_file(name: str) -> str:
    package = Path(__file__).parents[2]
    folder = package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"  # a checkout
    return (folder / name).read_text(encoding="utf-8")


class _Registers(Cell):
    """A cell whose hot rows are in the kernel's local array."""

    def __init__(self, registers: Value, cell: Value, hot: dict[int, int]) -> None:
        super().__init__(cell)
        self._registers, self._hot = registers, hot

    def __getitem__(self, row: int | Value) -> Value:
        if isinstance(row, int) and row in self._hot:
            return self.code.load(self._registers + self._hot[row], kind_of(row))
        return super().__getitem__(row)

    def __setitem__(self, row: int | Value, value: Operand) -> None:
        if isinstance(row, int) and row in self._hot:
            self.code.store(self._registers + self._hot[row], self.code.lift(value, kind_of(row)))
        else:
            super().__setitem__(row, value)


def write_source(plan: Plan) -> str:
    c = CudaCode()
    # Rows that the loop only reads stay in memory, where the cache serves them and they cost no registers.
    hot = {row: at for at, row in enumerate(plan.written_rows)}
    channels = len(plan.channels) + bool(plan.tree)

    def define(name: str, signature: str, body: Callable[..., Value | None]) -> None:
        parameters: list[Value] = []

        def take(kind: Kind = "pointer") -> Value:
            parameters.append(c.parameter(kind))
            return parameters[-1]

        forms: dict[str, Callable[[], object]] = {
            "batch": lambda: Batch(*(take() for _ in Batch._fields)),
            "registers": lambda: _Registers(take(), take(), hot),
            "cell": lambda: Cell(take()),
            "array": take,
            "int": lambda: take("int"),
            "real": lambda: take("real"),
            "bool": lambda: take("bool"),
        }
        args = [forms[word]() for word in signature.split()]
        c.define(name, parameters, lambda: body(*args))

    def copy(source: Cell, target: Cell) -> None:
        for row in hot:
            target[row] = source[row]

    def propensities(cell: Cell, time: Value, array: Value) -> Value:
        cumulative, total = step.propensities(plan, cell, time)
        for at, value in enumerate(cumulative):
            c.store(array + at, value)
        return total

    # The kernel carries the choice as the reaction's number, which takes one register.
    def choose(cell: Cell, cumulative: Value, target: Value) -> Value:
        choice = step.choose(plan, cell, [c.load(cumulative + at) for at in range(channels)], target)
        return choice[0] if plan.tree else sum((c.select(below, 0, 1) for below in choice), c.lift(0))

    def fire(batch: Batch, cell: Cell, reaction: Value) -> Value:
        return step.fire(plan, batch, cell, [reaction] if plan.tree else [reaction <= at for at in range(channels)])

    def next_sample_time(batch: Batch, cell: Cell) -> Value:
        # A kept cell records every step, for its integral over time.
        return c.select(recording.is_kept(batch, cell), -INF, batch.sample_time(cell[Row.SLOT]))

    def record(batch: Batch, cell: Cell, until: Value) -> Value:
        return recording.record(plan.observation, batch, cell, until)

    def settle(batch: Batch, cell: Cell, position: Value, when: Value, sound: Value) -> Value:
        return settling.settle(c, plan, batch, cell.pointer, position, when, sound)

    define("is_active", "batch cell", settling.is_active)
    define("is_fresh", "cell", lambda cell: cell[Row.STAGE].equals(FRESH))
    define("load", "registers", lambda cell: copy(Cell(cell.pointer), cell))
    define("unload", "registers", lambda cell: copy(cell, Cell(cell.pointer)))
    define("propensity_bound", "registers", lambda cell: thinning.propensity_bound(plan, cell))
    define("propensities", "registers real array", propensities)
    define("is_sound", "real real", lambda total, rate: step.is_sound(plan, total, rate))
    define("is_interrupted", "registers real", lambda cell, when: step.is_interrupted(plan, cell, when))
    define("next_sample_time", "batch cell", next_sample_time)
    define("record", "batch cell real", record)
    define("next_uniform", "registers", generator.next_uniform)
    define("choose", "registers array real", choose)
    define("fire", "batch registers int", fire)
    define("draw_next_wait", "registers", generator.draw_next_wait)
    define("settle", "batch cell int real bool", settle)

    constants = {
        "TILE": TILE,
        "ROWS": plan.rows,
        "REGISTERS": len(hot),
        "CHANNELS": max(1, channels),
        "THINNING": plan.thinning,
        "TIME": hot[Row.TIME],
        "WAIT": hot[Row.WAIT],
        "INDEX": Row.INDEX,
        "POSITIONS": Field.POSITIONS,
    }
    header = "\n".join(f"constexpr int {name} = {int(value)};" for name, value in constants.items())
    return "\n\n".join([kernel_file("words.cuh"), header, *c.functions, kernel_file("gillespie.cu")])

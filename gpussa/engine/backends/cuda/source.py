"""The CUDA source for a plan: the hand-written kernel around the functions that it calls."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from gpussa.engine.backends.cuda.cpp import TILE, CudaCode
from gpussa.engine.codegen import recording, settling
from gpussa.engine.codegen.elementary import INF
from gpussa.engine.codegen.emitter import Kind, Operand, Value
from gpussa.engine.codegen.interruptions import is_interrupted, is_paused
from gpussa.engine.codegen.memory import Buffers, Cell, kind_of
from gpussa.engine.codegen.method import KernelFunction, method_of
from gpussa.engine.lowering.plan import Plan
from gpussa.engine.state.layout import Field, Row

# Contraction would fuse products into sums where the CPU does not, and change the last bit.
OPTIONS = ("--fmad=false", "--std=c++17")


def kernel_file(name: str) -> str:
    package = Path(__file__).parents[3]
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

    def is_in_memory(self, row: int) -> bool:
        return row not in self._hot

    def __setitem__(self, row: int | Value, value: Operand) -> None:
        if isinstance(row, int) and row in self._hot:
            self.code.store(self._registers + self._hot[row], self.code.lift(value, kind_of(row)))
        else:
            super().__setitem__(row, value)


def write_source(plan: Plan) -> str:
    c = CudaCode()
    # Rows that the loop only reads stay in memory, where the cache serves them and they cost no registers.
    hot = {row: at for at, row in enumerate(plan.written_rows)}
    method = method_of(plan)

    def define(name: str, signature: str, body: Callable[..., Value | None]) -> None:
        parameters: list[Value] = []

        def take(kind: Kind = "pointer") -> Value:
            parameters.append(c.parameter(kind))
            return parameters[-1]

        forms: dict[str, Callable[[], object]] = {
            "buffers": lambda: Buffers(*(take() for _ in Buffers._fields)),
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

    def next_sample_time(buffers: Buffers, cell: Cell) -> Value:
        # A kept cell records every step, for its integral over time.
        return c.select(recording.is_kept(buffers, cell), -INF, buffers.sample_time(cell[Row.SLOT]))

    def sample(buffers: Buffers, cell: Cell, until: Value) -> Value:
        return until if plan.observation.timed else recording.record_untimed(plan.observation, buffers, cell, until)

    def record(buffers: Buffers, cell: Cell, until: Value) -> Value:
        return recording.record(plan.observation, buffers, cell, until, pauses=True)

    def settle(buffers: Buffers, cell: Cell, position: Value, when: Value, sound: Value) -> Value:
        return settling.settle(c, plan, buffers, cell.pointer, position, when, sound)

    functions: dict[str, KernelFunction] = {
        "is_active": ("buffers cell", settling.is_active),
        "cell_rows": ("array", lambda job: c.load(job + Field.ROWS, "int") if plan.place_words else c.lift(plan.rows)),
        "is_paused": ("cell", partial(is_paused, plan)),
        "is_new": ("cell", settling.is_new),
        "load": ("registers", lambda cell: copy(Cell(cell.pointer), cell)),
        "unload": ("registers", lambda cell: copy(cell, Cell(cell.pointer))),
        "is_interrupted": ("registers real", partial(is_interrupted, plan)),
        "next_sample_time": ("buffers cell", next_sample_time),
        "sample": ("buffers registers real", sample),
        "next_slot": ("cell", lambda cell: cell[Row.SLOT]),
        "has_paused": ("buffers cell int", partial(recording.has_paused, plan.observation)),
        "record": ("buffers cell real", record),
        "settle": ("buffers cell int real bool", settle),
    }
    for name, (signature, body) in {**functions, **method.kernel_functions(plan)}.items():
        define(name, signature, body)

    constants = {
        "TILE": TILE,
        "REGISTERS": len(hot),
        "TIME": hot[Row.TIME],
        "WAIT": hot[Row.WAIT],
        "TIMED_RECORDS": plan.observation.timed,
        "SAMPLE_COST": min(plan.observation.cost, 2**28),
        "POSITIONS": Field.POSITIONS,
        **method.kernel_constants(plan),
    }
    header = "\n".join(f"constexpr int {name} = {int(value)};" for name, value in constants.items())
    header += f"\n#define LEAPING {int(method.pause_row is not None)}"
    header += f"\ntypedef {'i64' if method.counts_in_memory else 'int'} Choice;"
    return "\n\n".join(
        [kernel_file("words.cuh"), header, *c.functions, *map(kernel_file, ("cells.cuh", *method.kernels, "merge.cu"))]
    )

"""What a method must supply. Recording, settling, scheduling and statistics are shared by all.

To add one: give it a folder here and a kernel in kernels/, and list it in engine/request.py.
"""

from collections.abc import Callable, Mapping
from typing import ClassVar, Protocol, cast

from gpussa.engine.codegen.emitter import Value
from gpussa.engine.codegen.memory import Buffers, Cell, Lanes
from gpussa.engine.lowering.plan import Method, Plan

# The kinds of a function's arguments, as backends/cuda/source.py lists them, and its body.
KernelFunction = tuple[str, Callable[..., Value | None]]


class MethodCode(Method, Protocol):
    kernels: ClassVar[tuple[str, ...]]  # its files in kernels/

    @property
    def windowed(self) -> bool:
        """Whether a step holds only within a window. It then asks for a new one by a `when` of NaN."""

    def refresh(self, buffers: Buffers, cell: Cell) -> Value:
        """Compute its rows again after counts or parameters were set. Returns the work done."""

    def count_changed(self, buffers: Buffers, cell: Cell, row: int) -> None:
        """The same for one count, which a burst or a delayed change has set."""

    def open_window(self, buffers: Buffers, cell: Cell) -> Value:
        """If `windowed`, begin a window now. Returns its end."""

    def restore_window(self, buffers: Buffers, cell: Cell) -> None:
        """If `windowed`, compute again what a checkpoint leaves out of the present window."""

    def check_rates(self, buffers: Buffers, cell: Cell, time: Value) -> None:
        """Report a propensity that is negative or not finite at `time`."""

    def step(self, plan: Plan, buffers: Buffers, lanes: Lanes) -> Value:
        """The twin of the kernel's loop body, for the CPU. Returns the work done."""

    def take_turn(self, plan: Plan, buffers: Buffers, cell: Cell, position: Value) -> Value:
        """If it has a `pause_row`, advance one paused cell. Returns the work done."""

    def kernel_functions(self, plan: Plan) -> Mapping[str, KernelFunction]:
        """What the kernel calls, beside the functions that every kernel has."""

    def kernel_constants(self, plan: Plan) -> Mapping[str, int]: ...


def method_of(plan: Plan) -> MethodCode:
    return cast(MethodCode, plan.method)

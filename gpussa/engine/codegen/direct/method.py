"""The direct method as a value. `step` follows kernels/gillespie.cu name for name."""

from collections.abc import Mapping
from functools import partial
from typing import ClassVar

from gpussa.engine.codegen.direct import sum_tree, thinning
from gpussa.engine.codegen.direct.channels import Channels
from gpussa.engine.codegen.direct.step import choose, fire, is_sound, propensities
from gpussa.engine.codegen.direct.thinning import propensity_bound
from gpussa.engine.codegen.emitter import Value
from gpussa.engine.codegen.generator import begin_next_wait, draw_next_wait, finish_wait, next_uniform
from gpussa.engine.codegen.interruptions import is_interrupted
from gpussa.engine.codegen.memory import Buffers, Cell, Lanes
from gpussa.engine.codegen.method import KernelFunction
from gpussa.engine.lowering.plan import Plan
from gpussa.engine.state.layout import Row


class Direct(Channels):
    kernel: ClassVar[str] = "gillespie.cu"

    def step(self, plan: Plan, buffers: Buffers, lanes: Lanes) -> Value:
        time = lanes[Row.TIME]

        # draw_next_wait, in two halves. Its chain of operations is the step's longest, so the rest runs in its shadow.
        next_wait = begin_next_wait(lanes)

        # The wait is exponential at the total propensity or, for thinning, at a bound on it.
        if self.windowed:
            rate = propensity_bound(self, lanes)
        else:
            cumulative, rate = propensities(self, lanes, time)
        when = time + lanes[Row.WAIT] / rate
        cumulative, total = propensities(self, lanes, when) if self.windowed else (cumulative, rate)

        sound = is_sound(self, total, rate)
        if self.tree:  # before the firing changes the counts in memory
            lanes.pass_time(when, sound, ~sound | is_interrupted(plan, lanes, when))

        # Interrupted lanes fire too, and what they write is dropped.
        choice = choose(self, lanes, cumulative, next_uniform(lanes) * rate)
        work = fire(self, buffers, lanes, choice)
        finish_wait(lanes, next_wait)

        if not self.tree:
            lanes.pass_time(when, sound, ~sound | is_interrupted(plan, lanes, when))
        return work

    def kernel_functions(self, plan: Plan) -> Mapping[str, KernelFunction]:
        places = range(len(self.unrolled) + bool(self.tree))

        def store_propensities(cell: Cell, time: Value, array: Value) -> Value:
            cumulative, total = propensities(self, cell, time)
            for at, value in enumerate(cumulative):
                cell.code.store(array + at, value)
            return total

        # The kernel carries the choice as the reaction's number, which takes one register.
        def choose_number(cell: Cell, cumulative: Value, target: Value) -> Value:
            c = cell.code
            choice = choose(self, cell, [c.load(cumulative + at) for at in places], target)
            return choice[0] if self.tree else sum((c.select(below, 0, 1) for below in choice), c.lift(0))

        def fire_number(buffers: Buffers, cell: Cell, reaction: Value) -> Value:
            return fire(self, buffers, cell, [reaction] if self.tree else [reaction <= at for at in places])

        return {
            "propensity_bound": ("registers", partial(propensity_bound, self)),
            "propensities": ("registers real array", store_propensities),
            "is_sound": ("real real", partial(is_sound, self)),
            "next_uniform": ("registers", next_uniform),
            "choose": ("registers array real", choose_number),
            "fire": ("buffers registers int", fire_number),
            "draw_next_wait": ("registers", draw_next_wait),
        }

    def kernel_constants(self) -> Mapping[str, int]:
        return {"CHANNELS": max(1, len(self.unrolled) + bool(self.tree)), "THINNING": self.windowed}

    def refresh(self, buffers: Buffers, cell: Cell) -> Value:
        return sum_tree.rebuild(self.tree, buffers, cell) if self.tree else cell.code.lift(0)

    def open_window(self, buffers: Buffers, cell: Cell) -> Value:
        thinning.open_window(self, buffers, cell)
        return cell[Row.TIME] + cell[Row.WINDOW_LENGTH]

    def restore_window(self, cell: Cell) -> None:
        thinning.fill_envelopes(self, cell)

    def check_rates(self, buffers: Buffers, cell: Cell, time: Value) -> None:
        thinning.check_rates(self, buffers, cell, time)

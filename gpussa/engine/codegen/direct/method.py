"""The direct method as a value. `step` follows kernels/gillespie.cu name for name."""

from collections.abc import Mapping
from functools import partial
from typing import ClassVar

from gpussa.engine.codegen.aftermath import follow_step, has_aftermath
from gpussa.engine.codegen.direct import sum_tree, thinning
from gpussa.engine.codegen.direct.channels import Channels
from gpussa.engine.codegen.direct.step import choose, fire, is_chosen, is_sound, position_of, propensities
from gpussa.engine.codegen.direct.thinning import propensity_bound
from gpussa.engine.codegen.elementary import INF
from gpussa.engine.codegen.emitter import Value
from gpussa.engine.codegen.generator import draw_next_wait, next_uniform
from gpussa.engine.codegen.interruptions import is_interrupted
from gpussa.engine.codegen.memory import Buffers, Cell, Lanes
from gpussa.engine.codegen.method import KernelFunction
from gpussa.engine.codegen.scores import advance_scores
from gpussa.engine.lowering.plan import Plan
from gpussa.engine.state.layout import Row


class Direct(Channels):
    kernels: ClassVar[tuple[str, ...]] = ("gillespie.cu",)
    integrates: ClassVar[bool] = False

    def step(self, plan: Plan, buffers: Buffers, lanes: Lanes) -> Value:
        c, time = lanes.code, lanes[Row.TIME]

        # draw_next_wait, in two halves. Its chain of operations is the step's longest, so the rest runs in its shadow.
        finish_wait = lanes.begin_next_wait()

        # The wait is exponential at the total propensity or, for thinning, at a bound on it.
        if self.windowed:
            rate = propensity_bound(self, lanes)
        else:
            cumulative, rate = propensities(self, lanes, time)
        when = time + lanes[Row.WAIT] / rate
        completes = c.lift(False) if plan.due_row is None else lanes[plan.due_row] < when
        when = when if plan.due_row is None else c.select(completes, lanes[plan.due_row], when)
        cumulative, total = propensities(self, lanes, when) if self.windowed else (cumulative, rate)

        sound = is_sound(self, total, rate)
        if self.tree:  # before the firing changes the counts in memory
            lanes.pass_time(when, sound, ~sound | is_interrupted(plan, lanes, when))

        # Interrupted lanes fire too, and what they write is dropped.
        target = lanes.next_uniform() * rate
        choice = choose(self, lanes, cumulative, target if plan.due_row is None else c.select(completes, INF, target))
        advance_scores(plan.scores, lanes, when, partial(is_chosen, self, lanes, choice))
        work = fire(self, buffers, lanes, choice)
        finish_wait()

        if not self.tree:
            lanes.pass_time(when, sound, ~sound | is_interrupted(plan, lanes, when))
        if has_aftermath(plan):
            follow_step(plan, buffers, lanes.after_step(), position_of(self, choice, lanes), completes)
        return work

    def kernel_functions(self, plan: Plan) -> Mapping[str, KernelFunction]:
        places = range(self.terms)

        def store_propensities(cell: Cell, time: Value, array: Value) -> Value:
            cumulative, total = propensities(self, cell, time)
            for at, value in enumerate(cumulative):
                cell.code.store(array + at, value)
            return total

        # The kernel carries the choice as the reaction's number, which takes one register.
        def choose_number(cell: Cell, cumulative: Value, target: Value) -> Value:
            c = cell.code
            choice = choose(self, cell, [c.load(cumulative + at) for at in places], target)
            return choice[0] if self.tree else position_of(self, choice, cell)

        def follow_number(buffers: Buffers, cell: Cell, reaction: Value, completes: Value) -> None:
            follow_step(plan, buffers, cell, position_of(self, [reaction], cell) if self.tree else reaction, completes)

        def choice_of(reaction: Value) -> list[Value]:
            return [reaction] if self.tree else [reaction <= at for at in places]

        def score_number(cell: Cell, when: Value, reaction: Value) -> None:
            advance_scores(plan.scores, cell, when, partial(is_chosen, self, cell, choice_of(reaction)))

        def fire_number(buffers: Buffers, cell: Cell, reaction: Value) -> Value:
            return fire(self, buffers, cell, choice_of(reaction))

        return {
            "propensity_bound": ("registers", partial(propensity_bound, self)),
            "propensities": ("registers real array", store_propensities),
            "is_sound": ("real real", partial(is_sound, self)),
            "next_uniform": ("registers", next_uniform),
            "choose": ("registers array real", choose_number),
            "advance_scores": ("registers real int", score_number),
            "fire": ("buffers registers int", fire_number),
            "next_due": ("registers", lambda cell: cell.code.lift(INF) if plan.due_row is None else cell[plan.due_row]),
            "follow_step": ("buffers registers int bool", follow_number),
            "draw_next_wait": ("registers", draw_next_wait),
        }

    def kernel_constants(self, plan: Plan) -> Mapping[str, int]:
        return {
            "CHANNELS": max(1, self.terms),
            "THINNING": self.windowed,
            "DELAYS": plan.due_row is not None,
            "NO_REACTION": -1 if self.tree else len(self.unrolled),
        }

    def count_changed(self, buffers: Buffers, cell: Cell, row: int) -> None:
        if self.tree:
            span = cell.code.lift(dict(self.tree.spans)[row])
            cell.code.call(sum_tree.update_readers, self.tree, buffers, cell.pointer, span)

    def refresh(self, buffers: Buffers, cell: Cell) -> Value:
        return sum_tree.rebuild(self.tree, buffers, cell) if self.tree else cell.code.lift(0)

    def open_window(self, buffers: Buffers, cell: Cell) -> Value:
        thinning.open_window(self, buffers, cell)
        return cell[Row.TIME] + cell[Row.WINDOW_LENGTH]

    def restore_window(self, buffers: Buffers, cell: Cell) -> None:
        cell.code.call(thinning.fill_envelopes, self, buffers, cell.pointer)

    def check_rates(self, buffers: Buffers, cell: Cell, time: Value) -> None:
        thinning.check_rates(self, buffers, cell, time)

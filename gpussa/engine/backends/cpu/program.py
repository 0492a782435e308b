"""The CPU's program for a plan."""

from gpussa.engine.backends.cpu.blocks import BlockLoop
from gpussa.engine.backends.cpu.llvm import ENTRY, LlvmCode
from gpussa.engine.backends.cpu.loop import Loop
from gpussa.engine.codegen.aftermath import has_aftermath
from gpussa.engine.codegen.memory import Buffers
from gpussa.engine.lowering.plan import Plan


def runs_in_blocks(plan: Plan) -> bool:
    """Whether a step changes nothing but its registers, so that steps past an interruption can be thrown away."""
    return not (plan.method.counts_in_memory or has_aftermath(plan))


def write_loop(plan: Plan, lanes: int) -> tuple[str, int]:
    """The module, and the words of scratch that it needs. Its function takes the buffers of Buffers, the cells,
    zeroed scratch and a budget of work, and advances cells until all have finished or the budget is spent."""
    c = LlvmCode()
    *buffers, cells, scratch = (c.parameter("pointer") for _ in range(len(Buffers._fields) + 2))
    budget = c.parameter("int")
    loop = (BlockLoop if runs_in_blocks(plan) else Loop)(c, plan, lanes, Buffers(*buffers), cells, scratch)
    c.define(ENTRY, [*buffers, cells, scratch, budget], lambda: loop.advance(budget))
    return c.text(), loop.scratch_words

"""Where a run stands."""

from dataclasses import dataclass, field

from gpussa.engine.moments.totals import Totals, empty_totals
from gpussa.engine.request import Request
from gpussa.engine.scheduling.tasks import Task
from gpussa.engine.state.blocks import Block


@dataclass
class RunState:
    totals: Totals
    tasks: list[Task]  # unfinished
    retained: list[Task] = field(default_factory=list)


def starting_state(request: Request, block: Block | None = None) -> RunState:
    everything = block or Block(range(request.points), range(request.cells))
    return RunState(empty_totals(request, everything), [Task(everything)])

"""What the driver needs of workers, wherever they are."""

from collections.abc import Callable
from typing import Any, Protocol

from gpussa.engine.scheduling.tasks import Task
from gpussa.engine.scheduling.work import Outcome


class Promise(Protocol):
    def add_done_callback(self, callback: Callable[[Any], object], /) -> object: ...


class Pool(Protocol):
    def slots(self) -> int:
        """How many tasks to keep submitted."""

    def task_limits(self, unfinished: int) -> tuple[int, int]:
        """The most cells and sweep points in the next task, with so many cells still to hand out."""

    def submit(self, task: Task) -> Promise: ...

    def collect(self, promise: Any) -> Outcome: ...

    def progress(self) -> int:
        """Of the submitted tasks, as far as it is known."""

    def pause(self) -> bool:
        """Ask the submitted tasks to return what they have. Returns whether they will do so at once."""

    def close(self) -> None: ...

"""What gpussa raises and warns."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any


class ModelError(ValueError):
    """A fault in a model or a request, found before any cell runs.

    >>> try:
    ...     gpussa.Reaction("X ->")
    ... except gpussa.ModelError as error:
    ...     print(error)
    Reaction 'X ->' needs exactly one of rate= (mass action) and propensity= (the whole law).
    """


class SimulationError(RuntimeError):
    """A fault during a run. `cell`, `time` and `reaction` say where; each is None if it does not apply.

    >>> broken = gpussa.Network([gpussa.Reaction("-> X", propensity="X - 1", name="birth")])
    >>> try:
    ...     gpussa.simulate(broken, [1], cells=1)
    ... except gpussa.SimulationError as error:
    ...     print(error.cell, error.time, error.reaction)
    0 0.0 birth
    """

    __slots__ = ("_replay",)  # so that it stays out of a pickle
    _replay: Callable[[], Any]
    _point = 0  # of the sweep

    def __init__(
        self, message: str, *, cell: int | None = None, time: float | None = None, reaction: str | None = None
    ) -> None:
        super().__init__(message)
        self.cell = cell
        self.time = time
        self.reaction = reaction

    def replay(self) -> Any:
        """The failed cell's every firing up to its fault, as `Result.replay` gives them."""
        if not hasattr(self, "_replay"):
            raise ModelError("Only a cell that failed in a call of simulate, in this process, can be replayed.")
        return self._replay()


class Notice(UserWarning):
    """The warning for a choice that gpussa made for you, such as splitting a reversible law.

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", gpussa.Notice)
    """


def notify(message: str) -> None:
    """Warn with a `Notice` that points at the user's line, not ours."""
    import inspect

    package = str(Path(__file__).parent)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, Notice, stacklevel=level)


def one_line(error: Exception) -> str:
    """A library's error, short enough to quote in one of ours."""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"

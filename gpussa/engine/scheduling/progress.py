"""A progress bar on standard error, for work that turns out to be long."""

import sys
import time
from typing import Any

from gpussa.engine.state.layout import PROGRESS_UNIT

_PATIENCE_SECONDS = 1.0


class ProgressBar:
    """`wanted` None means: only where someone is watching, and only after a second."""

    def __init__(self, cells: int, wanted: bool | None) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._enabled = watched if wanted is None else wanted
        self._cells, self._due = cells, time.monotonic() + (0 if wanted else _PATIENCE_SECONDS)
        self._bar: Any = None

    def show(self, progress: int) -> None:
        if not self._enabled or time.monotonic() < self._due:
            return
        done = min(self._cells, progress / PROGRESS_UNIT)
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(total=self._cells, initial=done, unit=" cells", unit_scale=True, leave=False)
        self._bar.update(max(0, done - self._bar.n))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

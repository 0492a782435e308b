"""Progress on standard error, for work that turns out to be long: a bar where someone watches, or else a plain line."""

import math
import sys
import time
from typing import Any

_PATIENCE_SECONDS = 1.0
# With no terminal, the first line comes after this long, if over a minute is left. The later ones come ever more
# seldom.
_FIRST_LINE_SECONDS, _LONGEST_SILENCE = 5.0, 3600.0
_UNITS = {"year": 365.25 * 86400, "day": 86400, "hour": 3600, "minute": 60, "second": 1}


def duration(seconds: float) -> str:
    if not math.isfinite(seconds):
        return "an unknown time"
    unit, length = next((item for item in _UNITS.items() if seconds >= 2 * item[1]), ("second", 1))
    return f"{seconds / length:,.0f} {unit}{'s' * (round(seconds / length) != 1)}"


class Progress:
    """`wanted` None means: a bar only where someone is watching, and only after a second."""

    def __init__(self, total: float, unit: str, wanted: bool | None) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._silent, self._as_bar = wanted is False or sys.stderr is None, bool(watched or wanted)
        self._total, self._unit, self._began = total, unit, time.monotonic()
        self._due = 0 if wanted else _PATIENCE_SECONDS if watched else _FIRST_LINE_SECONDS
        self._first: float | None = None
        self._bar: Any = None
        self.seconds_left = math.inf

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    def show(self, done: float, note: str = "") -> None:
        done, elapsed = float(min(done, self._total)), self.elapsed
        if self._first is None:  # a checkpoint's work took no time here
            self._first = done
        self.seconds_left = elapsed * (self._total - done) / (done - self._first) if done > self._first else math.inf
        if self._silent or elapsed < self._due:
            return
        left = ", ".join(filter(None, [note, f"{duration(self.seconds_left)} left" * (done > self._first)]))
        if not self._as_bar:
            self._due = elapsed + min(3 * elapsed, _LONGEST_SILENCE)
            if self.seconds_left > 60:
                share = f"{done / self._total:.2%} of {self._total:,.0f} {self._unit} after {duration(elapsed)}"
                share = share if done or not note else f"after {duration(elapsed)}"
                print(f"gpussa: {share}{f', {left}' * bool(left)}", file=sys.stderr, flush=True)
            return
        if self._bar is None:
            from tqdm import tqdm

            layout = f"{{l_bar}}{{bar}}| {{n_fmt}}/{{total_fmt}} {self._unit}{{postfix}}"
            self._bar = tqdm(
                total=self._total, initial=done, unit_scale=True, leave=False, bar_format=layout, miniters=0
            )
        self._bar.set_postfix_str(left, refresh=False)
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

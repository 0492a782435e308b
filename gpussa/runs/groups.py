"""Estimates from every cell's own samples, in constant memory.

The cells fall into groups that depend on their number alone. Each group gives an unbiased estimate, and the spread of
those gives the standard error, however the samples of one cell are correlated.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpussa.engine.moments.totals import Totals, empty_totals, require_room_for_result
from gpussa.engine.request import Request
from gpussa.engine.state.blocks import Block
from gpussa.errors import ModelError
from gpussa.model.quantities import Reals
from gpussa.runs.execution import Machines, execute
from gpussa.system.memory import require_room
from gpussa.system.progress import Progress

# From each request's taps over (group, cell, sample, tap), which it may overwrite, to arrays with the group first.
Statistic = Callable[[list[Reals]], Mapping[str, Reals]]

LEAST_CELLS = 8
_NORMAL = 1.959964  # the width of a 95% interval
_GROUPS, _LEAST_SIZE, _MOST_SIZE = 40, 3, 256
_WORDS_AT_ONCE, _WORDS_IN_CACHE = 2**22, 2**16


class Estimates(NamedTuple):
    requests: list[Request]  # as they were run
    totals: Totals  # of the first
    mean: dict[str, Reals]  # each with the sweep point first
    sem: dict[str, Reals]

    def beyond_chance(self, key: str, chance: float) -> Any:
        """Whether each value is not 0. If all are, one is taken for that with no more than this chance."""
        from scipy.special import stdtrit

        freedom, mean = _count_groups(self.requests[0].cells) - 1, self.mean[key]
        factor = -stdtrit(freedom, chance / 2 / mean.size) * _NORMAL / stdtrit(freedom, 0.975)
        return abs(mean) > factor * self.sem[key]


class _Average:
    """Sums are taken about the first value, so that a small spread is not lost to rounding."""

    def __init__(self) -> None:
        self.count = 0

    def add(self, values: Reals) -> None:
        if not self.count:
            self.origin, self.sums, self.squares = values[0].copy(), 0 * values[0], 0 * values[0]
        for value in values - self.origin:
            self.sums += value
            self.squares += value * value
        self.count += len(values)

    def finish(self) -> tuple[Reals, Reals]:
        """The error is widened by Student's t, so that 1.96 of it covers 95% even with few groups."""
        from scipy.special import stdtrit

        n = self.count
        variance = np.maximum(self.squares - self.sums * self.sums / n, 0) / (n * (n - 1))
        return self.origin + self.sums / n, np.sqrt(variance) * (stdtrit(n - 1, 0.975) / _NORMAL)


def estimate(requests: Sequence[Request], machines: Machines, statistic: Statistic, words: int = 0) -> Estimates:
    """Run the same cells under each request. `words` is the size of a group's statistics, if that is great."""
    if requests[0].cells < LEAST_CELLS:
        raise ModelError(f"Standard errors need {LEAST_CELLS} cells or more, not {requests[0].cells}. Run more cells.")
    require_room_for_result(requests[0])
    own = list(requests)
    while True:
        with closing(Progress(own[0].cells * own[0].points, "cells", machines.progress)) as bar:
            if found := _attempt(own, replace(machines, progress=False), statistic, words, bar):
                return found


def _attempt(
    requests: list[Request], machines: Machines, statistic: Statistic, words: int, bar: Progress
) -> Estimates | None:
    """None if a request was outgrown, and replaced in the list."""
    first = requests[0]
    totals = empty_totals(first, Block(range(first.points), range(first.cells)))
    cell_words = len(first.times) * sum(len(request.plan.observation.taps) for request in requests)
    finished = defaultdict(list)
    for point in range(first.points):
        averages = defaultdict[str, _Average](_Average)
        for cells, size in _chunks(first.cells, cell_words, words):
            bar.show(point * first.cells + cells.start)
            block, taps = Block(range(point, point + 1), cells), []
            for at, request in enumerate(requests):
                requests[at], part = execute(request, machines, block=block)
                if requests[at] is not request:
                    return None
                values = _gathered(part)
                taps.append(values.reshape(-1, size, *values.shape[1:]))
                if at:
                    totals.firings += part.firings
                else:
                    totals.add(replace(part, taps=[]))
            step = max(1, _WORDS_IN_CACHE // (size * cell_words))
            with np.errstate(all="ignore"):
                for group in range(0, len(cells) // size, step):
                    for name, values in statistic([own[group : group + step] for own in taps]).items():
                        averages[name].add(values)
        with np.errstate(all="ignore"):
            for name, average in averages.items():
                finished[name].append(average.finish())
    mean, sem = ({name: np.stack([own[at] for own in found]) for name, found in finished.items()} for at in (0, 1))
    return Estimates(requests, totals, mean, sem)


def _count_groups(cells: int) -> int:
    return cells // min(max(cells // _GROUPS, _LEAST_SIZE), _MOST_SIZE)


def _chunks(cells: int, cell_words: int, group_words: int) -> Iterator[tuple[range, int]]:
    """Runs of whole groups, each with the size of its groups."""
    groups = _count_groups(cells)
    least, larger = divmod(cells, groups)
    require_room(
        {
            "Ask for fewer sample times, parameters, bins or recorded quantities": 40.0
            * (least * cell_words + group_words)
        }
    )
    boundary = larger * (least + 1)
    for size, begin, end in ((least + 1, 0, boundary), (least, boundary, cells)):
        length = size * max(1, _WORDS_AT_ONCE // (size * cell_words + group_words))
        yield from ((range(first, min(first + length, end)), size) for first in range(begin, end, length))


def _gathered(totals: Totals) -> Reals:
    """Over (cell, sample, tap), from the batches of one sweep point."""
    cells, first = totals.block.cells, totals.taps[0][1][0]
    if len(totals.taps) == 1:
        return np.asarray(first)
    values = np.zeros((len(cells), *first.shape[1:]))
    for block, part in totals.taps:
        values[block.cells.start - cells.start : block.cells.stop - cells.start] += part[0]
    return values

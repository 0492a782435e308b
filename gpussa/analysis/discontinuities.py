"""Where the rate equations must be interrupted: at the roots of comparisons, and at pulses that a step could miss."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from functools import partial
from typing import Any

import numpy as np

from gpussa.analysis.enclosures import bounds
from gpussa.errors import SimulationError
from gpussa.model.evaluation import Evaluator
from gpussa.model.expression import COMPARISONS, ZERO, Expr, apply, walk
from gpussa.model.quantities import Reals
from gpussa.model.rounding import slack

# From times to the values that change with them, time among them.
Path = Callable[[Reals], dict[str, Reals]]

SCAN_PIECES = 1024
_BRANCHES = 32
_MOST_REFINEMENTS = 5000
_MOST_PIECES = 2**16


def levels_of(exprs: Iterable[Expr], varying: Set[str], *, jumps: bool) -> list[Expr]:
    """Whole numbers that change just where a comparison flips or, with `jumps`, where any function jumps."""
    levels: dict[Expr, None] = {}
    for node in walk(exprs, lambda node: node.names.isdisjoint(varying)):
        if node.names.isdisjoint(varying):
            continue
        tested = node.args if node.op in ("and", "or", "not") else node.args[1::2] if node.op == "piecewise" else ()
        pairs = [node.args] if node.op in COMPARISONS.values() else []
        pairs += [(test, ZERO) for test in tested if test.op not in (*COMPARISONS.values(), "and", "or", "not")]
        levels.update({apply("gt", *pair) - apply("lt", *pair): None for pair in pairs})
        if jumps and node.op in ("floor", "ceil", "rem"):
            levels[apply("floor", node.args[0] / node.args[1]) if node.op == "rem" else node] = None
    return [level for level in levels if not level.names.isdisjoint(varying)]


class Levels:
    def __init__(self, levels: list[Expr]) -> None:
        self.levels, self._evaluate = levels, Evaluator(levels)
        self._names = frozenset[str]().union(*(level.names for level in levels))
        self._calm: dict[str, tuple[Any, Any]] = {}  # ranges in which no level changes
        self._margin = 8.0  # of the next such ranges, in lengths of those that are asked about

    def at(self, values: Mapping[str, Any], path: Path, times: Reals) -> Reals:
        """Over (level, time). NaN is made a number, so that it equals itself."""
        found = self._evaluate({**values, **path(times)})
        levels: Reals = np.nan_to_num(np.array([np.broadcast_to(level, times.shape) for level in found]), nan=0.5)
        return levels

    def changes(self, values: Mapping[str, Any], path: Path, low: float, high: float) -> Iterator[float]:
        """The first time after each change, in order."""
        waiting: list[tuple[float, float, Reals | None]] = [(low, high, None)] if self.levels and low < high else []
        finest, refinements = 2.0**-44 * max(abs(low), abs(high)), 0
        while waiting:
            begin, end, known = waiting.pop()
            edges = np.unique(np.linspace(begin, end, _BRANCHES + 1))
            levels = self.at(values, path, edges)
            if known is not None:  # computed again, an end could round to the other side and lose the change
                levels[:, [0, -1]] = known
            changed = np.diff(levels).any(axis=0)
            if len(edges) <= 2 or end - begin <= finest * 2.0**-30:
                refinements = 0 if changed.any() else refinements
                yield from [end] * bool(changed.any())
                continue
            if end - begin > finest * _BRANCHES:
                changed |= self._may_change(values, path, edges)
            waiting += [(edges[at], edges[at + 1], levels[:, at : at + 2]) for at in np.flatnonzero(changed)[::-1]]
            refinements += 1
            if refinements > _MOST_REFINEMENTS:
                raise SimulationError(
                    f"After time {begin:g}, a condition stays so near to its threshold that its crossings cannot be "
                    "found. Simplify it, so that its terms do not cancel.",
                    time=float(begin),
                )

    def next_in_time(self, values: Mapping[str, Any], start: float, now: float, horizon: float) -> float:
        """The next change of levels that follow the time alone. Of those that rounding spreads over now, the last."""
        changes = partial(self.changes, values, lambda times: {"time": times}, now)
        root, same_instant = next(changes(horizon), np.inf), min(horizon, now + slack(now, start))
        return max(changes(same_instant), default=root) if root <= same_instant else root

    def _may_change(self, values: Mapping[str, Any], path: Path, edges: Reals) -> Any:
        # Within so small a part of a step, an amount is a parabola to the solver's own accuracy.
        ranges, middles = {}, path((edges[:-1] + edges[1:]) / 2)
        for name, ends in path(edges).items():
            if name in self._names:
                a, b = ends[:-1], ends[1:]
                rise, bend = (b - a) / 2, (a + b) / 2 - middles[name]
                turns = (abs(rise) < 2 * abs(bend)) & (abs(bend) > 1e-13 * abs(a))
                extreme = np.where(turns, middles[name] - rise * rise / np.where(turns, 4 * bend, 1), a)
                ranges[name] = np.minimum(np.minimum(a, b), extreme), np.maximum(np.maximum(a, b), extreme)
        open_ = np.zeros(len(edges) - 1, bool)
        if self._is_calm(values, ranges):
            return open_
        for least, most in bounds(self.levels, values, ranges):
            open_ |= least < most
        return open_

    def _is_calm(self, values: Mapping[str, Any], ranges: Mapping[str, tuple[Reals, Reals]]) -> bool:
        """Bounds cost more than a solver's step, so those found for wider ranges serve many steps."""
        asked = {name: (values[name],) * 2 for name in self._names - ranges.keys()}
        asked |= {name: (low.min(), high.max()) for name, (low, high) in ranges.items()}
        if self._calm and all(self._calm[n][0] <= low and high <= self._calm[n][1] for n, (low, high) in asked.items()):
            return True
        wider = {n: (a - self._margin * (b - a), b + self._margin * (b - a)) for n, (a, b) in asked.items()}
        found = bounds(self.levels, values, {name: tuple(np.c_[[*wider[name]]]) for name in ranges})
        calm = all(np.all(least == most) for least, most in found)
        self._calm, self._margin = (wider, min(2 * self._margin, 1e3)) if calm else ({}, max(self._margin / 4, 1))
        return calm


def smooth_parts(laws: Sequence[Expr], moving: Set[str]) -> list[Expr]:
    """The functions of time alone that have no jumps, for `pulses` to search."""

    def of_time_alone(expr: Expr) -> bool:
        return "time" in expr.names and expr.names.isdisjoint(moving)

    def jumps(expr: Expr) -> bool:
        return bool(levels_of([expr], {"time"}, jumps=True))

    within = [arg for node in walk(laws) if of_time_alone(node) and jumps(node) for arg in node.args]
    return [part for part in (*walk(laws, of_time_alone), *within) if of_time_alone(part) and not jumps(part)]


def pulses(parts: Iterable[Expr], values: Mapping[str, Any], start: float, end: float) -> Reals:
    """Times at which these functions of time stand out from their surroundings. A solver must not step over them."""
    found = [np.empty(0)]
    for part in parts:
        evaluate = Evaluator([part])
        edges = np.linspace(start, end, SCAN_PIECES + 1)
        low, high, area = edges[:-1], edges[1:], 0.0
        while 0 < len(low) <= _MOST_PIECES:
            middle = (low + high) / 2
            a, between, b = np.nan_to_num(
                evaluate({**values, "time": np.stack([low, middle, high])})[0], posinf=0, neginf=0
            )
            least, most, margin = np.minimum(a, b), np.maximum(a, b), 0.02 * np.maximum(abs(a), abs(b))
            area = max(area, float(abs(between) @ (high - low)))
            ((floor, ceiling),) = bounds([part], values, {"time": (low, high)})
            with np.errstate(all="ignore"):
                found.append(middle[np.maximum(between - most, least - between) > margin])
                excess = np.fmax(ceiling - most, least - floor)
                open_ = (excess > margin) & (excess * (high - low) > 1e-12 * area)
            open_ &= high - low > 2.0**-46 * max(abs(start), abs(end))
            low, high = np.concatenate([low[open_], middle[open_]]), np.concatenate([middle[open_], high[open_]])
    return np.unique(np.concatenate(found))

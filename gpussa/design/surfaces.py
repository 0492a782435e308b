"""The least of a noisy function, by quadratic surfaces fitted in a shrinking region (Box and Wilson, 1951)."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
import scipy.optimize

from gpussa.design.box import Box, spread_out
from gpussa.model.quantities import Reals

# From a point, a number of cells and a seed to a value, which is infinite where there is none.
Noisy = Callable[[Reals, int, int], float]

DOUBLINGS = 5  # of the cells
_LEAST_CELLS, _REPEATS, _MOST_MOVES, _MOST_ROUNDS = 16, 3, 8, 24


class SurfaceSearch:
    """`best` is always the best point so far. The points of one round share their seed."""

    def __init__(self, function: Noisy, box: Box, cells: int, rng: np.random.Generator) -> None:
        self._function, self._box, self._most_cells, self._rng = function, box, cells, rng
        self.best, self.level = box.start, 0

    @property
    def cells(self) -> int:
        return max(self._most_cells >> (DOUBLINGS - self.level), min(self._most_cells, _LEAST_CELLS))

    def run(self) -> None:
        box, size = self._box, len(self.best)
        points = np.vstack([box.start, spread_out(box.low, box.high, 20 * size, self._rng)])
        for kept in (3 * size, 1):
            points = points[np.argsort(self._measure(points), kind="stable")[:kept]]
            self.best = points[0]
        radius, moves = (box.high - box.low) / 5, 0
        for _ in range(_MOST_ROUNDS):
            outcome = self._round(radius)
            if outcome == "moved" and moves < _MOST_MOVES:
                moves += 1
            elif outcome == "misfit":
                radius = radius / 2
            elif self.level == DOUBLINGS:
                return
            else:
                self.level, radius = self.level + 1, radius * (0.7 if outcome == "clear" else 1)

    def _measure(self, points: Reals) -> Reals:
        seed = int(self._rng.integers(2**62))
        return np.array([self._function(point, self.cells, seed) for point in points])

    def _round(self, radius: Reals) -> str:
        box, size = self._box, len(self.best)
        low, high = np.maximum(self.best - radius, box.low), np.minimum(self.best + radius, box.high)
        around = np.vstack([self.best, spread_out(low, high, (size + 1) * (size + 2) + 3, self._rng)])
        values = self._measure(around)
        repeats = np.array([values[0], *(self._measure(around[:1])[0] for _ in range(_REPEATS))])
        if not np.isfinite([*values, *repeats]).all():
            self.best = around[values.argmin()]
            return "misfit"
        units = (around - low) / (high - low) * 2 - 1
        weights = np.linalg.lstsq(_terms(units), values, rcond=None)[0]
        fitted = _terms(units) @ weights
        residual = np.sqrt(((values - fitted) ** 2).sum() / (len(values) - len(weights)))
        noise, signal = repeats.std(ddof=1), fitted.std()
        if residual > 3 * noise + 1e-9 * abs(values).max() and residual > 0.1 * signal:
            self.best = around[values.argmin()]
            return "misfit"
        found = scipy.optimize.minimize(
            lambda unit: (_terms(unit[None]) @ weights - fitted[0])[0] / (signal or 1),
            units[fitted.argmin()],
            bounds=[(-1, 1)] * size,
        )
        self.best = np.select([found.x <= -1, found.x >= 1], [low, high], low + (found.x + 1) / 2 * (high - low))
        cramped = ((found.x <= -1) & (low > box.low)) | ((found.x >= 1) & (high < box.high))
        if cramped.any() and -found.fun * signal > residual:
            return "moved"
        return "clear" if signal > 3 * min(noise, residual) else "noisy"


def _terms(units: Reals) -> Reals:
    columns = [np.ones(len(units)), *units.T]
    return np.column_stack([a * b for a, b in combinations_with_replacement(columns, 2)])

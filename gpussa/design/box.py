"""The parameters that a search may vary, and the coordinates in which it moves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpussa.errors import ModelError, notify
from gpussa.model.names import excerpt, few
from gpussa.model.network import Network
from gpussa.model.quantities import Reals, reals
from gpussa.model.settings import require_settable

_LINEAR_UNITS = 10  # across the range of a parameter that may be 0


class Box:
    """A parameter with positive bounds moves by its logarithm."""

    def __init__(self, network: Network, vary: object, fixed: Mapping[str, Any], start: float) -> None:
        given = network._by_name(vary, "vary")
        if not given:
            raise ModelError("vary must give bounds to one or more parameters, as in vary={'k': (0.1, 10)}.")
        for name, bounds in given.items():
            require_settable(network, name, network.parameters, "vary", "a parameter of the network")
            ends = reals(bounds, f"The bounds of {name}")
            if len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
                raise ModelError(
                    f"The bounds of {name} must be two finite numbers, the lower first, not {excerpt(bounds)}."
                )
            if name in fixed:
                raise ModelError(f"{name} is both varied and set. Remove one of the two.")
        self.names, self.bounds = list(given), np.array(list(given.values()), np.float64).T
        self.logarithmic, self._unit = self.bounds[0] > 0, (self.bounds[1] - self.bounds[0]) / _LINEAR_UNITS
        self.low, self.high = map(self._coordinates, self.bounds)
        plain = {name: value for name, value in fixed.items() if isinstance(value, float)}
        own = network._start_values(start, plain, whole=False, levels=lambda _: 0.5)
        self.start = self._coordinates(np.clip([own[name] for name in given], *self.bounds))

    def _coordinates(self, values: Reals) -> Reals:
        return np.where(self.logarithmic, np.log(np.where(self.logarithmic, values, 1)), values / self._unit)

    def values(self, point: Reals) -> dict[str, float]:
        values = np.where(self.logarithmic, np.exp(point * self.logarithmic), point * self._unit)
        values = np.select([point <= self.low, point >= self.high], list(self.bounds), values)
        return dict(zip(self.names, values.tolist(), strict=True))

    def slopes(self, point: Reals) -> Reals:
        """Of each parameter by its coordinate."""
        return np.where(self.logarithmic, list(self.values(point).values()), self._unit)

    def notice_bounds(self, point: Reals, spared: tuple[str, ...] = ()) -> None:
        near = np.minimum(point - self.low, self.high - point) <= 1e-3 * (self.high - self.low)
        found = [
            f"{name} = {value:.4g}"
            for (name, value), edge in zip(self.values(point).items(), near, strict=True)
            if edge and name not in spared
        ]
        if found:
            notify(f"The best point lies on a bound: {few(found)}. A better one may lie beyond, so widen vary.")


def spread_out(low: Reals, high: Reals, count: int, rng: np.random.Generator) -> Reals:
    """A Latin hypercube."""
    ranks = rng.permuted(np.tile(np.arange(count), (len(low), 1)), axis=1).T
    return np.asarray(low + (ranks + rng.random(ranks.shape)) / count * (high - low))

"""The likelihood of single-cell data, from the master equation."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpussa.design.box import Box
from gpussa.design.measurements import Measurements, Sample
from gpussa.design.scoring import Local
from gpussa.errors import SimulationError
from gpussa.master.solving import master_equation
from gpussa.model.network import Network
from gpussa.model.quantities import Integers, Reals
from gpussa.results.solution import Solution

_TOLERANCE, _STEP = 1e-8, 1e-3
_UNRESOLVED = 1e-11  # a probability that the solver may not have kept
_RESOLVED = 1e-6


class _Distribution(NamedTuple):
    outcomes: Any  # over (outcome, species), as records, in order
    probabilities: Reals
    mean: Reals
    width: Reals

    def log_at(self, counts: Integers) -> Reals:
        """A faint tail lies under it, which leads a search back to data that the model cannot reach."""
        wanted = _as_records(counts)
        places = np.searchsorted(self.outcomes, wanted).clip(max=len(self.outcomes) - 1)
        held = np.where(self.outcomes[places] == wanted, self.probabilities[places], 0)
        tail = np.log(_UNRESOLVED) - 4 * np.log1p(abs(counts - self.mean) / self.width).sum(axis=1)
        return np.asarray(np.log(held + np.exp(np.maximum(tail, -700))))


class Likelihood:
    resolution, inflation = 2e-3, 1.0

    def __init__(
        self, network: Network, data: Measurements, box: Box, options: Mapping[str, Any], max_states: int
    ) -> None:
        self._network, self._data, self._box, self._options, self.max_states = network, data, box, options, max_states
        self._samples = [sample for samples in data.values() for sample in samples]
        self._last: tuple[bytes, list[_Distribution]] = (b"", [])

    def sharpen(self) -> bool:
        return False

    def near(self, point: Reals) -> Local:
        here, size = self.distributions(point), len(point)
        steps = np.where(point + _STEP < self._box.high, _STEP, -_STEP)
        beside = [self.distributions(point + step) for step in np.diag(steps)]
        gradient, information, surprise, variance = np.zeros(size), np.zeros((size, size)), 0.0, 0.0
        reachable = True
        for at, (sample, own) in enumerate(zip(self._samples, here, strict=True)):
            likely, cells = own.probabilities > _RESOLVED, len(sample.counts)
            counts = np.vstack([sample.counts, own.outcomes[likely].view(">i8").reshape(-1, len(sample.species))])
            logs, weights = own.log_at(counts), own.probabilities[likely]
            scores = np.array([other[at].log_at(counts) - logs for other in beside]) / steps[:, None]
            gradient -= scores[:, :cells].clip(-_steepest(scores[:, cells:]), _steepest(scores[:, cells:])).sum(axis=1)
            information += cells * (scores[:, cells:] * weights) @ scores[:, cells:].T
            expected = float(weights @ logs[cells:])
            surprise += cells * expected - logs[:cells].sum()
            variance += cells * float(weights @ (logs[cells:] - expected) ** 2)
            reachable &= bool(logs[:cells].min() > np.log(10 * _UNRESOLVED))
        gradient -= steps / 2 * information.diagonal()  # the leading error of a forward difference
        plausible = reachable and surprise <= 5 * np.sqrt(variance) + 10
        return Local(self._misfit(here), gradient, information, np.zeros(size), self._elsewhere, plausible)

    def _misfit(self, found: list[_Distribution]) -> float:
        return -sum(float(own.log_at(sample.counts).sum()) for own, sample in zip(found, self._samples, strict=True))

    def _elsewhere(self, point: Reals) -> float:
        try:
            return self._misfit(self.distributions(point))
        except SimulationError:
            return np.inf

    def distributions(self, point: Reals) -> list[_Distribution]:
        if self._last[0] != point.tobytes():
            found = []
            for condition, samples in self._data.items():
                times = sorted({sample.time for sample in samples})
                options = {
                    **self._options,
                    "parameters": {**self._options["parameters"], **dict(condition), **self._box.values(point)},
                }
                solution = master_equation(
                    self._network, times, tolerance=_TOLERANCE, max_states=self.max_states, progress=False, **options
                )
                found += [_marginal(solution, times.index(sample.time), sample) for sample in samples]
            self._last = point.tobytes(), found
        return self._last[1]

    def histogram(self, point: Reals, sample: int, species: int) -> tuple[Reals, Reals]:
        """Edges, and the probability between them."""
        own = self.distributions(point)[sample]
        counts = own.outcomes.view(">i8").reshape(len(own.outcomes), -1)[:, species].astype(np.int64)
        shares = np.bincount(counts.clip(0), own.probabilities).astype(np.float64)
        return np.arange(len(shares) + 1.0), shares


def _steepest(scores: Reals) -> Reals:
    """A count at the rim of the solver's states can drop out of them between two near points."""
    return np.asarray(4 * abs(scores).max(axis=1, keepdims=True, initial=0) + 10)


def _as_records(counts: Integers) -> Any:
    return np.ascontiguousarray(counts, ">i8").view(f"V{8 * counts.shape[1]}")[:, 0]


def _marginal(solution: Solution, at: int, sample: Sample) -> _Distribution:
    counts = np.column_stack([next(iter(solution._whole_values(name, slice(at, at + 1)))) for name in sample.species])
    weights = solution._snapshots[at].probabilities.clip(0)
    outcomes, places = np.unique(_as_records(counts), return_inverse=True)
    mean = weights @ counts
    return _Distribution(
        outcomes, np.bincount(places, weights).astype(np.float64), mean, 1 + np.sqrt(weights @ (counts - mean) ** 2)
    )

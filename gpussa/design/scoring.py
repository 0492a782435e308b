"""Fisher's method of scoring within bounds, and the errors that its information gives."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import scipy.optimize

from gpussa.design.box import Box
from gpussa.model.quantities import Reals

_LONGEST_STEP, _MOST_STEPS, _MOST_HALVINGS = 1.5, 60, 6
_WIDEST = 1.5  # standard error of a coordinate. Its 95% interval then spans a factor of 360
_CLEAR = 6.0  # times the information that noise alone would seem to give


class Local(NamedTuple):
    """The misfit, a negative log-likelihood, near one point."""

    misfit: float
    gradient: Reals
    information: Reals
    noise: Reals  # what the errors of simulated derivatives add to the diagonal of the information
    elsewhere: Callable[[Reals], float]  # the misfit at another point, infinite if it cannot be found
    plausible: bool  # whether the model could have given the data


class Criterion(Protocol):
    @property
    def resolution(self) -> float:
        """The least gain in misfit that it can tell."""

    @property
    def inflation(self) -> float:
        """Of the variances, for its own noise."""

    def near(self, point: Reals) -> Local: ...

    def sharpen(self) -> bool:
        """Work harder from now on, if that is possible."""


class Scoring:
    """`best` is always the best point so far, and `local` was found there or one short step before."""

    def __init__(self, criterion: Criterion, box: Box, start: Reals, report: Callable[[Reals], None]) -> None:
        self._criterion, self._box, self._report = criterion, box, report
        self.best, self.local, self.converged = start, criterion.near(start), False

    def run(self) -> None:
        criterion, self.converged = self._criterion, False
        for _ in range(_MOST_STEPS):
            self._report(self.best)
            local, step = self.local, self._step()
            gain = -local.gradient @ step - step @ local.information @ step / 2
            if gain < criterion.resolution:
                self.best, self.converged = self._moved(step), True
                return
            for _ in range(_MOST_HALVINGS):
                if local.elsewhere(self._moved(step)) < local.misfit + criterion.resolution:
                    break
                step = step / 3
            else:
                self.converged = bool(gain < 1)
                return
            self.local, self.best = criterion.near(self._moved(step)), self._moved(step)

    def refine(self) -> None:
        """Until the information stands clear of its noise, or cannot be made to."""
        while self._criterion.sharpen():
            self.local = self._criterion.near(self.best)
            self.run()
            strengths, _, floors = self._directions()
            if ((strengths > 8 * _CLEAR * floors) | (_CLEAR * floors < _WIDEST**-2)).all():
                return

    def _moved(self, step: Reals) -> Reals:
        return np.clip(self.best + step, self._box.low, self._box.high)

    def _step(self) -> Reals:
        """Damped a little, so that it does not wander where the data say nothing."""
        local, box = self.local, self._box
        strengths, directions = np.linalg.eigh(local.information + np.diag(_CLEAR * local.noise + 0.1))
        root = np.sqrt(strengths.clip(0.1))[:, None] * directions.T
        limits = np.maximum(box.low - self.best, -_LONGEST_STEP), np.minimum(box.high - self.best, _LONGEST_STEP)
        return np.asarray(scipy.optimize.lsq_linear(root, -np.linalg.solve(root.T, local.gradient), limits, "bvls").x)

    def _directions(self) -> tuple[Reals, Reals, Reals]:
        strengths, directions = np.linalg.eigh(self.local.information)
        return strengths, directions, self.local.noise @ directions**2

    def errors(self) -> Reals:
        """Of the coordinates. They are infinite for any that moves along a direction which the data leave open."""
        strengths, directions, floors = self._directions()
        open_ = strengths < np.maximum(_WIDEST**-2, _CLEAR * floors)
        variances = directions**2 @ (1 / np.where(open_, _WIDEST**-2, strengths - floors)) * self._criterion.inflation
        return np.where((directions[:, open_] ** 2).sum(axis=1) > 0.01, np.inf, np.sqrt(variances))

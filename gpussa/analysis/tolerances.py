"""Absolute tolerances that follow each amount down, so that the rate equations are accurate at any size."""

import numpy as np

from gpussa.model.quantities import Reals

RELATIVE = 1e-9
NOISE = 1e3  # absolute tolerances, within which an amount cannot be told from 0
_ABSOLUTE, _OUTGROWN = 1e-13, 1e-4  # of an amount's scale
# How far an amount is followed below its own peak, and below the highest peak. Each depth is given up after so many
# steps, as in a fast decay it must be.
_DEPTHS = ((1e-280, 1e-289, 20_000), (1e-24, 1e-33, 40_000), (1e-6, 1e-15, np.inf), (1e-6, 1e-6, np.inf))
# A solver that needs a new Jacobian this often is fighting the rounding of a law, as of a difference of large totals.
_REVIEW_STEPS, _MOST_JACOBIANS = 1000, 220


class Tolerances:
    def __init__(self, count: int) -> None:
        self.peaks, self._scales, self._guessed = np.zeros(count), np.ones(count), np.ones(count, bool)
        self._depths, self._steps, self._jacobians = list(_DEPTHS), 0, 0

    def absolute(self, amounts: Reals, slopes: Reals, span: float, time: float) -> Reals:
        sizes = abs(amounts)
        self.peaks = np.maximum(self.peaks, sizes)
        hints = np.concatenate([sizes, np.nan_to_num(abs(slopes)) * span])
        # One that is about to pass through zero can be followed only as closely as the clock allows.
        scales = np.fmax(np.maximum(sizes, self._floors()), abs(slopes) * abs(time) * 1e-6)
        self._guessed = self.peaks == 0
        self._scales = np.where(
            self._guessed,
            1e-4 * hints[hints > 0].min(initial=1.0),
            np.where(sizes > 0, scales, np.maximum(scales, 1e-8 * self.peaks)),
        )
        self._sizes = sizes
        return np.clip(_ABSOLUTE * self._scales, 1e-300, 1e300)

    def are_outgrown(self, amounts: Reals, settled: bool) -> bool:
        """After each step. An amount that began at zero is judged once the solution has `settled` into its stride."""
        sizes, self._steps = abs(amounts), self._steps + 1
        np.maximum(self.peaks, sizes, out=self.peaks)
        if self._steps > self._depths[0][2]:
            return self.relax()
        if self._steps % _REVIEW_STEPS == 0:
            struggling, self._jacobians = self._jacobians > _MOST_JACOBIANS, 0
            if struggling and self.relax():
                return True
        fallen = (sizes < _OUTGROWN * np.minimum(self._scales, self._sizes)) & (
            self._scales * _OUTGROWN > self._floors()
        )
        if settled:
            fallen |= self._guessed & (sizes > 0) & (sizes < _OUTGROWN * self._scales)
        return bool(fallen.any())

    def without_noise(self, amounts: Reals) -> Reals:
        """Over (species, time). One that is no longer followed down flickers about 0, and must cross no threshold."""
        if len(self._depths) > 2:
            return amounts
        return np.where(abs(amounts) < NOISE * _ABSOLUTE * self._scales[:, None], 0.0, amounts)

    def count_jacobian(self) -> None:
        self._jacobians += 1

    def relax(self) -> bool:
        """Ask for less, if there is less to ask for."""
        if len(self._depths) == 1:
            return False
        del self._depths[0]
        return True

    def _floors(self) -> Reals:
        own, highest, _ = self._depths[0]
        floors: Reals = np.maximum(own * self.peaks, max(1e-280, highest * self.peaks.max(initial=0)))
        return floors

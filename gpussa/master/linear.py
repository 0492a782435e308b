"""Solving (diagonal - inflow) x = right, a sparse matrix whose columns are diagonally dominant."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from gpussa.master import loops
from gpussa.model.quantities import Reals

_MOST_WORK = 3e9  # entries visited by the iterations of one solve
_MOST_RESTARTS = 4


class Solver:
    """By SuperLU where the states are thin, or else by BiCGSTAB with symmetric Gauss-Seidel sweeps."""

    def __init__(self, inflow: Any, diagonal: Reals, *, thin: bool) -> None:
        self._inflow, self._diagonal, self._factors = inflow, diagonal, None
        if thin:
            matrix = (scipy.sparse.diags_array(diagonal * (1 + 2.0**-52)) - inflow).tocsc()
            options = {"diag_pivot_thresh": 0, "relax": 4, "panel_size": 4, "options": {"SymmetricMode": True}}
            self._factors = splu(matrix, "MMD_AT_PLUS_A", **options)

    def times(self, x: Reals) -> Reals:
        product: Reals = self._diagonal * x - self._inflow @ x
        return product

    def __call__(self, right: Reals, accuracy: float, guess: Reals | None = None) -> Reals:
        """The caller checks the residual, since iterations may run out."""
        if self._factors is not None:
            return np.asarray(self._factors.solve(right))
        inflow, shape = self._inflow, self._inflow.shape
        pattern = inflow.indptr.astype(np.int64), inflow.indices.astype(np.int32), inflow.data, self._diagonal
        matrix = LinearOperator(shape, self.times, dtype=float)
        sweeps = LinearOperator(shape, lambda x: loops.sweep(*pattern, x), dtype=float)
        scale, most = float(abs(right).max()) or 1.0, int(np.clip(_MOST_WORK / (8 * inflow.nnz + 1), 10, 3000))
        first = loops.sweep(*pattern, right / scale) if guess is None else guess / scale
        for _ in range(_MOST_RESTARTS):  # it breaks down if the first residual lies in a few states alone
            with np.errstate(all="ignore"):
                x, status = bicgstab(matrix, right / scale, first, rtol=accuracy, maxiter=most, M=sweeps)
            first = x if np.isfinite(x).all() else first
            if status >= 0:
                break
        return np.asarray(first * scale)

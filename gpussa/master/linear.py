"""Solving (diagonal - inflow) x = right, a sparse matrix whose columns are diagonally dominant."""

from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from gpussa.master import loops
from gpussa.model.quantities import Reals

_MOST_WORK = 3e9  # entries visited by the iterations of one solve


class Solver:
    """By SuperLU where the states are thin, or else by BiCGSTAB with symmetric Gauss-Seidel sweeps."""

    def __init__(self, inflow: Any, diagonal: Reals, *, thin: bool) -> None:
        self._inflow, self._diagonal, self._factors = inflow, diagonal, None
        if thin:
            matrix = (scipy.sparse.diags_array(diagonal * (1 + 2.0**-52)) - inflow).tocsc()
            options = {"diag_pivot_thresh": 0, "relax": 4, "panel_size": 4, "options": {"SymmetricMode": True}}
            self._factors = scipy.sparse.linalg.splu(matrix, "MMD_AT_PLUS_A", **options)

    def times(self, x: Reals) -> Reals:
        product: Reals = self._diagonal * x - self._inflow @ x
        return product

    def __call__(self, right: Reals, accuracy: float, guess: Reals | None = None) -> Reals:
        """The caller checks the residual, since iterations may run out."""
        if self._factors is not None:
            return np.asarray(self._factors.solve(right))
        inflow, shape = self._inflow, self._inflow.shape
        pattern = inflow.indptr.astype(np.int64), inflow.indices.astype(np.int32), inflow.data, self._diagonal
        matrix = scipy.sparse.linalg.LinearOperator(shape, self.times, dtype=float)
        sweeps = scipy.sparse.linalg.LinearOperator(shape, lambda x: loops.sweep(*pattern, x), dtype=float)
        scale, most = float(abs(right).max()) or 1.0, int(np.clip(_MOST_WORK / (8 * inflow.nnz + 1), 10, 3000))
        first = loops.sweep(*pattern, right / scale) if guess is None else guess / scale
        with np.errstate(all="ignore"):
            x = scipy.sparse.linalg.bicgstab(matrix, right / scale, first, rtol=accuracy, maxiter=most, M=sweeps)[0]
        return np.asarray((x if np.isfinite(x).all() else first) * scale)

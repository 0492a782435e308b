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
        inflow, diagonal, scale = self._inflow, self._diagonal, float(np.linalg.norm(right)) or 1.0
        inflow.sort_indices()
        starts, entries = inflow.indptr.astype(np.int64), (inflow.indices.astype(np.int32), inflow.data, diagonal)
        is_earlier = entries[0] < np.repeat(np.arange(len(right), dtype=np.int32), np.diff(starts))
        middles = starts[:-1] + np.diff(np.append(0, is_earlier.cumsum(dtype=np.int32))[starts])

        def up(x: Reals) -> Any:
            return loops.sweep(starts[:-1], middles, *entries, x, False)

        def down(x: Reals) -> Any:
            return loops.sweep(middles, starts[1:], *entries, x, True)

        def between_sweeps(x: Reals) -> Any:
            """diagonal * up(times(down(x))), for which Eisenstat (1981) showed that the sweeps alone suffice."""
            swept = diagonal * down(x)
            return swept + diagonal * up(x - swept)

        matrix = LinearOperator(inflow.shape, between_sweeps, dtype=float)
        most = int(np.clip(_MOST_WORK / (3 * inflow.nnz + 1), 10, 3000))
        found = np.zeros(len(right)) if guess is None else guess
        for _ in range(_MOST_RESTARTS):  # it breaks down if the first residual lies in a few states alone
            rest = diagonal * up((right - self.times(found)) / scale)
            with np.errstate(all="ignore"):
                x, status = bicgstab(matrix, rest, rtol=0, atol=accuracy, maxiter=most)
            found = found + scale * down(x if np.isfinite(x).all() else rest)
            if status >= 0:
                break
        return found

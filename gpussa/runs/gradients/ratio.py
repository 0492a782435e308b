"""The centred likelihood ratio: the derivative of E[f] is Cov(f, score) + E[df/dp]."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpussa.engine.request import Request
from gpussa.model.expression import ZERO, Expr
from gpussa.model.quantities import Reals
from gpussa.runs.gradients.differences import Derivatives
from gpussa.runs.gradients.validity import along, score_direction
from gpussa.runs.groups import Estimates


class Ratio:
    """Its request taps the recorded quantities, any others, the derivatives of the first, and then the scores."""

    def __init__(self, request: Request, names: Sequence[str], others: Sequence[Expr] = ()) -> None:
        directions = {name: direction for name in names if (direction := score_direction(request, name))}
        recorded = request.structure.record
        slopes = {
            (q, p): along(expr, own) for q, expr in enumerate(recorded) for p, own in enumerate(directions.values())
        }
        self.explicit = {place: slope for place, slope in slopes.items() if slope != ZERO}
        self.names, self.recorded, self.watched = list(directions), len(recorded), len(recorded) + len(others)
        self.request = replace(
            request, tapped=(*recorded, *others, *self.explicit.values()), scored=(*directions.values(),)
        )

    def scores(self, values: Reals) -> Reals:
        return values[..., len(self.request.tapped) :]

    def moments(self, centred: Reals, means: Reals, scores: Reals) -> tuple[Reals, Reals]:
        """The derivatives of the means and the variances, over (group, sample, quantity, parameter), without bias."""
        cells, right = centred.shape[1], scores.transpose(0, 2, 1, 3)
        mean = centred[..., : self.recorded].transpose(0, 2, 3, 1) @ right / (cells - 1)
        var = (
            (centred * centred)[..., : self.recorded].transpose(0, 2, 3, 1)
            @ right
            * (cells / ((cells - 1) * (cells - 2)))
        )
        for tap, (q, p) in enumerate(self.explicit, self.watched):
            mean[..., q, p] += means[..., tap]
            var[..., q, p] += 2 * (centred[..., q] * centred[..., tap]).sum(axis=1) / (cells - 1)
        return mean, var

    def sound(self, found: Estimates, keys: Sequence[str]) -> dict[str, Derivatives]:
        """Of the parameters whose score has the mean 0, as it must. It has not where cells miss a rare firing."""
        held: Any = np.all(np.isfinite(found.mean["score"]) & ~found.beyond_chance("score", 1e-6), axis=0).tolist()
        return {
            name: Derivatives(
                {key: values[..., at] for key, values in found.mean.items() if key in keys},
                {key: values[..., at] for key, values in found.sem.items() if key in keys},
                np.zeros(self.request.points),
            )
            for at, name in enumerate(self.names)
            if held[at]
        }

"""The points of a sweep: every combination of some values, or the rows of a table."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gpussa.errors import ModelError
from gpussa.model.network import Network
from gpussa.model.quantities import Reals, reals
from gpussa.model.settings import require_settable

Sweep = dict[str, Reals]


class Paired(dict[str, Any]):
    """Columns of one length, whose rows are the points."""


def check_sweep(network: Network, sweep: Any, settings: Collection[str]) -> Sweep:
    axes = Paired() if hasattr(sweep, "columns") or isinstance(sweep, Paired) else Sweep()
    if hasattr(sweep, "columns"):
        if not len(sweep.columns) or len(set(sweep.columns)) < len(sweep.columns):
            raise ModelError("A table of sweep points needs one or more columns, each name once.")
        sweep = {name: sweep[name] for name in sweep.columns}
    for name, values in network._by_name(sweep, "sweep").items():
        require_settable(network, name, network._starts, "sweep", "a parameter or a species of the network")
        if name in settings:
            raise ModelError(f"{name} is both swept and set. Remove one of the two.")
        axes[name] = reals(values, f"The sweep of {name}")
        if not isinstance(axes, Paired) and len(np.unique(axes[name])) < len(axes[name]):
            raise ModelError(f"The sweep of {name} repeats a value. List each once, and raise cells for more runs.")
    return axes


def sweep_shape(sweep: Mapping[str, Reals]) -> tuple[int, ...]:
    return tuple(map(len, sweep.values()))[: 1 if isinstance(sweep, Paired) else None]


def values_at(sweep: Mapping[str, Reals], points: Any = None) -> dict[str, Any]:
    """Each swept name's value at the points with these numbers, or else at all."""
    shape = sweep_shape(sweep)
    points = np.arange(math.prod(shape)) if points is None else points
    places = [points] * len(sweep) if len(shape) < 2 else np.unravel_index(points, shape)
    return {name: values[at] for (name, values), at in zip(sweep.items(), places, strict=True)}

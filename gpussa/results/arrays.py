"""A run's arrays with their dimensions and labels."""

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpussa.results.run import Run

if TYPE_CHECKING:
    import xarray

# Each but the per-cell values has the sweep points, flattened, as its first axis.
Arrays = Mapping[str, NDArray[Any]]

_DIMENSIONS = {
    "mean": ("time", "species"),
    "var": ("time", "species"),
    "cov": ("time", "species", "other"),
    "trajectories": ("cell", "time", "species"),
    "time_average": ("cell", "time", "species"),
    "stop_time": ("cell",),
    "firings_by_reaction": ("reaction",),
    "histogram": ("time", "count"),
}


def labelled(run: Run, arrays: Arrays, key: str, name: str | None = None) -> "xarray.DataArray":
    import xarray

    data, coords = arrays[key], dict[str, Any]()
    if key.startswith("per_cell"):
        inner: tuple[str, ...] = ("cell",)
    else:
        inner = _DIMENSIONS[key.rstrip("_0123456789")]
        coords = dict(zip(run.sweep_dimensions(), run.request["sweep"].values(), strict=True))
        data = data.reshape(*map(len, coords.values()), *data.shape[1:])
    labels = {"time": run.request["times"], "species": run.request["record"], "other": run.request["record"]}
    if "reaction" in inner:
        labels["reaction"] = _distinct([reaction.label for reaction in run.network.reactions])
    for dimension, size in zip(inner, data.shape[len(coords) :], strict=True):
        coords[dimension] = labels[dimension] if dimension in labels else np.arange(size)
    return xarray.DataArray(data, coords, tuple(coords), name=name or key)


def _distinct(labels: list[str]) -> list[str]:
    """Two reactions may have one equation. The later ones are numbered."""
    seen, found = Counter[str](), []
    for label in labels:
        seen[label] += 1
        found.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return found

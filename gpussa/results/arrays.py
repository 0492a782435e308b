"""A run's arrays with their dimensions and labels."""

from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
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


_MOST_LABELS_KEPT = 10_000


def labelled(run: Run, arrays: Arrays, key: str, name: str | None = None) -> "xarray.DataArray":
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
    return with_labels(data, coords, name or key)


def with_labels(data: NDArray[Any], coords: Mapping[str, Any], name: str) -> "xarray.DataArray":
    """Building indexes takes longer than a short run, so small ones are kept. They cannot be changed."""
    if sum(data.shape) > _MOST_LABELS_KEPT:
        import xarray

        return xarray.DataArray(data, dict(coords), tuple(coords), name=name)
    forms = tuple(
        (key, (own.dtype.str, own.tobytes()) if isinstance(own, np.ndarray) else (None, tuple(own)))
        for key, own in coords.items()
    )
    return _template(forms, name).copy(deep=False, data=data)


@lru_cache(maxsize=32)
def _template(forms: tuple[tuple[str, tuple[Any, ...]], ...], name: str) -> "xarray.DataArray":
    import xarray

    coords = {key: np.frombuffer(own[1], own[0]) if own[0] else list(own[1]) for key, own in forms}
    return xarray.DataArray(np.broadcast_to(0.0, tuple(map(len, coords.values()))), coords, tuple(coords), name=name)


def _distinct(labels: list[str]) -> list[str]:
    """Two reactions may have one equation. The later ones are numbered."""
    seen, found = Counter[str](), []
    for label in labels:
        seen[label] += 1
        found.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return found

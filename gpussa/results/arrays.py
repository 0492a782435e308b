"""A run's arrays with their dimensions and labels."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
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
    "sem": ("time", "species"),
    "var_sem": ("time", "species"),
    "cov": ("time", "species", "other"),
    "trajectories": ("cell", "time", "species"),
    "time_average": ("cell", "time", "species"),
    "stop_time": ("cell",),
    "firings_by_reaction": ("reaction",),
    "histogram": ("time", "count"),
    "sensitivity_step": ("parameter",),
}
SHARED = ("per_cell", "edges")  # the arrays that all sweep points have in common

_MOST_LABELS_KEPT = 10_000


def labelled(run: Run, arrays: Arrays, key: str, name: str | None = None) -> "xarray.DataArray":
    data, request = arrays[key], run.request
    if key.startswith("per_cell"):
        return with_labels(data, {"cell": np.arange(len(data))}, name or key)
    measure = key if key in _DIMENSIONS else key.removeprefix("sensitivity_").removeprefix("sem_")
    inner = [*_DIMENSIONS[measure.rstrip("_0123456789")], *["parameter"] * (measure != key)]
    labels = {"time": request.get("times"), "species": request["record"], "other": request["record"]}
    labels["parameter"] = request.get("sensitivity")
    if labels["time"] is None:  # averaged over time
        inner.remove("time")
    if "reaction" in inner:
        labels["reaction"] = _distinct([reaction.label for reaction in run.network.reactions])
    coords: dict[str, Any] = dict(zip(run.swept_labels(), request["sweep"].values(), strict=True))
    beside = {}
    if run.paired:
        coords, beside = {"point": np.arange(len(data))}, {name: ("point", values) for name, values in coords.items()}
    if "count" in inner and (edges := bin_edges(run, arrays, int(measure.rpartition("_")[2]))) is not None:
        along = inner[inner.index("count")] = "count" if edges.dtype.kind == "i" else "bin"
        labels["count"], beside["low"], beside["high"] = edges[:-1], (along, edges[:-1]), (along, edges[1:])
    data = data.reshape(*map(len, coords.values()), *data.shape[1:])
    for dimension, size in zip(inner, data.shape[len(coords) :], strict=True):
        coords[dimension] = labels[dimension] if dimension in labels else np.arange(size)
    array = with_labels(data, coords, name or key)
    return array.assign_coords(beside) if beside else array


def bin_edges(run: Run, arrays: Arrays, at: int) -> NDArray[Any] | None:
    """Both ends included, of any histogram but one with a last bin. They are integers if its values are."""
    bins = list(run.request["histogram"].values())[at]
    return np.concatenate([[-np.inf], bins, [np.inf]]) if isinstance(bins, np.ndarray) else arrays.get(f"edges_{at}")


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


def by_name(run: Run, arrays: Arrays, prefix: str, names: Iterable[str], option: str) -> dict[str, "xarray.DataArray"]:
    group = _Group({name: labelled(run, arrays, f"{prefix}_{at}", name) for at, name in enumerate(names)})
    group.name_of, group.advice = run.network._name, f"Pass {option} to simulate."
    return group


class _Group(dict[str, "xarray.DataArray"]):
    advice: str
    name_of: Callable[[str], str]

    def __missing__(self, name: str) -> "xarray.DataArray":
        if self.name_of(name) in self:
            return self[self.name_of(name)]
        raise KeyError(f"{name!r} is not among {list(self)}. {self.advice}")

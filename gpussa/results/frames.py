"""Each part of a result as a table in long form."""

from collections.abc import Callable
from typing import Any

import pandas
import xarray

from gpussa.errors import ModelError
from gpussa.results.quantiles import bin_ends
from gpussa.results.result import Result
from gpussa.results.solution import Solution


def frame_of(result: Result | Solution, kind: str) -> Any:
    if isinstance(result, Solution):
        if kind not in ("moments", "histogram"):
            raise ModelError(f"A solution of the master equation has moments and a histogram, and no {kind}.")
        if kind == "moments":
            return result._moments_frame()
        return pandas.concat(
            _long(probability=result.probability(name).assign_coords(species=name)) for name in result.request["record"]
        )[["time", "species", "count", "probability"]]
    return _FRAMES[kind](result)


def _long(**columns: xarray.DataArray) -> Any:
    """The labels, and then these columns."""
    first = next(iter(columns.values()))
    frame = first.to_dataframe(name="").reset_index().drop(columns="")
    for name, values in columns.items():
        frame = frame.rename(columns={name: f"{name}_sweep"}).assign(**{name: values.to_numpy().ravel()})
    return frame


def _histograms(result: Result) -> Any:
    if not result.histogram:
        raise ModelError("This result has no histogram. Run it with --histogram NAME=auto.")
    frames = []
    for name, cells in result.histogram.items():
        columns = {
            key: cells.copy(data=0 * cells.to_numpy() + own)
            for key, own in zip(("low", "high"), bin_ends(cells), strict=True)
        }
        columns |= {"cells": cells, "share": cells / result.cells}
        for parameter in result.request.get("sensitivity", ()):
            for key, group in (("share", result.sensitivity.histogram), ("sem", result.sensitivity.histogram_sem)):
                columns[f"d-{key}-by-{parameter}"] = group[name].sel(parameter=parameter)
        along = cells.dims[-1]
        frame = _long(
            **{key: own.drop_vars([c for c in own.coords if along in own[c].dims]) for key, own in columns.items()}
        ).drop(columns=along)
        frame.insert(list(frame).index("low"), "species", name)
        frames.append(frame)
    return pandas.concat(frames)


def _paths(result: Result) -> Any:
    if not result.request["keep"]:
        raise ModelError("This result has no kept paths. Run it with --keep N.")
    return _long(value=result.trajectories, time_average=result.time_average)


def _sensitivities(result: Result) -> Any:
    found = result.sensitivity
    frame = _long(**{"d-mean": found.mean, "d-mean-sem": found.sem, "d-var": found.var, "d-var-sem": found.var_sem})
    return frame.assign(**{"method" + "_used" * ("method" in frame): frame["parameter"].map(found.method)})


_FRAMES: dict[str, Callable[[Result], Any]] = {
    "moments": lambda result: result.to_pandas().reset_index(),
    "histogram": _histograms,
    "stop-times": lambda result: _long(stop_time=result.stop_time),
    "paths": _paths,
    "sensitivity": _sensitivities,
    "covariance": lambda result: _long(covariance=result.cov),
    "firings": lambda result: _long(firings=result.firings_by_reaction),
}

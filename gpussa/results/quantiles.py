"""Quantiles from a histogram."""

from typing import Any

import numpy as np
import xarray

from gpussa.errors import ModelError, notify
from gpussa.model.quantities import Reals, reals


def bin_ends(histogram: xarray.DataArray) -> tuple[Reals, Reals]:
    """Of the bins along its last dimension."""
    counts = histogram[histogram.dims[-1]]
    if "low" in counts.coords and counts["low"].ndim:
        return counts["low"].to_numpy().astype(np.float64), counts["high"].to_numpy().astype(np.float64)
    return counts.to_numpy().astype(np.float64), np.append(counts[1:], np.inf)


def quantiles(histogram: xarray.DataArray, levels: Any) -> xarray.DataArray:
    shares = reals(np.atleast_1d(levels), "The levels of quantile")
    if ((shares < 0) | (shares > 1)).any():
        raise ModelError("The levels of quantile are shares from 0 to 1, such as 0.05 for the 5th percentile.")
    along, cells = histogram.dims[-1], histogram.to_numpy()
    (low, high), reached = bin_ends(histogram), cells.cumsum(axis=-1)
    ranks = np.maximum(1, np.ceil(np.round(shares * reached.flat[-1], 6)))
    place = np.stack([(reached < rank).sum(axis=-1) for rank in ranks], -1)
    held = np.take_along_axis(cells, place, -1)
    within = (ranks - 0.5 - (np.take_along_axis(reached, place, -1) - held)) / held
    with np.errstate(invalid="ignore"):
        values = low[place] + within * (high - low)[place]
    if not (bounded := np.isfinite(values)).all():
        notify(f"Some quantiles of {histogram.name} lie in an open bin, and are NaN. Give it more bins, or 'auto'.")
    values = np.where(bounded, np.floor(values) if along == "count" else values, np.nan)
    frame = histogram.isel({along: 0}, drop=True)
    if "quantile" in frame.coords:
        frame = frame.rename(quantile="quantile_sweep")
    found = xarray.DataArray(
        values, {**frame.coords, "quantile": shares}, (*frame.dims, "quantile"), name=histogram.name
    )
    return found if np.ndim(levels) else found.squeeze("quantile")

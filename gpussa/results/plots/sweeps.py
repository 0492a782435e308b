"""A statistic over a sweep, drawn so that sampling error cannot pass for structure."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import chdtri

from gpussa.model.quantities import Reals
from gpussa.results.figures import BLUE
from gpussa.results.plots.marks import fit_axis, heat_map
from gpussa.results.plots.panels import caption
from gpussa.results.plots.view import STATISTICS, View

_MOST_NAMED_POINTS = 6
_LEAST_SPAN, _FLAT_SPAN = 16, 60  # of a scale, in standard errors


def draw_sweep(view: View, statistic: str, name: str, panel: Axes) -> None:
    points = view.free(2)
    axes = [np.arange(len(points), dtype=np.float64)] if view.run.paired else [view.sweep[own] for own in view.open[:2]]
    points, axes = points[np.ix_(*map(np.argsort, axes))], list(map(np.sort, axes))
    value, error = (own[points, view.last] for own in view.statistic(statistic, name))
    label, (flat, limits) = f"{STATISTICS[statistic]} {view.label(name)}", _scale(value, error)
    edges = [fit_axis(panel, side, own) for side, own in zip(("x", "y"), axes, strict=False)]  # type: ignore[arg-type]
    if len(axes) == 2:
        heat_map(panel, edges[0], edges[1], value, label, vmin=limits[0], vmax=limits[1])
        panel.set_ylabel(view.label(view.open[1]))
    else:
        line = "" if view.run.paired else "-"
        panel.errorbar(
            axes[0],
            value,
            2 * error,
            fmt="o" * (len(value) <= 40 or not line) + line,
            color=BLUE,
            markersize=4,
            label="± two standard errors",
        )
        if statistic == "mean":
            spread = view.statistic("std", name)[0][points, view.last]
            low = (value - spread).clip(0 if name in view.run.network._moving else -np.inf)
            style: dict[str, Any] = {"color": BLUE, "alpha": 0.18, "label": "± one standard deviation"}
            (panel.fill_between if line else panel.vlines)(
                axes[0], low, value + spread, linewidth=0 if line else 10, **style
            )
        elif limits[0] is not None and limits[1] is not None:
            panel.update_datalim([(axes[0][-1], limits[0]), (axes[0][-1], limits[1])])
        panel.set(ylabel=label, xlim=(edges[0][0], edges[0][-1]))
    panel.set_xlabel(view.label(view.open[0]))
    if view.run.paired and len(points) <= _MOST_NAMED_POINTS:
        panel.set_xticks(
            axes[0], [caption(view.where(point)).replace(", ", "\n") for point in points], fontsize="small"
        )
    title = caption(view.where(view.point, 2) | view.moment())
    panel.set_title(title + "\nall differences are within sampling error" * flat, fontsize="medium")


def _scale(value: Reals, error: Reals) -> tuple[bool, tuple[float | None, float | None]]:
    """Whether one value would explain them all, and the range to show."""
    known = np.isfinite(value) & (error > 0)
    if known.sum() < 2:
        return False, (None, None)
    low, high, typical = float(np.nanmin(value)), float(np.nanmax(value)), float(np.median(error[known]))
    scores = (value - np.nanmedian(value)) / np.where(known, error, typical)
    flat = bool(np.nansum((scores - np.nanmean(scores)) ** 2) < chdtri(known.sum() - 1, 1e-4))
    margin = max(0.0, (_FLAT_SPAN if flat else _LEAST_SPAN) * typical - (high - low)) / 2
    return flat, (max(low - margin, 0.0 if low >= 0 else -np.inf), high + margin)

"""Axes that suit their values, heat maps, and distributions."""

from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

from gpussa.model.quantities import Reals
from gpussa.results.figures import BLUE

_MOST_TICKED, _MOST_BINS = 7, 120

Side = Literal["x", "y"]


def fit_axis(panel: Axes, side: Side, values: Reals) -> Reals:
    """Give the axis a scale and ticks for these rising values. Returns the edges of the cells around them."""
    axis, positive = getattr(panel, f"{side}axis"), values[values > 0]
    if values[0] >= 0 and _is_logarithmic(positive):
        if values[0]:
            make_logarithmic(panel, side, values)
        else:  # zero goes one ordinary gap below the least of the others
            gap = float(np.median(np.diff(np.log10(positive))))
            decades = np.log10(positive[-1] / positive[0])
            getattr(panel, f"set_{side}scale")("symlog", linthresh=positive[0], linscale=0.9 * max(gap, decades / 12))
            ticks = 10.0 ** np.arange(np.ceil(np.log10(positive[0])), np.log10(positive[-1]) + 1e-9, 1 + decades // 7)
            axis.set_ticks([0, *ticks], [f"{tick:g}" for tick in (0, *ticks)])
    scale = axis.get_transform()
    centres = scale.transform(values)
    gaps = np.diff(centres) if len(centres) > 1 else np.ones(1)
    if len(values) <= _MOST_TICKED and gaps.min() >= np.ptp(centres) / 12:
        axis.set_ticks(values, [f"{value:.4g}" for value in values])
        axis.set_minor_locator(NullLocator())
    edges = [centres[0] - gaps[0] / 2, *(centres[:-1] + np.diff(centres) / 2), centres[-1] + gaps[-1] / 2]
    return np.asarray(scale.inverted().transform(np.array(edges)))


def make_logarithmic(panel: Axes, side: Side, values: Reals) -> None:
    """Over a short range, Matplotlib's own labels would run into each other."""
    getattr(panel, f"set_{side}scale")("log")
    if values.max() < 300 * values.min():
        axis = getattr(panel, f"{side}axis")
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def _is_logarithmic(values: Reals) -> bool:
    if len(values) < 3:
        return False
    even, logs = np.diff(values), np.diff(np.log(values))
    return bool(
        np.median(values) < 0.35 * (values[0] + values[-1]) and logs.std() / logs.mean() < even.std() / even.mean()
    )


def heat_map(panel: Axes, across: Reals, up: Reals, values: Reals, label: str, **style: Any) -> None:
    """`values` lies over (across, up), between these edges."""
    mesh = panel.pcolormesh(across, up, values.T, rasterized=True, **style)
    panel.figure.colorbar(
        mesh, ax=panel, label=label, extend="max" if mesh.get_clim()[1] < np.nanmax(values) else "neither"
    )


class Distribution(NamedTuple):
    edges: Reals  # an end is infinite if its bin is open
    shares: Reals  # with the bins last
    whole: bool  # whether the values are whole numbers

    def held(self, least: float = 0.0) -> tuple[float, float]:
        """The range that holds all bins with more than this share."""
        places = np.flatnonzero((self.shares > least).reshape(-1, self.shares.shape[-1]).any(axis=0))
        return float(self.edges[places[0]]), float(self.edges[places[-1] + 1])

    def readable(self, span: tuple[float, float] | None = None, most: int = _MOST_BINS) -> "Distribution":
        """Cut to the span, and merged until each bin is wide enough to see."""
        low, high = span or self.held()
        first = max(0, int(np.searchsorted(self.edges, low, "right")) - 3)
        end = min(len(self.edges) - 1, int(np.searchsorted(self.edges, high)) + 2)
        starts = np.arange(first, end, -(-(end - first) // most))
        apart = [
            at for at, edge in ((1, self.edges[0]), (end - 1, self.edges[end])) if np.isinf(edge) and first < at < end
        ]
        starts = np.union1d(starts, apart).astype(np.int64)
        return Distribution(
            self.edges[[*starts, end]], np.add.reduceat(self.shares[..., :end], starts, axis=-1), self.whole
        )

    def place(self, panel: Axes, side: Side, name: str) -> Reals:
        """Prepare the axis. Returns where the edges are drawn, with each open bin as wide as its neighbour."""
        inner, ends = self.edges[np.isfinite(self.edges)], np.isinf(self.edges[[0, -1]])
        axis = getattr(panel, f"{side}axis")
        if not self.whole and inner[0] > 0 and _is_logarithmic(inner):
            make_logarithmic(panel, side, inner)
        elif self.whole:
            axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        places = axis.get_transform().transform(inner)
        gap = float(np.median(np.diff(places))) if len(places) > 1 else 1.0
        places = np.array([*[places[0] - gap] * int(ends[0]), *places, *[places[-1] + gap] * int(ends[1])])
        notes = [f"first bin: below {inner[0]:g}"] * int(ends[0]) + [f"last bin: {inner[-1]:g} or more"] * int(ends[1])
        notes += [f"bins of {gap:g}"] * (self.whole and gap > 1)
        axis.set_label_text(name + ("\n" if side == "y" else " ") + f"({'; '.join(notes)})" if notes else name)
        return np.asarray(axis.get_transform().inverted().transform(places) - 0.5 * self.whole)

    def draw(self, panel: Axes, name: str, measure: str, label: str | None = None, colour: str = BLUE) -> Reals:
        edges = self.place(panel, "x", name)
        panel.stairs(self.shares, edges, fill=True, color=colour, label=label)
        panel.set_ylabel(measure)
        return edges

    def draw_in_time(self, panel: Axes, times: Reals, name: str, measure: str) -> None:
        # The few bins that hold most cells, at the start or once stopped, would wash out the rest.
        top = float(np.quantile(self.shares[self.shares > 1e-4], 0.97))
        heat_map(
            panel,
            fit_axis(panel, "x", times),
            self.place(panel, "y", name),
            self.shares,
            measure,
            norm=PowerNorm(0.5, 0, top),
        )
        panel.set_xlabel("time")

    def between(self, edges: Reals) -> Reals:
        """The shares between other edges, with each bin's spread evenly over it."""
        reached = np.append(0, self.shares.cumsum())
        return np.asarray(np.diff(np.interp(edges.clip(-1e300, 1e300), self.edges.clip(-1e299, 1e299), reached)))

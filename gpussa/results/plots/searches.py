"""The plots of `tune` and `fit`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from gpussa.errors import notify
from gpussa.model.quantities import Reals
from gpussa.results.figures import ORANGE, SKY, plain_label
from gpussa.results.plots.marks import Distribution, Side, make_logarithmic
from gpussa.results.plots.panels import Painter, caption, compose
from gpussa.system.display import counted
from gpussa.system.writing import PathLike

_MOST_PANELS = 36


def draw_trials(
    best: Mapping[str, float], logarithmic: Iterable[bool], trials: Reals, value: float, path: PathLike | None
) -> Figure:
    """A trial has its parameters, its cells and its value."""
    names, scales = list(map(plain_label, best)), list(logarithmic)
    *columns, cells, values = trials.reshape(-1, len(best) + 2).T
    wide = len(values) and 0 < 10 * values.min() < values.max()
    star = partial(
        Axes.plot, marker="*", color=ORANGE, markersize=14, markeredgecolor="white", linestyle="", label="best"
    )
    sizes = 10 + 30 * np.sqrt(cells / cells.max(initial=1))

    def scale(panel: Axes, side: Side, at: int) -> None:
        if scales[at] and len(values):
            make_logarithmic(panel, side, columns[at])

    def profile(at: int, panel: Axes) -> None:
        panel.scatter(columns[at], values, sizes, SKY, alpha=0.7, linewidths=0, label="trials, larger with more cells")
        star(panel, [*best.values()][at], value)
        panel.set(xlabel=names[at], ylabel="objective")
        if wide:
            make_logarithmic(panel, "y", values)
        scale(panel, "x", at)

    def plane(panel: Axes) -> None:
        marks = panel.scatter(columns[0], columns[1], sizes, values, norm=LogNorm() if wide else None, linewidths=0)
        panel.figure.colorbar(marks, ax=panel, label="objective")
        star(panel, *best.values())
        panel.set(xlabel=names[0], ylabel=names[1])
        scale(panel, "x", 0)
        scale(panel, "y", 1)

    painters: list[Painter] = [partial(profile, at) for at in range(len(best))]
    return compose(
        painters + [plane] * (len(best) == 2), f"The best of {counted(len(values), 'trial')}: {caption(best)}", path
    )


class Comparison(NamedTuple):
    species: str
    where: Mapping[str, float]
    counts: list[int]
    model: Callable[[], tuple[Reals, Reals]]  # edges, and the probability between them


def draw_comparisons(comparisons: Sequence[Comparison], path: PathLike | None) -> Figure:
    def paint(own: Comparison, panel: Axes) -> None:
        model = Distribution(*own.model(), whole=True)
        low, high = model.held(3e-3 * model.shares.max())
        low, high = min(low, *own.counts), max(high, max(own.counts) + 1)
        width = np.ceil((high - low) / np.clip(2 * np.sqrt(len(own.counts)), 8, 60))
        edges = np.arange(low, high + width, width)
        data = Distribution(edges, np.histogram(own.counts, edges - 0.5)[0] / len(own.counts), whole=True)
        drawn = data.draw(panel, plain_label(own.species), "share of cells", "data", SKY)
        panel.stairs(model.between(edges), drawn, color=ORANGE, linewidth=1.6, label="model")
        panel.set_title(f"{caption(own.where)} ({counted(len(own.counts), 'cell')})", fontsize="medium")

    shown = np.unique(np.linspace(0, len(comparisons) - 1, _MOST_PANELS).round().astype(int))
    title = "The fitted model over the data"
    if len(shown) < len(comparisons):
        title += f": {len(shown)} of {len(comparisons):,} panels"
        notify(f"The plot shows {len(shown)} of the {len(comparisons):,} times, conditions and species, evenly spread.")
    return compose([partial(paint, comparisons[at]) for at in shown], title, path)

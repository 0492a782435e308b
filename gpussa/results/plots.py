"""The plots that a result can draw of itself."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from xarray import DataArray

from gpussa.errors import ModelError, notify
from gpussa.model.names import name_list, require_known
from gpussa.model.quantities import Reals
from gpussa.results.arrays import Arrays, labelled
from gpussa.results.figures import (
    AMBER,
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    SKY,
    new_figure,
    plain_label,
    require_figure_path,
    save_figure,
)
from gpussa.results.run import Run, nearest_place
from gpussa.system.display import counted
from gpussa.system.writing import PathLike

KINDS = ("time", "sweep", "histogram", "survival")
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, AMBER)
_MOST_SPECIES = 12
_MOST_PATHS = 10


def draw(
    run: Run,
    arrays: Arrays,
    path: PathLike | None,
    kind: str | None,
    species: Iterable[str] | None,
    at: Mapping[str, float],
    ax: Axes | None,
) -> Figure:
    if path is not None:
        require_figure_path(path)
    plotter = _Plotter(run, arrays, at)
    painters = list(plotter.painters(kind, species))
    if ax is not None:
        if len(painters) > 1:
            raise ModelError(
                f"ax= takes one panel, and this plot has {len(painters)}. Choose a kind= and one species=."
            )
        figure, panels = ax.figure.figure, [ax]
    else:
        columns = 2 if len(painters) == 4 else min(3, len(painters))
        figure, panels = new_figure(math.ceil(len(painters) / columns), columns, shown=path is None)
        figure.suptitle(counted(run.request["cells"], "cell") + " at each sweep point" * bool(plotter.swept))
    for panel, paint in zip(panels, painters, strict=False):
        paint(panel)
    for unused in panels[len(painters) :]:
        unused.remove()
    keyed = [panel.get_legend_handles_labels() for panel in panels[: len(painters)]]
    if entries := {label: mark for marks, labels in keyed for mark, label in zip(marks, labels, strict=True)}:
        if ax is None:
            across = 3 if len(painters) == 1 else 6
            figure.legend(
                list(entries.values()), list(entries), loc="outside lower center", ncols=across, frameon=False
            )
        else:
            ax.legend(fontsize="small", framealpha=0.8, edgecolor="none")
    if path is not None:
        save_figure(figure, path)
    return figure


class _Plotter:
    def __init__(self, run: Run, arrays: Arrays, at: Mapping[str, float]) -> None:
        self.request, self.array = run.request, partial(labelled, run, arrays)
        self.run, self.name_of = run, run.network._name
        self.counts, self.swept = run.network._moving, run.sweep_dimensions()
        dimensions = dict(
            zip([*run.request["sweep"], *self.swept, "time"], [*self.swept, *self.swept, "time"], strict=True)
        )
        self.chosen: dict[str, float] = {}
        for name, value in run.network._by_name(at, "at").items():
            dimension = dimensions[require_known(name, dimensions, "at", "time or a swept name")]
            values = self.array("mean")[dimension].to_numpy()
            self.chosen[dimension] = values[nearest_place(values, value, name)]
        self.open = [name for name in self.swept if name not in self.chosen]

    def label(self, name: str) -> str:
        return plain_label(self.run.label(name))

    def painters(self, kind: str | None, species: Iterable[str] | None) -> Iterator[Callable[[Axes], None]]:
        request = self.request
        possible = {"time": True, "sweep": self.open, "histogram": request["histogram"], "survival": request["stop"]}
        if kind is not None and not possible[require_known(kind, KINDS, "kind", "a kind of plot")]:
            option = {"sweep": "a sweep= that at= leaves open", "histogram": "histogram=", "survival": "stop="}[kind]
            raise ModelError(f"A {kind} plot needs a run with {option}.")
        kinds = [kind] if kind else [k for k in KINDS if possible[k] and not (k == "time" and self.open)]
        known = dict.fromkeys(
            [*request["record"] * (kind != "histogram"), *list(request["histogram"]) * ("histogram" in kinds)]
        )
        names = [
            require_known(self.name_of(name), known, "species", "in this plot")
            for name in name_list(species or known, "species")
        ]
        recorded = [name for name in names if name in request["record"]] if kinds[0] in ("time", "sweep") else []
        if species is None and len(recorded) > _MOST_SPECIES:
            notify(
                f"The plot shows the first {_MOST_SPECIES} of {len(recorded)} species. "
                "Choose others with --record or species=."
            )
            recorded = recorded[:_MOST_SPECIES]
        yield from (partial(self.course if kinds[0] == "time" else self.sweep, name) for name in recorded)
        if "histogram" in kinds:
            yield from (
                partial(self.histogram, at, name) for at, name in enumerate(request["histogram"]) if name in names
            )
        if "survival" in kinds:
            yield self.survival

    def point(self, free: Iterable[str] = ()) -> dict[str, float]:
        """A value for each swept name but those in `free`: the chosen one, or else the first."""
        first = dict(zip(self.swept, (values[0] for values in self.request["sweep"].values()), strict=True))
        return {name: self.chosen.get(name, value) for name, value in first.items() if name not in free}

    def curves(self, panel: Axes) -> Iterator[tuple[dict[str, float], str, str | None]]:
        """Sweep points to draw together, each with its colour and label."""
        panel.set_title(_caption(fixed := self.point(self.open[:1])), fontsize="medium")
        if not self.open:
            yield fixed, BLUE, None
            return
        name, values = self.open[0], self.array("mean")[self.open[0]].to_numpy()
        shown = np.unique(np.linspace(0, len(values) - 1, len(_COLOURS)).round().astype(int))
        for value, colour in zip(values[shown], _COLOURS, strict=False):
            yield fixed | {name: value}, colour, _caption({name: value})

    def band(self, panel: Axes, along: str, where: dict[str, Any], colour: str, label: str | None) -> None:
        mean, std = self.array("mean").sel(where).sortby(along), self.array("var").sel(where).sortby(along) ** 0.5
        marker = "o" if mean.size <= 20 else None
        panel.plot(mean[along], mean, color=colour, label=label or "mean", marker=marker, markersize=4, zorder=3)
        if label is None:  # the bands of several sweep points would hide each other
            low = (mean - std).clip(0 if where["species"] in self.counts else -np.inf)
            spread = "± one standard deviation"
            panel.fill_between(mean[along], low, mean + std, color=colour, alpha=0.18, linewidth=0, label=spread)
        panel.set(xlabel=self.label(along), ylabel="mean " * bool(label) + self.label(where["species"]))

    def course(self, name: str, panel: Axes) -> None:
        for where, colour, label in self.curves(panel):
            self.band(panel, "time", {**where, "species": name}, colour, label)
        if not self.open:
            for at, path in enumerate(self.array("trajectories").sel({**self.point(), "species": name})[:_MOST_PATHS]):
                label = None if at else "single cells"
                panel.plot(
                    path["time"], path, color="0.45", linewidth=0.5, alpha=0.6, drawstyle="steps-post", label=label
                )
        panel.margins(x=0)

    def sweep(self, name: str, panel: Axes) -> None:
        where = self.point(self.open[:2]) | {"time": self.chosen.get("time", self.request["times"][-1])}
        if len(self.open) == 1:
            self.band(panel, self.open[0], {**where, "species": name}, BLUE, None)
        else:
            heat_map(panel, self.array("mean").sel({**where, "species": name}), f"mean {self.label(name)}")
        if _is_logarithmic(self.array("mean")[self.open[0]].to_numpy()):
            panel.set_xscale("log")
        panel.set_title(_caption(where), fontsize="medium")

    def histogram(self, at: int, name: str, panel: Axes) -> None:
        shares = self.array(f"histogram_{at}").sel(self.point()) / self.request["cells"]
        where, label = self.point(), f"{self.label(name)} (the last bin: {shares['count'].size - 1} or more)"
        if shares["time"].size == 1 or "time" in self.chosen:
            where["time"] = self.chosen.get("time", self.request["times"][-1])
            panel.bar(shares["count"], shares.sel(time=where["time"]), color=BLUE)
            panel.set(xlabel=label, ylabel="share of cells")
        else:
            # The few bins that hold most cells, at the start or once stopped, would wash out the rest.
            top = float(shares.where(shares > 0).quantile(0.97))
            heat_map(panel, shares, "share of cells", norm=PowerNorm(0.5, 0, top))
            panel.set_ylabel(label)
            panel.yaxis.set_major_locator(MaxNLocator(integer=True))
        panel.set_title(_caption(where), fontsize="medium")

    def survival(self, panel: Axes) -> None:
        times = np.linspace(self.request["start"], self.request["times"][-1], 2001)
        for where, colour, label in self.curves(panel):
            stopped = np.searchsorted(np.sort(self.array("stop_time").sel(where)), times, side="right")
            panel.plot(times, 1 - stopped / self.request["cells"], color=colour, label=label)
        panel.set(xlabel="time", ylabel=f"share of cells before {self.request['stop']}", ylim=(-0.02, 1.02))
        panel.margins(x=0)


def heat_map(panel: Axes, values: DataArray, label: str, **style: Any) -> None:
    """The first dimension runs across, and the second up."""
    values = values.sortby(list(values.dims))
    across, up = (values[name].to_numpy() for name in values.dims)
    mesh = panel.pcolormesh(_edges(across), _edges(up), values.T, rasterized=True, **style)
    panel.figure.colorbar(mesh, ax=panel, label=label, extend="max" if mesh.get_clim()[1] < values.max() else "neither")
    scales = ["log" if _is_logarithmic(axis) else "linear" for axis in (across, up)]
    panel.set(xlabel=values.dims[0], ylabel=values.dims[1], xscale=scales[0], yscale=scales[1])


def _is_logarithmic(values: Reals) -> bool:
    return bool(len(values) > 2 and values.min() > 0 and np.median(values) < 0.7 * (values.min() + values.max()) / 2)


def _edges(centres: Reals) -> Reals:
    if _is_logarithmic(centres):
        return np.exp(_even_edges(np.log(centres)))
    return _even_edges(centres)


def _even_edges(centres: Reals) -> Reals:
    gaps = np.diff(centres) if len(centres) > 1 else np.ones(1)
    return np.concatenate(
        [[centres[0] - gaps[0] / 2], centres[:-1] + np.diff(centres) / 2, [centres[-1] + gaps[-1] / 2]]
    )


def _caption(where: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in where.items())

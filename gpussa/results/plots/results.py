"""Which panels a result gets, and those of its course in time."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpussa.errors import ModelError
from gpussa.model.names import name_list, require_known
from gpussa.results.arrays import Arrays
from gpussa.results.figures import BLUE
from gpussa.results.periodograms import even_samples, mean_density
from gpussa.results.plots.marks import fit_axis
from gpussa.results.plots.panels import COLOURS, Painter, caption, compose, readable_few
from gpussa.results.plots.sweeps import draw_sweep
from gpussa.results.plots.view import STATISTICS, View
from gpussa.results.run import Run
from gpussa.system.display import counted
from gpussa.system.writing import PathLike

# What each kind needs of the run.
KINDS = {
    "time": "",
    "sweep": "a sweep= that at= leaves open",
    "histogram": "histogram=",
    "survival": "stop=",
    "sensitivity": "sensitivity=",
    "spectrum": "keep=",
}
_MOST_PATHS = 10


def draw(
    run: Run,
    arrays: Arrays,
    path: PathLike | None,
    kind: str | None,
    species: Iterable[str] | None,
    at: Mapping[str, float],
    ax: Axes | None,
    statistic: str | None,
) -> Figure:
    view, request = View(run, arrays, at), run.request
    kinds = _kinds(view, kind)
    allowed = ("mean", "var") if kind == "sensitivity" else STATISTICS if kinds[0] in ("time", "sweep") else ()
    if statistic is not None and not allowed:
        raise ModelError(f"A {kind} plot has no statistic. Remove it, or choose another kind.")
    chosen = "mean" if statistic is None else require_known(statistic, allowed, "statistic", "one of this plot")
    binned = list(request["histogram"]) if "histogram" in kinds else []
    known, note = dict.fromkeys([*request["record"] * (kind != "histogram"), *binned]), ""
    names = [
        require_known(run.network._name(name), known, "species", "in this plot")
        for name in name_list(species or known, "species")
    ]
    recorded = [name for name in names if name in request["record"]] if kind not in ("histogram", "survival") else []
    if species is None and recorded:
        recorded, note = readable_few(recorded, arrays["mean"], arrays["var"])
    by_species: dict[str, Callable[[View, str, str, Axes], None]] = {
        "time": _course,
        "sweep": draw_sweep,
        "sensitivity": _sensitivity,
        "spectrum": _spectrum,
    }
    painters: list[Painter] = []
    for own in kinds:
        painters += [
            partial(by_species[own], view, "mean" if own == "sensitivity" and chosen != "var" else chosen, name)
            for name in recorded
            if own in by_species
        ]
        painters += [partial(_histogram, view, name) for name in binned if own == "histogram" and name in names]
        painters += [partial(_survival, view)] * (own == "survival")
    cells = counted(request["keep" if kind == "spectrum" else "cells"], "cell")
    leaping = ", by leaping" * (request.get("method") == "leap")
    return compose(painters, cells + " at each sweep point" * bool(view.sweep) + leaping + note, path, ax)


def _kinds(view: View, kind: str | None) -> list[str]:
    has = {name: view.request.get(name) for name in ("histogram", "sensitivity")}
    has |= {"time": True, "sweep": view.open, "survival": view.request["stop"], "spectrum": view.request.get("keep")}
    if kind is None:
        return [name for name in KINDS if has[name] and name not in ("spectrum", "time" * bool(view.open))]
    if not has[require_known(kind, KINDS, "kind", "a kind of plot")]:
        raise ModelError(f"A {kind} plot needs a run with {KINDS[kind]}.")
    return [kind]


def _course(view: View, statistic: str, name: str, panel: Axes) -> None:
    times, (values, errors) = view.request["times"], view.statistic(statistic, name)
    plain, words = statistic == "mean" and not view.open, STATISTICS[statistic]
    spreads, band = (view.statistic("std", name)[0], "± one standard deviation") if plain else (2 * errors, None)
    for point, colour, label in view.curves(panel):
        value, spread = values[point], spreads[point]
        low = (value - spread).clip(0 if name in view.run.network._moving else -np.inf)
        panel.plot(
            times,
            value,
            color=colour,
            label=label or words.removesuffix(" of"),
            marker="o" * (len(times) <= 20),
            markersize=4,
            zorder=3,
        )
        legend = band or (None if label else "± two standard errors")
        if len(times) == 1:
            panel.errorbar(times, value, [value - low, spread], fmt="none", color=colour, capsize=6, label=legend)
        else:
            panel.fill_between(times, low, value + spread, color=colour, alpha=0.18, linewidth=0, label=legend)
    for at, path in enumerate(view.arrays["trajectories"][view.point, : _MOST_PATHS * plain]):
        style: dict[str, Any] = {"marker": "." * (len(times) == 1), "label": None if at else "single cells"}
        panel.plot(
            times,
            path[:, view.request["record"].index(name)],
            color="0.45",
            linewidth=0.5,
            alpha=0.6,
            drawstyle="steps-post",
            **style,
        )
    panel.set(xlabel="time", ylabel=f"{words} " * (not plain) + view.label(name))
    if len(times) == 1:
        fit_axis(panel, "x", times)
    else:
        panel.margins(x=0)


def _histogram(view: View, name: str, panel: Axes) -> None:
    times, where, found = view.request["times"], view.where(view.point), view.distribution(name)
    if len(times) == 1 or view.sample is not None:
        where |= view.moment()
        found._replace(shares=found.shares[view.last]).readable().draw(panel, view.label(name), "share of cells")
    else:
        found.readable().draw_in_time(panel, times, view.label(name), "share of cells")
    panel.set_title(caption(where), fontsize="medium")


def _survival(view: View, panel: Axes) -> None:
    times = np.linspace(view.request["start"], view.request["times"][-1], 2001)
    for point, colour, label in view.curves(panel):
        stopped = np.searchsorted(np.sort(view.arrays["stop_time"][point]), times, side="right")
        panel.plot(times, 1 - stopped / view.request["cells"], color=colour, label=label)
    panel.set(xlabel="time", ylabel=view.label(f"share of cells before {view.request['stop']}"), ylim=(-0.02, 1.02))
    panel.margins(x=0)


def _sensitivity(view: View, statistic: str, name: str, panel: Axes) -> None:
    column, times = view.request["record"].index(name), view.request.get("times", ())
    values, errors = (view.arrays[f"sensitivity_{key}{statistic}"][view.point][..., column, :] for key in ("", "sem_"))
    parameters, where = list(map(view.label, view.request["sensitivity"])), view.where(view.point)
    words = f"derivative of {STATISTICS[statistic]} {view.label(name)}"
    if len(times) > 1 and view.sample is None and len(parameters) <= len(COLOURS):
        for parameter, value, error, colour in zip(parameters, values.T, errors.T, COLOURS, strict=False):
            panel.plot(times, value, color=colour, label=f"by {parameter}")
            panel.fill_between(times, value - 2 * error, value + 2 * error, color=colour, alpha=0.18, linewidth=0)
        panel.axhline(0, color="0.6", linewidth=0.8, zorder=0)
        panel.set(xlabel="time", ylabel=f"{words}\n± two standard errors", xlim=(times[0], times[-1]))
    else:
        value, error = (own[view.last] if len(times) else own for own in (values, errors))
        panel.barh(
            range(len(value)),
            value,
            xerr=2 * error,
            color=BLUE,
            capsize=3,
            tick_label=[f"by {own}" for own in parameters],
        )
        panel.axvline(0, color="0.3", linewidth=0.8)
        panel.set(xlabel=f"{words} ± two standard errors", ylim=(len(value) - 0.4, -0.6))
        where |= view.moment()
    panel.set_title(caption(where), fontsize="medium")


def _spectrum(view: View, _: str, name: str, panel: Axes) -> None:
    first = len(view.request["times"]) // 2 if view.sample is None else view.sample
    times = even_samples(view.request["times"][first:])
    for point, colour, label in view.curves(panel):
        paths = view.arrays["trajectories"][point, :, first:, view.request["record"].index(name)]
        frequencies, mean, error = (own[1:] for own in mean_density(paths, times))
        panel.plot(frequencies, mean, color=colour, label=label)
        panel.fill_between(
            frequencies, (mean - 2 * error).clip(mean / 10), mean + 2 * error, color=colour, alpha=0.18, linewidth=0
        )
        if (mean > 0).any():
            panel.set_yscale("log")
    panel.set(xlabel=f"frequency, from time {times[0]:g} on", ylabel=f"power of {view.label(name)}", xscale="log")
    panel.margins(x=0)

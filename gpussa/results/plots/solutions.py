"""The plots of a solution of the master equation."""

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from gpussa.errors import ModelError
from gpussa.model.names import excerpt, name_list, require_known
from gpussa.results.figures import ORANGE, SKY, plain_label
from gpussa.results.plots.marks import Distribution, heat_map
from gpussa.results.plots.panels import Painter, caption, compose, readable_few
from gpussa.results.plots.view import View
from gpussa.results.result import Result
from gpussa.results.run import nearest_place
from gpussa.results.solution import Solution
from gpussa.system.display import counted
from gpussa.system.writing import PathLike

_VISIBLE = 1e-4  # of the greatest probability


def draw_solution(
    solution: Solution,
    path: PathLike | None,
    kind: str | None,
    species: Iterable[str] | None,
    at: Mapping[str, float],
    result: Result | None,
    ax: Axes | None,
) -> Figure:
    times, given, note = solution.request["times"], dict(at), ""
    single = "time" in given or result is not None or np.isfinite(times).sum() < 2
    kind = require_known(
        kind or ("histogram" if single else "time"), ("time", "histogram", "joint"), "kind", "a kind of plot"
    )
    sample = nearest_place(times, given.pop("time"), "time") if "time" in given else len(times) - 1
    if result is not None and not (isinstance(result, Result) and result.request["histogram"] and kind == "histogram"):
        raise ModelError(
            f"result= takes a Result with histogram=, for a plot of kind 'histogram', not {excerpt(result)}."
        )
    if given and result is None:
        raise ModelError(f"at= can pick only a time, not {', '.join(given)}. Remove that.")
    if species is not None:
        names = list(map(solution.network._name, name_list(species, "species")))
    elif result is not None:
        names = list(result.request["histogram"])
    else:
        names, note = readable_few(solution.request["record"], solution.mean.to_numpy(), solution.var.to_numpy())
    painters: list[Painter]
    if kind == "joint":
        if len(names) != 2:
            raise ModelError(f"A joint plot needs two species, not {len(names)}. Name them with species=.")
        painters = [partial(_joint, solution, names, sample)]
    elif kind == "time":
        painters = [partial(_in_time, solution, name) for name in names]
    else:
        # At infinity, a simulation is compared at its last sample.
        given |= {"time": times[sample]} if times[sample] < np.inf else {}
        view = None if result is None else View(result._run, result._arrays, given)
        painters = [partial(_at_one_time, solution, name, sample, view) for name in names]
    return compose(painters, f"The master equation, on {counted(solution.states, 'state')}{note}", path, ax)


def _label(solution: Solution, name: str) -> str:
    return plain_label(solution.network.labels.get(name, name))


def _distribution(solution: Solution, name: str, samples: object) -> Distribution:
    found = solution.probability(name)
    return Distribution(np.arange(found["count"][0], found["count"][-1] + 2.0), found.to_numpy()[samples], whole=True)  # type: ignore[call-overload]


def _in_time(solution: Solution, name: str, panel: Axes) -> None:
    times = solution.request["times"]
    if not np.isfinite(times).any():
        raise ModelError("A stationary solution has no course in time. Plot kind='histogram'.")
    found = _distribution(solution, name, np.isfinite(times))
    shown = found.readable(found.held(_VISIBLE * found.shares.max(axis=1).min()))
    shown.draw_in_time(panel, times[np.isfinite(times)], _label(solution, name), "probability")


def _at_one_time(solution: Solution, name: str, sample: int, view: View | None, panel: Axes) -> None:
    found = _distribution(solution, name, sample)
    span = found.held(_VISIBLE * found.shares.max())
    if view and name in view.request["histogram"]:
        cells = view.distribution(name)
        cells = cells._replace(shares=cells.shares[view.last])
        cells = cells.readable((min(span[0], cells.held()[0]), max(span[1], cells.held()[1])), 60)
        exact = cells._replace(shares=found.between(np.ceil(cells.edges)))
        edges = exact.draw(panel, _label(solution, name), "probability", "master equation", SKY)
        scale = panel.xaxis.get_transform()
        centres = scale.inverted().transform(np.convolve(scale.transform(edges), [0.5, 0.5], "valid"))
        error = 2 * np.sqrt(cells.shares * (1 - cells.shares) / view.request["cells"])
        label = f"{counted(view.request['cells'], 'cell')} at {caption(view.where(view.point) | view.moment())}"
        panel.errorbar(centres, cells.shares, error, fmt=".", color=ORANGE, linewidth=0.8, label=label)
    else:
        found.readable(span).draw(panel, _label(solution, name), "probability")
    panel.set_title(caption({"time": solution.request["times"][sample]}), fontsize="medium")


def _joint(solution: Solution, names: list[str], sample: int, panel: Axes) -> None:
    weights = solution._snapshots[sample].probabilities.clip(0)
    values = [next(iter(solution._whole_values(name, slice(sample, sample + 1)))) for name in names]
    sides = []
    for own in values:
        margin = Distribution(
            np.arange(own.min(), own.max() + 2.0), np.bincount(own - own.min(), weights).astype(np.float64), whole=True
        )
        sides.append(margin.readable(margin.held(_VISIBLE * margin.shares.max()), 80))
    shares = np.histogram2d(values[0], values[1], [side.edges - 0.5 for side in sides], weights=weights)[0]
    across, up = (
        sides[0].place(panel, "x", _label(solution, names[0])),
        sides[1].place(panel, "y", _label(solution, names[1])),
    )
    heat_map(panel, across, up, shares, "probability", norm=PowerNorm(0.5, 0))
    panel.set_title(caption({"time": solution.request["times"][sample]}), fontsize="medium")

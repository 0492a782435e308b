"""The marks that the experiments' figures share."""

from collections.abc import Iterable, Mapping

from matplotlib.axes import Axes

import gpussa
from gpussa.results.figures import BLUE


def draw_mean(panel: Axes, result: gpussa.Result, species: str, label: str, colour: str = BLUE) -> None:
    """The mean, in a band of two standard errors."""
    mean, error = (array.sel(species=species).to_numpy() for array in (result.mean, result.sem))
    times = result.request["times"]
    panel.fill_between(times, mean - 2 * error, mean + 2 * error, color=colour, alpha=0.25, linewidth=0)
    panel.plot(times, mean, color=colour, label=label)
    panel.set(xlabel="time", xlim=(times[0], times[-1]))


def draw_cells(panel: Axes, result: gpussa.Result, species: str, colours: Iterable[str]) -> None:
    times = result.request["times"]
    for path, colour in zip(result.trajectories.sel(species=species).to_numpy(), colours, strict=False):
        panel.plot(times, path, color=colour, linewidth=0.7, drawstyle="steps-post")
    panel.set(xlabel="time", xlim=(times[0], times[-1]))


def draw_target(panel: Axes, levels: Mapping[float, float], end: float, label: str | None = "set point") -> None:
    panel.stairs(
        list(levels.values()), [*levels, end], baseline=None, color="black", linestyle="--", label=label, zorder=4
    )


def mark_change(panel: Axes, time: float, label: str) -> None:
    panel.axvline(time, color="0.6", linewidth=0.8, zorder=0)
    panel.annotate(label, (time, 1), (4, -4), panel.get_xaxis_transform(), "offset points", va="top", color="0.3")

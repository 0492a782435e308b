"""What an experiment gives back, and the pieces that experiments share."""

import io
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import gpussa
from gpussa.results.figures import BLUE, save_figure
from gpussa.results.table import aligned, print_csv
from gpussa.writing import replacing


class Claim(NamedTuple):
    quantity: str
    expected: float | str  # a value from theory, or the paper's words
    measured: float
    error: float = math.nan  # the standard error, where the value is an estimate


@dataclass(frozen=True)
class Findings:
    title: str
    claims: list[Claim]
    figure: Figure
    tables: Mapping[str, gpussa.Result | Mapping[str, ArrayLike]]  # by the ending of their file's name

    def text(self) -> str:
        rows = [
            (
                name,
                expected if isinstance(expected, str) else f"{expected:.4f}",
                f"{measured:.4f}",
                f"{error:.4f}".replace("nan", "-"),
            )
            for name, expected, measured, error in self.claims
        ]
        return "\n".join([self.title, *aligned([("", "expected", "measured", "standard error"), *rows])])

    def write(self, folder: Path, name: str) -> list[Path]:
        paths = [folder / f"{name}.png", *(folder / f"{name}{ending}.csv" for ending in self.tables)]
        self.figure.suptitle(self.title, fontweight="bold")
        save_figure(self.figure, paths[0])
        for path, table in zip(paths[1:], self.tables.values(), strict=True):
            if isinstance(table, gpussa.Result):
                table.save(path)
                continue
            text = io.StringIO()
            print_csv(list(table), np.column_stack(list(table.values())), text)
            with replacing(path) as file:
                file.write(text.getvalue().encode())
        return paths


@dataclass(frozen=True)
class Bench:
    """How the user asked for the experiments to be run."""

    cells: int | None
    options: Mapping[str, Any]  # for every call of simulate

    def size(self, default: int = 8000) -> int:
        return self.cells or default

    def simulate(
        self, network: gpussa.Network, times: ArrayLike, *, cells: int = 8000, keep: float = 0, **more: Any
    ) -> gpussa.Result:
        """`cells` is the default, and `keep` the most to keep."""
        size = self.size(cells)
        return gpussa.simulate(network, times, cells=size, keep=int(min(keep, size)), **self.options, **more)


def mean_claim(
    quantity: str, expected: float | str, result: gpussa.Result, species: str, time: float, **point: float
) -> Claim:
    where = {"species": species, **point}
    mean, error = (float(array.sel(where).sel(time=time, method="nearest")) for array in (result.mean, result.sem))
    return Claim(quantity, expected, mean, error)


def sample_claim(quantity: str, expected: float | str, samples: ArrayLike) -> Claim:
    values = np.asarray(samples, float)
    error = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.nan
    return Claim(quantity, expected, float(values.mean()), float(error))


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

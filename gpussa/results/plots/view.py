"""A result as a plot sees it: its statistics, and the sweep points that `at` leaves open."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes

from gpussa.model.names import require_known
from gpussa.model.quantities import Integers, Reals
from gpussa.model.sweeps import sweep_shape, values_at
from gpussa.results.arrays import Arrays, bin_edges
from gpussa.results.figures import BLUE, plain_label
from gpussa.results.plots.marks import Distribution
from gpussa.results.plots.panels import COLOURS, caption
from gpussa.results.run import Run, nearest_place

STATISTICS = {
    "mean": "mean",
    "std": "standard deviation of",
    "var": "variance of",
    "cv": "CV of",
    "fano": "Fano factor of",
}
_MOST_CURVES = 6


class View:
    def __init__(self, run: Run, arrays: Arrays, at: Mapping[str, float]) -> None:
        self.run, self.arrays, self.request, self.sweep = run, arrays, run.request, run.request["sweep"]
        names = dict(zip([*self.sweep, *run.swept_labels()], [*self.sweep] * 2, strict=True))
        given = {names.get(name, name): value for name, value in run.network._by_name(at, "at").items()}
        for name in given:
            require_known(
                name,
                [*self.sweep, *["point"] * run.paired, *["time"] * ("times" in self.request)],
                "at",
                "time or a swept name",
            )
        self.sample = nearest_place(self.request["times"], given.pop("time"), "time") if "time" in given else None
        self.points: Integers = np.arange(len(arrays["mean"])).reshape(sweep_shape(self.sweep))  # over the open names
        if run.paired:
            self.points, self.open = (np.array(run.point(given)), []) if given else (self.points, ["point"])
        else:
            places = [
                nearest_place(own, given[name], name) if name in given else slice(None)
                for name, own in self.sweep.items()
            ]
            self.points, self.open = (
                np.asarray(self.points[*places]),
                [name for name in self.sweep if name not in given],
            )
        self.point = int(self.points.flat[0])

    def label(self, name: str) -> str:
        return plain_label(self.run.label(name))

    def where(self, point: int, free: int = 0) -> dict[str, float]:
        """The point's values, but for those of the first `free` open names."""
        hidden = self.sweep if self.run.paired and self.open[:free] else self.open[:free]
        return {self.label(name): value for name, value in values_at(self.sweep, point).items() if name not in hidden}

    def moment(self) -> dict[str, float]:
        return {"time": self.request["times"][self.last]} if "times" in self.request else {}

    @property
    def last(self) -> int:
        return -1 if self.sample is None else self.sample

    def free(self, count: int) -> Integers:
        """The points over the first open names, at the first values of the others."""
        return np.asarray(
            self.points[(slice(None),) * min(count, len(self.open)) + (0,) * max(0, len(self.open) - count)]
        )

    def curves(self, panel: Axes) -> Iterator[tuple[int, str, str | None]]:
        """Sweep points to draw together, each with its colour and label."""
        panel.set_title(caption(fixed := self.where(self.point, 1)), fontsize="medium")
        points = self.free(1).ravel()
        shown = points[np.unique(np.linspace(0, len(points) - 1, _MOST_CURVES).round().astype(int))]
        for point, colour in zip(shown.tolist(), COLOURS, strict=False):
            own = {name: value for name, value in self.where(point).items() if name not in fixed}
            yield (point, colour, caption(own)) if self.open else (point, BLUE, None)

    def statistic(self, kind: str, name: str) -> tuple[Reals, Reals]:
        """Its value and standard error, over (point, time).

        A variance's error needs the kurtosis, which a result does not hold. A gamma distribution's stands in for it.
        """
        mean, var = (self.arrays[key][..., self.request["record"].index(name)] for key in ("mean", "var"))
        cells = self.request["cells"]
        with np.errstate(all="ignore"):
            cv = np.sqrt(var) / abs(mean)
            excess = 6 * np.nan_to_num(cv * cv).clip(max=cells / 6) * (name in self.run.network._moving)
            of_var, of_mean = np.sqrt((2 + excess) / cells), cv / np.sqrt(cells)
            value, share = {
                "mean": (mean, of_mean),
                "std": (np.sqrt(var), of_var / 2),
                "var": (var, of_var),
                "cv": (cv, np.hypot(of_var / 2, of_mean)),
                "fano": (var / mean, of_var),
            }[kind]
            error = np.sqrt(var / cells) if kind == "mean" else abs(value) * share
        return np.where(np.isfinite(value), value, np.nan), np.where(np.isfinite(error), error, np.nan)

    def distribution(self, name: str) -> Distribution:
        """Over (time, bin), at the first open point."""
        at = list(self.request["histogram"]).index(name)
        shares, edges = (
            self.arrays[f"histogram_{at}"][self.point] / self.request["cells"],
            bin_edges(self.run, self.arrays, at),
        )
        if edges is None:
            return Distribution(np.append(np.arange(shares.shape[-1]), np.inf), shares, whole=True)
        return Distribution(edges.astype(np.float64), shares, whole=edges.dtype.kind == "i")

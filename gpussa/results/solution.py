"""`Solution`: what the master equation gives back."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpussa.errors import ModelError
from gpussa.model.evaluation import evaluate
from gpussa.model.network import Network
from gpussa.model.quantities import Reals
from gpussa.results import table
from gpussa.results.arrays import with_labels
from gpussa.system.display import Page, Shown, counted
from gpussa.system.memory import require_room
from gpussa.system.writing import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import DataArray

    from gpussa.results.result import Result


class Snapshot(NamedTuple):
    states: Any  # counts, over (state, column)
    probabilities: Reals
    constants: Mapping[str, float]
    error: float
    stopped: float


class Solution(Shown):
    """The distribution at each time, from `master_equation` or `open_result`.

    >>> decay = gpussa.Network([gpussa.Reaction("A ->", rate=1)], initial={"A": 3})
    >>> solution = gpussa.master_equation(decay, [0, 1])
    >>> solution.probability("A").dims, solution.states
    (('time', 'count'), 4)
    """

    def __init__(
        self, _network: Network, _request: dict[str, Any], _columns: Sequence[str], _snapshots: Sequence[Snapshot], /
    ) -> None:
        self._network, self._request, self._columns, self._snapshots = _network, _request, list(_columns), _snapshots

    @cached_property
    def mean(self) -> "DataArray":
        """The mean, over (time, species)."""
        return self._by_species(0, "mean")

    @cached_property
    def var(self) -> "DataArray":
        """The variance, over (time, species)."""
        return self._by_species(1, "var")

    @cached_property
    def std(self) -> "DataArray":
        """The standard deviation, over (time, species)."""
        return (self.var**0.5).rename("std")

    @cached_property
    def error(self) -> "DataArray":
        """Over (time), a bound on the sum of all probabilities' errors. At infinity it is only an indicator."""
        return with_labels(np.array([own.error for own in self._snapshots]), {"time": self._request["times"]}, "error")

    @cached_property
    def stopped(self) -> "DataArray":
        """The probability that the `stop` condition has been met, over (time)."""
        return self.error.copy(data=[own.stopped for own in self._snapshots]).rename("stopped")

    @property
    def states(self) -> int:
        """The most states that were held at any of the times."""
        return max(len(own.states) for own in self._snapshots)

    @property
    def network(self) -> Network:
        """The network that was solved."""
        return self._network

    @property
    def request(self) -> dict[str, Any]:
        """The keywords with which `master_equation(solution.network, ...)` solves it again."""
        return {name: copy.copy(value) for name, value in self._request.items()}

    def probability(self, species: str, other: str | None = None) -> "DataArray":
        """Of a species or a whole-numbered expression, over (time, count); of two, over (time, count, other_count)."""
        names = [species] if other is None else [species, other]
        ranges = []
        for name in names:
            lows, highs = zip(*((own.min(), own.max()) for own in self._whole_values(name)), strict=True)
            ranges.append(np.arange(min(0, *lows), max(highs) + 1))
        shape = tuple(map(len, ranges))
        require_room(
            {"Ask for fewer times, or for one species": 8.0 * len(self._snapshots) * np.prod(shape, dtype=float)}
        )
        found = np.empty((len(self._snapshots), *shape))
        for at, values in enumerate(zip(*map(self._whole_values, names), strict=True)):
            places = np.ravel_multi_index([own - counts[0] for own, counts in zip(values, ranges, strict=True)], shape)
            found[at].flat = np.bincount(places, self._snapshots[at].probabilities, found[at].size)
        coords = {"time": self._request["times"], **dict(zip(("count", "other_count"), ranges, strict=False))}
        return with_labels(found, coords, "probability")

    def save(self, path: PathLike) -> None:
        """Write everything to a NetCDF file (.nc), or the means and standard deviations to a CSV file (.csv)."""
        if table.require_result_path(path).suffix.lower() == ".csv":
            table.write_frame(self._moments_frame(), path)
        else:
            from gpussa.results.netcdf import write_solution

            write_solution(self, path)

    def plot(
        self,
        path: PathLike | None = None,
        *,
        kind: str | None = None,
        species: Iterable[str] | None = None,
        at: Mapping[str, float] | None = None,
        result: "Result | None" = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the solution, and save the figure if `path` is given.

        `kind` is "time" (each distribution over time), "histogram" (at one time) or "joint" (a map of two `species`).
        `at` picks that time, which is otherwise the last. A `result`'s histograms are laid on top.
        """
        from gpussa.results.plots.solutions import draw_solution

        return draw_solution(self, path, kind, species, at or {}, result, ax)

    def _page(self) -> Page:
        last, time, labels = self._snapshots[-1], self._request["times"][-1], self._network.labels
        moments = zip(self._request["record"][:20], self.mean[-1].values, self.std[-1].values, strict=False)
        rows = [(labels.get(name, name), f"{mean:.7g}", f"{std:.6g}") for name, mean, std in moments]
        notes = [f"error: {last.error:.1e}, " + ("a bound" if time < np.inf else "only an indicator at infinity")]
        notes += [f"stopped by {self._request['stop']}: {last.stopped:.6g}"] * bool(self._request["stop"])
        title = f"Solution on {counted(self.states, 'state')}, at {counted(len(self._snapshots), 'time')}"
        return Page(title, [(f"at time {time:g}", "mean", "std"), *rows], notes, numeric=True)

    def _moments_frame(self) -> Any:
        import pandas

        columns = {
            f"{name}-{measure}": values.sel(species=name).to_numpy()
            for measure, values in (("mean", self.mean), ("sd", self.std))
            for name in self._request["record"]
        }
        return pandas.DataFrame({"time": self._request["times"], **columns})

    def _values(self, text: str, times: slice = slice(None)) -> Iterable[Reals]:
        """At each time, over that time's states."""
        expr = self._network._quantity(self._network._name(text), "A solution")
        for time, own in zip(self._request["times"][times], self._snapshots[times], strict=True):
            counts = {name: own.states[:, at] for at, name in enumerate(self._columns) if name in expr.names}
            yield np.broadcast_to(evaluate(expr, {**own.constants, **counts, "time": time}), len(own.states))

    def _whole_values(self, text: str, times: slice = slice(None)) -> Iterable[Any]:
        for values in self._values(text, times):
            if not (abs(values) < 2**53).all() or (values % 1).any():
                raise ModelError(
                    f"{text} is not always a whole number, so it has no counts. Round it, as with floor()."
                )
            yield values.astype(np.int64)

    def _by_species(self, moment: int, name: str) -> "DataArray":
        return with_labels(
            self._moments[moment].copy(), {"time": self._request["times"], "species": self._request["record"]}, name
        )

    @cached_property
    def _moments(self) -> Reals:
        found = np.empty((2, len(self._snapshots), len(self._request["record"])))
        for column, name in enumerate(self._request["record"]):
            for at, (values, own) in enumerate(zip(self._values(name), self._snapshots, strict=True)):
                values, weights = values[own.probabilities > 0], own.probabilities[own.probabilities > 0]
                mean = found[0, at, column] = values @ weights / weights.sum()
                found[1, at, column] = (values - mean) ** 2 @ weights / weights.sum()
        return found

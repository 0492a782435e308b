"""`Result`: what a run gives back."""

import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any

from gpussa.errors import ModelError
from gpussa.model.network import Network
from gpussa.results import table
from gpussa.results.arrays import Arrays, labelled
from gpussa.results.run import Run
from gpussa.results.summary import summary
from gpussa.system.writing import PathLike

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import DataArray


class Result:
    """The statistics of a run, as `xarray.DataArray`s. Each swept name is one more dimension, in front.

    Results come from `simulate` and `open_result`.

    >>> birth = gpussa.Network([gpussa.Reaction("-> X", rate=2)])
    >>> result = gpussa.simulate(birth, [0, 1, 2], cells=100, seed=1, keep=3)
    >>> result.mean.dims, result.trajectories.shape
    (('time', 'species'), (3, 3, 1))
    >>> gpussa.simulate(result.network, **result.request).mean.equals(result.mean)
    True
    """

    def __init__(self, _run: Run, _arrays: Arrays, /) -> None:
        self._run, self._arrays = _run, _arrays

    @cached_property
    def mean(self) -> "DataArray":
        """The mean over cells, over (time, species)."""
        return self._array("mean")

    @cached_property
    def var(self) -> "DataArray":
        """The variance, divided by cells - 1, over (time, species)."""
        return self._array("var")

    @cached_property
    def std(self) -> "DataArray":
        """The standard deviation, over (time, species)."""
        return (self.var**0.5).rename("std")

    @cached_property
    def sem(self) -> "DataArray":
        """The standard error of the mean, over (time, species)."""
        return ((self.var / self.cells) ** 0.5).rename("sem")

    @cached_property
    def cov(self) -> "DataArray":
        """The covariance, over (time, species, other). Needs `covariance=True`."""
        return self._array("cov", "covariance=True")

    @cached_property
    def trajectories(self) -> "DataArray":
        """The first `keep` cells, over (cell, time, species)."""
        return self._array("trajectories")

    @cached_property
    def time_average(self) -> "DataArray":
        """Each kept cell's exact running average since the start, over (cell, time, species).

        It is NaN for a recorded expression that contains `time`.
        """
        return self._array("time_average")

    @cached_property
    def stop_time(self) -> "DataArray":
        """When each cell first met the `stop` condition, or NaN if it never did, over (cell)."""
        return self._array("stop_time", "stop=")

    @cached_property
    def firings_by_reaction(self) -> "DataArray":
        """How often each reaction fired in all cells together, over (reaction). Needs `count_firings=True`."""
        return self._array("firings_by_reaction", "count_firings=True")

    @cached_property
    def histogram(self) -> "dict[str, DataArray]":
        """By name, the number of cells over (time, count). The last bin holds that count or more."""
        return self._group("histogram", self._run.request["histogram"], "histogram={name: last_bin}")

    @cached_property
    def per_cell(self) -> "dict[str, DataArray]":
        """By name, the kept cells' values of each `PerCell`, over (cell)."""
        return self._group("per_cell", self._run.per_cell, "a PerCell for it")

    @property
    def cells(self) -> int:
        """The number of cells, at each sweep point."""
        return int(self._run.request["cells"])

    @property
    def seed(self) -> int:
        """The seed, given or drawn."""
        return int(self._run.request["seed"])

    @property
    def firings(self) -> int:
        """How many reactions fired in all."""
        return self._run.firings

    @property
    def method(self) -> str:
        """How the cells were advanced: "exact", or "leap" for the approximation."""
        return str(self._run.request.get("method", "exact"))

    @property
    def backend(self) -> str:
        """Where the cells ran: "cpu", "cuda" or "cpu+cuda"."""
        return self._run.backend

    @property
    def network(self) -> Network:
        """The network that was run."""
        return self._run.network

    @property
    def request(self) -> dict[str, Any]:
        """The keywords with which `simulate(result.network, ...)` runs this again."""
        return {name: copy.copy(value) for name, value in self._run.request.items()}

    @property
    def versions(self) -> dict[str, str]:
        """The versions of gpussa, of its random stream and of the libraries that made this."""
        return dict(self._run.versions)

    def to_pandas(self) -> "DataFrame":
        """The CSV file's columns, NAME-mean and NAME-sd, indexed by the swept names and time."""
        import pandas

        frame = pandas.DataFrame(table.rows(self._run, self._arrays), columns=table.header(self._run))
        return frame.set_index([*self._run.sweep_dimensions(), "time"])

    def replay(self, *, cell: int, at: dict[str, float] | None = None) -> "DataFrame":
        """Run any one cell again, kept or not, and list its every firing: the time, the reaction and each species.

        Events, divisions and the completions of delayed reactions have rows too. `at` picks the sweep point.
        """
        from gpussa.engine.request import make_request
        from gpussa.engine.scheduling.replay import replay

        return replay(make_request(self.network, **self.request), cell, self._run.point(at or {}))

    def save(self, path: PathLike) -> None:
        """Write everything to a NetCDF file (.nc), or the means and standard deviations to a CSV file (.csv)."""
        if table.require_result_path(path).suffix.lower() == ".csv":
            table.write_csv(self._run, self._arrays, path)
        else:
            from gpussa.results.netcdf import write_netcdf

            write_netcdf(self._run, self._arrays, path)

    def plot(
        self,
        path: PathLike | None = None,
        *,
        kind: str | None = None,
        species: "Iterable[str] | None" = None,
        at: dict[str, float] | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the result, and save the figure if `path` is given.

        `kind` is "time" (the mean, a band of one standard deviation, and kept paths), "histogram", "sweep"
        or "survival"; by default, each that the result has data for. `at` picks values of swept names, or
        the time of a sweep plot, which is otherwise the last. `ax` takes a single panel.
        """
        from gpussa.results.plots import draw

        return draw(self._run, self._arrays, path, kind, species, at or {}, ax)

    def __repr__(self) -> str:
        return summary(self._run, self._arrays).text()

    def _repr_html_(self) -> str:
        return summary(self._run, self._arrays).html()

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (self._run, self._arrays)

    def _array(self, key: str, option: str = "") -> "DataArray":
        if key not in self._arrays:
            raise MissingOutput(f"This result has no {key}. Pass {option} to simulate.")
        return labelled(self._run, self._arrays, key)

    def _group(self, prefix: str, names: "Iterable[str]", option: str) -> "dict[str, DataArray]":
        group = _Group(
            {name: labelled(self._run, self._arrays, f"{prefix}_{at}", name) for at, name in enumerate(names)}
        )
        group.name_of = self.network._name
        group.advice = f"Pass {option} to simulate."
        return group


class _Group(dict[str, "DataArray"]):
    advice: str
    name_of: "Callable[[str], str]"

    def __missing__(self, name: str) -> "DataArray":
        if self.name_of(name) in self:
            return self[self.name_of(name)]
        raise KeyError(f"{name!r} is not among {list(self)}. {self.advice}")


class MissingOutput(ModelError, AttributeError):
    """Also an AttributeError, so that hasattr and tab completion work."""


def open_result(path: PathLike) -> Any:
    """Read the `Result` or the `Solution` that its `save` wrote as NetCDF.

    >>> birth = gpussa.Network([gpussa.Reaction("-> X", rate=2)])
    >>> gpussa.simulate(birth, [0, 1], seed=7).save("run.nc")
    >>> gpussa.open_result("run.nc").seed
    7
    """
    from gpussa.results.netcdf import read_netcdf

    found = read_netcdf(path)
    return Result(*found) if isinstance(found, tuple) else found

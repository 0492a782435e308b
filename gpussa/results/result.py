"""`Result`: what a run gives back."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from gpussa.errors import ModelError
from gpussa.model.network import Network
from gpussa.results import table
from gpussa.results.arrays import Arrays, by_name, labelled
from gpussa.results.run import Run
from gpussa.results.sensitivity import Sensitivity
from gpussa.results.summary import summary
from gpussa.system.writing import PathLike

if TYPE_CHECKING:
    from collections.abc import Iterable

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike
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
        """By name, the number of cells over (time, count), or for edges and real values over (time, bin).

        A last bin holds that count or more. Other bins hold the values from their `low` up to, not with, their `high`.
        """
        return by_name(self._run, self._arrays, "histogram", self._run.request["histogram"], "histogram={name: 'auto'}")

    @cached_property
    def per_cell(self) -> "dict[str, DataArray]":
        """By name, the kept cells' values of each `PerCell`, over (cell)."""
        return by_name(self._run, self._arrays, "per_cell", self._run.per_cell, "a PerCell for it")

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """The derivatives by parameters. Needs `sensitivity=`."""
        if "sensitivity" not in self._run.request:
            raise MissingOutput("This result has no sensitivity. Pass sensitivity=[parameters] to simulate.")
        return Sensitivity(self._run, self._arrays)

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
        return self._run.keywords()

    @property
    def versions(self) -> dict[str, str]:
        """The versions of gpussa, of its random stream and of the libraries that made this."""
        return dict(self._run.versions)

    def quantile(self, species: str, levels: "ArrayLike") -> "DataArray":
        """From its histogram, the least value that each share of the cells does not exceed, over (time, quantile).

        Within a bin that is wider than one count it is interpolated. In an open bin it is NaN, with a notice.
        """
        from gpussa.results.quantiles import quantiles

        return quantiles(self.histogram[species], levels)

    def to_pandas(self) -> "DataFrame":
        """The CSV file's columns, NAME-mean and NAME-sd, indexed by the swept names and time."""
        import pandas

        frame = pandas.DataFrame(table.rows(self._run, self._arrays), columns=table.header(self._run))
        return frame.set_index([*self._run.swept_labels(), "time"])

    def replay(self, *, cell: int, at: dict[str, float] | None = None) -> "DataFrame":
        """Run any one cell again, kept or not, and list its every firing: the time, the reaction and each species.

        Events, divisions and the completions of delayed reactions have rows too. `at` picks the sweep point.
        """
        from gpussa.engine.request import make_request
        from gpussa.engine.scheduling.replay import replay

        keywords = {name: value for name, value in self._run.request.items() if name != "sensitivity"}
        return replay(make_request(self.network, **keywords), cell, self._run.point(at or {}))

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
        statistic: str | None = None,
    ) -> "Figure":
        """Draw the result, and save the figure if `path` is given.

        `kind` is "time" (the mean, a band of one standard deviation, and kept paths), "histogram", "sweep",
        "survival" or "sensitivity"; by default, each that the result has data for. "spectrum" draws that of the kept
        cells, from the time in `at` or else from half-way. `at` picks values of swept names, or the time of a sweep
        plot, which is otherwise the last. `statistic` is "mean", "std", "var", "cv" or "fano". `ax` takes one panel.
        """
        from gpussa.results.plots.results import draw

        return draw(self._run, self._arrays, path, kind, species, at or {}, ax, statistic)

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

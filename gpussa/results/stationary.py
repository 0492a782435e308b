"""`Stationary`: averages over time and cells."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from gpussa.model.sweeps import values_at
from gpussa.results.arrays import Arrays, labelled
from gpussa.results.result import MissingOutput
from gpussa.results.run import Run
from gpussa.results.sensitivity import Sensitivity
from gpussa.system.display import Page, Shown, counted

if TYPE_CHECKING:
    from xarray import DataArray

_MOST_ROWS = 20


class Stationary(Shown):
    """What `stationary` gives back. Each array is over (species), after any dimensions of a sweep.

    >>> network = gpussa.Network([gpussa.Reaction("-> X", rate=5), gpussa.Reaction("X ->", rate=1)])
    >>> gpussa.stationary(network, after=10, until=50, seed=1).var.dims
    ('species',)
    """

    def __init__(self, _run: Run, _arrays: Arrays, /) -> None:
        self._run, self._arrays = _run, _arrays

    @cached_property
    def mean(self) -> "DataArray":
        """The mean over cells and times."""
        return labelled(self._run, self._arrays, "mean")

    @cached_property
    def sem(self) -> "DataArray":
        """The standard error of `mean`."""
        return labelled(self._run, self._arrays, "sem")

    @cached_property
    def var(self) -> "DataArray":
        """The variance over cells and times."""
        return labelled(self._run, self._arrays, "var")

    @cached_property
    def var_sem(self) -> "DataArray":
        """The standard error of `var`."""
        return labelled(self._run, self._arrays, "var_sem")

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """The derivatives by parameters. Needs `sensitivity=`."""
        if "sensitivity" not in self._run.request:
            raise MissingOutput("This result has no sensitivity. Pass sensitivity=[parameters] to stationary.")
        return Sensitivity(self._run, self._arrays)

    @property
    def seed(self) -> int:
        """The seed, given or drawn."""
        return int(self._run.request["seed"])

    @property
    def firings(self) -> int:
        """How many reactions fired, apart from those of coupled differences."""
        return self._run.firings

    @property
    def request(self) -> dict[str, Any]:
        """The keywords with which `stationary` runs this again."""
        return self._run.keywords()

    def _page(self) -> Page:
        request, (points, species) = self._run.request, self._arrays["mean"].shape
        rows = [("", "mean", "sem", "var", "sem")]
        for point, at in (divmod(row, species) for row in range(min(points * species, _MOST_ROWS))):
            where = "".join(f", {name} = {value:.4g}" for name, value in values_at(request["sweep"], point).items())
            mean, sem, var, var_sem = (self._arrays[key][point, at] for key in ("mean", "sem", "var", "var_sem"))
            rows.append(
                (
                    self._run.label(request["record"][at]) + where,
                    f"{mean:.6g}",
                    f"{sem:.2g}",
                    f"{var:.6g}",
                    f"{var_sem:.2g}",
                )
            )
        notes = [f"and {points * species - _MOST_ROWS:,} more"] * (points * species > _MOST_ROWS)
        notes += ["approximated by leaping"] * ("tolerance" in request) + ["also holds: sensitivity"] * (
            "sensitivity" in request
        )
        span = f"from time {request['after']:g} to {request['until']:g}"
        return Page(
            f"Averages of {counted(request['cells'], 'cell')} {span} (seed {self.seed})", rows, notes, numeric=True
        )

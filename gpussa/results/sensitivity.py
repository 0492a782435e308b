"""`Sensitivity`: the derivatives of a run's statistics by its parameters."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

from gpussa.results.arrays import Arrays, by_name, labelled
from gpussa.results.run import Run
from gpussa.system.display import Page, Shown
from gpussa.system.writing import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import DataArray

_MOST_ROWS = 24


class Sensitivity(Shown):
    """Derivatives by the parameters themselves, not their logarithms, from `sensitivity=`.

    For a parameter with `Steps` or `PerCell`, they are by a shift of all its values. `stationary`'s have no time.

    >>> birth = gpussa.Network([gpussa.Reaction("-> X", rate="r")], parameters={"r": 2})
    >>> found = gpussa.simulate(birth, [3], cells=10_000, seed=1, sensitivity=["r"]).sensitivity
    >>> round(found.mean.item()), found.method
    (3, {'r': 'likelihood ratio'})
    """

    def __init__(self, _run: Run, _arrays: Arrays, /) -> None:
        self._run, self._arrays = _run, _arrays

    @cached_property
    def mean(self) -> "DataArray":
        """Of the mean, over (time, species, parameter)."""
        return labelled(self._run, self._arrays, "sensitivity_mean")

    @cached_property
    def sem(self) -> "DataArray":
        """The standard error of `mean`."""
        return labelled(self._run, self._arrays, "sensitivity_sem_mean")

    @cached_property
    def var(self) -> "DataArray":
        """Of the variance, over (time, species, parameter)."""
        return labelled(self._run, self._arrays, "sensitivity_var")

    @cached_property
    def var_sem(self) -> "DataArray":
        """The standard error of `var`."""
        return labelled(self._run, self._arrays, "sensitivity_sem_var")

    @property
    def histogram(self) -> "dict[str, DataArray]":
        """By name, of each bin's probability, over (time, count or bin, parameter)."""
        return self._histograms("sensitivity_histogram")

    @property
    def histogram_sem(self) -> "dict[str, DataArray]":
        """The standard errors of `histogram`."""
        return self._histograms("sensitivity_sem_histogram")

    @property
    def method(self) -> dict[str, str]:
        """By parameter, "likelihood ratio" or "coupled differences"."""
        steps = zip(self._run.request["sensitivity"], self._arrays["sensitivity_step"].max(axis=0), strict=True)
        return {name: "coupled differences" if stepped else "likelihood ratio" for name, stepped in steps}

    @cached_property
    def step(self) -> "DataArray":
        """How far coupled differences moved each parameter, or 0, over (parameter)."""
        return labelled(self._run, self._arrays, "sensitivity_step")

    def plot(
        self,
        path: PathLike | None = None,
        *,
        statistic: str = "mean",
        species: Iterable[str] | None = None,
        at: Mapping[str, float] | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the derivatives of the "mean" or the "var" with their errors: in time, or as bars `at` one time."""
        from gpussa.results.plots.results import draw

        return draw(self._run, self._arrays, path, "sensitivity", species, at or {}, ax, statistic)

    def _histograms(self, prefix: str) -> "dict[str, DataArray]":
        return by_name(self._run, self._arrays, prefix, self._run.request.get("histogram", ()), "histogram=")

    def _page(self) -> Page:
        request, timed, methods = self._run.request, "times" in self._run.request, self.method
        keys = ("sensitivity_mean", "sensitivity_sem_mean", "sensitivity_var", "sensitivity_sem_var")
        last = [self._arrays[key][0, -1] if timed else self._arrays[key][0] for key in keys]
        rows = [
            (
                f"{self._run.label(species)} by {name}",
                *(f"{own[q, p]:.{2 if at % 2 else 5}g}" for at, own in enumerate(last)),
                methods[name],
            )
            for q, species in enumerate(request["record"][:_MOST_ROWS])
            for p, name in enumerate(methods)
        ]
        title = "Derivatives" + (f" at time {request['times'][-1]:g}" if timed else "")
        title += " at the first sweep point" * bool(request["sweep"])
        notes = [f"and {last[0].size - _MOST_ROWS:,} more"] * (last[0].size > _MOST_ROWS)
        return Page(title, [("", "of mean", "sem", "of var", "sem", "method"), *rows[:_MOST_ROWS]], notes, numeric=True)

"""`tune`: the parameters at which an objective is least."""

import math
import secrets
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gpussa.design.box import Box
from gpussa.design.surfaces import DOUBLINGS, SurfaceSearch
from gpussa.errors import ModelError, Notice, SimulationError, notify
from gpussa.model.names import excerpt
from gpussa.model.network import Network, require_network
from gpussa.model.quantities import Reals, real, whole
from gpussa.model.settings import check_settings
from gpussa.results.result import Result
from gpussa.runs.simulation import simulate
from gpussa.system.display import Page, Shown, counted
from gpussa.system.progress import Progress
from gpussa.system.writing import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FRESH_RUNS = 10


@dataclass(frozen=True, repr=False, eq=False)
class Tuning(Shown):
    """What `tune` found: the best `parameters`, and the `network` that has them.

    `value` is the objective there and `sem` its standard error, from fresh seeds. `result` is one of those runs.
    `firings` counts those of all runs, and `seed` repeats the search.

    >>> birth = gpussa.Network([gpussa.Reaction("-> X", rate="r")], parameters={"r": 1})
    >>> gpussa.tune(birth, [1], objective="(X - 3)^2", vary={"r": (1, 9)}, cells=100, seed=1).result.cells
    100
    """

    parameters: dict[str, float]
    value: float
    sem: float
    network: Network
    result: Result
    firings: int
    seed: int
    _box: Box = field(repr=False)
    _trials: Reals = field(repr=False)  # each with its parameters, its cells and its value

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw every trial's objective against each parameter, and save the figure if `path` is given."""
        from gpussa.results.plots.searches import draw_trials

        return draw_trials(self.parameters, self._box.logarithmic, self._trials, self.value, path)

    def _page(self) -> Page:
        bounds = zip(self.parameters.items(), *self._box.bounds, strict=True)
        rows = [
            (self.network.labels.get(name, name), f"{value:.4g}", f"{low:g}", f"{high:g}")
            for (name, value), low, high in bounds
        ]
        title = f"Best of {counted(len(self._trials), 'trial')} (seed {self.seed}, {counted(self.firings, 'firing')})"
        notes = [f"objective: {self.value:.5g}, with standard error {self.sem:.2g}"]
        return Page(title, [("", "best", "from", "to"), *rows], notes, numeric=True)


def tune(
    network: Network,
    times: ArrayLike,
    *,
    objective: str | Callable[[Result], Any],
    vary: Mapping[str, tuple[float, float]],
    cells: int = 8000,
    seed: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Tuning:
    """Search within the bounds of `vary` for the parameters that make `objective` least.

    `objective` is an expression, whose mean over cells, `times` and any sweep is taken, or a function from a `Result`
    to a number. Positive bounds are searched on a log scale. Trials begin with a 32nd of `cells`, and end with all.
    `options` go to `simulate`. Ctrl-C gives the best point so far.

    >>> birth = gpussa.Network([gpussa.Reaction("-> X", rate="r")], parameters={"r": 1})
    >>> best = gpussa.tune(birth, [1], objective="(X - 3.5)^2", vary={"r": (0.1, 20)}, seed=1)
    >>> round(best.parameters["r"])  # the variance counts too
    3
    """
    settings = check_settings(require_network(network, "tune"), options.get("parameters"), options.get("initial"))
    box = Box(network, vary, settings, real(options.get("start", 0), "start", finite=True))
    if not (isinstance(objective, str) or callable(objective)):
        raise ModelError(f"objective must be an expression or a function of a Result, not {excerpt(objective)}.")
    if options.get("checkpoint") is not None:
        raise ModelError("tune cannot be combined with checkpoint. Remove it: Ctrl-C gives the best point so far.")
    used = secrets.randbits(63) if seed is None else whole(seed, "seed", 0)
    rng, most = np.random.default_rng(used), whole(cells, "cells", 2)
    with closing(Progress(2 ** (DOUBLINGS + 1), "parts", progress)) as bar:
        trials = _Trials(network, times, objective, box, options, lambda: bar.show(2**search.level, trials.note))
        search = SurfaceSearch(trials.search_value, box, most, rng)
        try:
            search.run()
            trials.require_success()
            values = [trials.value(search.best, most, int(rng.integers(2**62))) for _ in range(_FRESH_RUNS)]
        except KeyboardInterrupt:
            notify("The search was interrupted. This is the best point so far, measured with few cells.")
            search.level = 0
            most = search.cells
            values = [trials.value(search.best, most, int(rng.integers(2**62))) for _ in range(_FRESH_RUNS)]
    result = trials.run(search.best, most, int(rng.integers(2**62)))
    box.notice_bounds(search.best)
    if trials.failures:
        notify(
            f"{counted(len(trials.failures), 'trial')} failed, and counted as the worst. The first: "
            f"{trials.failures[0]}"
        )
    best, sem = box.values(search.best), float(np.std(values, ddof=1)) / math.sqrt(len(values))
    return Tuning(
        best,
        float(np.mean(values)),
        sem,
        network.replace(parameters=best),
        result,
        trials.firings,
        used,
        box,
        np.array(trials.made),
    )


class _Trials:
    def __init__(
        self,
        network: Network,
        times: ArrayLike,
        objective: str | Callable[[Result], Any],
        box: Box,
        options: dict[str, Any],
        report: Callable[[], None],
    ) -> None:
        self._network, self._times, self._objective, self._box = network, times, objective, box
        self._options, self._report = options, report
        self.firings, self.note = 0, ""
        self.made: list[list[float]] = []
        self.failures: list[str] = []

    def run(self, point: Reals, cells: int, seed: int, **changes: Any) -> Result:
        options: dict[str, Any] = (
            self._options
            | changes
            | {"parameters": {**(self._options.get("parameters") or {}), **self._box.values(point)}}
        )
        options["keep"] = min(whole(options.get("keep", 0), "keep", 0), cells)
        result = simulate(self._network, self._times, cells=cells, seed=seed, progress=False, **options)
        self.firings += result.firings
        return result

    def value(self, point: Reals, cells: int, seed: int) -> float:
        self._report()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Notice)  # the last run gives those that matter
            if isinstance(self._objective, str):
                bare = dict.fromkeys(("histogram", "sensitivity", "covariance")) | {
                    "keep": 0,
                    "record": [self._objective],
                }
                return float(self.run(point, cells, seed, **bare)._arrays["mean"].mean())
            value = np.asarray(self._objective(self.run(point, cells, seed)))
        if value.size != 1 or value.dtype.kind not in "biuf":
            raise ModelError(f"The objective must give one number, not {excerpt(value)}. Reduce it, as with .mean().")
        return float(value.item())

    def search_value(self, point: Reals, cells: int, seed: int) -> float:
        values = self._box.values(point)
        self.note = ", ".join(f"{name}={value:.3g}" for name, value in values.items())
        try:
            if not math.isfinite(found := self.value(point, cells, seed)):
                raise SimulationError(f"the objective is {found}.")
        except SimulationError as error:
            self.failures.append(f"at {self.note}: {error}")
            return math.inf
        self.made.append([*values.values(), cells, found])
        return found

    def require_success(self) -> None:
        if not self.made:
            raise SimulationError(f"Every trial failed. The first: {self.failures[0]}")

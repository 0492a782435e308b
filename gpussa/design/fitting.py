"""`fit`: the parameters that explain single-cell data."""

import secrets
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from gpussa.design.box import Box, spread_out
from gpussa.design.likelihood import Likelihood
from gpussa.design.measurements import Measurements, read_measurements
from gpussa.design.moments import Moments, require_countable
from gpussa.design.scoring import Scoring
from gpussa.errors import ModelError, Notice, SimulationError, notify
from gpussa.model.names import few, require_known
from gpussa.model.network import Network, require_network
from gpussa.model.quantities import Reals, real, whole
from gpussa.model.settings import Division, PerCell, Steps, check_settings
from gpussa.system.display import Page, Shown, counted
from gpussa.system.progress import Progress
from gpussa.system.writing import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_FEW_STATES, _MANY_STATES = 30_000, 5_000_000
_RESTARTS, _USUAL_STEPS = 3, 20


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Shown):
    """What `fit` found: the `parameters`, their standard `errors`, and the `network` that has them.

    The data leave the names in `undetermined` open, alone or together, and their errors are infinite. `method` is
    "likelihood" or "moments", and `seed` repeats the fit.

    >>> import pandas
    >>> birth = gpussa.Network([gpussa.Reaction("-> X", rate="r")], parameters={"r": 1})
    >>> found = gpussa.fit(birth, pandas.DataFrame({"time": 1, "X": [3, 5, 2, 6]}), vary={"r": (0.1, 10)})
    >>> round(found.errors["r"], 1), found.undetermined
    (1.0, ())
    """

    parameters: dict[str, float]
    errors: dict[str, float]
    undetermined: tuple[str, ...]
    network: Network
    method: str
    seed: int
    _data: Measurements = field(repr=False)
    _point: Reals = field(repr=False)
    _criterion: Likelihood | Moments = field(repr=False)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Lay the model over the data of each time, condition and species, and save the figure if `path` is given."""
        from gpussa.results.plots.searches import Comparison, draw_comparisons

        samples = [(condition, sample) for condition, own in self._data.items() for sample in own]
        panels: dict[Any, Comparison] = {}
        for at, (condition, sample) in enumerate(samples):
            for column, name in enumerate(sample.species):
                where, label = (*condition, ("time", sample.time)), self.network.labels.get(name, name)
                first = Comparison(label, dict(where), [], lambda at=at, column=column: self._histogram(at, column))  # type: ignore[misc]
                panels.setdefault((name, where), first).counts.extend(sample.counts[:, column])
        return draw_comparisons([panels[key] for key in sorted(panels)], path)

    def _histogram(self, sample: int, species: int) -> tuple[Reals, Reals]:
        with warnings.catch_warnings(action="ignore", category=Notice):
            return self._criterion.histogram(self._point, sample, species)

    def _page(self) -> Page:
        rows = [
            (
                self.network.labels.get(name, name),
                f"{value:.5g}",
                "undetermined" if name in self.undetermined else f"{self.errors[name]:.2g}",
            )
            for name, value in self.parameters.items()
        ]
        cells = sum(len(sample.counts) for samples in self._data.values() for sample in samples)
        title = f"Fit to {counted(cells, 'cell')} by {self.method} (seed {self.seed})"
        return Page(title, [("", "value", "standard error"), *rows], numeric=True)


def fit(
    network: Network,
    data: "DataFrame | PathLike",
    *,
    vary: Mapping[str, tuple[float, float]],
    method: Literal["likelihood", "moments"] | None = None,
    seed: int | None = None,
    parameters: Mapping[str, float | Steps | PerCell] | None = None,
    initial: Mapping[str, float | PerCell] | None = None,
    start: float = 0.0,
    stop: str | None = None,
    division: Division | None = None,
    backend: Literal["auto", "cpu", "cuda"] = "auto",
    threads: int | None = None,
    devices: Iterable[int] | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Find the parameters, within the bounds of `vary`, under which the network gives `data`.

    `data` is a DataFrame or a CSV file with a row for each measured cell. Its columns are `time` (absent or infinite
    for the stationary state), the measured species, and any parameters that differ between conditions. An empty field
    was not measured. The `method` is by default "likelihood" where the master equation needs 30,000 states or fewer at
    the network's own values, and otherwise "moments". The other arguments are those of `simulate`. Ctrl-C gives the
    best point so far.

    >>> import pandas
    >>> birth = gpussa.Network([gpussa.Reaction("-> X", rate="r")], parameters={"r": 1})
    >>> found = gpussa.fit(birth, pandas.DataFrame({"time": 2, "X": [3, 5, 2, 6]}), vary={"r": (0.1, 10)})
    >>> round(found.parameters["r"], 2), found.method
    (2.0, 'likelihood')
    """
    settings, begin = (
        check_settings(require_network(network, "fit"), parameters, initial),
        real(start, "start", finite=True),
    )
    box, measured = Box(network, vary, settings, begin), read_measurements(network, data, begin)
    for name, _ in next(iter(measured)):
        if name in (*box.names, *settings):
            raise ModelError(f"{name} is a column of the data, and is also varied or set. Remove one of the two.")
    options: dict[str, Any] = {
        role: {n: v for n, v in settings.items() if n in getattr(network, role)} for role in ("parameters", "initial")
    }
    options |= {"start": begin, "stop": stop, "division": division}
    require_countable(options)
    used = secrets.randbits(63) if seed is None else whole(seed, "seed", 0)
    if method is not None:
        require_known(method, ("likelihood", "moments"), "method", "a way to fit")
    with closing(Progress(1, "fit", progress)) as bar, warnings.catch_warnings(action="ignore", category=Notice):
        machines = {"backend": backend, "threads": threads, "devices": devices and list(devices), "client": client}
        criterion = _likelihood(network, measured, box, options, method) or Moments(
            network, measured, box, options | machines, used
        )
        steps = iter(range(1, 2**62))

        def report(point: Reals) -> None:
            bar.show(
                1 - _USUAL_STEPS / (_USUAL_STEPS + 3 * next(steps)),
                ", ".join(f"{n}={v:.3g}" for n, v in box.values(point).items()),
            )

        best, interrupted = _search(criterion, box, np.random.default_rng(used), report)
    values, errors = (
        box.values(best.best),
        dict(zip(box.names, (best.errors() * box.slopes(best.best)).tolist(), strict=True)),
    )
    undetermined = tuple(name for name, error in errors.items() if error == np.inf)
    if interrupted or not best.converged:
        notify(
            f"The search {'was interrupted' if interrupted else 'did not converge'}. This is the best point so far, "
            "and its errors are rough."
        )
    elif not best.local.plausible:
        notify(
            "The best fit does not describe the data, so its errors mean little. Look at its plot, and check the "
            "model, the bounds and any outliers."
        )
    if undetermined:
        notify(
            f"The data do not determine {few(undetermined)}. Fix one of them, or measure other times, species or "
            "conditions."
        )
    box.notice_bounds(best.best, undetermined)
    name = "likelihood" if isinstance(criterion, Likelihood) else "moments"
    return Fit(
        values, errors, undetermined, network.replace(parameters=values), name, used, measured, best.best, criterion
    )


def _likelihood(
    network: Network, data: Measurements, box: Box, options: dict[str, Any], method: str | None
) -> Likelihood | None:
    if method == "moments":
        return None
    likelihood = Likelihood(network, data, box, options, _MANY_STATES if method else _FEW_STATES)
    if method is None:
        try:
            likelihood.distributions(box.start)
        except (ModelError, SimulationError):  # simulation meets any that is not the solver's own
            return None
        likelihood.max_states *= 30
    return likelihood


def _search(
    criterion: Likelihood | Moments, box: Box, rng: np.random.Generator, report: Callable[[Reals], None]
) -> tuple[Scoring, bool]:
    """From the network's own values, and from others while the fit is poor. Also, whether it was interrupted."""
    best = Scoring(criterion, box, box.start, report)
    try:
        best.run()
        for start in spread_out(box.low, box.high, _RESTARTS, rng):
            if best.local.plausible and best.converged:
                break
            with suppress(SimulationError):
                other = Scoring(criterion, box, (start + box.start) / 2, report)
                other.run()
                best = other if best.local.elsewhere(other.best) < best.local.misfit else best
        best.refine()
    except KeyboardInterrupt:
        return best, True
    return best, False

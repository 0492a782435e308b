"""`spectrum`: how single cells fluctuate, by frequency."""

import math
from contextlib import suppress

import numpy as np
import scipy.signal
import xarray

from gpussa.analysis.rate_equations import ode
from gpussa.errors import ModelError, notify
from gpussa.model.names import excerpt
from gpussa.model.quantities import Reals, real
from gpussa.results.result import Result


def spectrum(result: Result, *, after: float | None = None) -> xarray.Dataset:
    """The power spectrum of a result's kept cells, beside that of the rate equations.

    The samples from time `after` on must be evenly spaced. The dataset holds, over (frequency, species),
    the `mean` of the cells' spectra, its `sem`, and the `ode`'s. Each is a one-sided density under a Hann
    window, in cycles per unit of time, whose integral is the variance. Faster fluctuations than half the
    sampling rate fold back into it.

    >>> network = gpussa.Network([gpussa.Reaction("-> X", rate=5), gpussa.Reaction("X ->", rate=1)])
    >>> result = gpussa.simulate(network, np.arange(0, 210, 0.1), cells=200, keep=200, seed=1)
    >>> round(float(gpussa.spectrum(result, after=10)["mean"].integrate("frequency").item()))
    5
    """
    if not isinstance(result, Result):
        raise ModelError(f"spectrum needs a Result, not {excerpt(result)}. Pass simulate(..., keep=cells).")
    request = result.request
    if not request["keep"] or request["sweep"]:
        raise ModelError("spectrum needs the paths of one population. Simulate with keep= and without sweep=.")
    paths = result.trajectories.sel(time=slice(None if after is None else real(after, "after"), None))
    times = paths["time"].to_numpy()
    if len(times) < 4 or not np.allclose(np.diff(times), times[1] - times[0], rtol=1e-6, atol=0):
        raise ModelError("spectrum needs four or more evenly spaced samples. Make the times with np.linspace.")

    def density(values: Reals) -> tuple[Reals, Reals]:
        # Each cell's own mean is part of its slow fluctuation, so only the population's is taken away.
        centred = values - values.mean(axis=(0, 1))
        found: tuple[Reals, Reals] = scipy.signal.periodogram(
            centred, 1 / (times[1] - times[0]), "hann", detrend=False, axis=1
        )
        # SciPy gives each end of the range its half of a bin. As a density, it has the height of its neighbours.
        found[1][:, [0, -1] if len(times) % 2 == 0 else [0]] *= 2
        return found

    frequencies, cells = density(paths.to_numpy())
    twin = _deterministic_paths(result, times)
    spread = cells.std(axis=0, ddof=1) if len(cells) > 1 else np.full(cells.shape[1:], np.nan)
    arrays = {"mean": cells.mean(axis=0), "sem": spread / math.sqrt(len(cells)), "ode": density(twin[None])[1][0]}
    variables = {name: (("frequency", "species"), values) for name, values in arrays.items()}
    return xarray.Dataset(variables, {"frequency": frequencies, "species": request["record"]})


def _deterministic_paths(result: Result, times: Reals) -> Reals:
    request, network = result.request, result.network
    if not (result.per_cell or request["division"] or request["stop"]):
        with suppress(ModelError):
            return ode(
                network, times, **{n: request[n] for n in ("parameters", "initial", "start", "record")}
            ).to_numpy()
    notify("The ODE's spectrum is NaN with unequal, dividing or stopping cells, and with delayed reactions or draws.")
    return np.full((len(times), len(request["record"])), np.nan)

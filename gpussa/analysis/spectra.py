"""`spectrum`: how single cells fluctuate, by frequency."""

from contextlib import suppress

import numpy as np
import xarray

from gpussa.analysis.rate_equations import ode
from gpussa.errors import ModelError, notify
from gpussa.model.names import excerpt
from gpussa.model.quantities import Reals, real
from gpussa.results.periodograms import even_samples, mean_density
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
    if not request["keep"] or len(request["sweep"]):
        raise ModelError("spectrum needs the paths of one population. Simulate with keep= and without sweep=.")
    paths = result.trajectories.sel(time=slice(None if after is None else real(after, "after"), None))
    times = even_samples(paths["time"].to_numpy())
    frequencies, mean, sem = mean_density(paths.to_numpy(), times)
    arrays = {"mean": mean, "sem": sem, "ode": mean_density(_deterministic_paths(result, times)[None], times)[1]}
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

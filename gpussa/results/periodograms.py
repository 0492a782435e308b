"""The power spectrum of some cells' paths."""

import math

import numpy as np

from gpussa.errors import ModelError
from gpussa.model.quantities import Reals


def even_samples(times: Reals) -> Reals:
    if len(times) < 4 or not np.allclose(np.diff(times), times[1] - times[0], rtol=1e-6, atol=0):
        raise ModelError("spectrum needs four or more evenly spaced samples. Make the times with np.linspace.")
    return times


def mean_density(paths: Reals, times: Reals) -> tuple[Reals, Reals, Reals]:
    """From paths over (cell, time, ...), the frequencies, the mean density and its standard error."""
    import scipy.signal

    # Each cell's own mean is part of its slow fluctuation, so only the population's is taken away.
    centred = paths - paths.mean(axis=(0, 1))
    frequencies, cells = scipy.signal.periodogram(centred, 1 / (times[1] - times[0]), "hann", detrend=False, axis=1)
    # SciPy gives each end of the range its half of a bin. As a density, it has the height of its neighbours.
    cells[:, [0, -1] if len(times) % 2 == 0 else [0]] *= 2
    spread = cells.std(axis=0, ddof=1) if len(cells) > 1 else np.full(cells.shape[1:], np.nan)
    return frequencies, cells.mean(axis=0), spread / math.sqrt(len(cells))

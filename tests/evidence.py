"""Comparisons that tests share. A correct simulator fails a statistical one with probability ALPHA."""

import numpy as np
from scipy import stats

import gpussa

ALPHA = 1e-4


def within_chance(z):
    """Whether standard scores are all as small as chance allows, by Bonferroni's correction."""
    z = np.asarray(z, float)
    assert z.size
    return bool((abs(z) < stats.norm.isf(ALPHA / 2 / z.size)).all())


def mean_agrees(result, species, expected, **where):
    where = {"species": species} | where
    return within_chance((result.mean.sel(where) - expected) / result.sem.sel(where))


def histogram_agrees(counts, distribution):
    """Pearson's test of a histogram whose last bin is open. Thin bins are pooled."""
    counts = np.asarray(counts)
    expected = counts.sum() * np.append(distribution.pmf(np.arange(len(counts) - 1)), distribution.sf(len(counts) - 2))
    thin = expected < 10
    observed, expected = (np.append(values[~thin], values[thin].sum()) for values in (counts, expected))
    if expected[-1] == 0 and observed[-1] == 0:
        observed, expected = observed[:-1], expected[:-1]
    if len(expected) == 1:  # every cell is where it must be
        return True
    return stats.chi2.sf(((observed - expected) ** 2 / expected).sum(), len(expected) - 1) > ALPHA


def assert_poisson(result, name, mean, **where):
    """The last histogram fits Poisson(mean), and the same test tells it from a mean that is 3% off."""
    counts = result.histogram[name].sel(where) if "time" in where else result.histogram[name].sel(where).isel(time=-1)
    assert histogram_agrees(counts, stats.poisson(mean))
    assert not histogram_agrees(counts, stats.poisson(1.03 * mean))


def assert_same_bits(one, other):
    assert one.firings == other.firings
    assert one._arrays.keys() == other._arrays.keys()
    for key, values in one._arrays.items():
        np.testing.assert_array_equal(values, other._arrays[key], err_msg=key)
        assert not values.size or values.tobytes() == other._arrays[key].tobytes(), f"{key} differs in a sign or a type"


def on_both(network, times, **request):
    """The CPU's result, once the GPU has given the same bits. Kept cells' averages carry every firing time."""
    request = {"cells": 70, "keep": 5, "seed": 1} | request
    result = gpussa.simulate(network, times, backend="cpu", **request)
    on_gpu = gpussa.simulate(network, times, backend="cuda", **request)
    assert (result.backend, on_gpu.backend) == ("cpu", "cuda")
    assert_same_bits(result, on_gpu)
    return result

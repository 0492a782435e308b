"""Scoring cases 40 to 100 of the stochastic test suite, in each of which an event draws X at every whole time."""

import numpy as np
import pandas as pd
from evidence import within_chance
from scipy import stats

import gpussa
from gpussa.model.evaluation import evaluate
from gpussa.model.expression import DRAWS, walk

SCIPY = {
    "normal": stats.norm,
    "cauchy": stats.cauchy,
    "exponential": lambda rate: stats.expon(scale=1 / rate),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "lognormal": lambda mean, spread: stats.lognorm(spread, scale=np.exp(mean)),
    "chisquare": stats.chi2,
    "laplace": stats.laplace,
    "rayleigh": lambda scale: stats.rayleigh(scale=scale),
}
# These have no variance, or are truncated and publish moments that are a little off. SciPy gives their deciles.
BY_DECILES = (48, 49, 59, 61, 66, 69, 70, 96, 97, 98, 99)


def agrees(shared, case, cells, distort=1.0, until=50):
    folder = shared / "dsmts" / "distrib"
    network = gpussa.load(folder / f"{case:05}-sbml-l3v2.xml")
    expected = pd.read_csv(folder / f"{case:05}-results.csv")[1 : until + 1]
    if case in BY_DECILES:
        levels = np.arange(1, 10) / 10
        record = [f"X < {float(edge)!r}" for edge in quantiles(network, levels)]
        result = gpussa.simulate(network, expected["time"], cells=cells, seed=case, record=record)
        return within_chance((result.mean - levels) / np.sqrt(levels * (1 - levels) / cells))
    scores = []
    for name in [column.removesuffix("-mean") for column in expected if column.endswith("-mean")]:
        mean, spread = (expected[f"{name}-{measure}"].to_numpy() for measure in ("mean", "sd"))
        value = f"({name.replace('ln(', 'log(')} * {distort})"
        record = [f"{value}^{power}" for power in (1, 2)]
        result = gpussa.simulate(network, expected["time"], cells=cells, seed=case, record=record)
        scores.append((result.mean - np.column_stack([mean, spread**2 + mean**2])) / (result.sem + 1e-12))
    return within_chance(scores)


def quantiles(network, levels):
    (draw,) = (node for event in network.events for node in walk(event._assignments.values()) if node.op in DRAWS)
    args, own = [float(evaluate(arg, network._start_values(0.0, {}))) for arg in draw.args], DRAWS[draw.op][0]
    whole = SCIPY[draw.op](*args[:own])
    low, high = whole.cdf(args[own:] or [-np.inf, np.inf])
    return whole.ppf(low + levels * (high - low))

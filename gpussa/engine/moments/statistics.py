"""From exact sums to means, variances, covariances and histograms, each rounded once."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpussa.engine.moments.totals import Totals
from gpussa.engine.request import Request
from gpussa.engine.state.layout import LIMB_BITS
from gpussa.errors import SimulationError
from gpussa.model.quantities import Reals

_EXACT_IN_FLOAT = 2**53
# Points are finished a few at a time, so that the temporary arrays stay in the cache.
_CHUNK_WORDS = 2**17


def summarise(request: Request, totals: Totals) -> dict[str, NDArray[Any]]:
    """The result's arrays, each with the sweep point first."""
    observation, order = request.plan.observation, list(request.plan.observation.order)
    samples = len(request.times)
    step = max(1, _CHUNK_WORDS // totals.sums[0].size)
    arrays: dict[str, NDArray[Any]] = {}
    for first in range(0, request.points, step):
        points = slice(first, first + step)
        words = totals.sums[points, :samples]
        if totals.carries is not None:
            words = words.astype(object) + (totals.carries[points, :samples].astype(object) << LIMB_BITS)
        for name, part in _statistics(request, words.cumsum(axis=1)).items():
            if not first:
                arrays[name] = np.empty((request.points, *part.shape[1:]), part.dtype)
            arrays[name][points] = part
    for at, (name, bins) in enumerate(request.histogram.items()):
        if isinstance(bins, str):
            extent = request.extent(name)
            arrays[f"histogram_{at}"], edges = extent.trimmed(arrays[f"histogram_{at}"])
            arrays[f"edges_{at}"] = edges.astype(np.int64) if extent.whole and abs(edges).max() < 2**62 else edges
    paths, averages = (totals.paths[:, :, :, half][..., order] for half in (0, 1))
    if request.keep:
        averages[..., ["time" in observation.quantities[at].names for at in order]] = np.nan
        for values in (paths, averages):
            values[np.isnan(values)] = np.nan  # processors differ in its sign
    whole = request.keep and not observation.reals
    arrays |= {"trajectories": paths.astype(np.int64) if whole else paths, "time_average": averages}
    if request.count_firings:
        words = totals.sums + (0 if totals.carries is None else totals.carries << LIMB_BITS)
        positions = np.argsort(np.array(request.plan.method.order, np.int64))
        arrays["firings_by_reaction"] = words[:, samples + 1 :].reshape(request.points, -1)[:, positions]
    return arrays if request.stop is None else arrays | {"stop_time": totals.stop_times}


def _statistics(request: Request, words: NDArray[Any]) -> dict[str, NDArray[Any]]:
    observation, order = request.plan.observation, list(request.plan.observation.order)
    groups = [_integer_moments(request, words)] if observation.integers else []
    groups += [_real_moments(request, words)] if observation.reals else []
    mean, spread = groups[0] if len(groups) == 1 else (np.concatenate(parts, -1) for parts in zip(*groups, strict=True))
    found = {}
    if observation.covariance:
        upper = spread.reshape(*mean.shape, -1)
        full = np.where(np.triu(np.ones(upper.shape[-2:], bool)), upper, upper.swapaxes(-1, -2))
        found["cov"], spread = full[..., order, :][..., order], full.diagonal(axis1=-2, axis2=-1)
    if order != list(range(mean.shape[-1])):
        mean, spread = mean[..., order], spread[..., order]
    offset = observation.bins_offset
    for at, (name, top) in enumerate(zip(request.histogram, request.last_bins, strict=True)):
        if words[..., offset + top + 1].any():
            if not isinstance(request.histogram[name], int):
                raise SimulationError(f"The histogram of {name} met a value that is not finite. Check the expression.")
            raise SimulationError(
                f"The histogram of {name} met a value that is negative or not whole. "
                "Give it 'auto' or edges in place of a last bin, or round the expression."
            )
        found[f"histogram_{at}"] = words[..., offset : offset + top + 1].astype(np.int64)
        offset += top + 2
    return {"mean": mean, "var": spread} | found


def _pairs(request: Request, values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The left and the right factor of each product."""
    count = values.shape[-1]
    return (values.repeat(count, -1), np.tile(values, count)) if request.covariance else (values, values)


def _integer_moments(request: Request, words: NDArray[Any]) -> tuple[Reals, Reals]:
    observation, n = request.plan.observation, request.cells
    sums = np.ascontiguousarray(words[..., : observation.low_offset])
    low = words[..., observation.low_offset : observation.high_offset]
    high = words[..., observation.high_offset : observation.real_offset]
    left, right = _pairs(request, sums)
    peak = int(abs(sums).max())
    if words.dtype != object and max(n * n, peak * peak, n * int(low.max())) < _EXACT_IN_FLOAT // 2 and not high.any():
        # Every integer here is exact as a float, so one division rounds correctly.
        return sums / n, (n * low - left * right) / (n * (n - 1) or math.nan)
    products = low.astype(object) + (high.astype(object) << LIMB_BITS)
    return _ratio(sums.astype(object), n), _ratio(
        n * products - left.astype(object) * right.astype(object), n * (n - 1)
    )


def _real_moments(request: Request, words: NDArray[Any]) -> tuple[Reals, Reals]:
    observation, n, unit = request.plan.observation, request.cells, 2**-request.limbs.unit_exponent
    limbs = words[..., observation.real_offset : observation.real_product_offset].reshape(
        *words.shape[:2], -1, request.limbs.sum
    )
    product_limbs = words[..., observation.real_product_offset : observation.bins_offset]
    sums, undefined = _join(limbs[..., :-1]), limbs[..., -1] != 0
    left, right = _pairs(request, sums)
    products = _join(product_limbs.reshape(*words.shape[:2], -1, request.limbs.product))
    spread = _ratio(n * products - left * right, n * (n - 1) * unit * unit)
    spread[np.logical_or(*_pairs(request, undefined))] = np.nan
    return np.where(undefined, np.nan, _ratio(sums, n * unit)), spread


def _join(limbs: NDArray[Any]) -> NDArray[Any]:
    total = np.zeros(limbs.shape[:-1], object)
    for at in np.flatnonzero((limbs != 0).any(axis=(0, 1, 2))):
        total += limbs[..., at].astype(object) << LIMB_BITS * int(at)
    return total


def _ratio(numerators: NDArray[Any], denominator: int) -> Reals:
    def divide(numerator: int) -> float:
        try:
            return numerator / denominator if denominator else math.nan  # Python rounds this correctly
        except OverflowError:
            return math.inf if numerator > 0 else -math.inf

    return np.fromiter(map(divide, numerators.flat), np.float64, numerators.size).reshape(numerators.shape)

"""The sensitivities of `simulate`: of each mean, variance and histogram at each sample time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpussa.engine.moments.statistics import summarise
from gpussa.engine.moments.totals import Totals
from gpussa.engine.request import Request
from gpussa.model.bins import binning, inner_edges
from gpussa.model.quantities import Reals
from gpussa.runs.execution import Machines, execute
from gpussa.runs.gradients.differences import Derivatives, differences
from gpussa.runs.gradients.ratio import Ratio
from gpussa.runs.groups import estimate


def run_with_sensitivity(
    request: Request, names: Sequence[str], machines: Machines
) -> tuple[Request, Totals, dict[str, Any]]:
    structure = request.structure
    ratio, found = Ratio(request, names, structure.histograms), dict[str, Derivatives]()
    arrays: dict[str, Any] = {}
    if not ratio.names or "auto" in map(binning, request.histogram.values()):  # whose bins are known only afterwards
        request, totals = execute(request, machines)
        arrays = summarise(request, totals)
    edges = [inner_edges(bins, arrays.get(f"edges_{at}")) for at, bins in enumerate(request.histogram.values())]
    words = len(request.times) * sum(len(own) + 1 for own in edges)
    keys = ["mean", "var", *(f"histogram_{at}" for at in range(len(edges)))]
    if ratio.names:
        scored = replace(ratio.request, extents=request.extents)
        estimates = estimate([scored], machines, partial(_by_ratio, ratio, edges), words * len(ratio.names))
        request, totals, found = estimates.requests[0], estimates.totals, ratio.sound(estimates, keys)
        arrays = summarise(request, totals)
    watched = (*structure.record, *structure.histograms)
    for name in names:
        if name not in found:
            found[name] = differences(request, name, watched, partial(_summary, edges), machines, words)
    return request, totals, arrays | stacked([found[name] for name in names], keys)


def stacked(found: Sequence[Derivatives], keys: Sequence[str]) -> dict[str, Reals]:
    """As a result holds them, with the parameter last."""
    arrays = {f"sensitivity_{key}": np.stack([own.mean[key] for own in found], -1) for key in keys}
    arrays |= {f"sensitivity_sem_{key}": np.stack([own.sem[key] for own in found], -1) for key in keys}
    return arrays | {"sensitivity_step": np.stack([own.step for own in found], -1)}


def _by_ratio(ratio: Ratio, edges: Sequence[Reals], taps: list[Reals]) -> Mapping[str, Reals]:
    (values,) = taps
    means = values.mean(axis=1)
    centred = values - means[:, None]
    scores = ratio.scores(centred)
    mean, var = ratio.moments(centred, means, scores)
    found = {"mean": mean, "var": var, "score": ratio.scores(means)[:, -1]}
    for at, own in enumerate(edges):
        sums = _binned(values[..., ratio.recorded + at], own, np.moveaxis(scores, -1, 0))
        found[f"histogram_{at}"] = sums / (values.shape[1] - 1)
    return found


def _summary(edges: Sequence[Reals], values: Reals) -> Mapping[str, Reals]:
    recorded = values[..., : values.shape[-1] - len(edges)]
    found = {"mean": recorded.mean(axis=1), "var": recorded.var(axis=1, ddof=1)}
    for at, own in enumerate(edges):
        found[f"histogram_{at}"] = _binned(values[..., at - len(edges)], own, [None])[..., 0] / values.shape[1]
    return found


def _binned(values: Reals, edges: Reals, weights: Any) -> Reals:
    """From (group, cell, sample) to the sums of the cells' weights over (group, sample, bin, weight)."""
    (groups, _, samples), bins = values.shape, len(edges) + 1
    places = np.searchsorted(edges, values, side="right") + bins * np.arange(groups * samples).reshape(
        groups, 1, samples
    )
    sums = [np.bincount(places.ravel(), None if w is None else w.ravel(), groups * samples * bins) for w in weights]
    return np.stack(sums, -1).reshape(groups, samples, bins, -1).astype(np.float64, copy=False)

"""The misfit of the moments of single-cell data, from simulation: the generalised method of moments."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from gpussa.design.box import Box
from gpussa.design.measurements import Condition, Measurements, Sample
from gpussa.design.scoring import Local
from gpussa.engine.request import make_request
from gpussa.errors import ModelError, SimulationError
from gpussa.model.names import unused_name
from gpussa.model.network import Network
from gpussa.model.quantities import Reals
from gpussa.model.settings import Steps
from gpussa.results.result import Result
from gpussa.runs.execution import Machines
from gpussa.runs.gradients.averaged import average, sample_times
from gpussa.runs.simulation import simulate

_CELLS_FOR_EACH, _LEAST_CELLS, _MOST_EFFORT = 4, 2000, 64
_SPAN = 5  # a stationary average ends this many times as late as it begins
_MOST_SETTLING = 10**6  # firings of one cell
_MACHINES = ("backend", "threads", "devices", "client")

Product = tuple[str, ...]  # of standardised counts


class _Predicted(NamedTuple):
    mean: Reals
    covariance: Reals  # in one cell
    slopes: Reals  # over (product, parameter)
    errors: Reals  # of the slopes


class Moments:
    """Powers of each count and products of pairs, weighted by the covariance that the model gives them."""

    def __init__(self, network: Network, data: Measurements, box: Box, options: Mapping[str, Any], seed: int) -> None:
        self._data, self._box, self._options, self._seed, self._effort = data, box, options, seed, 1
        self._samples = [(condition, sample) for condition, samples in data.items() for sample in samples]
        species = sorted({name for _, sample in self._samples for name in sample.species})
        self._order = 3 if 3 * sum(len(sample.species) for _, sample in self._samples) > len(box.names) else 4
        self._standards = {
            name: [unused_name(f"{name}_{what}", network._known) for what in ("centre", "width")] for name in species
        }
        self._network = network.replace(parameters={name: 1.0 for names in self._standards.values() for name in names})
        self._settled: dict[Condition, float] = {}

    @property
    def inflation(self) -> float:
        return 1 + math.sqrt(max(map(len, self._data.values()))) / (_CELLS_FOR_EACH * self._effort)

    @property
    def resolution(self) -> float:
        return (2 + len(self._box.names)) * (self.inflation - 1)

    def sharpen(self) -> bool:
        before, self._effort = self._effort, min(4 * self._effort, _MOST_EFFORT)
        return self._effort > before

    def near(self, point: Reals) -> Local:
        size, chain = len(point), self._box.slopes(point)
        gradient, information, noise, misfit, targets = np.zeros(size), np.zeros((size, size)), np.zeros(size), 0.0, []
        for (condition, sample), own in zip(self._samples, self._predict(point, slopes=True), strict=True):
            seen, cells = self._seen(condition, sample), len(sample.counts)
            # A little of the data's own spread keeps the weights finite where the model has none.
            covariance = own.covariance + 0.02 * np.atleast_2d(np.cov(seen.T, ddof=0)) + 1e-9 * np.eye(len(own.mean))
            scale = np.sqrt(covariance.diagonal())
            strengths, directions = np.linalg.eigh(covariance / np.outer(scale, scale))
            kept = strengths > 1e-8
            whiten = np.sqrt(cells / strengths[kept])[:, None] * directions[:, kept].T / scale
            residual, slopes = whiten @ (own.mean - seen.mean(axis=0)), whiten @ own.slopes * chain
            gradient, information, misfit = (
                gradient + residual @ slopes,
                information + slopes.T @ slopes,
                misfit + residual @ residual / 2,
            )
            noise += cells * ((own.errors * chain / scale[:, None]) ** 2).sum(axis=0)
            targets.append((whiten, seen.mean(axis=0)))
        plausible = 2 * misfit < 2 * self.inflation * chdtri(sum(len(whiten) for whiten, _ in targets), 1e-5)
        return Local(misfit, gradient, information, noise, partial(self._elsewhere, targets), plausible)

    def _elsewhere(self, targets: list[tuple[Reals, Reals]], point: Reals) -> float:
        try:
            found = self._predict(point, slopes=False)
        except SimulationError:
            return np.inf
        return sum(
            float(((whiten @ (own.mean - seen)) ** 2).sum()) / 2
            for (whiten, seen), own in zip(targets, found, strict=True)
        )

    def _products(self, sample: Sample) -> list[Product]:
        return [(name,) * n for name in sample.species for n in range(1, self._order + 1)] + list(
            combinations(sample.species, 2)
        )

    def _standard(self, condition: Condition, time: float, name: str) -> tuple[float, float]:
        own = [
            s.counts[:, s.species.index(name)] for s in self._data[condition] if s.time == time and name in s.species
        ]
        return (float(np.concatenate(own).mean()), float(np.concatenate(own).std()) + 1) if own else (0.0, 1.0)

    def _seen(self, condition: Condition, sample: Sample) -> Reals:
        standards = np.array([self._standard(condition, sample.time, name) for name in sample.species])
        counts = dict(zip(sample.species, ((sample.counts - standards[:, 0]) / standards[:, 1]).T, strict=True))
        return np.column_stack(
            [np.prod([counts[name] for name in product], axis=0) for product in self._products(sample)]
        )

    def _text(self, product: Product) -> str:
        return " * ".join("(({} - {}) / {})".format(name, *self._standards[name]) for name in product)

    def _keywords(self, point: Reals, condition: Condition, times: list[float], **more: Any) -> dict[str, Any]:
        """Each count's centre and width take their values for a sample half-way to it."""
        begins, steps = [self._options["start"], *np.convolve(times, [0.5, 0.5], "valid")[: len(times) - 1]], {}
        for name, own in self._standards.items():
            for parameter, values in zip(
                own, zip(*(self._standard(condition, t, name) for t in times), strict=True), strict=True
            ):
                steps[parameter] = Steps(dict(zip(begins, values, strict=True)))
        parameters = {**self._options["parameters"], **dict(condition), **self._box.values(point), **steps}
        cells = max(
            _LEAST_CELLS,
            _CELLS_FOR_EACH
            * sum(len(s.counts) for s in self._data[condition])
            // len({s.time for s in self._data[condition]}),
        )
        seed = self._seed + list(self._data).index(condition)
        return {**self._options, "parameters": parameters, "cells": cells * self._effort, "seed": seed, **more}

    def _predict(self, point: Reals, *, slopes: bool) -> list[_Predicted]:
        found, names = [], self._box.names * slopes
        for condition, samples in self._data.items():
            record = list(
                dict.fromkeys(self._text(product) for sample in samples for product in self._products(sample))
            )
            by_time = {}
            if times := sorted({sample.time for sample in samples} - {np.inf}):
                keywords = self._keywords(point, condition, times, record=record, progress=False)
                arrays = simulate(self._network, times, **keywords, covariance=slopes, sensitivity=names)._arrays
                by_time = {
                    time: {key: own[0, at] for key, own in arrays.items() if key.endswith(("mean", "cov"))}
                    for at, time in enumerate(times)
                }
            if samples[-1].time == np.inf:
                by_time[np.inf] = self._stationary(point, condition, record, names)
            for sample in samples:
                own, places = (
                    by_time[sample.time],
                    [record.index(self._text(product)) for product in self._products(sample)],
                )
                if not np.isfinite(own["mean"]).all():
                    raise SimulationError("A measured quantity is not finite in the model. Check its rule.")
                more = (
                    [
                        own["cov"][np.ix_(places, places)],
                        own["sensitivity_mean"][places],
                        own["sensitivity_sem_mean"][places],
                    ]
                    if slopes
                    else [np.empty(0)] * 3
                )
                found.append(_Predicted(own["mean"][places], *more))
        return found

    def _stationary(self, point: Reals, condition: Condition, record: list[str], names: list[str]) -> dict[str, Reals]:
        keywords = self._keywords(point, condition, [np.inf], record=record)
        if names or condition not in self._settled:
            self._settled[condition] = self._settling(keywords, self._settled.get(condition))
        after = self._settled[condition]
        arrays = self._average(keywords | {"cells": keywords["cells"] // 4}, after, names).arrays
        if names:
            arrays["cov"] = self._at_rest(keywords | {"covariance": True}, condition)._arrays["cov"][:, 0]
        return {key: own[0] for key, own in arrays.items()}

    def _at_rest(self, keywords: dict[str, Any], condition: Condition) -> Result:
        return simulate(self._network, [self._options["start"] + self._settled[condition]], **keywords, progress=False)

    def _average(self, keywords: dict[str, Any], wait: float, names: list[str]) -> Any:
        start, own = keywords["start"], {name: value for name, value in keywords.items() if name not in _MACHINES}
        request = make_request(self._network, sample_times(start, start + wait, start + _SPAN * wait), **own)
        return average(
            request, names, replace(Machines(**{name: keywords[name] for name in _MACHINES}), progress=False)
        )

    def _settling(self, keywords: dict[str, Any], before: float | None) -> float:
        """Twice the least wait after which no count drifts, or remembers its past."""
        pilot = keywords | {
            "cells": 400,
            "record": [*sorted(self._network._moving)[:16], *self._standards.keys() - self._network._moving],
        }
        wait = before / 4 if before else 2.0**-10
        for _ in range(80):
            found = self._average(pilot, wait, [])
            firings, request = found.estimates.totals.firings / 400, found.estimates.requests[0]
            if firings > 5 and not (found.drifting or (found.remembering and not request.has_unequal_cells)):
                return 2 * wait
            if firings > _MOST_SETTLING:
                break
            wait *= 2 if firings > 5 else 8
        raise SimulationError("The simulated cells reach no stationary state. Give the data a column of times.")

    def histogram(self, point: Reals, sample: int, species: int) -> tuple[Reals, Reals]:
        """Edges, and the probability between them."""
        condition, own = self._samples[sample]
        name = own.species[species]
        keywords = self._keywords(point, condition, [own.time], record=[name], histogram={name: "auto"}, cells=20_000)
        result = (
            self._at_rest(keywords, condition)
            if own.time == np.inf
            else simulate(self._network, [own.time], **keywords, progress=False)
        )
        return result._arrays["edges_0"].astype(np.float64), result._arrays["histogram_0"][0, 0] / result.cells


def require_countable(options: Mapping[str, Any]) -> None:
    values = [*options["parameters"].values(), *options["initial"].values()]
    if any(not getattr(value, "_drawn", True) for value in values):
        raise ModelError("fit chooses its own number of cells, so a PerCell must be a distribution, not an array.")

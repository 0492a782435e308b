"""Averages over a span of time, their derivatives, and the signs that the span is too early or too short."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpussa.engine.request import Request
from gpussa.model.quantities import Reals
from gpussa.runs.execution import Machines
from gpussa.runs.gradients.differences import differences
from gpussa.runs.gradients.in_time import stacked
from gpussa.runs.gradients.ratio import Ratio
from gpussa.runs.groups import Estimates, estimate

SAMPLES, _MOST_EARLIER = 512, 64
_LAGS = 2 ** np.arange(11)  # in samples. The last reaches back to the start
_FORGOTTEN, _REMEMBERED = 0.1, 0.2  # correlations
_CHANCE = 1e-4


class Averages(NamedTuple):
    estimates: Estimates
    arrays: dict[str, Reals]
    drifting: list[str]
    remembering: list[str]  # still correlated with themselves after half the span


def sample_times(start: float, after: float, until: float) -> Reals:
    """One in each equal part of the span, at phases that no period can keep step with; and some before, for scores."""
    numbers = np.arange(-_MOST_EARLIER, SAMPLES)
    times = after + (numbers + (numbers * 0.6180339887498949 + 0.5) % 1) * ((until - after) / SAMPLES)
    return np.asarray(times[times >= start])


def average(request: Request, names: Sequence[str], machines: Machines) -> Averages:
    ratio = Ratio(request, names)
    tapped = ratio.request.unobserved(ratio.request.tapped, ratio.request.scored)
    found = estimate([tapped], machines, lambda taps: _statistics(ratio, taps[0]))
    arrays = {
        "mean": found.mean["level"],
        "sem": found.sem["level"],
        "var": found.mean["spread"],
        "var_sem": found.sem["spread"],
    }
    memory = np.where(found.beyond_chance("memory", 0.01), abs(found.mean["memory"]), 0)
    scale = np.maximum(arrays["var"], 1e-20 * arrays["mean"] ** 2)[:, None]
    if names:
        derivatives = (
            ratio.sound(_in_best_window(found, memory > _FORGOTTEN * scale), ["mean", "var"]) if ratio.names else {}
        )
        for name in [name for name in names if name not in derivatives]:
            derivatives[name] = differences(request, name, request.structure.record, _pooled, machines)
        arrays |= stacked([derivatives[name] for name in names], ["mean", "var"])
    drift = found.beyond_chance("drift", _CHANCE) & (abs(found.mean["drift"]) > 1e-6 * scale ** np.c_[[0.5, 1]])
    late = (memory > _REMEMBERED * scale)[:, _LAGS == SAMPLES // 2]
    flagged = (
        [name for name, flag in zip(request.record, own.any(axis=(0, 1)).flat, strict=True) if flag]
        for own in (drift, late)
    )
    return Averages(found, arrays, *flagged)


def _pooled(values: Reals) -> dict[str, Reals]:
    values = values[:, :, -SAMPLES:]
    cells = values.mean(axis=2)
    mean = cells.mean(axis=1)
    squares = ((values - mean[:, None, None]) ** 2).mean(axis=(1, 2))
    return {"mean": mean, "var": squares + cells.var(axis=1, ddof=1) / cells.shape[1]}


def _statistics(ratio: Ratio, taps: Reals) -> Mapping[str, Reals]:
    values = np.ascontiguousarray(taps.transpose(0, 3, 2, 1))  # over (group, tap, sample, cell)
    (groups, _, samples, cells), count = values.shape, ratio.recorded
    recorded, means = values[:, :count, -SAMPLES:], values.mean(axis=3)
    level = means[:, :count, -SAMPLES:].mean(axis=2)
    powers = np.empty((groups, 2, count, SAMPLES, cells))
    np.square(np.subtract(recorded, level[..., None, None], out=powers[:, 0]), out=powers[:, 1])
    course = powers.mean(axis=4)
    found = {
        "level": level,
        "spread": course[:, 1].mean(axis=2) + powers[:, 0].mean(axis=2).var(axis=2, ddof=1) / cells,
        "drift": course[..., : SAMPLES // 4].mean(axis=3) - course[..., SAMPLES // 2 :].mean(axis=3),
        "score": means[:, len(ratio.request.tapped) :, -1],
    }
    explicit = np.zeros((groups, 1, 2, count, len(ratio.names)))
    for tap, (q, p) in enumerate(ratio.explicit, ratio.watched):
        slopes = values[:, tap, -SAMPLES:]
        explicit[:, 0, 0, q, p], explicit[:, 0, 1, q, p] = (
            slopes.mean(axis=(1, 2)),
            2 * (slopes * powers[:, 0, q]).mean(axis=(1, 2)),
        )
    values -= means[..., None]
    later, earlier = powers.reshape(groups, 2 * count, -1), values.reshape(groups, -1, samples * cells)
    memory, lagged = [], []
    for lag in (0, *_LAGS):
        length = max(0, min(SAMPLES, samples - lag)) * cells
        left, right = later[..., later.shape[2] - length :], earlier[..., : max(0, samples - lag) * cells]
        right = right[..., right.shape[2] - length :]
        memory.append(
            (left[:, :count, None] @ right[:, :count, :, None])[..., 0, 0] / (max(length, 1) / cells * (cells - 1))
        )
        lagged.append(left @ right[:, len(ratio.request.tapped) :].transpose(0, 2, 1) / (SAMPLES * (cells - 1)))
    found["memory"] = np.stack(memory[1:], 1)
    if ratio.names:
        windows = (lagged[0][:, None] - np.stack(lagged[1:], 1)).reshape(groups, len(_LAGS), *explicit.shape[2:])
        found |= {"windows": windows + explicit, "gain": np.diff(windows, axis=1)}
    return found


def _in_best_window(found: Estimates, remembers: Any) -> Estimates:
    """Only the score of the recent past matters to a cell that forgets, and the rest of it is noise.

    The window is twice the time that correlations last, and twice the longest whose doubling still changes anything.
    """
    gains = found.beyond_chance("gain", 1e-3).any(axis=(2, 3))  # over (point, lag, parameter)
    needed = gains | remembers.any(axis=2)[:, :-1, None]
    places = np.where(needed, np.arange(needed.shape[1])[:, None] + 2, 1).max(axis=1).clip(max=len(_LAGS) - 1)

    def chosen(part: dict[str, Reals]) -> dict[str, Reals]:
        values = np.take_along_axis(part["windows"], places[:, None, None, None, :], axis=1)[:, 0]
        return part | {"mean": values[:, 0], "var": values[:, 1]}

    return found._replace(mean=chosen(found.mean), sem=chosen(found.sem))

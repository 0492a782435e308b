"""Finite differences between coupled cells, and the choice of their step."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpussa.engine.request import Request
from gpussa.errors import ModelError, SimulationError
from gpussa.model.expression import Expr
from gpussa.model.quantities import Reals
from gpussa.model.settings import Steps
from gpussa.model.sweeps import values_at
from gpussa.runs.advice import typical_start
from gpussa.runs.execution import Machines
from gpussa.runs.gradients.coupling import Coupling
from gpussa.runs.gradients.validity import beside_laws, jumps_in, laws_of, score_direction
from gpussa.runs.groups import Estimates, estimate

# From what is watched over (group, cell, sample, quantity), to the statistics of each group.
Summary = Callable[[Reals], Mapping[str, Reals]]

# Shifts in steps, with their weights. Both are of second order, and their shifts come in pairs that share a cell.
_CENTRAL = ((-1, -0.5), (1, 0.5))
_FORWARD = ((0, -2.0), (1, 2.0), (0, 0.5), (2, -0.5))
_PILOT_CELLS, _LEAST_STEP, _MOST_GROWTHS = 1024, 2.0**-30, 30


class Derivatives(NamedTuple):
    """By one parameter, each with the sweep point first."""

    mean: Mapping[str, Reals]
    sem: Mapping[str, Reals]
    step: Reals  # zero for the likelihood ratio


def differences(
    request: Request, name: str, watched: Sequence[Expr], summary: Summary, machines: Machines, words: int = 0
) -> Derivatives:
    steps, found = [], []
    for point in range(request.points):
        values = {swept: float(value) for swept, value in values_at(request.sweep, point).items()}
        coupling = Coupling(replace(request, sweep={}, settings={**request.settings, **values}), name, watched)
        failures = []
        for step, stencil in _stencils(coupling, machines):
            try:
                found.append(_difference(coupling, step, stencil, summary, machines, words))
            except (ModelError, SimulationError) as error:
                failures.append(f"With {name} moved by {step:.3g}: {error}")
            else:
                steps.append(step)
                break
        else:
            raise SimulationError(f"No derivative by {name} can be found. Leave it out of sensitivity. {failures[0]}")
    mean, sem = (
        {key: np.concatenate([getattr(own, part)[key] for own in found]) for key in found[0].mean}
        for part in ("mean", "sem")
    )
    return Derivatives(mean, sem, np.array(steps))


def _difference(
    coupling: Coupling,
    step: float,
    stencil: Sequence[tuple[int, float]],
    summary: Summary,
    machines: Machines,
    words: int,
) -> Estimates:
    def statistic(taps: list[Reals]) -> dict[str, Reals]:
        parts = list(map(summary, _copies(coupling, taps)))
        return {key: sum(w * part[key] for (_, w), part in zip(stencil, parts, strict=True)) / step for key in parts[0]}  # type: ignore[misc]

    return estimate(coupling.requests([shift * step for shift, _ in stencil]), machines, statistic, 5 * words)


def _copies(coupling: Coupling, taps: list[Reals]) -> list[Reals]:
    return [copy for own in taps for copy in np.split(own, len(coupling.copies), axis=-1)]


def _stencils(coupling: Coupling, machines: Machines) -> Iterator[tuple[float, Sequence[tuple[int, float]]]]:
    """Best first. A later one serves where a step below fails, or where the parameter has to stay whole.

    The step shrinks with the fourth root of the cells, so the bias falls faster than the standard error.
    """
    request, name = coupling.request, coupling.name
    share, setting = 0.5 * request.cells**-0.25, request.settings.get(name)
    value = float(typical_start(request, whole=False)[name])
    sizes = [abs(own) for own in (value, *(setting.values.values() if isinstance(setting, Steps) else ())) if own]
    step = share * min(sizes, default=0.0)
    if not np.isfinite(step):
        raise ModelError(f"{name} is infinite, so there is no derivative by it. Leave it out of sensitivity.")
    smooth = {"time", *request.network.rates}
    jumps = jumps_in([*laws_of(request.network), *beside_laws(request), *coupling.watched], {*coupling.moved})
    steps = [max(1.0, float(round(step)))] * value.is_integer()
    if not (
        steps and any(jump.names.isdisjoint(smooth) for jump in jumps)
    ):  # a threshold on counts moves by whole steps
        rare = score_direction(request, name) is not None
        steps.insert(0, _felt_step(coupling, max(step, _LEAST_STEP), share, machines) if rare or not step else step)
    for step in steps:
        yield from [(step, _CENTRAL)] * (step < abs(value))
        yield step, _FORWARD


def _felt_step(coupling: Coupling, step: float, share: float, machines: Machines) -> float:
    """For a parameter at or near 0, which has no scale of its own: the least step that moves a share of the cells."""

    def effect(taps: list[Reals]) -> dict[str, Reals]:
        before, after = _copies(coupling, taps)
        spread = before.std(axis=1) + after.std(axis=1)
        return {"moved": (before != after).mean(axis=1), "shift": (after - before).mean(axis=1), "spread": spread}

    first, cells = step, min(coupling.request.cells, _PILOT_CELLS)
    for _ in range(_MOST_GROWTHS):
        try:
            pilots = [replace(request, cells=cells) for request in coupling.requests([0.0, step])]
            found = estimate(pilots, replace(machines, progress=False), effect).mean
        except (ModelError, SimulationError):
            break
        if ((found["moved"] >= share) & (abs(found["shift"]) >= share * found["spread"] / 2)).any():
            return step
        step *= 4 if found["moved"].any() else 16
        if step > first * 4.0**_MOST_GROWTHS:
            break
    return first

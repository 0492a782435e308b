"""What is set in each cell, and when: its start values, and then the steps."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from gpussa.engine.request import AGE, PERIOD, Request
from gpussa.engine.state.blocks import Portion
from gpussa.engine.state.layout import Row
from gpussa.engine.state.streams import cell_uniforms
from gpussa.errors import ModelError
from gpussa.model.quantities import Integers, Reals, is_count
from gpussa.model.settings import PerCell, timeline
from gpussa.model.sweeps import values_at

# A time, a row, and one value for all cells or an array with one for each fresh cell.
Entry = tuple[float, int, Any]


class Outgrown(Exception):
    """The run must begin again with a roomier way of summing. Its argument has the request's new fields."""


def cell_values(seed: int, name: str, value: PerCell, indices: Integers) -> Reals:
    values = value._quantiles(cell_uniforms(seed, name, indices)) if value._drawn else value.values[indices]
    if np.isnan(values).any():
        raise ModelError(f"The distribution of {name} gave NaN. Check its parameters.")
    return np.asarray(values, np.float64)


def resolve(seed: int, settings: Mapping[str, Any], indices: Integers) -> dict[str, Any]:
    """The settings, with each PerCell as the values of these cells."""
    if not any(isinstance(value, PerCell) for value in settings.values()):
        return dict(settings)
    distinct, repeat = np.unique(indices, return_inverse=True)  # every sweep point has the same cells
    return {
        name: cell_values(seed, name, value, distinct)[repeat] if isinstance(value, PerCell) else value
        for name, value in settings.items()
    }


def schedule(request: Request, portion: Portion) -> tuple[list[Entry], list[Entry]]:
    """What fresh cells are given at the start, and what all are given from then on."""
    rows, block = request.plan.row_by_name, portion.block
    given, steps = timeline(request.settings, request.begins)
    later = _anchored(
        request, [(time, rows[name], value) for time, name, value in steps if time <= request.reaches[-1]]
    )
    if request.round:
        now = resolve(request.seed, given, np.arange(block.cells.start, block.cells.stop))
        return [], _anchored(request, [(request.begins, rows[name], value) for name, value in now.items()]) + later
    unequal = request.sweep or request.has_unequal_cells
    places = np.arange(portion.started, len(block) if unequal else 0)
    return [(request.start, *item) for item in start_values(request, *block.locate(places)).items()], later


def _anchored(request: Request, entries: list[Entry]) -> list[Entry]:
    """A value that follows a rate rule goes on from the time at which it is set."""
    anchors = {drift.row: drift.since_row for drift in request.plan.drifts}
    pairs = ([entry, (entry[0], anchors[entry[1]], entry[0])] if entry[1] in anchors else [entry] for entry in entries)
    return [entry for pair in pairs for entry in pair]


def start_values(request: Request, points: Integers, indices: Integers) -> dict[int, Any]:
    """By row, for the cells with these sweep points and indices."""
    plan, given = request.plan, resolve(request.seed, timeline(request.all_settings, request.start)[0], indices)
    if request.sweep:
        given |= values_at(request.sweep, points)
    named = request.network._start_values(
        request.start, given, levels=partial(cell_uniforms, request.seed, indices=indices)
    )
    fixed = [name for name in request.network.initial if name not in request.network._moving]
    if real := [name for name in fixed if plan.row_by_name[name] in plan.counts and not np.all(is_count(named[name]))]:
        raise Outgrown({"real": request.real.union(real)})
    values = {plan.row_by_name[name]: value for name, value in named.items()}
    values |= {drift.since_row: request.start for drift in plan.drifts}
    if PERIOD in given:
        _check_division(given[PERIOD], given[AGE])
        values |= {Row.PERIOD: given[PERIOD], Row.AGE: given[AGE]}
    return values | dict(plan.start_values)


def _check_division(period: Any, age: Any) -> None:
    period, age = np.broadcast_arrays(period, age)
    bad = ~((period > 0) & np.isfinite(period) & (age >= 0) & (age <= period))
    if bad.any():
        raise ModelError(
            f"A cell has division period {period[bad][0]:g} and age {age[bad][0]:g}. "
            "Give a finite period above 0, and an age from 0 to the period."
        )

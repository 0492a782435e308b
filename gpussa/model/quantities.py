"""Checks on the numbers that users give."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpussa.errors import ModelError
from gpussa.model.names import excerpt

Reals = NDArray[np.float64]
Integers = NDArray[np.int64]

MAX_COUNT = 2**31 - 1
# A count this close to a whole number, relative to its size, is that number with rounding error.
COUNT_TOLERANCE = 1e-12


def real(value: Any, owner: str, *, finite: bool = False) -> float:
    try:
        if isinstance(value, str | bytes) or np.ndim(value) or np.iscomplexobj(value):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if math.isnan(result) or (finite and math.isinf(result)):
        raise ModelError(f"{owner} must be a {'finite ' * finite}number, not {excerpt(value)}.")
    return result


def positive(value: object, owner: str) -> float:
    result = real(value, owner, finite=True)
    if result <= 0:
        raise ModelError(f"{owner} must be above 0, not {excerpt(value)}.")
    return result


def whole(value: object, owner: str, least: int) -> int:
    """An integer, which may be written as a float such as 1e6."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ModelError(f"{owner} must be a whole number, {least} or more, not {excerpt(value)}.")
    return int(value)


def reals(values: Any, owner: str) -> Reals:
    """A private, read-only copy of a flat, non-empty list of numbers."""
    try:
        given = np.asarray(values)
        array = given.astype(np.float64) if given.dtype.kind in "biufO" else None
    except (TypeError, ValueError, OverflowError):
        array = None
    if array is None or array.ndim != 1 or not array.size:
        raise ModelError(f"{owner} must be a flat list of one or more numbers, not {excerpt(values)}.")
    if np.isnan(array).any():
        raise ModelError(f"{owner} has NaN at position {np.isnan(array).argmax()}. Give a number there.")
    array.flags.writeable = False
    return array


def is_whole(values: float | Reals) -> Any:
    """Whether each is 0, 1, 2, ..., but for rounding error."""
    with np.errstate(invalid="ignore"):
        return abs(values - np.rint(values)) <= COUNT_TOLERANCE * np.rint(values)


def is_count(values: float | Reals) -> Any:
    return is_whole(values) & (np.rint(values) <= MAX_COUNT)


def snapped(values: float | Reals) -> Any:
    """Values that are counts but for rounding error as those counts, and the others as they are."""
    return np.where(is_count(values), np.rint(values) + 0.0, values)[()]


def counts(values: float | Reals, species: str) -> Reals:
    """Whole numbers of molecules."""
    given = np.asarray(values, dtype=np.float64)
    nearest = np.rint(given) + 0.0
    good = is_count(given)
    if not good.all():
        raise ModelError(
            f"The initial count of {species} is {float(given[~good][0])!r}. "
            f"Give a whole number of molecules from 0 to {MAX_COUNT:,}."
        )
    return nearest


def time_grid(times: object, start: float) -> Reals:
    if isinstance(times, int | float):
        raise ModelError(f"times must list the sample times: try [{times}] or np.linspace(0, {times}, 101).")
    grid = reals(times, "times")
    if not np.isfinite(grid).all():
        raise ModelError("times must be finite. To run until something happens, give a late time and stop=.")
    if (falls := np.diff(grid) <= 0).any():
        at = int(falls.argmax())
        raise ModelError(f"times must increase, but {grid[at]:g} is followed by {grid[at + 1]:g}. Use np.unique.")
    if grid[0] < start:
        raise ModelError(f"times begins at {grid[0]:g}, before the run does, at {start:g}. Pass start={grid[0]:g}.")
    return grid

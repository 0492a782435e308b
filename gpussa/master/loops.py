"""The loops over states that NumPy cannot vectorise. Numba is imported here alone, and compiles no text of a user's."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])


def _compiled(function: F) -> F:
    try:
        return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # there is no folder to keep the code in
        return cast(F, numba.njit(nogil=True, error_model="numpy")(function))


def _interruptible(function: F) -> F:
    """Ctrl-C is met while Numba wraps up the results, and comes out as the cause of a SystemError."""

    def call(*args: Any) -> Any:
        try:
            return function(*args)
        except SystemError as error:
            cause: BaseException = error
            while cause.__cause__:
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise

    return cast(F, call)


@_compiled
def _copy(source: Any, target: Any) -> None:
    """An assignment to a slice takes Numba seconds to compile."""
    for at in range(len(source)):
        target[at] = source[at]


@_compiled
def _slot(table: Any, states: Any, state: Any) -> int:
    """Where the state is in an open hash table of row numbers, or the free slot where it would go."""
    code = np.uint64(0)
    for count in state:
        code = (code + np.uint64(count)) * np.uint64(0x9E3779B97F4A7C15)
        code ^= code >> np.uint64(29)
    slot = np.int64(code & np.uint64(len(table) - 1))
    while table[slot] >= 0:
        same = True
        for at in range(len(state)):
            same &= states[table[slot], at] == state[at]
        if same:
            break
        slot = (slot + 1) & (len(table) - 1)
    return int(slot)


@_compiled
def _hashed(states: Any, used: int) -> Any:
    size = 4
    while size < 2 * len(states):
        size *= 2
    table = np.full(size, -1, np.int32)
    for row in range(used):
        table[_slot(table, states, states[row])] = row
    return table


hashed = _interruptible(_hashed)


@_interruptible
@_compiled
def rows_of(table: Any, states: Any, wanted: Any) -> Any:
    """The row of each wanted state, or -1."""
    found = np.empty(len(wanted), np.int32)
    for at in range(len(wanted)):
        found[at] = table[_slot(table, states, wanted[at])]
    return found


@_interruptible
@_compiled
def extended(states: Any, origins: Any, changes: Any, channels: Any, lengths: Any, most: int) -> Any:
    """The states, and then those along a ray from each origin, until there are `most`."""
    grown, used = np.empty((most, states.shape[1]), states.dtype), len(states)
    for row in range(used):
        _copy(states[row], grown[row])
    table, moved = _hashed(grown, used), np.empty(states.shape[1], states.dtype)
    for ray in range(len(origins)):
        _copy(origins[ray], moved)
        for _ in range(lengths[ray]):
            valid = used < most
            for at in range(len(moved)):
                moved[at] += changes[channels[ray], at]
                valid &= moved[at] >= 0
            if not valid:
                break
            slot = _slot(table, grown, moved)
            if table[slot] < 0:
                table[slot] = used
                _copy(moved, grown[used])
                used += 1
    return grown[:used]


@_interruptible
@_compiled
def inflows(targets: Any) -> tuple[Any, Any, Any]:
    """The pattern of a compressed matrix whose row has what flows into that state: starts, sources, and channels."""
    starts = np.zeros(targets.shape[1] + 1, np.int64)
    for row in targets.ravel():
        if row >= 0:
            starts[row + 1] += 1
    for row in range(targets.shape[1]):
        starts[row + 1] += starts[row]
    filled, sources, channels = starts.copy(), np.empty(starts[-1], np.int32), np.empty(starts[-1], np.int32)
    for source in range(targets.shape[1]):
        for channel in range(len(targets)):
            target = targets[channel, source]
            if target >= 0:
                sources[filled[target]] = source
                channels[filled[target]] = channel
                filled[target] += 1
    return starts, sources, channels


@_interruptible
@_compiled
def uniformised(
    starts: Any, sources: Any, shares: Any, stays: Any, first: Any, weights: Any, tails: Any
) -> tuple[Any, Any]:
    """The sums of a chain's steps from `first`, under each of two series of weights."""
    now, following, total, held = first.copy(), np.empty_like(first), weights[0] * first, tails[0] * first
    for step in range(1, len(weights)):
        for row in range(len(now)):
            value = stays[row] * now[row]
            for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                value += shares[at] * now[np.uint32(sources[at])]
            value = value if value > 1e-200 else 0.0  # subnormal numbers are slow
            following[row] = value
            total[row] += weights[step] * value
            held[row] += tails[step] * value
        now, following = following, now
    return total, held


@_interruptible
@_compiled
def chebyshev(
    starts: Any, sources: Any, shares: Any, stays: Any, first: Any, weights: Any, tails: Any, allowed: float
) -> tuple[Any, Any, float]:
    """The same sums of T_k(B) `first`, where B is the chain's step, until the bound on their error is allowed.

    That bound is the last terms' share in the residual, and the rounding of all.
    """
    now, before, total, held = first.copy(), np.zeros_like(first), weights[0] * first, tails[0] * first
    last, rounding, factor = np.abs(first).sum(), 0.0, 1.0
    for step in range(1, len(weights)):
        size = 0.0
        for row in range(len(now)):
            value = stays[row] * now[row]
            for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                value += shares[at] * now[np.uint32(sources[at])]
            value = factor * value - before[row]
            value = value if abs(value) > 1e-200 else 0.0
            before[row] = value
            size += abs(value)
            total[row] += weights[step] * value
            held[row] += tails[step] * value
        now, before, factor = before, now, 2.0
        rounding += 2e-15 * tails[step] * size
        error = rounding + 2 * tails[step - 1] * (size + last)
        if error <= allowed or not rounding <= allowed:
            break
        last = size
    return total, held, error


@_interruptible
@_compiled
def sweep(starts: Any, sources: Any, rates: Any, diagonal: Any, right: Any) -> Any:
    """Gauss and Seidel's sweep, up and then down, from zero, for (diagonal - rates) x = right."""
    x, size = np.zeros_like(right), len(right)
    for visit in range(2 * size):
        row = visit if visit < size else 2 * size - 1 - visit
        value = right[row]
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            value += rates[at] * x[np.uint32(sources[at])]
        x[row] = value / diagonal[row]
    return x

"""The loops over states that NumPy cannot vectorise."""

from typing import Any

import numpy as np

from gpussa.master.compiling import compiled, interruptible


@compiled
def _copy(source: Any, target: Any) -> None:
    """An assignment to a slice takes Numba seconds to compile."""
    for at in range(len(source)):
        target[at] = source[at]


@compiled
def slot_of(table: Any, states: Any, wanted: Any, row: int) -> int:
    """Where that row of `wanted` is in an open hash table of states, or the free slot where it would go."""
    code = np.uint64(0)
    for at in range(wanted.shape[1]):
        code = (code + np.uint64(wanted[row, at])) * np.uint64(0x9E3779B97F4A7C15)
        code ^= code >> np.uint64(29)
    slot = np.int64(code & np.uint64(len(table) - 1))
    while table[slot] >= 0:
        same = True
        for at in range(wanted.shape[1]):
            same &= states[table[slot], at] == wanted[row, at]
        if same:
            break
        slot = (slot + 1) & (len(table) - 1)
    return int(slot)


@compiled
def hash_table(states: Any, used: int) -> Any:
    size = 4
    while size < 2 * len(states):
        size *= 2
    table = np.full(size, -1, np.int32)
    for row in range(used):
        table[slot_of(table, states, states, row)] = row
    return table


@interruptible
@compiled
def rows_of(states: Any, wanted: Any) -> Any:
    """The row of each wanted state, or -1. Both are in lexical order, so a search begins where the last ended."""
    found, low = np.empty(len(wanted), np.int32), 0
    for at in range(len(wanted)):
        high, stride, found[at] = len(states), 1, -1
        while low < high:
            row, stride, gap = min(low + stride - 1, (low + high) // 2), 2 * stride, 0
            for column in range(states.shape[1]):
                gap = gap if gap else np.int64(states[row, column]) - wanted[at, column]
            if gap == 0:
                found[at], high = row, row
            low, high, stride = (row + 1, high, stride) if gap <= 0 else (low, row, len(states))
    return found


@interruptible
@compiled
def extended(states: Any, origins: Any, changes: Any, channels: Any, lengths: Any, most: int) -> Any:
    """The states, and then those along a ray from each origin, until there are `most`."""
    grown, used = np.empty((most, states.shape[1]), states.dtype), len(states)
    for row in range(used):
        _copy(states[row], grown[row])
    table, moved = hash_table(grown, used), np.empty((1, states.shape[1]), states.dtype)
    for ray in range(len(origins)):
        _copy(origins[ray], moved[0])
        for _ in range(lengths[ray]):
            valid = used < most
            for at in range(moved.shape[1]):
                moved[0, at] += changes[channels[ray], at]
                valid &= moved[0, at] >= 0
            if not valid:
                break
            slot = slot_of(table, grown, moved, 0)
            if table[slot] < 0:
                table[slot] = used
                _copy(moved[0], grown[used])
                used += 1
    return grown[:used]


@interruptible
@compiled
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


@interruptible
@compiled
def sweep(starts: Any, ends: Any, sources: Any, rates: Any, diagonal: Any, right: Any, down: bool) -> Any:
    """Solves (diagonal - rates) x = right, where each row's sources all come before it or, for `down`, after it."""
    x, size = np.empty_like(right), len(right)
    for visit in range(size):
        row = np.uint64(size - 1 - visit if down else visit)
        value = right[row]
        for at in range(np.uint64(starts[row]), np.uint64(ends[row])):
            value += rates[at] * x[np.uint32(sources[at])]
        x[row] = value / diagonal[row]
    return x

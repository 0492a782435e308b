"""Weighted sums of a discrete chain's steps, where a solution in time spends nearly all of its work.

States that lie in a line get their inflow from another line. So the matrix of a step is made of short diagonals, which
the processor multiplies as vectors. Few of these differ, so the matrix stays in its cache.
"""

from functools import partial
from typing import Any

import numpy as np

from gpussa.master.compiling import WIDTH, compiled, interruptible, sum_products
from gpussa.master.loops import hash_table, slot_of
from gpussa.model.quantities import Integers, Reals

_CHUNK = 1024  # states whose products wait in the first-level cache


class DiscreteChain:
    """Its step B has the `shares` that flow in, as a compressed matrix, and the share that `stays` in each state."""

    def __init__(self, starts: Integers, sources: Integers, shares: Reals, stays: Reals, order: Integers) -> None:
        self._begins, self._pairs, self._values, self._places = _diagonals(starts, sources, shares, stays, order)

    def sums(
        self, first: Reals, weights: Reals, tails: Reals, allowed: float | None = None
    ) -> tuple[Reals, Reals, float]:
        """Of B^k `first`, under `weights` and under `tails`.

        With `allowed`, they are of Chebyshev's T_k(B) instead, and end once the bound on their error is so small. That
        bound comes third. It is the last terms' share in the residual, and the rounding of all.
        """
        matrix, padded = (self._begins, self._pairs, self._values), np.zeros((len(self._begins) - 1) * WIDTH)
        padded[self._places] = first
        total, held, error = _series(*matrix, padded, weights, tails, allowed is not None, allowed or 0.0)
        return total[self._places], held[self._places], error


@interruptible
@compiled
def _diagonals(starts: Any, sources: Any, shares: Any, stays: Any, order: Any) -> tuple[Any, Any, Any, Any]:
    """For each WIDTH states in that order, where their pairs begin; the pairs; the distinct diagonals; and the places.

    A pair is the place of a diagonal's first source, and that of its values. There is room for a vector at both ends.
    """
    places, longest = np.empty(len(order), np.int32), 0
    for at, row in enumerate(order):
        places[row], longest = WIDTH + at, max(longest, starts[row + 1] - starts[row])
    begins, pairs = np.zeros(len(order) // WIDTH + 4, np.int64), np.empty((len(sources) + len(order), 2), np.int32)
    pair_of, pending = np.full(len(begins) * WIDTH, -1), np.zeros((WIDTH * (longest + 1), WIDTH))
    distinct, bits, used, count = np.empty((64, WIDTH), np.int64), pending.view(np.int64), 0, 0
    table = hash_table(distinct, used)
    for block in range(1, len(begins) - 1):
        for lane, row in enumerate(order[(block - 1) * WIDTH : block * WIDTH]):
            for at in range(starts[row], starts[row + 1] + 1):
                source, share = (sources[at], shares[at]) if at < starts[row + 1] else (row, stays[row])
                origin = places[source] - lane
                if pair_of[origin] < begins[block]:
                    pair_of[origin], pairs[count, 0], count = count, origin, count + 1
                pending[pair_of[origin] - begins[block], lane] += share
        for at in range(count - begins[block]):
            if used == len(distinct):
                distinct = np.concatenate((distinct, distinct))
                table = hash_table(distinct, used)
            slot = slot_of(table, distinct, bits, at)
            if table[slot] < 0:
                table[slot], used = used, used + 1
            for lane in range(WIDTH):
                distinct[table[slot], lane], pending[at, lane] = bits[at, lane], 0.0
            pairs[begins[block] + at, 1] = table[slot] * WIDTH
        begins[block + 1] = count
    return begins, pairs[:count].copy(), distinct.view(np.float64), places


@interruptible
@compiled
def _series(
    begins: Any, pairs: Any, values: Any, now: Any, weights: Any, tails: Any, is_chebyshev: bool, allowed: float
) -> tuple[Any, Any, float]:
    other, total, held, products = np.zeros_like(now), weights[0] * now, tails[0] * now, np.empty(_CHUNK)
    last, rounding, error = np.abs(now).sum(), 0.0, 0.0
    for step in range(1, len(weights)):
        size, terms = 0.0, (2.0 if is_chebyshev and step > 1 else 1.0, 1.0 * is_chebyshev, weights[step], tails[step])
        for first in range(0, len(now), _CHUNK):
            end = min(first + _CHUNK, len(now))
            for at in range(np.uint64(first // WIDTH), np.uint64(end // WIDTH)):
                sum_products(
                    pairs, begins[at], begins[at + np.uint64(1)], now, values, products, np.int64(at) * WIDTH - first
                )
            size += _add_term(products, other[first:end], total[first:end], held[first:end], terms)
        now, other = other, now
        rounding += 2e-15 * tails[step] * size
        error, last = rounding + 2 * tails[step - 1] * (size + last), size
        if is_chebyshev and (error <= allowed or not rounding <= allowed):
            break
    return total, held, error


@partial(compiled, any_order=True)
def _add_term(products: Any, other: Any, total: Any, held: Any, terms: tuple[float, float, float, float]) -> float:
    """`other` goes from the term before last to the new one. Returns the size of that."""
    (factor, recall, weight, tail), size = terms, 0.0
    for at in range(len(other)):
        value = factor * products[at] - recall * other[at]
        other[at] = value = 0.0 if abs(value) < 1e-200 else value  # subnormal numbers are slow
        total[at] += weight * value
        held[at] += tail * value
        size += abs(value)
    return size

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
_PRODUCTS_AT_ONCE = 2**24  # about a tenth of a second, after which Ctrl-C is answered


class DiscreteChain:
    """Its step B has the `shares` that flow in, as a compressed matrix, and the share that `stays` in each state."""

    def __init__(self, starts: Integers, sources: Integers, shares: Reals, stays: Reals, order: Integers) -> None:
        self._matrix, self._places = _diagonals(starts, sources, shares, stays, order)

    def sums(
        self, first: Reals, weights: Reals, tails: Reals, allowed: float | None = None
    ) -> tuple[Reals, Reals, float]:
        """Of B^k `first`, under `weights` and under `tails`.

        With `allowed`, they are of Chebyshev's T_k(B) instead, and end once the bound on their error is so small. That
        bound comes third. It is the last terms' share in the residual, and the rounding of all.
        """
        begins, pairs, _ = self._matrix
        vectors = np.zeros((4, (len(begins) - 1) * WIDTH))  # the last two terms, and the two sums
        vectors[:, self._places] = np.outer([1, 0, weights[0], tails[0]], first)
        bound, at_once = np.array([0, 0, abs(first).sum()]), 1 + _PRODUCTS_AT_ONCE // len(pairs)
        for begin in range(1, len(weights), at_once):
            steps = begin, min(begin + at_once, len(weights))
            if _add_terms(self._matrix, vectors, (weights, tails), steps, -1.0 if allowed is None else allowed, bound):
                break
        return vectors[2, self._places], vectors[3, self._places], float(bound[0])


@interruptible
@compiled
def _diagonals(starts: Any, sources: Any, shares: Any, stays: Any, order: Any) -> tuple[Any, Any]:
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
    return (begins, pairs[:count].copy(), distinct.view(np.float64)), places


@interruptible
@compiled
def _add_terms(matrix: Any, vectors: Any, series: Any, steps: Any, allowed: float, bound: Any) -> bool:
    """Returns whether the sums end here. `bound` has their error, its share of rounding, and the last term's size."""
    (begins, pairs, values), (weights, tails), (total, held) = matrix, series, (vectors[2], vectors[3])
    products, is_chebyshev = np.empty(_CHUNK), allowed >= 0
    for step in range(*steps):
        now, other, size = vectors[1 - step % 2], vectors[step % 2], 0.0
        factors = (2.0 if is_chebyshev and step > 1 else 1.0, 1.0 * is_chebyshev, weights[step], tails[step])
        for first in range(0, len(now), _CHUNK):
            end = min(first + _CHUNK, len(now))
            own = begins[first // WIDTH : end // WIDTH + 1]
            for at in range(len(own) - 1):
                sum_products(pairs, own[at], own[at + 1], now, values, products, at * WIDTH)
            size += _add_term(products, other[first:end], total[first:end], held[first:end], factors)
        bound[1] += 2e-15 * tails[step] * size
        bound[0], bound[2] = bound[1] + 2 * tails[step - 1] * (size + bound[2]), size
        if is_chebyshev and (bound[0] <= allowed or not bound[1] <= allowed):
            return True
    return False


@partial(compiled, any_order=True)
def _add_term(products: Any, other: Any, total: Any, held: Any, factors: tuple[float, float, float, float]) -> float:
    """`other` goes from the term before last to the new one. Returns the size of that."""
    (factor, recall, weight, tail), size = factors, 0.0
    for at in range(len(other)):
        value = factor * products[at] - recall * other[at]
        other[at] = value = 0.0 if abs(value) < 1e-200 else value  # subnormal numbers are slow
        total[at] += weight * value
        held[at] += tail * value
        size += abs(value)
    return size

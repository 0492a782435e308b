"""The bins of a histogram: counts up to a last bin, given edges, or automatic."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from gpussa.errors import ModelError
from gpussa.model.names import excerpt
from gpussa.model.quantities import Integers, Reals, reals, whole

Bins = int | str | Reals
Binning = Literal["counts", "edges", "auto"]

_MOST_WHOLE, _MOST_REAL, _LEAST_ROOM = 4096, 128, 63


def check_bins(name: str, bins: Any) -> Bins:
    if isinstance(bins, str):
        if bins != "auto":
            raise ModelError(f"The histogram of {name} takes a last bin, edges or 'auto', not {excerpt(bins)}.")
        return bins
    if not isinstance(bins, list | tuple | range) and not getattr(bins, "ndim", 0):
        return whole(bins, f"The last bin of the histogram of {name}", 1)
    edges = reals(bins, f"The edges of the histogram of {name}")
    if not np.isfinite(edges).all() or (np.diff(edges) <= 0).any():
        raise ModelError(f"The edges of the histogram of {name} must be finite and rising. The end bins are open.")
    return edges


def binning(bins: Bins) -> Binning:
    return "auto" if isinstance(bins, str) else "counts" if isinstance(bins, int) else "edges"


def inner_edges(bins: Bins, found: Any) -> Reals:
    """Those between the bins. `found` has all the edges of an automatic histogram."""
    return np.asarray(found[1:-1] if isinstance(bins, str) else np.arange(bins) + 1 if isinstance(bins, int) else bins)


class Extent(NamedTuple):
    """The values that an automatic histogram has met, with zero. Bin i holds those from i widths to i + 1."""

    low: float = 0.0
    high: float = 0.0
    whole: bool = True

    def including(self, value: float) -> "Extent":
        return Extent(min(self.low, value), max(self.high, value), self.whole and value.is_integer())

    @property
    def width(self) -> float:
        """The least power of two that will do. More values can only widen it, so bins need only ever be merged."""
        most = _MOST_WHOLE if self.whole else _MOST_REAL
        width = max(1.0 if self.whole else 2.0**-1000, 2.0 ** (math.frexp(max(self.high, -self.low))[1] - 14))
        while self.high // width - self.low // width > most:
            width *= 2
        return width

    @property
    def room(self) -> range:
        """The bins to keep, with a margin, since a value beyond them begins the run again."""
        first, last = int(self.low // self.width), int(self.high // self.width)
        margin = 4 if last - first < _MOST_WHOLE // 4 else 2
        return range(min(first * margin, -_LEAST_ROOM * (first < 0)), max(last * margin, _LEAST_ROOM) + 1)

    def trimmed(self, cells: Integers) -> tuple[Integers, Reals]:
        """From the cells in each bin of `room`, those in the final bins, and all of their edges."""
        held = np.append(np.flatnonzero(cells.reshape(-1, cells.shape[-1]).any(axis=0)) + self.room.start, 0)
        first, last, merged = int(held.min()), int(held.max()), 1
        while last // merged - first // merged > (_MOST_WHOLE if self.whole else _MOST_REAL):
            merged *= 2
        numbers = np.arange(first // merged, last // merged + 2)
        starts = (numbers[:-1] * merged - self.room.start).clip(0)
        return np.add.reduceat(cells, starts, axis=-1), numbers.astype(np.float64) * (merged * self.width)

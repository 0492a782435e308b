"""Keys for the random streams, and the uniforms behind values that are drawn per cell."""

from hashlib import blake2b
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpussa.model.quantities import Reals

Words = NDArray[np.uint64]
W = TypeVar("W")


def stream_key(seed: int, purpose: str) -> Words:
    """Four words. Hashing keeps neighbouring seeds, and different purposes, unrelated."""
    return np.frombuffer(blake2b(f"{seed:x} {purpose}".encode(), digest_size=32).digest(), "<u8").astype(np.uint64)


def scramble(key: Any, counter: W) -> W:
    """Output `counter` of SplitMix64 (Steele, Lea and Flood, 2014), for NumPy words or generated ones."""
    z: Any = counter
    z = z * 0x9E3779B97F4A7C15 + key
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    result: W = z ^ (z >> 31)
    return result


def cell_uniforms(seed: int, name: str, indices: NDArray[np.int64]) -> Reals:
    """One uniform in (0, 1) for each cell, the same at every sweep point."""
    key = stream_key(seed, f"value {name}")
    words = scramble(key[1], scramble(key[0], indices.astype(np.uint64)))
    return ((words >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-52

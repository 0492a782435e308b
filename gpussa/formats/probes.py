"""Expressions tried at many states, where their form alone does not tell what they do."""

from collections.abc import Container, Iterable, Mapping
from hashlib import shake_128

import numpy as np

from gpussa.model.quantities import Reals

PROBES = 1024


def uniforms(name: str) -> Reals:
    """Numbers in [0, 1) that depend on the name alone, so that a file always loads alike."""
    return np.frombuffer(shake_128(name.encode()).digest(4 * PROBES), "<u4").astype(np.float64) * 2.0**-32


def probe_values(
    names: Iterable[str], start: Mapping[str, float], counts: Container[str], varying: Container[str]
) -> dict[str, Reals]:
    """Counts from none to the largest, other changing values around their own, and parameters as they are."""
    values = {}
    for name in names:
        level, kind, own = uniforms(name), uniforms(f"{name} kind"), start.get(name, 0.0)
        if name in counts:
            large = np.floor(2.0 ** (31 * level))
            values[name] = np.select(
                [kind < 0.15, kind < 0.5, kind < 0.7],
                [0.0, np.floor(7 * level), np.floor(2 * level * max(own, 10))],
                large,
            )
        elif name in varying:
            values[name] = np.where(kind < 0.2, own, (own or 1.0) * 10.0 ** (10 * level - 4))
        else:
            values[name] = np.where(kind < 0.5, own, own or 1.0)  # a rate of zero may be set later
    return values

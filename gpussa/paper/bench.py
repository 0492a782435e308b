"""How the user asked for the experiments to be run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

import gpussa


@dataclass(frozen=True)
class Bench:
    cells: int | None
    options: Mapping[str, Any]  # for every call of simulate

    def simulate(
        self, network: gpussa.Network, times: ArrayLike, *, cells: int = 8000, keep: float = 0, **more: Any
    ) -> gpussa.Result:
        """`cells` is the default, and `keep` the most to keep."""
        size = self.cells or cells
        return gpussa.simulate(network, times, cells=size, keep=int(min(keep, size)), **self.options, **more)

"""What a result knows about the run that made it."""

import math
import platform
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpussa.errors import ModelError
from gpussa.model.names import unused_name
from gpussa.model.network import Network
from gpussa.model.quantities import Reals, real
from gpussa.version import VERSION

FIXED_DIMENSIONS = ("time", "species", "other", "cell", "count")


@dataclass(frozen=True)
class Run:
    network: Network
    request: Mapping[str, Any]  # the keywords of simulate
    firings: int
    backend: str
    versions: Mapping[str, str]
    per_cell: tuple[str, ...]  # the names whose values differ between cells

    def sweep_dimensions(self, reserved: tuple[str, ...] = FIXED_DIMENSIONS) -> list[str]:
        swept, reserved = self.request["sweep"], (*reserved, *["reaction"] * self.request.get("count_firings", False))
        return [unused_name(f"{name}_sweep", swept) if name in reserved else name for name in swept]

    def label(self, name: str) -> str:
        """What people are shown in a name's place."""
        return self.network.labels.get(name, name)

    def point(self, at: Mapping[str, float]) -> int:
        """The number of the sweep point at which every swept name has the given value."""
        swept, given, point = self.request["sweep"], self.network._by_name(at, "at"), 0
        if given.keys() != swept.keys():
            raise ModelError(f"at= must give one value for each swept name and no other: {', '.join(swept) or 'none'}.")
        for name, values in swept.items():
            point = point * len(values) + nearest_place(values, given[name], name)
        return point


def nearest_place(values: Reals, wanted: object, name: str) -> int:
    """A value is found by as few digits as a summary prints."""
    value = real(wanted, f"at[{name!r}]")
    at = int(abs(values - value).argmin())
    if not math.isclose(values[at], value) and sum(float(f"{other:.4g}") == value for other in values) != 1:
        raise ModelError(f"The result has no {name} = {value:g}. The nearest is {values[at]:.12g}.")
    return at


def current_versions(stream: int) -> dict[str, str]:
    loaded = {
        name: getattr(sys.modules.get(name), "__version__", "") for name in ("numpy", "scipy", "llvmlite", "cupy")
    }
    ours = {"gpussa": VERSION, "stream": str(stream), "python": platform.python_version()}
    return ours | {name: version for name, version in loaded.items() if version}

"""What a result knows about the run that made it."""

import copy
import math
import platform
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpussa.errors import ModelError
from gpussa.model.names import require_known, unused_name
from gpussa.model.network import Network
from gpussa.model.quantities import Reals, real
from gpussa.model.sweeps import Paired, sweep_shape, values_at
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

    @property
    def paired(self) -> bool:
        return isinstance(self.request["sweep"], Paired)

    def swept_labels(self, reserved: tuple[str, ...] = FIXED_DIMENSIONS) -> list[str]:
        """What arrays and tables call the swept names."""
        request, swept = self.request, self.request["sweep"]
        optional = {
            "reaction": request.get("count_firings"),
            "parameter": request.get("sensitivity"),
            "point": self.paired,
            **dict.fromkeys(
                ("bin", "low", "high"), any(not isinstance(bins, int) for bins in request.get("histogram", {}).values())
            ),
        }
        return [
            unused_name(f"{name}_sweep", swept) if name in reserved or optional.get(name) else name for name in swept
        ]

    def points(self, reserved: tuple[str, ...] = FIXED_DIMENSIONS) -> dict[str, Reals]:
        """Each swept name's value at every point."""
        return dict(zip(self.swept_labels(reserved), values_at(self.request["sweep"]).values(), strict=True))

    def keywords(self) -> dict[str, Any]:
        """A copy of the request, as a user would write it."""
        given = {name: copy.copy(value) for name, value in self.request.items()}
        if self.paired:
            import pandas

            given["sweep"] = pandas.DataFrame(given["sweep"])
        return given

    def label(self, name: str) -> str:
        """What people are shown in a name's place."""
        return self.network.labels.get(name, name)

    def point(self, at: Mapping[str, float]) -> int:
        """The number of the sweep point at which every swept name has the given value."""
        swept, given, point = self.request["sweep"], self.network._by_name(at, "at"), 0
        if self.paired:
            return self._paired_point(given)
        if given.keys() != swept.keys():
            raise ModelError(f"at= must give one value for each swept name and no other: {', '.join(swept) or 'none'}.")
        for name, values in swept.items():
            point = point * len(values) + nearest_place(values, given[name], name)
        return point

    def _paired_point(self, given: dict[str, float]) -> int:
        swept, numbers = self.request["sweep"], np.arange(sweep_shape(self.request["sweep"])[0])
        fits = np.ones(len(numbers), bool)
        for name, value in given.items():
            values = {"point": numbers, **swept}[require_known(name, ["point", *swept], "at", "point or a swept name")]
            fits &= values == np.unique(values)[nearest_place(np.unique(values), value, name)]
        if fits.sum() != 1:
            raise ModelError(f"at= fits {fits.sum()} sweep points, not one. Give more names, or its number as point.")
        return int(fits.argmax())


def nearest_place(values: Reals, wanted: object, name: str) -> int:
    """A value is found by as few digits as a summary prints."""
    value = real(wanted, f"at[{name!r}]")
    at = int((values == value).argmax() if math.isinf(value) else abs(values - value).argmin())
    if not math.isclose(values[at], value) and sum(float(f"{other:.4g}") == value for other in values) != 1:
        raise ModelError(f"The result has no {name} = {value:g}. The nearest is {values[at]:.12g}.")
    return at


def current_versions(stream: int) -> dict[str, str]:
    loaded = {
        name: getattr(sys.modules.get(name), "__version__", "") for name in ("numpy", "scipy", "llvmlite", "cupy")
    }
    ours = {"gpussa": VERSION, "stream": str(stream), "python": platform.python_version()}
    return ours | {name: version for name, version in loaded.items() if version}

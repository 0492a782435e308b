"""What a result knows about the run that made it."""

import platform
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpussa.model.names import unused_name
from gpussa.model.network import Network
from gpussa.version import STREAM_VERSION, VERSION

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
        swept = self.request["sweep"]
        return [unused_name(f"{name}_sweep", swept) if name in reserved else name for name in swept]


def current_versions() -> dict[str, str]:
    loaded = {
        name: getattr(sys.modules.get(name), "__version__", "") for name in ("numpy", "scipy", "llvmlite", "cupy")
    }
    ours = {"gpussa": VERSION, "stream": str(STREAM_VERSION), "python": platform.python_version()}
    return ours | {name: version for name, version in loaded.items() if version}

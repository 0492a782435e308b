"""Refusing at once what cannot fit in memory, and building large structures quickly."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gpussa.errors import ModelError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_room(needs: dict[str, float]) -> None:
    """Refuse at once what cannot fit. `needs` has bytes under the remedy for each part."""
    total = sum(needs.values())
    if total >= 2**26 and total > (room := _room()):
        remedy = max(needs, key=needs.__getitem__)
        raise ModelError(f"This needs {total / 1e9:,.1f} GB of memory, and there are {room / 1e9:,.1f} GB. {remedy}.")


def _room() -> int:
    import psutil

    limits = [int(psutil.virtual_memory().total)]
    own = []
    with suppress(OSError):
        own = [line[3:] for line in Path("/proc/self/cgroup").read_text().splitlines() if line.startswith("0::")]
    for file in [*_CONTAINER_LIMITS, *(f"/sys/fs/cgroup{group}/memory.max" for group in own)]:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (allowed := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(max(0, allowed - taken))
    return min(limits)


@contextmanager
def collector_paused() -> Iterator[None]:
    """While a large network is built, Python's collector would search it again and again for cycles that it has not."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()

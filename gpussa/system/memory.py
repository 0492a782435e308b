"""Refusing at once what cannot fit in memory."""

from pathlib import Path

from gpussa.errors import ModelError


def require_room(needs: dict[str, float]) -> None:
    """Refuse at once what cannot fit. `needs` has bytes under the remedy for each part."""
    total = sum(needs.values())
    if total < 2**28:
        return
    import psutil

    room = psutil.virtual_memory().total
    limit = Path("/sys/fs/cgroup/memory.max")
    if limit.is_file() and (allowed := limit.read_text().strip()).isdigit():
        room = min(room, int(allowed))
    if total > room:
        remedy = max(needs, key=needs.__getitem__)
        raise ModelError(f"This needs {total / 1e9:,.1f} GB of memory, and there are {room / 1e9:,.1f} GB. {remedy}.")

"""gpussa info"""

import platform
from contextlib import suppress
from itertools import count
from pathlib import Path

import click

from gpussa.version import STREAM_VERSION, VERSION

_PACKAGES = (
    *("numpy", "scipy", "llvmlite", "xarray", "h5netcdf", "matplotlib", "python-libsbml", "antimony"),
    *("cupy-cuda12x", "cupy-cuda13x", "distributed"),
)


@click.command(short_help="Show the back ends and versions.")
def info() -> None:
    """Show the back ends, the vector width and versions, and why a GPU is not used."""
    import importlib.metadata

    from gpussa.engine.backends.choice import Unusable, gpu
    from gpussa.engine.backends.cpu.backend import CpuBackend, usable_cores

    lines = [
        (
            "gpussa",
            f"{VERSION} (random stream {STREAM_VERSION}), Python {platform.python_version()}, {platform.platform()}",
        ),
        ("cpu", f"{CpuBackend().description}, {usable_cores()} cores"),
    ]
    for device in count():
        found = gpu(device)
        if not isinstance(found, Unusable):
            lines.append(("cuda", f"device {device}: {found.description}, which gave the CPU's bits in a short trial"))
        elif found.present or not device:
            lines.append(("cuda", f"not used: {found.reason}"))
        if isinstance(found, Unusable) and not found.present:
            break
    versions = []
    for package in _PACKAGES:
        with suppress(importlib.metadata.PackageNotFoundError):
            versions.append(f"{package} {importlib.metadata.version(package)}")
    lines += [
        ("auto", "cpu" if isinstance(gpu(0), Unusable) else "cuda"),
        ("libraries", ", ".join(versions)),
        ("examples", str(Path(__file__).parents[1] / "examples")),
    ]
    for head, text in lines:
        click.echo(f"{head:10} {text}")

"""Choosing back ends."""

import importlib.util
import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from gpussa.engine.backends.cpu.backend import CpuBackend, usable_cores
from gpussa.engine.backends.interface import Backend
from gpussa.engine.backends.trial import gives_the_cpus_bits
from gpussa.errors import ModelError, SimulationError, notify, one_line
from gpussa.model.names import excerpt, require_known
from gpussa.model.quantities import whole

BACKENDS = ("auto", "cpu", "cuda")


@dataclass(frozen=True)
class Unusable:
    reason: str
    present: bool  # a GPU is there and failed, which the user should hear of even under "auto"


def choose_backends(backend: str, *, threads: object, devices: object) -> list[Backend]:
    """One for each worker thread."""
    require_known(backend, BACKENDS, "backend", "a back end")
    cores = usable_cores() if threads is None else whole(threads, "threads", 1)
    if devices is not None and backend == "cpu":
        raise ModelError("devices= chooses GPUs, which backend='cpu' does not use. Remove one of the two.")
    if backend != "cpu":
        chosen: list[Backend] = []
        for device in [None] if devices is None else _device_list(devices):
            found = gpu(device)
            if not isinstance(found, Unusable):
                chosen.append(found)
            elif backend == "cuda" or devices is not None:
                raise SimulationError(
                    f"The GPU cannot be used: {found.reason} To run on the CPU, choose backend 'cpu'."
                )
            elif found.present:
                notify(f"Running on the CPU. The GPU cannot be used: {found.reason}")
        if chosen:
            return chosen
    return [CpuBackend()] * cores


def gpu(device: int | None) -> Backend | Unusable:
    """The back end for a device, by default the first, or why there is none."""
    try:
        return _proven(device or 0, os.getpid())  # a CUDA context does not survive a fork
    except Exception as error:  # it may only be full, so it is tried again the next time
        return Unusable(f"a short trial on device {device or 0} failed ({one_line(error)}).", True)


def has_gpu() -> bool:
    """Whether there is one, with no trial of it."""
    count = _device_count(os.getpid())
    return not isinstance(count, Unusable) and count > 0


@cache
def _device_count(_process: int) -> int | Unusable:
    try:
        if importlib.util.find_spec("cupy") is None:
            return Unusable("CuPy is not installed. Install the extra cuda12 or cuda13, to match the driver.", False)
        from gpussa.engine.backends.cuda.backend import device_count

        return device_count()
    except Exception as error:  # CuPy has many ways to say that there is no driver
        return Unusable(f"CuPy finds no working CUDA driver and device ({one_line(error)}).", False)


@cache
def _proven(device: int, process: int) -> Backend | Unusable:
    if isinstance(count := _device_count(process), Unusable):
        return count
    if device >= count:
        return Unusable(f"there is no device {device}; CUDA lists {count}, numbered from 0.", False)
    from gpussa.engine.backends.cuda.backend import CudaBackend

    backend = CudaBackend(device)
    try:
        agrees = gives_the_cpus_bits(backend)
    except Exception as error:
        if "gpu-architecture" not in f"{error} {error.__cause__}":
            raise
        return Unusable(
            f"this CUDA compiler does not support device {device}, {backend.description}. CUDA 13 dropped cards older "
            "than Turing, such as the V100, P100 and GTX 10 series. Install the cuda12 extra in place of cuda13.",
            True,
        )
    if not agrees:
        return Unusable(f"device {device} gave other bits than the CPU in a short trial. Please report this.", True)
    return backend


def _device_list(devices: object) -> list[int]:
    numbers = [whole(number, "A device", 0) for number in (devices if isinstance(devices, Iterable) else [devices])]
    if not numbers or len(set(numbers)) < len(numbers):
        raise ModelError(f"devices must list one or more GPUs, each once, as in [0, 1], not {excerpt(devices)}.")
    return numbers

"""The one thread that makes every CuPy call for a device.

CuPy's current device and stream belong to a thread. With a thread of our own, our work is ordered on one stream and
the caller's settings stay as they are. `with Device(n)` would not do: it ends by making device 0 current again, which
opens a context there, or fails if another program has that GPU to itself.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from typing import Concatenate, ParamSpec, Protocol, TypeVar

import cupy

from gpussa.engine.backends.interface import DeviceError
from gpussa.errors import one_line

_OUT_OF_MEMORY = 2  # in both the driver's and the runtime's list of errors


class _OnDevice(Protocol):
    thread: "DeviceThread"


P = ParamSpec("P")
R = TypeVar("R")
S = TypeVar("S", bound=_OnDevice)


class DeviceThread:
    def __init__(self, device: int) -> None:
        self._device = device
        self._executor = ThreadPoolExecutor(1, thread_name_prefix=f"gpussa-cuda{device}")
        self.call(lambda: cupy.cuda.Device(device).use())

    def call(self, function: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> R:
        cuda = cupy.cuda
        try:
            return self._executor.submit(function, *args, **kwargs).result()
        except (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError, cuda.compiler.CompileException) as error:
            # Only arrays raise MemoryError. Loading a kernel or giving it local memory can run out too.
            if getattr(error, "status", None) == _OUT_OF_MEMORY:
                raise MemoryError(one_line(error)) from None
            raise DeviceError(
                f"GPU {self._device} failed ({one_line(error)}). The back end 'cpu' gives the same answer."
            ) from error


def on_device_thread(method: Callable[Concatenate[S, P], R]) -> Callable[Concatenate[S, P], R]:
    @wraps(method)
    def handed_over(self: S, /, *args: P.args, **kwargs: P.kwargs) -> R:
        return self.thread.call(method, self, *args, **kwargs)

    return handed_over

"""A stand-in for CuPy that runs the real kernel source on the host, and is stricter than a device."""

import ctypes
import hashlib
import re
import subprocess
import threading
import weakref
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np

GUARD = 64
GARBAGE = 0x5A
ATTRIBUTES = {"MultiProcessorCount": 2, "MaxThreadsPerMultiProcessor": 64, "WarpSize": 32}


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


class CUDADriverError(CUDARuntimeError):
    pass


class CompileException(Exception):
    pass


class Machine:
    """The devices and what was done on them. `cupy` is the module to put in CuPy's place."""

    def __init__(self, folder, devices=2, memory=2**30):
        self.folder, self.devices = folder, devices
        self.memory = self.advertised = memory
        self.extra_flags = []
        self.used, self.launches, self.refusals, self.sources = Counter(), Counter(), 0, []
        self.bytes_downloaded, self.contexts, self.launch_errors = 0, set(), []
        self.current, self.lock = threading.local(), threading.RLock()
        machine = self

        class Device:
            def __init__(self, device=None):
                assert type(device) is int
                assert 0 <= device < machine.devices
                self.id, self.attributes = device, dict(ATTRIBUTES)

            @property
            def mem_info(self):
                assert self.id == machine.device
                return machine.advertised - machine.used[self.id], machine.advertised

            def use(self):
                machine.current.id = self.id
                machine.contexts.add(self.id)

        runtime = SimpleNamespace(
            getDeviceCount=lambda: self.devices,
            getDeviceProperties=lambda device: {"name": b"stand-in"},
            CUDARuntimeError=CUDARuntimeError,
        )
        driver = SimpleNamespace(CUDADriverError=CUDADriverError)
        compiler = SimpleNamespace(CompileException=CompileException)
        self.cupy = SimpleNamespace(
            cuda=SimpleNamespace(Device=Device, runtime=runtime, driver=driver, compiler=compiler),
            zeros=self.zeros,
            asarray=self.asarray,
            RawModule=lambda *, code, options: RawModule(self, code, options),
            get_default_memory_pool=lambda: SimpleNamespace(free_bytes=lambda: 0),
        )

    @property
    def device(self):
        assert getattr(self.current, "id", None) is not None, "no device was made current in this thread"
        return self.current.id

    @property
    def stream(self):
        """CuPy can be set to give each thread a stream of its own, and nothing orders the work of two streams."""
        return self.device, threading.get_ident()

    def allocate(self, shape, dtype):
        size, device = int(np.prod(shape)) * np.dtype(dtype).itemsize, self.device
        with self.lock:
            if self.used[device] + size > self.memory:
                self.refusals += 1
                raise OutOfMemoryError(f"Out of memory allocating {size} bytes")
            self.used[device] += size
        raw = np.full(size + 2 * GUARD, GARBAGE, np.uint8)
        weakref.finalize(raw, self.release, device, size)
        return DeviceArray(self, self.stream, raw, raw[GUARD : GUARD + size].view(dtype).reshape(shape))

    def release(self, device, size):
        with self.lock:
            self.used[device] -= size

    def zeros(self, shape, dtype):
        array = self.allocate(shape, dtype)
        array._data[...] = 0
        return array

    def asarray(self, a):
        assert a.flags.c_contiguous, "CuPy would keep the order of these axes"
        array = self.allocate(a.shape, a.dtype)
        array.set(a)
        return array


class DeviceArray:
    def __init__(self, machine, stream, raw, data):
        self._machine, self._stream, self._raw, self._data = machine, stream, raw, data
        self.shape, self.dtype = data.shape, data.dtype

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __getitem__(self, key):
        assert all(isinstance(part, slice) for part in (key if isinstance(key, tuple) else [key]))
        return DeviceArray(self._machine, self._stream, self._raw, self._data[key])

    def get(self, *, out):
        assert self._stream == self._machine.stream
        assert (type(out), out.dtype, out.shape) == (np.ndarray, self.dtype, self.shape)
        if not self._data.flags.c_contiguous:
            self._machine.allocate(self.shape, self.dtype)  # CuPy gathers it on the device first
        self._machine.bytes_downloaded += self._data.nbytes
        out[...] = self._data

    def set(self, arr):
        assert self._stream == self._machine.stream
        assert type(arr) is np.ndarray
        assert (arr.dtype, arr.shape) == (self._data.dtype, self._data.shape)
        assert self._data.flags.c_contiguous
        self._data[...] = arr


class RawModule:
    def __init__(self, machine, code, options):
        assert isinstance(options, tuple)
        machine.sources.append((code, options))
        kernels = dict(re.findall(r'extern "C" __global__ void (\w+)\(([^)]*)\)', code))
        self._machine = machine
        self._parameters = {name: [part.split() for part in listed.split(",")] for name, listed in kernels.items()}
        launchers = "".join(
            f'\nextern "C" void launch_{name}(unsigned blocks, unsigned threads, {listed}) {{'
            f" OVER_THE_GRID(blocks, threads) {name}({', '.join(part[1] for part in self._parameters[name])}); }}"
            for name, listed in kernels.items()
        )
        # As on a device, products are fused into sums unless the options forbid it.
        flags = ["-ffp-contract=off" if "--fmad=false" in options else "-ffp-contract=fast", *machine.extra_flags]
        self._library = ctypes.CDLL(str(build(machine.folder, code + launchers, flags)))

    def get_function(self, name):
        return RawKernel(self._machine, getattr(self._library, f"launch_{name}"), self._parameters[name])


def build(folder, source, flags):
    library = folder / f"{hashlib.sha256(repr((source, flags)).encode()).hexdigest()[:24]}.so"
    if not library.exists():
        draft = library.with_suffix(f".{threading.get_ident()}")
        header = Path(__file__).with_name("host_cuda.h")
        command = ["c++", "-std=c++17", "-O1", "-shared", "-fPIC", "-w", "-include", header, *flags]
        subprocess.run([*command, "-x", "c++", "-", "-o", draft], input=source, text=True, check=True)
        draft.replace(library)
    return library


class RawKernel:
    max_threads_per_block = 96

    def __init__(self, machine, function, parameters):
        self._machine, self._function, self._parameters = machine, function, parameters

    def __call__(self, grid, block, args):
        assert isinstance(args, tuple)
        (blocks,), (threads,) = grid, block
        assert type(blocks) is type(threads) is int
        assert 0 < blocks < 2**31
        assert 0 < threads <= self.max_threads_per_block
        passed = []
        for (kind, name), arg in zip(self._parameters, args, strict=True):
            if kind == "Word*":
                assert isinstance(arg, DeviceArray), f"{name} is not on a device"
                assert arg._stream == self._machine.stream, f"{name} is on another device or stream"
                assert arg._data.flags.c_contiguous, f"{name} has strides, which a kernel ignores"
                assert arg._data.dtype in (np.int64, np.float64), f"{name} is not made of words"
                passed.append(ctypes.c_void_p(arg._data.ctypes.data))
            else:
                assert (kind, type(arg)) == ("i64", np.int64), f"{name} is {type(arg)}, not {kind}"
                passed.append(ctypes.c_longlong(int(arg)))
        if self._machine.launch_errors:
            raise CUDADriverError(self._machine.launch_errors.pop())
        self._machine.launches[self._machine.device] += 1
        self._function(blocks, threads, *passed)
        for arg in args:
            if isinstance(arg, DeviceArray):
                assert (np.r_[arg._raw[:GUARD], arg._raw[-GUARD:]] == GARBAGE).all(), "the kernel wrote out of bounds"

"""Compiling the kernel as CuPy would, with no driver and no device."""

import re

from cuda.bindings import nvrtc

from gpussa.engine.backends.cuda.source import OPTIONS


def compile_kernel(source, architecture, options=OPTIONS):
    """The assembler's figures for the kernel `advance`, with its PTX and its binary."""
    added_by_cupy = ["-ftz=true", f"-arch=sm_{architecture}", "--device-as-default-execution-space"]
    flags = [*options, *added_by_cupy, "--ptxas-options=-v"]
    _, program = nvrtc.nvrtcCreateProgram(source.encode(), b"kernel.cu", 0, [], [])
    (status,) = nvrtc.nvrtcCompileProgram(program, len(flags), [flag.encode() for flag in flags])

    def fetch(what):
        buffer = b" " * getattr(nvrtc, f"nvrtcGet{what}Size")(program)[1]
        getattr(nvrtc, f"nvrtcGet{what}")(program, buffer)
        return buffer

    log = fetch("ProgramLog").decode()
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log[-3000:]
    figures = re.search(
        r"properties for advance\D+(\d+) bytes stack frame, (\d+) bytes spill stores, "
        r"(\d+) bytes spill loads.*?Used (\d+) reg",
        log,
        re.DOTALL,
    )
    stack, stores, loads, registers = map(int, figures.groups())
    found = {
        "registers": registers,
        "local": stack,
        "spills": stores + loads,
        "ptx": fetch("PTX").decode(),
        "cubin": fetch("CUBIN"),
    }
    nvrtc.nvrtcDestroyProgram(program)
    return found

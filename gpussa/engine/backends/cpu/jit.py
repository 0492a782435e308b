"""Compiling LLVM text to a function that Python can call without the GIL."""

import ctypes
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import llvmlite.binding as llvm

from gpussa.engine.backends.cpu.llvm import ENTRY
from gpussa.system.locks import fork_safe_lock

_LOCK = fork_safe_lock()  # LLVM is not thread-safe


@dataclass(frozen=True)
class Processor:
    triple: str
    name: str
    features: str

    @property
    def vectors(self) -> tuple[str, int]:
        """The widest vector instructions, and how many lanes to run: several registers' worth, to hide latency."""
        features = self.features.split(",")
        if "+avx512dq" in features:
            return "AVX-512", 16
        if "+avx2" in features:
            return "AVX2", 8
        return "NEON" if self.triple.startswith(("aarch64", "arm64")) else "128-bit vectors", 4


@cache
def host() -> Processor:
    with _LOCK:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:  # some systems cannot list them, and the processor's name then implies them
            features = ""
        return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


class NativeFunction:
    """The module's ENTRY. Its machine code lives exactly as long as this object."""

    def __init__(self, text: str, argument_types: Sequence[Any], processor: Processor) -> None:
        with _LOCK:
            context = llvm.create_context()  # one each, since a context never frees its constants
            module, machine = _optimised(text, processor, context)
            engine = llvm.create_mcjit_compiler(module, machine)
            engine.finalize_object()
            self._function = ctypes.CFUNCTYPE(None, *argument_types)(engine.get_function_address(ENTRY))
        weakref.finalize(self, _dispose, engine, context).atexit = False

    def __call__(self, *args: int) -> None:
        self._function(*args)


def assembly(text: str, processor: Processor) -> str:
    """What the module compiles to on any processor, for reading."""
    with _LOCK:
        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
        module, machine = _optimised(text, processor, llvm.get_global_context())
        return str(machine.emit_assembly(module))


def _optimised(text: str, processor: Processor, context: Any) -> tuple[Any, Any]:
    target = llvm.Target.from_triple(processor.triple)
    machine = target.create_target_machine(cpu=processor.name, features=processor.features, opt=2, jit=True)
    module = llvm.parse_assembly(text, context)
    module.triple, module.data_layout = processor.triple, str(machine.target_data)
    # The code is already vectorised and inlined by hand, so these few passes do what the full pipeline would.
    with llvm.create_new_module_pass_manager() as passes:
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        with llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()) as builder:
            passes.run(module, builder)
    return module, machine


def _dispose(engine: Any, context: Any) -> None:
    with _LOCK:
        engine.close()
        context.close()

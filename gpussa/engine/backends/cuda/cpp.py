"""Code printed as CUDA C++, for kernels/gillespie.cu to call."""

import math
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from gpussa.engine.codegen.emitter import Code, Kind, Value

# Cells lie in tiles of one warp, row by row, so that every access to a row is coalesced.
TILE = 32

_TYPES = {"real": "double", "int": "u64", "bool": "bool", "pointer": "Word*"}
_UNARY = {
    "negate": "-({})",
    "fabs": "fabs({})",
    "sqrt": "sqrt({})",
    "floor": "floor({})",
    "popcount": "(u64)__popcll({})",
    "bits": "(u64)__double_as_longlong({})",
    "from_bits": "__longlong_as_double((i64){})",
    "to_int": "(u64)(i64){}",
    "to_int32": "(u64)(i64)(int){}",
    "to_real": "(double)(i64){}",
}


class CudaCode(Code):
    stride = TILE

    def _emit(self, kind: Kind, expression: str) -> Value:
        name = self.fresh("v")
        self.lines.append(f"{_TYPES[kind]} {name} = {expression};")
        return Value(self, kind, name)

    def function(self, name: str, parameters: Sequence[Value], result: Value | None) -> str:
        # The kernel's own calls must be inlined, or the arrays that it passes could not stay in registers.
        inline = "inline" if name[-1].isdigit() else "__forceinline__"
        signature = ", ".join(f"{_TYPES[value.kind]} {value.text}" for value in parameters)
        head = f"__device__ {inline} {'void' if result is None else _TYPES[result.kind]} {name}({signature}) {{"
        return "\n  ".join([head, *self.lines, *([] if result is None else [f"return {result.text};"])]) + "\n}"

    def parameter(self, kind: Kind, lanes: int = 1) -> Value:
        return Value(self, kind, self.fresh("p"))

    def invoke(self, name: str, args: Sequence[Value], result: Value | None) -> Value | None:
        call = f"{name}({', '.join(arg.text for arg in args)})"
        if result is None:
            self.lines.append(call + ";")
            return None
        return self._emit(result.kind, call)

    def constant(self, value: float, kind: Kind, lanes: int) -> Value:
        if kind != "real":
            return Value(self, kind, str(bool(value)).lower() if kind == "bool" else f"{int(value) % 2**64}ull")
        if math.isfinite(value):
            return Value(self, kind, f"({float(value).hex()})")
        return Value(self, kind, f"__longlong_as_double((i64)0x{struct.pack('>d', value).hex()}ull)")

    def operate(self, sign: str, a: Value, b: Value, kind: Kind) -> Value:
        cast = "(i64)" if a.kind == "int" and kind == "bool" else ""
        return self._emit(kind, f"{cast}{a.text} {sign} {cast}{b.text}")

    def unary(self, operation: str, a: Value, kind: Kind) -> Value:
        return self._emit(kind, _UNARY[operation].format(a.text))

    # Most cards do one float64 operation in the time of 32 on integers, which order positive floats in the same way.

    def is_below(self, a: Value, b: Value) -> Value:
        return a.bits() < b.bits()

    def is_large(self, x: Value) -> Value:
        return self._emit("bool", f"((unsigned)({x.bits().text} >> 32) & 0x7fffffffu) >= 0x40f00000u")

    def blend(self, condition: Value, a: Value, b: Value) -> Value:
        return self._emit(a.kind, f"{condition.text} ? {a.text} : {b.text}")

    def fuse(self, a: Value, b: Value, addend: Value) -> Value:
        return self._emit("real", f"fma({a.text}, {b.text}, {addend.text})")

    def offset(self, pointer: Value, words: Value) -> Value:
        return Value(self, "pointer", f"({pointer.text} + (i64){words.text})")

    def load(self, pointer: Value, kind: Kind = "real") -> Value:
        return self._emit(kind, _member(pointer, kind))

    def store(self, pointer: Value, value: Value) -> None:
        self.lines.append(f"{_member(pointer, value.kind)} = {value.text};")

    def declare(self, kind: Kind, lanes: int) -> Value:
        return self._emit(kind, "0")

    def read(self, place: Value) -> Value:
        return self._emit(place.kind, place.text)

    def write(self, place: Value, value: Value) -> None:
        self.lines.append(f"{place.text} = {value.text};")

    @contextmanager
    def _block(self, head: str) -> Iterator[None]:
        self.lines.append(head + " {")
        first = len(self.lines)
        yield
        self.lines[first:] = ["  " + line for line in self.lines[first:]]
        self.lines.append("}")

    @contextmanager
    def loop(self) -> Iterator[None]:
        self.lines.append("#pragma unroll 1")
        with self._block("for (;;)"):
            yield

    def leave_if(self, condition: Value) -> None:
        self.lines.append(f"if ({condition.text}) break;")

    @contextmanager
    def when(self, condition: Value, *, rare: bool = False) -> Iterator[None]:
        with self._block(f"if ({condition.text})"):
            yield

    def give(self, result: Value) -> None:
        self.lines.append(f"return {result.text};")

    def spread(self, value: Value, lanes: int) -> Value:
        return value

    def accumulate(self, pointer: Value, amount: Value) -> None:
        self.lines.append(f"accumulate({pointer.text}, {amount.text});")

    def across(self, values: Sequence[Value]) -> Iterator[tuple[int, Value]]:
        yield from enumerate(values)


def _member(pointer: Value, kind: Kind) -> str:
    return f"{pointer.text}->{'real' if kind == 'real' else 'integer'}"

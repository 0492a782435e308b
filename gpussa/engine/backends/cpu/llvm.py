"""Code printed as LLVM's intermediate language, with explicit vectors."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from gpussa.engine.codegen.emitter import Code, Kind, Value

ENTRY = "entry"

_TYPES = {"real": "double", "int": "i64", "bool": "i1", "pointer": "ptr"}
_REAL = {
    "+": "fadd",
    "-": "fsub",
    "*": "fmul",
    "/": "fdiv",
    "<": "fcmp olt",
    "<=": "fcmp ole",
    ">": "fcmp ogt",
    ">=": "fcmp oge",
    "==": "fcmp oeq",
    "!=": "fcmp une",
}
_INTEGER = {
    "+": "add",
    "-": "sub",
    "*": "mul",
    "/": "udiv",
    "&": "and",
    "|": "or",
    "^": "xor",
    "<<": "shl",
    ">>": "lshr",
    "<": "icmp slt",
    "<=": "icmp sle",
    ">": "icmp sgt",
    ">=": "icmp sge",
    "==": "icmp eq",
    "!=": "icmp ne",
}
_CASTS = {"bits": "bitcast", "from_bits": "bitcast", "to_int": "fptosi", "to_real": "sitofp"}
_PACK = 4


def _vector(scalar: str, lanes: int) -> str:
    return scalar if lanes == 1 else f"<{lanes} x {scalar}>"


def _type(value: Value) -> str:
    return _vector(_TYPES[value.kind], value.lanes)


def _typed(*values: Value) -> str:
    return ", ".join(f"{_type(value)} {value.text}" for value in values)


class LlvmCode(Code):
    """A module whose one exported function is named ENTRY."""

    stride = 1

    def __init__(self) -> None:
        super().__init__()
        self._intrinsics: dict[str, str] = {}
        self._exits: list[str] = []

    def text(self) -> str:
        weights = '!0 = !{!"branch_weights", i32 1, i32 1000}\n!1 = !{}'
        return "\n".join([*self._intrinsics.values(), *self.functions, weights])

    def _emit(self, kind: Kind, lanes: int, instruction: str) -> Value:
        name = self.fresh("%v")
        self.lines.append(f"{name} = {instruction}")
        return Value(self, kind, name, lanes)

    def _intrinsic(self, operation: str, first: Value, *rest: Value) -> Value:
        suffix = f"{f'v{first.lanes}' if first.lanes > 1 else ''}{'f64' if first.kind == 'real' else 'i64'}"
        head = f"{_type(first)} @llvm.{operation}.{suffix}"
        self._intrinsics[head] = f"declare {head}({', '.join(map(_type, (first, *rest)))})"
        return self._emit(first.kind, first.lanes, f"call {head}({_typed(first, *rest)})")

    def function(self, name: str, parameters: Sequence[Value], result: Value | None) -> str:
        places = [line for line in self.lines if " = alloca " in line]
        body = [line for line in self.lines if " = alloca " not in line]
        head = f"define {'internal ' * (name != ENTRY)}{'void' if result is None else _type(result)} @{name}"
        end = "ret void" if result is None else f"ret {_typed(result)}"
        return "\n".join([f"{head}({_typed(*parameters)}) nounwind {{", *places, *body, end, "}"])

    def parameter(self, kind: Kind, lanes: int = 1) -> Value:
        return Value(self, kind, self.fresh("%p"), lanes)

    def invoke(self, name: str, args: Sequence[Value], result: Value | None) -> Value | None:
        if result is None:
            self.lines.append(f"call void @{name}({_typed(*args)})")
            return None
        return self._emit(result.kind, result.lanes, f"call {_type(result)} @{name}({_typed(*args)})")

    def constant(self, value: float, kind: Kind, lanes: int) -> Value:
        text = "0x" + struct.pack(">d", value).hex() if kind == "real" else str(int(value))
        return Value(self, kind, text if lanes == 1 else f"splat ({_TYPES[kind]} {text})", lanes)

    def operate(self, sign: str, a: Value, b: Value, kind: Kind) -> Value:
        return self._emit(kind, a.lanes, f"{(_REAL if a.kind == 'real' else _INTEGER)[sign]} {_typed(a)}, {b.text}")

    def unary(self, operation: str, a: Value, kind: Kind) -> Value:
        target = _vector(_TYPES[kind], a.lanes)
        if operation == "negate":
            return self._emit(kind, a.lanes, f"fneg {_typed(a)}")
        if operation == "to_int32":
            narrow = _vector("i32", a.lanes)
            short = self._emit(kind, a.lanes, f"fptosi {_typed(a)} to {narrow}")
            short = self._emit(kind, a.lanes, f"freeze {narrow} {short.text}")
            return self._emit(kind, a.lanes, f"sext {narrow} {short.text} to {target}")
        if operation in _CASTS:
            return self._emit(kind, a.lanes, f"{_CASTS[operation]} {_typed(a)} to {target}")
        return self._intrinsic("ctpop" if operation == "popcount" else operation, a)

    def blend(self, condition: Value, a: Value, b: Value) -> Value:
        return self._emit(a.kind, a.lanes, f"select {_typed(condition, a, b)}, !unpredictable !1")

    def fuse(self, a: Value, b: Value, addend: Value) -> Value:
        return self._intrinsic("fma", a, b, addend)

    def offset(self, pointer: Value, words: Value) -> Value:
        return self._emit("pointer", 1, f"getelementptr i64, {_typed(pointer, words)}")

    def load(self, pointer: Value, kind: Kind = "real", lanes: int = 1) -> Value:
        return self._emit(kind, lanes, f"load {_vector(_TYPES[kind], lanes)}, {_typed(pointer)}, align 8")

    def store(self, pointer: Value, value: Value) -> None:
        self.lines.append(f"store {_typed(value, pointer)}, align 8")

    def declare(self, kind: Kind, lanes: int) -> Value:
        return self._emit(kind, lanes, f"alloca {_vector(_TYPES[kind], lanes)}")

    def read(self, place: Value) -> Value:
        return self._emit(place.kind, place.lanes, f"load {_type(place)}, ptr {place.text}")

    def write(self, place: Value, value: Value) -> None:
        self.lines.append(f"store {_typed(value)}, ptr {place.text}")

    @contextmanager
    def loop(self) -> Iterator[None]:
        top, end = self.fresh("loop"), self.fresh("after")
        self.lines += [f"br label %{top}", f"{top}:"]
        self._exits.append(end)
        yield
        self.lines += [f"br label %{top}", f"{self._exits.pop()}:"]

    def leave_if(self, condition: Value) -> None:
        onward = self.fresh("on")
        self.lines += [f"br {_typed(condition)}, label %{self._exits[-1]}, label %{onward}", f"{onward}:"]

    @contextmanager
    def when(self, condition: Value, *, rare: bool = False) -> Iterator[None]:
        if condition.lanes > 1:
            condition = self.mask(condition).differs(0)
        then, end = self.fresh("then"), self.fresh("end")
        self.lines += [f"br {_typed(condition)}, label %{then}, label %{end}{', !prof !0' * rare}", f"{then}:"]
        yield
        self.lines += [f"br label %{end}", f"{end}:"]

    def give(self, result: Value) -> None:
        self.lines += [f"ret {_typed(result)}", self.fresh("unreachable") + ":"]

    def spread(self, value: Value, lanes: int) -> Value:
        wide = _vector(_TYPES[value.kind], lanes)
        first = self._emit(value.kind, lanes, f"insertelement {wide} poison, {_typed(value)}, i32 0")
        shuffle = f"shufflevector {_typed(first)}, {wide} poison, <{lanes} x i32> zeroinitializer"
        return self._emit(value.kind, lanes, shuffle)

    def accumulate(self, pointer: Value, amount: Value) -> None:
        self.store(pointer, self.load(pointer, "int", amount.lanes) + amount)

    def across(self, values: Sequence[Value]) -> Iterator[tuple[int, Value]]:
        at = 0
        while at < len(values):
            lanes = min(_PACK, 1 << (len(values) - at).bit_length() - 1)
            yield at, self.pack(values[at : at + lanes])
            at += lanes

    def pack(self, values: Sequence[Value]) -> Value:
        if len(values) == 1:
            return values[0]
        packed = Value(self, values[0].kind, "poison", len(values))
        for lane, value in enumerate(values):
            packed = self._emit(packed.kind, packed.lanes, f"insertelement {_typed(packed, value)}, i32 {lane}")
        return packed

    def unpack(self, value: Value) -> list[Value]:
        if value.lanes == 1:
            return [value]
        return [self._emit(value.kind, 1, f"extractelement {_typed(value)}, i32 {at}") for at in range(value.lanes)]

    def mask(self, condition: Value) -> Value:
        """The lanes in which `condition` holds, as the bits of one integer."""
        if condition.lanes > 1:
            bits = self._emit("int", 1, f"bitcast {_typed(condition)} to i{condition.lanes}")
        else:
            bits = condition
        return self._emit("int", 1, f"zext i{condition.lanes} {bits.text} to i64")

    def lowest_bit(self, bits: Value) -> Value:
        return self._intrinsic("cttz", bits, self.lift(True))

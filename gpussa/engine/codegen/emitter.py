"""A value class that reads like arithmetic, and the few operations that a target must print."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal

Kind = Literal["real", "int", "bool", "pointer"]

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


def _forward(sign: str) -> Callable[["Value", "Operand"], "Value"]:
    return lambda self, other: self.code.binary(sign, self, other)


def _reflected(sign: str) -> Callable[["Value", "Operand"], "Value"]:
    return lambda self, other: self.code.binary(sign, other, self)


@dataclass(frozen=True, eq=False)
class Value:
    """A float64, a wrapping 64-bit integer or a truth value in each of `lanes` lanes, or one pointer to words.

    Integers compare as signed, and shift and divide as unsigned.
    """

    code: "Code"
    kind: Kind
    text: str
    lanes: int = 1

    __add__, __radd__ = _forward("+"), _reflected("+")
    __sub__, __rsub__ = _forward("-"), _reflected("-")
    __mul__, __rmul__ = _forward("*"), _reflected("*")
    __truediv__, __rtruediv__ = _forward("/"), _reflected("/")
    __lshift__, __rlshift__ = _forward("<<"), _reflected("<<")
    __rshift__, __floordiv__ = _forward(">>"), _forward("/")
    __and__, __or__, __xor__ = _forward("&"), _forward("|"), _forward("^")
    __lt__, __le__, __gt__, __ge__ = _forward("<"), _forward("<="), _forward(">"), _forward(">=")
    equals, differs = _forward("=="), _forward("!=")

    def __neg__(self) -> "Value":
        return self.code.unary("negate", self, "real") if self.kind == "real" else 0 - self

    def __abs__(self) -> "Value":
        return self.code.unary("fabs", self, "real")

    def __invert__(self) -> "Value":
        return self ^ (True if self.kind == "bool" else -1)

    def __bool__(self) -> bool:
        raise TypeError("A generated value is not known yet: use when() or select().")

    def sqrt(self) -> "Value":
        return self.code.unary("sqrt", self, "real")

    def floor(self) -> "Value":
        return self.code.unary("floor", self, "real")

    def popcount(self) -> "Value":
        return self.code.unary("popcount", self, "int")

    def is_nan(self) -> "Value":
        return self.differs(self)

    def bits(self) -> "Value":
        return self.code.unary("bits", self, "int")

    def from_bits(self) -> "Value":
        return self.code.unary("from_bits", self, "real")

    def to_int(self) -> "Value":
        """Truncate a float that is known to fit."""
        return self.code.unary("to_int", self, "int")

    def to_int32(self) -> "Value":
        """Truncate a float to 32 bits, which AVX2 can do in vectors. One that does not fit gives any value."""
        return self.code.unary("to_int32", self, "int")

    def to_real(self) -> "Value":
        if self.kind == "bool":
            return self.code.select(self, 1.0, 0.0)
        return self if self.kind == "real" else self.code.unary("to_real", self, "real")

    def to_bool(self) -> "Value":
        return self if self.kind == "bool" else self.differs(0)


Operand = Value | float


class Variable:
    """A place whose value can change in branches and loops."""

    def __init__(self, code: "Code", initial: Operand) -> None:
        first = code.lift(initial)
        self._code, self._place = code, code.declare(first.kind, first.lanes)
        self.set(first)

    def get(self) -> Value:
        return self._code.read(self._place)

    def set(self, value: Operand) -> None:
        self._code.write(self._place, self._code.lift(value, self._place.kind, self._place.lanes))

    def add(self, value: Operand) -> None:
        self.set(self.get() + value)


class Code(ABC):
    """A translation unit being written. `stride` is the distance in words between two rows of one cell."""

    stride: int

    def __init__(self) -> None:
        self.functions: list[str] = []
        self.lines: list[str] = []
        self._defined: dict[Hashable, tuple[str, Value | None]] = {}
        self._count = 0

    def fresh(self, prefix: str) -> str:
        self._count += 1
        return f"{prefix}{self._count}"

    def lift(self, operand: Operand, kind: Kind | None = None, lanes: int = 1) -> Value:
        if isinstance(operand, Value):
            if kind not in (None, operand.kind):
                raise TypeError(f"Expected {kind}, got {operand.kind}.")
            return self.spread(operand, lanes) if lanes > operand.lanes else operand
        kind = kind or ("bool" if isinstance(operand, bool) else "int" if isinstance(operand, int) else "real")
        return self.constant(operand, kind, lanes)

    def align(self, *operands: Operand, lanes: int = 1) -> list[Value]:
        values = [operand for operand in operands if isinstance(operand, Value)]
        kind = values[0].kind if values else self.lift(operands[0]).kind
        lanes = max([lanes, *(value.lanes for value in values)])
        return [self.lift(operand, kind, lanes) for operand in operands]

    def binary(self, sign: str, left: Operand, right: Operand) -> Value:
        if isinstance(left, Value) and left.kind == "pointer":
            return self.offset(left, self.lift(right, "int"))
        a, b = self.align(left, right)
        return self.operate(sign, a, b, "bool" if sign in _COMPARISONS else a.kind)

    def select(self, condition: Value, then: Operand, otherwise: Operand) -> Value:
        a, b = self.align(then, otherwise, lanes=condition.lanes)
        return self.blend(self.lift(condition, "bool", a.lanes), a, b)

    def fma(self, a: Operand, b: Operand, addend: Operand) -> Value:
        """a * b + addend, rounded once. Nothing else is ever contracted."""
        return self.fuse(*self.align(a, b, addend))

    def least(self, first: Value, *others: Operand) -> Value:
        """The minimum, passing over any NaN after the first operand."""
        return reduce(lambda a, b: self.select(a > b, b, a), others, first)

    def greatest(self, first: Value, *others: Operand) -> Value:
        """The maximum, passing over any NaN after the first operand."""
        return reduce(lambda a, b: self.select(a < b, b, a), others, first)

    def is_below(self, a: Value, b: Value) -> Value:
        """a < b, for floats that are not negative. `a` may be a NaN with no sign."""
        return a < b

    def is_large(self, x: Value) -> Value:
        """|x| >= 2^16."""
        return abs(x) >= 2**16

    def variable(self, initial: Operand) -> Variable:
        return Variable(self, initial)

    @contextmanager
    def count(self, first: Operand, end: Operand, step: int = 1) -> Iterator[Value]:
        """A loop over first, first + step, ... below end."""
        counter = self.variable(first)
        with self.loop():
            index = counter.get()
            self.leave_if(index >= end)
            yield index
            counter.set(index + step)

    def call(self, body: Callable[..., Value | None], *args: Any) -> Any:
        """Call `body(self, *args)` as a function of its own, which is printed once for each form of arguments."""
        values: list[Value] = []

        def form(value: Value) -> Hashable:
            values.append(value)
            return value.kind, value.lanes

        key = body, _map_values(args, form)
        if key not in self._defined:
            name = self.fresh(body.__name__.strip("_") + "_")
            parameters = [self.parameter(value.kind, value.lanes) for value in values]
            unused = iter(parameters)
            inner = _map_values(args, lambda _: next(unused))
            self._defined[key] = name, self.define(name, parameters, lambda: body(self, *inner))
        name, result = self._defined[key]
        return self.invoke(name, values, result)

    def define(self, name: str, parameters: Sequence[Value], body: Callable[[], Value | None]) -> Value | None:
        outer, self.lines = self.lines, []
        result = body()
        self.functions.append(self.function(name, parameters, result))
        self.lines = outer
        return result

    # What each target prints.

    @abstractmethod
    def function(self, name: str, parameters: Sequence[Value], result: Value | None) -> str: ...
    @abstractmethod
    def parameter(self, kind: Kind, lanes: int = 1) -> Value: ...
    @abstractmethod
    def invoke(self, name: str, args: Sequence[Value], result: Value | None) -> Value | None: ...
    @abstractmethod
    def constant(self, value: float, kind: Kind, lanes: int) -> Value: ...
    @abstractmethod
    def operate(self, sign: str, a: Value, b: Value, kind: Kind) -> Value: ...
    @abstractmethod
    def unary(self, operation: str, a: Value, kind: Kind) -> Value: ...
    @abstractmethod
    def blend(self, condition: Value, a: Value, b: Value) -> Value: ...
    @abstractmethod
    def fuse(self, a: Value, b: Value, addend: Value) -> Value: ...
    @abstractmethod
    def offset(self, pointer: Value, words: Value) -> Value: ...
    @abstractmethod
    def load(self, pointer: Value, kind: Kind = "real") -> Value: ...
    @abstractmethod
    def store(self, pointer: Value, value: Value) -> None: ...
    @abstractmethod
    def declare(self, kind: Kind, lanes: int) -> Value: ...
    @abstractmethod
    def read(self, place: Value) -> Value: ...
    @abstractmethod
    def write(self, place: Value, value: Value) -> None: ...
    @abstractmethod
    def loop(self) -> AbstractContextManager[None]: ...
    @abstractmethod
    def leave_if(self, condition: Value) -> None: ...
    @abstractmethod
    def spread(self, value: Value, lanes: int) -> Value: ...

    @abstractmethod
    def when(self, condition: Value, *, rare: bool = False) -> AbstractContextManager[None]:
        """A block that runs if the condition holds in any lane."""

    @abstractmethod
    def give(self, result: Value) -> None:
        """Return early."""

    @abstractmethod
    def accumulate(self, pointer: Value, amount: Value) -> None:
        """Add integers to sums that all cells of a batch share."""

    @abstractmethod
    def across(self, values: Sequence[Value]) -> Iterator[tuple[int, Value]]:
        """Scalars with their positions: packed into vectors where the target has them, or else one by one."""


def _map_values(item: Any, change: Callable[[Value], Any]) -> Any:
    if isinstance(item, Value):
        return change(item)
    if isinstance(item, tuple):
        parts = [_map_values(part, change) for part in item]
        return type(item)(*parts) if hasattr(item, "_fields") else tuple(parts)
    return item

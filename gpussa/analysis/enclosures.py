"""The engine's interval arithmetic, carried out at once on NumPy arrays in place of being printed."""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpussa.engine.codegen.arithmetic import Arithmetic
from gpussa.engine.codegen.emitter import Code, Kind, Value
from gpussa.engine.codegen.intervals import Interval, enclose
from gpussa.model.evaluation import OPERATIONS
from gpussa.model.expression import COMPARISONS, Expr, symbol
from gpussa.model.quantities import Reals

_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    **{sign: getattr(operator, op) for sign, op in COMPARISONS.items()},
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "&": np.bitwise_and,
    "|": np.bitwise_or,
    "^": np.bitwise_xor,
}
_UNARY: dict[str, Callable[[Any], Any]] = {
    "negate": np.negative,
    "fabs": np.abs,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "bits": lambda x: np.asarray(x).view(np.int64),
    "from_bits": lambda x: np.asarray(x).view(np.float64),
}
_TYPES = {"real": np.float64, "int": np.int64, "bool": np.bool}


def bounds(
    exprs: Sequence[Expr], values: Mapping[str, Any], ranges: Mapping[str, tuple[Reals, Reals]]
) -> list[tuple[Reals, Reals]]:
    """The least and the most that each can be, while the names in `ranges` run through theirs."""
    code = _Eager()  # type: ignore[abstract]
    arithmetic = Arithmetic(code, lambda name: code.hold(np.float64(values[name])))
    known = {symbol(name): Interval(code.hold(low), code.hold(high)) for name, (low, high) in ranges.items()}
    with np.errstate(all="ignore"):
        found = [enclose(arithmetic, expr, known, ranges.keys()) for expr in exprs]
    return [(_array(low), _array(high)) for low, high in found]


@dataclass(frozen=True, eq=False)
class _Array(Value):
    array: Any = None


def _array(value: Value) -> Any:
    assert isinstance(value, _Array)
    return value.array


class _Eager(Code):
    """Only what branch-free arithmetic needs. Elementary functions are NumPy's."""

    def hold(self, array: Any, kind: Kind = "real") -> Value:
        return _Array(self, kind, "", 1, array)

    def constant(self, value: float, kind: Kind, lanes: int) -> Value:
        return self.hold(_TYPES[kind](value), kind)

    def operate(self, sign: str, a: Value, b: Value, kind: Kind) -> Value:
        return self.hold(_BINARY[sign](_array(a), _array(b)), kind)

    def unary(self, operation: str, a: Value, kind: Kind) -> Value:
        return self.hold(_UNARY[operation](_array(a)), kind)

    def blend(self, condition: Value, a: Value, b: Value) -> Value:
        return self.hold(np.where(*map(_array, (condition, a, b))), a.kind)

    def fuse(self, a: Value, b: Value, addend: Value) -> Value:
        return a * b + addend

    def call(self, body: Callable[..., Value | None], *args: Any) -> Any:
        function = OPERATIONS[args[0]] if isinstance(args[0], str) else np.power
        return self.hold(function(*(_array(arg) for arg in args if isinstance(arg, Value))))

    def declare(self, kind: Kind, lanes: int) -> Value:
        return self.hold([None], kind)

    def read(self, place: Value) -> Value:
        return self.hold(_array(place)[0], place.kind)

    def write(self, place: Value, value: Value) -> None:
        _array(place)[0] = _array(value)

    @contextmanager
    def when(self, condition: Value, *, rare: bool = False) -> Iterator[None]:
        yield


_Eager.__abstractmethods__ = frozenset()

"""Numba, which is imported here alone and compiles no text of a user's."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])

WIDTH = 8  # of a vector, in numbers


def compiled(function: F, *, any_order: bool = False) -> F:
    """Sums can be made in vectors only if their terms may be added in `any_order`."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"} if any_order else False}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # there is no folder to keep the code in
        return cast(F, numba.njit(**options)(function))


def interruptible(function: F) -> F:
    """Ctrl-C is met while Numba wraps up the results, and comes out as the cause of a SystemError."""

    def call(*args: Any) -> Any:
        try:
            return function(*args)
        except SystemError as error:
            cause: BaseException = error
            while cause.__cause__:
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise

    return cast(F, call)


@intrinsic  # type: ignore[untyped-decorator]
def sum_products(_: Any, pairs: Any, first: Any, end: Any, a: Any, b: Any, out: Any, at: Any) -> Any:
    """out[at:][:WIDTH] = sum(a[i:][:WIDTH] * b[j:][:WIDTH] for i, j in pairs[first:end]), which Numba makes scalar."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pairs, first, end, a, b, out, at = (
            context.make_array(kind)(context, builder, value).data if isinstance(kind, numba.types.Array) else value
            for kind, value in zip(signature.args, values, strict=True)
        )
        vector = ir.VectorType(ir.DoubleType(), WIDTH)

        def place(array: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(array, [index]), vector.as_pointer())

        total, pairs = (
            cgutils.alloca_once(builder, vector),
            builder.bitcast(pairs, ir.ArrayType(ir.IntType(32), 2).as_pointer()),
        )
        builder.store(vector(None), total)
        with cgutils.for_range(builder, end, start=first) as loop:
            indices = (builder.load(builder.gep(pairs, [loop.index, cgutils.int32_t(side)])) for side in (0, 1))
            x, y = (builder.load(place(array, index), align=8) for array, index in zip((a, b), indices, strict=True))
            product = builder.fmul(x, y, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        builder.store(builder.load(total), place(out, at), align=8)

    return numba.void(pairs, numba.int64, numba.int64, a, b, out, numba.int64), write

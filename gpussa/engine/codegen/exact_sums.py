"""Adding to sums exactly, so that the order of the cells cannot matter."""

from typing import NamedTuple

from gpussa.engine.codegen.elementary import INF, MANTISSA
from gpussa.engine.codegen.emitter import Code, Operand, Value
from gpussa.engine.state.layout import ALL_LIMBS, LIMB_BITS, LIMB_MASK, Limbs

_HALF = 27


class Span(NamedTuple):
    """The samples for which a cell holds its values.

    The sums are stored as differences from one sample to the next. So a value is added where its span
    begins and taken away where it ends, at one cost however many samples lie between.
    """

    first: Value
    end: Value

    def at(self, offset: Operand) -> "Span":
        return Span(self.first + offset, self.end + offset)

    def add(self, amount: Value) -> None:
        amount.code.accumulate(self.first, amount)
        amount.code.accumulate(self.end, -amount)


def carry_product(low: Span, high: Span, product: Value) -> None:
    """After the product of two 32-bit integers was added to `low`, move its signed upper half to `high`."""
    upper = (product >> LIMB_BITS) - ((product >> 63) << LIMB_BITS)
    low.add(-(upper << LIMB_BITS))
    high.add(upper)


def fits(limbs: Limbs, x: Value) -> Value:
    if limbs == ALL_LIMBS:
        return x.code.lift(True)
    least = 2.0 ** (limbs.unit_exponent + 52)
    return (
        ~(abs(x) < INF) | x.equals(0.0) | ((abs(x) >= least) & (abs(x) < least * 2.0 ** (LIMB_BITS * (limbs.sum - 3))))
    )


def add_real(c: Code, limbs: Limbs, span: Span, x: Value) -> None:
    finite = abs(x) < INF
    with c.when(finite):
        c.call(_deposit, span, *_parts(c, limbs, x), x < 0.0)
    with c.when(~finite):
        span.at(limbs.sum - 1).add(c.lift(1))


def add_real_product(c: Code, limbs: Limbs, span: Span, x: Value, y: Value) -> None:
    with c.when((abs(x) < INF) & (abs(y) < INF)):
        (a, a_shift), (b, b_shift) = _parts(c, limbs, x), _parts(c, limbs, y)
        (a_high, a_low), (b_high, b_low) = ((part >> _HALF, part & (2**_HALF - 1)) for part in (a, b))
        for at, piece in enumerate((a_low * b_low, a_low * b_high + a_high * b_low, a_high * b_high)):
            c.call(_deposit, span, piece, a_shift + b_shift + at * _HALF, (x < 0.0) ^ (y < 0.0))


def _parts(c: Code, limbs: Limbs, x: Value) -> tuple[Value, Value]:
    """m and s such that |x| = m 2^s of the limbs' unit."""
    bits = abs(x).bits()
    exponent = bits >> 52
    return (bits & MANTISSA) | c.select(exponent > 0, 2**52, 0), c.greatest(exponent - 1, 0) - (
        limbs.unit_exponent - ALL_LIMBS.unit_exponent
    )


def _deposit(c: Code, span: Span, magnitude: Value, shift: Value, negative: Value) -> None:
    with c.when(magnitude.differs(0)):
        within = shift & (LIMB_BITS - 1)
        above = magnitude >> (LIMB_BITS - within)
        for at, limb in enumerate(((magnitude << within) & LIMB_MASK, above & LIMB_MASK, above >> LIMB_BITS)):
            span.at(shift // LIMB_BITS + at).add(c.select(negative, -limb, limb))

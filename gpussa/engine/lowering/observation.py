"""What is recorded at sample times, and where each sum lies."""

from collections.abc import Sequence, Set
from dataclasses import dataclass
from functools import cached_property

from gpussa.engine.lowering.rows import Rows
from gpussa.engine.state.layout import Limbs
from gpussa.model.bins import Binning
from gpussa.model.expression import LOGIC, Expr


@dataclass(frozen=True)
class Observation:
    """The sums for one sweep point and one sample time lie side by side:

    the sums of the `integers`; the low, then the high, 32 bits of their products; the limbs of the sums of
    the `reals`; the limbs of their products; and the bins of each histogram. Products are squares, or with
    `covariance` the upper triangle of a full matrix.
    """

    integers: tuple[Expr, ...]  # whole numbers that fit 32 bits, which sum far faster
    reals: tuple[Expr, ...]
    order: tuple[int, ...]  # where each recorded quantity is among integers + reals
    histograms: tuple[Expr, ...]
    covariance: bool
    limbs: Limbs
    readings_row: int  # scratch, one row for each quantity
    areas_row: int  # a kept cell's integrals over time
    binnings: tuple[Binning, ...] = ()  # of each histogram
    taps: tuple[Expr, ...] = ()  # written out for every cell, after its sweep point's kept paths

    @cached_property
    def quantities(self) -> tuple[Expr, ...]:
        return self.integers + self.reals

    @cached_property
    def timed(self) -> bool:
        return any("time" in expr.names for expr in self.quantities + self.histograms)

    def products(self, count: int) -> int:
        return count * count if self.covariance else count

    @cached_property
    def cost(self) -> int:
        """Of one sample, in the units of a step's cost."""
        return 10 * (self.products(len(self.quantities)) + len(self.taps)) + 200 * self.products(len(self.reals))

    @cached_property
    def sections(self) -> dict[str, int]:
        """The words in each part of the sums before the bins, by the names that checkpoints give them."""
        integers, reals = len(self.integers), len(self.reals)
        return {
            "integer sums": integers,
            "low products": self.products(integers),
            "high products": self.products(integers),
            "real sums": self.limbs.sum * reals,
            "real products": self.limbs.product * self.products(reals),
        }

    @property
    def low_offset(self) -> int:
        return len(self.integers)

    @property
    def high_offset(self) -> int:
        return self.low_offset + self.products(len(self.integers))

    @property
    def real_offset(self) -> int:
        return self.high_offset + self.products(len(self.integers))

    @property
    def real_product_offset(self) -> int:
        return self.real_offset + self.limbs.sum * len(self.reals)

    @property
    def bins_offset(self) -> int:
        return self.real_product_offset + self.limbs.product * self.products(len(self.reals))


def observe(
    recorded: Sequence[Expr], histograms: Sequence[Expr], covariance: bool, limbs: Limbs, counts: Set[Expr], rows: Rows
) -> Observation:
    def fits(expr: Expr) -> bool:
        difference = expr.op == "add" and len(expr.args) == 2 and expr.args[0] in counts and -expr.args[1] in counts
        return expr in counts or expr.op in LOGIC or difference

    small = [fits(expr) for expr in recorded]
    if covariance and not all(small):
        small = [False] * len(small)
    integers = tuple(dict.fromkeys(expr for expr, flag in zip(recorded, small, strict=True) if flag))
    reals = tuple(dict.fromkeys(expr for expr, flag in zip(recorded, small, strict=True) if not flag))
    place = {expr: at for at, expr in enumerate(integers + reals)}
    order = tuple(place[expr] for expr in recorded)
    first_use = {at: position for position, at in reversed(list(enumerate(order)))}
    readings_row, areas_row = rows.take(len(place)), rows.total
    for at in range(len(place)):
        rows.keep(f"area {first_use[at]}")
    return Observation(integers, reals, order, tuple(histograms), covariance, limbs, readings_row, areas_row)

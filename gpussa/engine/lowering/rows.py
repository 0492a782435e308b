"""Rows of a cell's state as the leaves of expressions. No name of the user's survives lowering."""

from collections.abc import Iterable

from gpussa.engine.state.layout import STORED_HEAD, Row
from gpussa.model.expression import Expr, fold, rebuild, symbol


def leaf(row: int) -> Expr:
    return symbol(f"#{int(row)}")


def row_of(name: str) -> int:
    return int(name[1:])


def rows_read(exprs: Iterable[Expr]) -> list[int]:
    return sorted({row_of(name) for expr in exprs for name in expr.names if name.startswith("#")})


class Rows:
    """Hands out the rows after the fixed head, and takes out of the hot loop what no firing can change."""

    def __init__(self) -> None:
        self.total = len(Row)
        self.moving: set[str] = set()  # the leaves of the counts that reactions change
        self.coefficients: dict[Expr, int] = {}
        self.stored: dict[str, int] = {row.name.lower(): row for row in STORED_HEAD}
        self.start_values: dict[int, float] = {}  # of rows that no setting gives a value

    def keep(self, name: str) -> int:
        """A row that checkpoints store under `name`. A name, once released, keeps its meaning."""
        self.stored[name] = self.take()
        return self.stored[name]

    def take(self, count: int = 1) -> int:
        """Rows for what can be computed again from the stored ones."""
        self.total += count
        return self.total - count

    def is_steady(self, expr: Expr) -> bool:
        """Whether `expr` keeps its value from one instant to the next."""
        return "time" not in expr.names and expr.names.isdisjoint(self.moving)

    def hoist(self, expr: Expr) -> Expr:
        """`expr` with each steady part replaced by a row that is filled at instants."""

        def combine(node: Expr, args: list[Expr]) -> Expr:
            if args or not node.args:
                return rebuild(node, args)
            if node not in self.coefficients:
                self.coefficients[node] = self.take()
            return leaf(self.coefficients[node])

        return fold(expr, combine, self.is_steady)

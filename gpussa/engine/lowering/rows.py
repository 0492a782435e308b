"""Rows of a cell's state as the leaves of expressions. No name of the user's survives lowering."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from gpussa.engine.state.layout import STORED_HEAD, Row
from gpussa.model.expression import Expr, fold, rebuild, symbol


def leaf(row: int) -> Expr:
    return symbol(f"#{int(row)}")


def row_of(name: str) -> int:
    return int(name[1:])


def rows_read(exprs: Iterable[Expr]) -> list[int]:
    return sorted({row_of(name) for expr in exprs for name in expr.names if name.startswith("#")})


@dataclass(frozen=True)
class Queue:
    """Entries in order of their first word, a time: in a ring, or for times that come in no order in a heap."""

    head_row: int
    size_row: int
    offset: int  # among the words of one place
    words: int
    heap: bool


class Rows:
    """Hands out the rows after the fixed head, and takes out of the hot loop what no firing can change."""

    def __init__(self) -> None:
        self.total = len(Row)
        self.moving: set[str] = set()  # the leaves that a firing can change
        self.moving_counts: tuple[int, ...] = ()
        self.flows: dict[int, Expr] = {}  # the rate rules that the method is to integrate, by row
        self.may_factor = False  # which the first random stream did not
        self.shaped: list[int] = []  # the table of lowering/shapes.py
        self.queue_words: list[str] = []  # of one place in all the queues, by the names that checkpoints give them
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

    def queue(self, name: str, words: Sequence[str], *, heap: bool = False) -> Queue:
        offset = len(self.queue_words)
        self.queue_words += [f"{name} {word}" for word in ("time", *words)]
        return Queue(self.keep(f"{name} head"), self.keep(f"{name} size"), offset, 1 + len(words), heap)

    def is_steady(self, expr: Expr) -> bool:
        """Whether `expr` keeps its value from one instant to the next."""
        return not expr.draws and "time" not in expr.names and expr.names.isdisjoint(self.moving)

    def hoist(self, expr: Expr) -> Expr:
        """`expr` with each steady part replaced by a row that is filled at instants."""

        def combine(node: Expr, args: list[Expr]) -> Expr:
            if args or not node.args:
                return rebuild(node, args)
            if node not in self.coefficients:
                self.coefficients[node] = self.take()
            return leaf(self.coefficients[node])

        return fold(expr, combine, self.is_steady)

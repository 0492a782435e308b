"""Many expressions as a few shapes and a table of operands, so that code does not grow with their number."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from gpussa.engine.lowering.rows import row_of
from gpussa.engine.state.layout import Row, bits_of
from gpussa.model.algebra import shape_of
from gpussa.model.expression import Expr

MOST_UNROLLED_ALIKE = 16


@dataclass(frozen=True)
class Shaped:
    """Lines of one shape, in the job's table SHAPED. Each has some integers, and then the operands."""

    shape: Expr
    lines: range  # where each begins
    head: int  # how many integers


def abstract(expr: Expr, first: int = 0) -> tuple[Expr, list[int]]:
    """The shape, whose leaves are named "row K" or "number K", and the operands. The time stays as it is."""

    def is_operand(node: Expr) -> bool:
        return node.op == "number" or (node.name.startswith("#") and row_of(node.name) != Row.TIME)

    shape, leaves = shape_of(expr, lambda leaf, at: f"{'row' if leaf.name else 'number'} {first + at}", is_operand)
    return shape, [row_of(leaf.name) if leaf.name else bits_of(leaf.value) for leaf in leaves]


def tabulate(entries: Iterable[tuple[Expr, Sequence[int]]], words: list[int]) -> tuple[Shaped, ...]:
    """Append each expression's line to `words`, keeping the order of those that share a shape."""
    lines = defaultdict(list)
    for expr, head in entries:
        shape, operands = abstract(expr)
        lines[shape, len(head)].append([*head, *operands])
    found = []
    for (shape, length), own in lines.items():
        first = len(words)
        words += [word for line in own for word in line]
        found.append(Shaped(shape, range(first, len(words), len(own[0]) or 1), length))
    return tuple(found)

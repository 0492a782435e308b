"""Large networks as tables: which laws each firing changes, and a sum tree over the propensities.

Laws that differ only in their rows and numbers share a shape. Code is generated for each shape, not for
each reaction, so compiling does not grow with the network.

The table holds, in words:
  where the list of all laws begins and ends, and then for each reaction where its entry begins;
  entries: the number of changes, then for each its row, its amount, and where that row's laws begin and end;
  laws: the reaction's number, its shape's number, and an operand (a row or a float) for each of the shape's leaves.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gpussa.engine.lowering.channels import Changes, PlannedReaction
from gpussa.engine.lowering.rows import Rows, row_of, rows_read
from gpussa.engine.state.layout import bits_of
from gpussa.model.algebra import shape_of
from gpussa.model.expression import Expr
from gpussa.model.quantities import Integers

MAX_UNROLLED = 128
_UPDATE_COST = 24  # of one propensity in the tree, in unrolled propensities

ENTRIES = 2
CHANGE_WORDS = 4
LAW_HEAD = 2


@dataclass(frozen=True)
class Tree:
    reactions: int
    depth: int
    first_row: int  # node n of the binary heap is in row first_row + n; the root is node 1
    shapes: tuple[Expr, ...]  # leaves are named "row K" or "number K", after their operand
    spans: tuple[tuple[int, int], ...]  # rows that bursts and delays change, and where their laws' span is
    table: Integers = field(repr=False, compare=False)


def _tree_pays(laws: Sequence[Expr], changes: Sequence[Changes]) -> bool:
    """Whether updating a few propensities beats computing them all. It depends on the network alone."""
    readers = Counter(row for law in laws for row in rows_read([law]))
    updates = sum(readers[row] for entry in changes for row, _ in entry) / max(1, len(laws))
    return len(laws) > min(MAX_UNROLLED, _UPDATE_COST * max(2, updates))


def build_tree(laws: Sequence[Expr], changes: Sequence[Changes], later_rows: Sequence[int], rows: Rows) -> Tree:
    """`changes` are those of the reactions with these laws, followed by those of any unrolled reactions."""
    shapes: dict[Expr, int] = {}
    records, readers = [], defaultdict[int, list[int]](list)
    for reaction, law in enumerate(laws):
        shape, operands = abstract(law)
        records.append([reaction, shapes.setdefault(shape, len(shapes)), *operands])
        for row in rows_read([law]):
            readers[row] += records[-1]

    table = [0] * (ENTRIES + len(changes))

    def append(words: list[int]) -> list[int]:
        table.extend(words)
        return [len(table) - len(words), len(table)]

    table[:ENTRIES] = append([word for record in records for word in record])
    spans = {
        row: append(readers[row]) for row in sorted({row for entry in changes for row, _ in entry} | {*later_rows})
    }
    for reaction, entry in enumerate(changes):
        words = [word for row, amount in entry for word in (row, bits_of(amount), *spans[row])]
        table[ENTRIES + reaction] = append([len(entry), *words])[0]
    places = tuple((row, append(spans[row])[0]) for row in later_rows)
    depth = max(1, (len(laws) - 1).bit_length())
    return Tree(len(laws), depth, rows.take(2 << depth), tuple(shapes), places, np.array(table, np.int64))


def abstract(law: Expr) -> tuple[Expr, list[int]]:
    shape, leaves = shape_of(law, lambda leaf, at: f"{'row' if leaf.name else 'number'} {at}")
    return shape, [row_of(leaf.name) if leaf.name else bits_of(leaf.value) for leaf in leaves]


def tabled_reactions(reactions: Sequence[PlannedReaction]) -> list[int]:
    """The positions of the reactions that go into a tree: none, unless that pays."""
    tabled = [at for at, reaction in enumerate(reactions) if not reaction.timed and reaction.later_rows is None]
    pays = _tree_pays([reactions[at].guarded_law for at in tabled], [reactions[at].changes for at in tabled])
    return tabled if pays else []

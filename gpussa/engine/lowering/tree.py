"""Large networks as tables: which laws each firing changes, and a sum tree over the propensities.

Laws that differ only in their rows and numbers share a shape. Code is generated for each shape, not for
each reaction, so compiling does not grow with the network. The tree's leaves are the items of factoring.py, and each
group of them has a subtree.

The table holds, in words:
  where the list of all laws begins and ends, and then for each reaction where its entry begins;
  entries: the number of changes, then for each its row, its amount, and where that row's laws begin and end;
  laws: the leaf's node, its shape's number, and an operand (a row or a float) for each of the shape's leaves;
  if it is factored, for each leaf and one more where its members begin;
  members: the reaction, and the row and the float whose product is its share.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gpussa.engine.lowering.channels import Changes, PlannedReaction
from gpussa.engine.lowering.factoring import Factored, Item
from gpussa.engine.lowering.rows import Rows, leaf, row_of, rows_read
from gpussa.engine.lowering.shapes import Shaped, abstract, tabulate
from gpussa.engine.state.layout import bits_of
from gpussa.model.expression import Expr, number, total
from gpussa.model.quantities import Integers
from gpussa.model.rounding import zero_if_rounded

MAX_UNROLLED = 128
_UPDATE_COST = 24  # of one propensity in the tree, in unrolled propensities

ENTRIES = 2
CHANGE_WORDS = 4
LAW_HEAD = 2
MEMBER_WORDS = 3


@dataclass(frozen=True)
class Tree:
    reactions: int
    depth: int
    first_row: int  # node n of the binary heap is in row first_row + n; the root is node 1
    groups: tuple[tuple[Expr, int], ...]  # each hub, and the top of its subtree
    sums: tuple[tuple[int, Expr], ...]  # of counts, and their rows
    members: int  # where that part of the table begins, or 0 if each leaf is one reaction
    fired_row: int  # with members, the reaction that fired last; and in the next row, 1
    envelopes: tuple[Shaped, ...]  # functions of time, for which the laws hold a bound. Each has two rows
    thinning: int  # where the table has each leaf's line among those, or -1
    low_row: int  # a lower bound on the total, as it was when the window began
    shapes: tuple[Expr, ...]  # leaves are named "row K" or "number K", after their operand
    spans: tuple[tuple[int, int], ...]  # rows that bursts and delays change, and where their laws' span is
    table: Integers = field(repr=False, compare=False)

    @property
    def height(self) -> int:
        """Of the tallest group."""
        return self.depth + 1 - self.groups[0][1].bit_length()


def _tree_pays(laws: Sequence[Expr], changes: Sequence[Changes]) -> bool:
    """Whether updating a few propensities beats computing them all. It depends on the network alone."""
    if len(laws) > MAX_UNROLLED:
        return True
    readers = Counter(row for law in laws for row in rows_read([law]))
    updates = sum(readers[row] for entry in changes for row, _ in entry) / max(1, len(laws))
    return len(laws) > _UPDATE_COST * max(2, updates)


def build_tree(
    factored: Factored,
    changes: Sequence[Changes],
    later_rows: Sequence[int],
    timing: Mapping[int, tuple[Expr, int]],
    rows: Rows,
) -> Tree:
    """`changes` are those of the reactions in the tree, followed by those of any unrolled reactions.

    `timing` has, for each reaction whose law holds a bound on a function of time, that function and its two rows.
    """
    depth, groups, leaves = _place(factored)
    shapes: dict[Expr, int] = {}
    records, readers = [], defaultdict[int, list[int]](list)
    for node, item in leaves.items():
        shape, operands = abstract(item.law)
        records.append([node, shapes.setdefault(shape, len(shapes)), *operands])
        for row in rows_read([item.law]):
            readers[row] += records[-1]
    changes = [_with_sums(entry, factored) for entry in changes]
    table = [0] * (ENTRIES + len(changes))

    def append(words: list[int]) -> list[int]:
        table.extend(words)
        return [len(table) - len(words), len(table)]

    table[:ENTRIES] = append([word for record in records for word in record])
    changed = sorted({row for entry in changes for row, _ in entry} | {*later_rows})
    spans = {row: append(readers[row]) for row in changed}
    for reaction, entry in enumerate(changes):
        words = [word for row, amount in entry for word in (row, bits_of(amount), *spans[row])]
        table[ENTRIES + reaction] = append([len(entry), *words])[0]
    places = tuple((row, append(spans[row])[0]) for row in later_rows)
    reactions = sum(len(item.members) for item in leaves.values())
    members = fired_row = 0
    if len(groups) > 1 or len(leaves) < reactions or timing:
        members, fired_row = append([0] * ((1 << depth) + 1))[0], rows.take(2)
        for at in range((1 << depth) + 1):
            own = leaves[node].members if (node := (1 << depth) + at) in leaves else ()
            lines = [
                (r, row_of(k.name), bits_of(1.0)) if k.name else (r, fired_row + 1, bits_of(k.value)) for r, k in own
            ]
            table[members + at] = append([word for line in lines for word in line])[0]
    envelopes = tabulate(((part, [row]) for part, row in dict(timing.values()).items()), rows.shaped)
    starts = {rows.shaped[start]: start for shaped in envelopes for start in shaped.lines}
    thinning = append([-1] * ((1 << depth) * bool(timing)))[0]
    for node, item in leaves.items():
        if (first := item.members[0][0]) in timing:
            table[thinning + node - (1 << depth)] = starts[timing[first][1]]
    low_row = rows.keep("least propensity in the tree") if timing else 0
    sums = tuple(
        (row, total(number(n) * leaf(count) for count, n in own.items())) for row, own in factored.sums.items()
    )
    hubs = tuple((rows.hoist(zero_if_rounded(hub)), top) for hub, top in groups)
    first_row, words_array = rows.take(2 << depth), np.array(table, np.int64)
    return Tree(
        reactions,
        depth,
        first_row,
        hubs,
        sums,
        members,
        fired_row,
        envelopes,
        thinning,
        low_row,
        tuple(shapes),
        places,
        words_array,
    )


def _place(factored: Factored) -> tuple[int, list[tuple[Expr, int]], dict[int, Item]]:
    """The depth, each group's top, and each leaf's item. Heights differ by even numbers, for the descent."""
    ordered = sorted(factored.groups.items(), key=lambda group: -len(group[1]))
    heights = [max(1, (len(items) - 1).bit_length()) for _, items in ordered]
    heights = [height + (heights[0] - height) % 2 for height in heights]
    depth = (sum(1 << height for height in heights) - 1).bit_length()
    groups, leaves, node = [], dict[int, Item](), 1 << depth
    for (hub, items), height in zip(ordered, heights, strict=True):
        groups.append((hub, node >> height))
        leaves |= {node + at: item for at, item in enumerate(items)}
        node += 1 << height
    return depth, groups, leaves


def _with_sums(changes: Changes, factored: Factored) -> Changes:
    moved = ((row, sum(weights.get(count, 0) * n for count, n in changes)) for row, weights in factored.sums.items())
    return (*changes, *((row, amount) for row, amount in moved if amount))


def tabled_reactions(reactions: Sequence[PlannedReaction], *, surely: bool = False) -> list[int]:
    """The positions of the reactions that go into a tree: none, unless that pays."""
    tabled = [at for at, reaction in enumerate(reactions) if not reaction.timed and reaction.later_rows is None]
    pays = _tree_pays(
        [reactions[at].guarded_law for at in tabled[: MAX_UNROLLED + 1]], [reactions[at].changes for at in tabled]
    )
    return tabled if pays or surely else []

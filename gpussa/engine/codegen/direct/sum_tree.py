"""The direct method for large networks, with a dependency graph and a sum tree (Gibson and Bruck, 2000).

Each node is always recomputed from its two children, never adjusted by a difference, so totals cannot drift.
"""

from collections.abc import Sequence

from gpussa.engine.codegen.arithmetic import Arithmetic
from gpussa.engine.codegen.elementary import NAN
from gpussa.engine.codegen.emitter import Code, Value
from gpussa.engine.codegen.memory import Buffers, Cell
from gpussa.engine.lowering.tree import CHANGE_WORDS, ENTRIES, LAW_HEAD, Tree
from gpussa.engine.state.layout import Field
from gpussa.model.rounding import lowest_zero


def root(tree: Tree, cell: Cell) -> Value:
    return cell[tree.first_row + 1]


def rebuild(tree: Tree, buffers: Buffers, cell: Cell) -> Value:
    """Compute every propensity and sum afresh. Returns the work done."""
    c, table = cell.code, buffers.table(Field.METHOD)
    work = _update_laws(tree, cell, table, table, climb=False)
    with c.count(1, 1 << tree.depth) as step:
        node = (1 << tree.depth) - step
        cell[tree.first_row + node] = cell[tree.first_row + 2 * node] + cell[tree.first_row + 1 + 2 * node]
    return work


def choose(tree: Tree, cell: Cell, cumulative: Sequence[Value], target: Value) -> Value:
    """The reaction at `target`, among the unrolled ones and then in the tree, or -1 for none."""
    c = cell.code
    *unrolled, total = cumulative
    node = _descend(tree, cell, target - unrolled[-1] if unrolled else target)
    reaction = node - (1 << tree.depth)
    # Rounding can land, about once in 2^52 steps, on a leaf that cannot fire. Then nothing does.
    fires = cell[tree.first_row + node] > 0.0
    if unrolled:
        fires = (fires & (target < total)) | (target < unrolled[-1])
        for at in reversed(range(len(unrolled))):
            reaction = c.select(target < unrolled[at], tree.reactions + at, reaction)
    return c.select(fires, reaction, -1)


def fire(tree: Tree, buffers: Buffers, cell: Cell, reaction: Value) -> Value:
    """Change the counts, and update the laws that read them. Returns the work done."""
    c, table = cell.code, buffers.table(Field.METHOD)
    work = c.variable(0)
    with cell.each(reaction >= 0, reaction) as (one, chosen):
        entry = table + c.load(table + ENTRIES + chosen, "int")
        end = c.load(entry, "int") * CHANGE_WORDS
        with c.count(1, end, CHANGE_WORDS) as at:
            row = c.load(entry + at, "int")
            one[row] = one[row] + c.load(entry + at + 1)
        with c.count(1, end, CHANGE_WORDS) as at:
            work.add(_update_laws(tree, one, table, entry + at + 2, climb=True))
    return work.get()


def update_readers(c: Code, tree: Tree, buffers: Buffers, pointer: Value, span: Value) -> None:
    table = buffers.table(Field.METHOD)
    _update_laws(tree, Cell(pointer), table, table + span, climb=True)


def _descend(tree: Tree, cell: Cell, target: Value) -> Value:
    """Two levels at a time and by sign bits: each level waits for a load, and a branch would be a coin toss."""
    c, first = cell.code, tree.first_row
    node = c.lift(1)
    for levels in [1] * (tree.depth % 2) + [2] * (tree.depth // 2):
        node <<= levels
        rests = [target - cell[first + node]]
        if levels == 2:
            past_half = target - cell[first + (node >> 1)]
            rests += [past_half, past_half - cell[first + 2 + node]]
        for rest in rests:
            node, target = node + (~rest.bits() >> 63), c.select(rest >= 0.0, rest, target)
    return node


def _update_laws(tree: Tree, cell: Cell, table: Value, span: Value, *, climb: bool) -> Value:
    c = cell.code
    first, end = c.load(span, "int"), c.load(span + 1, "int")
    at = c.variable(first)
    with c.loop():
        c.leave_if(at.get() >= end)
        law = table + at.get()
        propensity, length = _evaluate(tree, cell, law)
        node = c.load(law, "int") + (1 << tree.depth)
        cell[tree.first_row + node] = propensity
        for _ in range(tree.depth if climb else 0):
            propensity += cell[tree.first_row + (node ^ 1)]
            node >>= 1
            cell[tree.first_row + node] = propensity
        at.add(length)
    return (end - first) * (10 + tree.depth)


def _evaluate(tree: Tree, cell: Cell, law: Value) -> tuple[Value, Value]:
    """A law's value, which is NaN if it is negative, and its length in the table."""
    c = cell.code

    def read(name: str) -> Value:
        kind, operand = name.split()
        place = law + (LAW_HEAD + int(operand))
        return cell[c.load(place, "int")] if kind == "row" else c.load(place)

    value, length, shape = c.variable(0.0), c.variable(0), c.load(law + 1, "int")

    def search(first: int, end: int) -> None:
        if end - first == 1:
            value.set(Arithmetic(c, read).real(tree.shapes[first]))
            if floor := lowest_zero(tree.shapes[first]):
                with c.when(value.get() < 0.0, rare=True):
                    value.set(c.select(value.get() > Arithmetic(c, read).real(floor), 0.0, value.get()))
            length.set(LAW_HEAD + len(tree.shapes[first].names))
            return
        middle = (first + end) // 2
        with c.when(shape < middle):
            search(first, middle)
        with c.when(shape >= middle):
            search(middle, end)

    search(0, len(tree.shapes))
    return c.select(value.get() >= 0.0, value.get(), NAN), length.get()

"""The direct method for large networks, with a dependency graph and a sum tree (Gibson and Bruck, 2000).

Each node is always recomputed from its two children, never adjusted by a difference, so totals cannot drift.
"""

from collections.abc import Sequence

from gpussa.engine.codegen.elementary import MANTISSA, NAN
from gpussa.engine.codegen.emitter import Code, Value
from gpussa.engine.codegen.memory import Buffers, Cell, report
from gpussa.engine.codegen.shapes import WithOperands, line_at
from gpussa.engine.lowering.tree import CHANGE_WORDS, ENTRIES, LAW_HEAD, MEMBER_WORDS, Tree
from gpussa.engine.state.layout import Fault, Field, Row, bits_of
from gpussa.model.expression import ONE
from gpussa.model.rounding import lowest_zero, zero_if_rounded


def terms(tree: Tree, cell: Cell) -> list[Value]:
    """Each group's total propensity, which is NaN if its hub is negative."""
    c, arithmetic, found = cell.code, cell.arithmetic(), []
    for hub, top in tree.groups:
        term = cell[tree.first_row + top]
        if hub != ONE:
            factor = arithmetic.real(hub)
            term = c.select(factor.equals(0.0) | term.equals(0.0), 0.0, c.select(factor > 0.0, factor * term, NAN))
        found.append(term)
    return found


def rebuild(tree: Tree, buffers: Buffers, cell: Cell) -> Value:
    """Compute every propensity and sum afresh. Returns the work done."""
    c, table = cell.code, buffers.table(Field.METHOD)
    for row, counts in tree.sums:
        cell[row] = cell.arithmetic().real(counts)
    if tree.members:
        cell[tree.fired_row + 1] = 1.0
    work = _update_laws(tree, cell, table, table, climb=False)
    with c.count(1, 1 << tree.depth) as step:
        node = (1 << tree.depth) - step
        cell[tree.first_row + node] = cell[tree.first_row + 2 * node] + cell[tree.first_row + 1 + 2 * node]
    return work


def choose(tree: Tree, cell: Cell, cumulative: Sequence[Value], target: Value) -> Value:
    """The reaction at `target`, among the unrolled ones and then in the tree, or -1 for none.

    If leaves have members, it is the leaf instead, followed by bits that say how far into it the target lies.
    """
    c, leaves, shift = cell.code, 1 << tree.depth, _fraction_bits(tree)
    unrolled, groups = cumulative[: -len(tree.groups)], cumulative[-len(tree.groups) :]
    top, before, hub = (
        c.lift(tree.groups[0][1]),
        unrolled[-1] if unrolled else None,
        cell.arithmetic().real(tree.groups[0][0]),
    )
    for bound, (factor, own) in zip(groups, tree.groups[1:], strict=False):
        past = target >= bound
        top, hub = c.select(past, own, top), c.select(past, cell.arithmetic().real(factor), hub)
        before = c.select(past, bound, 0.0 if before is None else before)
    rest = target if before is None else target - before
    node, rest = _descend(tree, cell, top, rest if tree.groups == ((ONE, 1),) else rest / hub)
    # Rounding can land, about once in 2^52 steps, on a leaf that cannot fire. Then nothing does.
    weight = cell[tree.first_row + node]
    choice, fires = node - leaves, (weight > 0.0) & (hub > 0.0)
    if tree.members:
        fraction = c.least(c.greatest(c.lift(1.0), 1.0 + rest / weight), 2 - 2.0**-52).bits() & MANTISSA
        choice = (choice << shift) | (fraction >> (52 - shift))
    if unrolled:
        fires = (fires & (target < groups[-1])) | (target < unrolled[-1])
        for at in reversed(range(len(unrolled))):
            choice = c.select(
                target < unrolled[at], ((leaves if tree.members else tree.reactions) + at) << shift, choice
            )
    return c.select(fires, choice, -1)


def _fraction_bits(tree: Tree) -> int:
    return min(52, 61 - max(tree.depth, 16)) if tree.members else 0


def fired(tree: Tree, cell: Cell, choice: Value) -> Value:
    """The position of the reaction that `fire` made of the choice, or -1."""
    return cell.code.select(choice >= 0, cell[tree.fired_row].bits(), -1) if tree.members else choice


def fire(tree: Tree, buffers: Buffers, cell: Cell, choice: Value) -> Value:
    """Change the counts, and update the laws that read them. Returns the work done."""
    c, table = cell.code, buffers.table(Field.METHOD)
    work = c.variable(0)
    with cell.each(choice >= 0, choice) as (one, chosen):
        reaction = _choose_member(tree, buffers, one, chosen) if tree.members else chosen
        entry = table + c.load(table + ENTRIES + reaction, "int")
        with c.when(reaction >= 0 if tree.envelopes else c.lift(True)):
            end = c.load(entry, "int") * CHANGE_WORDS
            with c.count(1, end, CHANGE_WORDS) as at:
                row = c.load(entry + at, "int")
                one[row] = one[row] + c.load(entry + at + 1)
            with c.count(1, end, CHANGE_WORDS) as at:
                work.add(_update_laws(tree, one, table, entry + at + 2, climb=True))
    return work.get()


def _choose_member(tree: Tree, buffers: Buffers, cell: Cell, choice: Value) -> Value:
    c, shift, table = cell.code, _fraction_bits(tree), buffers.table(Field.METHOD)
    leaf = choice >> shift
    reaction = c.variable(leaf + (tree.reactions - (1 << tree.depth)))
    with c.when(leaf < 1 << tree.depth):
        fraction = (((choice << (52 - shift)) & MANTISSA) | bits_of(1.0)).from_bits() - 1.0
        if tree.envelopes:
            fraction /= _share_of_bound(tree, buffers, cell, c.load(table + tree.thinning + leaf, "int"))
        first, end = (c.load(table + (tree.members + at) + leaf, "int") for at in (0, 1))
        place = c.variable(first)
        with c.when(end > first + MEMBER_WORDS):

            def share(at: Value) -> Value:
                return cell[c.load(table + at + 1, "int")] * c.load(table + at + 2)

            whole, running = c.variable(0.0), c.variable(0.0)
            with c.count(first, end, MEMBER_WORDS) as at:
                whole.add(share(at))
            with c.count(first, end - MEMBER_WORDS, MEMBER_WORDS) as at:
                running.add(share(at))
                place.add(c.select(running.get() <= whole.get() * fraction, MEMBER_WORDS, 0))
        reaction.set(c.select(fraction < 1.0, c.load(table + place.get(), "int"), -1))
    cell[tree.fired_row] = reaction.get().from_bits()
    return reaction.get()


def _share_of_bound(tree: Tree, buffers: Buffers, cell: Cell, line: Value) -> Value:
    """The chance that a candidate fires, for a leaf whose function of time is at that line."""
    c, share, now = cell.code, cell.code.variable(1.0), cell[Row.TIME]
    for shaped in tree.envelopes:
        with c.when((line >= shaped.lines.start) & (line < shaped.lines.stop)):
            own, (row,) = line_at(shaped, buffers, cell, line)
            value = own.arithmetic(time=now).real(zero_if_rounded(shaped.shape))
            with c.when(~(value >= 0.0), rare=True):
                report(buffers, cell, Fault.PROPENSITY, now)
            share.set(abs(value) / cell[row + 1])
    return share.get()


def update_readers(c: Code, tree: Tree, buffers: Buffers, pointer: Value, span: Value) -> None:
    table = buffers.table(Field.METHOD)
    _update_laws(tree, Cell(pointer), table, table + span, climb=True)


def _descend(tree: Tree, cell: Cell, node: Value, target: Value) -> tuple[Value, Value]:
    """Two levels at a time and by sign bits: each level waits for a load, and a branch would be a coin toss."""
    c, first = cell.code, tree.first_row
    for levels in [1] * (tree.height % 2) + [2] * (tree.height // 2):
        arrived, before = node >= 1 << tree.depth, (node, target)
        node = (c.select(arrived, 1, node) if tree.groups[1:] else node) << levels
        rests = [target - cell[first + node]]
        if levels == 2:
            past_half = target - cell[first + (node >> 1)]
            rests += [past_half, past_half - cell[first + 2 + node]]
        for rest in rests:
            node, target = node + (~rest.bits() >> 63), c.select(rest >= 0.0, rest, target)
        if tree.groups[1:]:  # a smaller group has fewer levels
            node, target = c.select(arrived, before[0], node), c.select(arrived, before[1], target)
    return node, target


def _update_laws(tree: Tree, cell: Cell, table: Value, span: Value, *, climb: bool) -> Value:
    c = cell.code
    first, end = c.load(span, "int"), c.load(span + 1, "int")
    at = c.variable(first)
    with c.loop():
        c.leave_if(at.get() >= end)
        law = table + at.get()
        propensity, length = _evaluate(tree, cell, law)
        node = c.load(law, "int")
        cell[tree.first_row + node] = propensity
        # A smaller group's climb goes on past its top, where nothing is read. That costs less than a branch would.
        for _ in range(tree.height if climb else 0):
            propensity += cell[tree.first_row + (node ^ 1)]
            node >>= 1
            cell[tree.first_row + node] = propensity
        at.add(length)
    return (end - first) * (10 + tree.depth)


def _evaluate(tree: Tree, cell: Cell, law: Value) -> tuple[Value, Value]:
    """A law's value, which is NaN if it is negative, and its length in the table."""
    c = cell.code

    shaped = WithOperands(cell.pointer, law + LAW_HEAD)
    value, length, shape = c.variable(0.0), c.variable(0), c.load(law + 1, "int")

    def search(first: int, end: int) -> None:
        if end - first == 1:
            value.set(shaped.arithmetic().real(tree.shapes[first]))
            if floor := lowest_zero(tree.shapes[first]):
                with c.when(value.get() < 0.0, rare=True):
                    value.set(c.select(value.get() > shaped.arithmetic().real(floor), 0.0, value.get()))
            length.set(LAW_HEAD + sum(" " in name for name in tree.shapes[first].names))
            return
        middle = (first + end) // 2
        with c.when(shape < middle):
            search(first, middle)
        with c.when(shape >= middle):
            search(middle, end)

    search(0, len(tree.shapes))
    return c.select(value.get() >= 0.0, value.get(), NAN), length.get()

"""A network as the sparse tables that an implicit leap needs: stoichiometry, laws, their slopes, and one LU pattern.

Its variables are the counts that reactions change, any values that follow a rate rule, and the time if a law reads it.
Its channels are the reactions, and then one flow without noise for each variable that is not a count.
"""

import heapq
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gpussa.engine.lowering.channels import PlannedReaction, guarded
from gpussa.engine.lowering.plan import cost_of
from gpussa.engine.lowering.rows import Rows, leaf, rows_read
from gpussa.engine.lowering.shapes import abstract
from gpussa.engine.state.layout import bits_of
from gpussa.errors import ModelError
from gpussa.model.algebra import vanishes_below
from gpussa.model.calculus import derivative
from gpussa.model.expression import COMPARISONS, ONE, ZERO, Expr, choose, substitute, walk
from gpussa.model.quantities import Integers
from gpussa.model.rounding import zero_if_rounded
from gpussa.model.timing import JUST_AFTER

_MOST_UNROLLED = 400  # operations in the tables
_MOST_ELIMINATIONS = 3 * 10**6

Table = tuple[tuple[float, ...], ...]  # a column holds integers or floats


@dataclass(frozen=True, eq=False)
class Kinetics:
    variables: tuple[int, ...]  # their rows, counts first
    counts: int
    reactions: int
    channels: int
    slopes: int
    entries: int  # of the LU factors. Variable v has its pivot in entry v
    clock_row: int | None  # the time, as a variable
    flows: bool  # whether any rate rule is integrated
    formulas: Mapping[str, tuple[Expr, ...]]  # "laws" and "slopes"; or their shapes, each with a table of operands
    tables: Mapping[str, Table]
    comparisons: tuple[Expr, ...]  # at which a law can jump within a leap
    timed: tuple[tuple[int, Expr], ...]  # the channels whose laws read the time
    work_row: int | None  # where the vectors lie, unless all is unrolled and they are in registers
    operations: int
    words: Integers = field(repr=False)  # the tables, one after another


def lower_kinetics(reactions: Sequence[PlannedReaction], flows: Mapping[int, Expr], rows: Rows) -> Kinetics:
    written = [*map(_smooth_law, reactions), *flows.values()]
    timed = {at: law for at, law in enumerate(written) if "time" in law.names}
    clock_row = rows.take() if timed else None
    variables = [*rows.moving_counts, *flows, *([clock_row] if clock_row else [])]
    place, counts = {row: at for at, row in enumerate(variables)}, len(rows.moving_counts)
    leaves = {JUST_AFTER: ONE} | ({"time": leaf(clock_row)} if clock_row else {})
    laws = [substitute(law, leaves) for law in written] + [ONE] * bool(clock_row)

    changes = [[(place[row], float(amount)) for row, amount in r.plain_changes] for r in reactions]
    changes += [[(variable, 1.0)] for variable in range(counts, len(variables))]
    reads = [(at, place[row]) for at, law in enumerate(laws) for row in rows_read([law]) if row in place]
    jacobian = [(v, read, at, slope, amount) for slope, (at, read) in enumerate(reads) for v, amount in changes[at]]
    entry, factoring = _eliminate(len(variables), {(v, read) for v, read, *_ in jacobian})
    is_read = {variable for _, variable in reads}
    tables = factoring | {
        "variables": tuple(enumerate(variables)),
        "counts": tuple((at, row, float(at in is_read)) for at, row in enumerate(variables[:counts])),
        "reactions": tuple((at, float(r.later_rows is None)) for at, r in enumerate(reactions)),
        "changes": tuple((at, v, amount) for at, own in enumerate(changes[: len(reactions)]) for v, amount in own),
        "flows": tuple(enumerate(range(counts, len(variables)), len(reactions))),
        "reads": tuple((slope, *pair) for slope, pair in enumerate(reads)),
        "jacobian": tuple((entry[v, read], *rest) for v, read, *rest in jacobian),
        "diagonal": tuple((v, slope, amount) for v, read, _, slope, amount in jacobian if v == read),
    }
    formulas = {
        "laws": tuple(zero_if_rounded(law) if at < len(reactions) else law for at, law in enumerate(laws)),
        "slopes": tuple(derivative(laws[at], leaf(variables[read]).name) for at, read in reads),
    }
    size, work_row = sum(map(len, tables.values())), None
    if size > _MOST_UNROLLED:
        for name, exprs in formulas.items():
            formulas[name] = _by_shape(name, exprs, tables)
        work_row = rows.take(work_size(len(variables), len(laws), len(reads), len(entry)))
    words = [
        word if isinstance(word, int) else bits_of(word)
        for table in (tables.values() if work_row else ())
        for line in table
        for word in line
    ]
    tests = [node for node in walk(written) if node.op in COMPARISONS.values() and not rows.is_steady(node)]
    return Kinetics(
        variables=tuple(variables),
        counts=counts,
        reactions=len(reactions),
        channels=len(laws),
        slopes=len(reads),
        entries=len(entry),
        clock_row=clock_row,
        flows=bool(flows),
        formulas=formulas,
        tables=tables,
        comparisons=tuple(map(rows.hoist, tests)),
        timed=tuple((at, rows.hoist(law)) for at, law in timed.items()),
        work_row=work_row,
        operations=4 * size + 3 * cost_of(laws) + 60 * len(reactions),
        words=np.array(words, np.int64),
    )


def work_size(variables: int, channels: int, slopes: int, entries: int) -> int:
    """Room for the vectors of codegen/leap/workspace.py."""
    return 12 * variables + 6 * channels + slopes + entries


def _smooth_law(reaction: PlannedReaction) -> Expr:
    """Guarded only where the law does not vanish by itself, since the mean of a count may lie below 1."""
    changes = tuple((row, n) for row, n in reaction.changes if not vanishes_below(reaction.law, leaf(row).name, -n))
    law = guarded(reaction.law, changes)
    return law if reaction.present is None else choose(reaction.present, law, ZERO)


def _by_shape(name: str, exprs: Sequence[Expr], tables: dict[str, Table]) -> tuple[Expr, ...]:
    lines = defaultdict(list)
    for at, expr in enumerate(exprs):
        shape, operands = abstract(expr)
        lines[shape].append((at, *operands))
    tables |= {f"{name} {at}": tuple(own) for at, own in enumerate(lines.values())}
    return tuple(lines)


def _eliminate(size: int, pattern: set[tuple[int, int]]) -> tuple[dict[tuple[int, int], int], dict[str, Table]]:
    """Gaussian elimination on the pattern alone, in Markowitz's order: where each entry lies, and what to do.

    Each step is entry[a] -= entry[b] * entry[c] / pivot, and each line of a sweep x[a] -= entry[b] * x[c] / pivot.
    """
    entry = {(v, v): v for v in range(size)}
    right, below = ([set[int]() for _ in range(size)] for _ in range(2))

    def fill(row: int, column: int) -> int:
        if (row, column) not in entry:
            entry[row, column] = len(entry)
            right[row].add(column)
            below[column].add(row)
        return entry[row, column]

    for pair in sorted(pattern):
        fill(*pair)
    heap, left = sorted((len(right[v]) * len(below[v]), v) for v in range(size)), set(range(size))
    steps: list[tuple[float, ...]] = []
    forward: list[tuple[float, ...]] = []
    backward: list[tuple[float, ...]] = []
    above: list[list[int]] = [[] for _ in range(size)]
    while heap:
        cost, pivot = heapq.heappop(heap)
        if pivot not in left or cost != len(right[pivot]) * len(below[pivot]):
            continue
        if len(steps) + cost > _MOST_ELIMINATIONS:
            raise ModelError(
                f"The network is too large and too densely coupled to leap: each step would take over "
                f"{_MOST_ELIMINATIONS:,} operations. Use the exact method."
            )
        left.remove(pivot)
        rows, columns = sorted(below[pivot]), sorted(right[pivot])
        steps += [(fill(r, c), entry[r, pivot], entry[pivot, c], pivot) for r in rows for c in columns]
        forward += [(row, entry[row, pivot], pivot) for row in rows]
        backward += [(row, entry[row, pivot], pivot) for row in above[pivot]]
        for row in rows:
            right[row].remove(pivot)
        for column in columns:
            below[column].remove(pivot)
            above[column].append(pivot)
        for other in {*rows, *columns}:
            heapq.heappush(heap, (len(right[other]) * len(below[other]), other))
    sweeps = (*forward, *reversed(backward))
    scaled = tuple(dict.fromkeys(line[1:] for line in sweeps))
    return entry, {"elimination": tuple(steps), "sweeps": sweeps, "scaled": scaled}

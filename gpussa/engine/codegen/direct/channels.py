"""The direct method's reactions: some unrolled into code, and the rest in a tree."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gpussa.engine.lowering.channels import Channel, PlannedReaction, lower_channel
from gpussa.engine.lowering.factoring import bound_in_time, factor, unfactored
from gpussa.engine.lowering.plan import cost_of
from gpussa.engine.lowering.rows import Rows, leaf, rows_read
from gpussa.engine.lowering.shapes import MOST_UNROLLED_ALIKE, Shaped, tabulate
from gpussa.engine.lowering.tree import MAX_UNROLLED, Tree, build_tree, tabled_reactions
from gpussa.engine.state.layout import Row
from gpussa.model.expression import Expr, walk
from gpussa.model.quantities import Integers


@dataclass(frozen=True)
class Channels:
    unrolled: tuple[Channel, ...]  # the tree, if any, is one more channel after them
    tree: Tree | None
    envelopes: tuple[tuple[Expr, int], ...]  # functions of time alone, and two rows for their bounds in the window
    shaped_envelopes: tuple[Shaped, ...]  # the same, if they are many
    order: tuple[int, ...]
    hot_rows: tuple[int, ...]
    waits: bool  # whether a step can end in a delayed change in place of a firing

    @classmethod
    def lower(cls, reactions: Sequence[PlannedReaction], rows: Rows) -> Self:
        def of_time_alone(node: Expr) -> bool:
            return "time" in node.names and node.names.isdisjoint(rows.moving)

        large, bounds = rows.may_factor and len(reactions) > MAX_UNROLLED, dict[Expr, int]()
        timed = [at for at, reaction in enumerate(reactions) if reaction.timed and large]
        found = {at: bound_in_time(reactions[at], bounds, rows) for at in timed if len(timed) > MOST_UNROLLED_ALIKE}
        thinned = {at: pair for at, pair in found.items() if pair}
        reactions = [thinned[at][0] if at in thinned else reaction for at, reaction in enumerate(reactions)]
        tabled = tabled_reactions(reactions, surely=bool(thinned))
        others = sorted(set(range(len(reactions))) - set(tabled))
        unrolled = tuple(lower_channel(reactions[at], rows) for at in others)
        parts = filter(of_time_alone, walk((channel.propensity for channel in unrolled), of_time_alone))
        envelopes = tuple((part, rows.take(2)) for part in parts)
        alike = tabulate(
            ((part, [row]) for part, row in envelopes if len(envelopes) > MOST_UNROLLED_ALIKE), rows.shaped
        )
        order, later_rows = tuple(tabled + others), sorted({row for r in reactions for row in r.later_rows or ()})
        tree = None
        if tabled:
            rows.moving |= {leaf(row + 1).name for row in bounds.values()}
            own = [reactions[at] for at in tabled]
            factored = factor(own, {*later_rows}, rows) if large else unfactored(own)
            timing = {
                place: (thinned[at][1], bounds[thinned[at][1]]) for place, at in enumerate(tabled) if at in thinned
            }
            tree = build_tree(factored, [reactions[at].plain_changes for at in order], later_rows, timing, rows)
        waits = any(reaction.later_rows is not None for reaction in reactions)
        return cls(unrolled, tree, envelopes, alike, order, () if tree else rows.moving_counts, waits)

    @property
    def windowed(self) -> bool:
        """Whether it thins."""
        return bool(self.envelopes or (self.tree and self.tree.envelopes))

    @property
    def terms(self) -> int:
        """In the total propensity."""
        return len(self.unrolled) + len(self.tree.groups if self.tree else ())

    @property
    def pause_row(self) -> int | None:
        return None

    @property
    def notes(self) -> int:
        return 0

    @property
    def counts_in_memory(self) -> bool:
        return self.tree is not None

    @property
    def may_idle(self) -> bool:
        """Whether a step can fire nothing."""
        return self.windowed or self.waits

    @cached_property
    def read_rows(self) -> tuple[int, ...]:
        window = [Row.WINDOW_LENGTH, *(row + end for _, row in self.envelopes for end in (0, 1))]
        laws = [law for channel in self.unrolled for law in (channel.propensity, channel.lowest_zero) if law]
        return *rows_read(laws), *(window if self.windowed else ())

    @cached_property
    def step_cost(self) -> int:
        laws = cost_of([channel.propensity for channel in self.unrolled])
        return (100 + laws + 6 * len(self.unrolled) + 6 * len(self.tree.groups[1:] if self.tree else ())) * (
            3 if self.windowed else 1
        )

    @property
    def table(self) -> Integers:
        return self.tree.table if self.tree else np.empty(0, np.int64)

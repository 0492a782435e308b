"""Many events of one shape, such as the doses of a long treatment, as a table."""

from collections import defaultdict
from collections.abc import Sequence, Set

from gpussa.engine.lowering.plan import AlikeEvents, PlannedEvent
from gpussa.engine.lowering.rows import leaf
from gpussa.engine.lowering.shapes import MOST_UNROLLED_ALIKE, Shaped, abstract
from gpussa.engine.state.layout import Row, bits_of
from gpussa.model.expression import Expr, walk
from gpussa.model.timing import JUST_AFTER


def find_alike(events: Sequence[PlannedEvent], drifting_rows: Set[int], words: list[int]) -> tuple[AlikeEvents, ...]:
    kinds = defaultdict(list)
    for event in events if len(events) > MOST_UNROLLED_ALIKE else ():
        if not (event.queue or event.priority or any(one.row in drifting_rows for one in event.assignments)):
            parts, operands, time = [], list[int](), _only_time(event.trigger)
            for expr in (event.trigger, *(one.value for one in event.assignments)):
                shape, more = abstract(expr, first=len(operands))
                parts.append(shape)
                operands += more
            rows = [row for one in event.assignments for row in (one.row, one.saved_row)]
            line = [event.number, bits_of(time or 0.0), event.was_row, event.pending_row, *rows, *operands]
            flags = event.persistent, event.values_at_trigger, *(one.kind for one in event.assignments)
            kinds[Expr("event", tuple(parts)), time is not None, flags].append((time or 0.0, line, event))
    found = []
    for (shape, timed, _), own in kinds.items():
        if len(own) > 2:
            own.sort(key=lambda entry: entry[:2])
            first, model = len(words), own[0][2]
            words += [word for _, line, _ in own for word in line]
            shaped = Shaped(shape, range(first, len(words), len(own[0][1])), 4 + 2 * len(model.assignments))
            found.append(AlikeEvents(model, frozenset(event.number for *_, event in own), shaped, timed))
    return tuple(found)


def _only_time(trigger: Expr) -> float | None:
    """The time, if the trigger does nothing but compare the clock with that one number."""
    clock = leaf(Row.TIME)
    others = {node.args[1] for node in walk([trigger]) if clock in node.args}
    plain = trigger.names <= {clock.name, JUST_AFTER} and len(others) == 1 and next(iter(others)).op == "number"
    return others.pop().value if plain else None

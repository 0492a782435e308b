"""An event: assignments made when a trigger turns true."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields

from gpussa.errors import ModelError
from gpussa.model.expression import Expr
from gpussa.model.frozen import FrozenMapping
from gpussa.model.names import excerpt, name_mapping, require_name
from gpussa.model.parser import parse, parse_delay
from gpussa.model.printer import plain


@dataclass(frozen=True, repr=False)
class Event:
    """Assign to species and parameters, in each cell, whenever `trigger` turns from false to true.

    The options are SBML's. `at_start`: a trigger that is true at the start fires there. `priority`: of
    simultaneous events the highest goes first, and equal ones go in random order; those with none go last,
    in the order listed. `persistent`: the event still runs if an earlier one makes its trigger false.
    `values_at_trigger`: the assigned values are computed when it is triggered, not when its turn comes.
    `delay`: its turn comes this much later, and several copies may be waiting. Values and the delay may draw
    random numbers, as in "binomial(X, 0.5)".

    >>> gpussa.Event("X >= 2", {"X": 0, "N": "N + 1"})
    Event('X >= 2', {'X': 0.0, 'N': 'N + 1'})
    """

    trigger: str
    assignments: Mapping[str, float | str]
    _: KW_ONLY
    name: str | None = None
    at_start: bool = True
    priority: float | str | None = None
    persistent: bool = True
    values_at_trigger: bool = True
    delay: float | str | None = None
    _delay: Expr | None = field(init=False, compare=False)
    _trigger: Expr = field(init=False, compare=False)
    _assignments: dict[str, Expr] = field(init=False, compare=False)
    _priority: Expr | None = field(init=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.trigger, str):
            raise ModelError(f"An event's trigger must be text such as 'time >= 5', not {excerpt(self.trigger)}.")
        if self.name is not None and not isinstance(self.name, str):
            raise ModelError(f"The name of event {self.trigger!r} must be text, not {excerpt(self.name)}.")
        owner = f"event {self.label!r}"
        assignments = {
            require_name(target, f"what {owner} sets"): parse(value, f"The value that {owner} gives {target}")
            for target, value in name_mapping(self.assignments, f"The assignments of {owner}").items()
        }
        priority = None if self.priority is None else parse(self.priority, f"The priority of {owner}")
        delay = None if self.delay is None else parse_delay(self.delay, owner)
        for name, value in {
            "_delay": delay,
            "delay": None if delay is None else plain(delay),
            "_trigger": parse(self.trigger, f"The trigger of {owner}"),
            "_assignments": assignments,
            "_priority": priority,
            "assignments": FrozenMapping({target: plain(expr) for target, expr in assignments.items()}),
            "priority": None if priority is None else plain(priority),
            **{flag: bool(getattr(self, flag)) for flag in ("at_start", "persistent", "values_at_trigger")},
        }.items():
            object.__setattr__(self, name, value)

    @property
    def label(self) -> str:
        """What errors call this event: its name, or else its trigger."""
        return self.name or self.trigger

    def __repr__(self) -> str:
        changed = [f for f in fields(self) if f.init and f.kw_only and getattr(self, f.name) != f.default]
        options = "".join(f", {f.name}={getattr(self, f.name)!r}" for f in changed)
        return f"Event({self.trigger!r}, {self.assignments!r}{options})"

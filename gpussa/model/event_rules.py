"""What events do at one instant, by the rules of SBML Level 3.

The rules are written once, over a machine: `ode` gives one that acts at once, and the engine one that writes code.
So truth values and numbers here are the machine's own, and are combined with &, | and ~ alone.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

MAX_CASCADE = 10_000


class Place(Protocol):
    def get(self) -> Any: ...
    def set(self, value: Any) -> None: ...


class Rule(Protocol):
    @property
    def number(self) -> Any: ...
    @property
    def persistent(self) -> bool: ...
    @property
    def priority(self) -> object | None: ...


E = TypeVar("E", bound=Rule)


class Machine(Protocol[E]):
    def variable(self, initial: float) -> Place: ...
    def select(self, condition: Any, then: Any, otherwise: Any) -> Any: ...
    def when(self, condition: Any, action: Callable[[], object]) -> None: ...

    def repeat(self, step: Callable[[], Any]) -> None:
        """Until the step returns false."""

    def each(self, action: Callable[[E], object]) -> None:
        """For every event that may act. Those with a priority come in the order listed."""

    def test(self, event: E) -> tuple[Any, Any]:
        """Whether the trigger held when it was last tested, and whether it does now."""

    def enqueue(self, event: E) -> None: ...
    def cancel(self, event: E) -> None: ...
    def is_due(self, event: E) -> Any: ...
    def priority(self, event: E) -> Any: ...

    def wins_tie(self, rivals: Any) -> Any:
        """Whether the last of so many events of equal priority is to go first."""

    def execute(self, number: Any) -> Any:
        """Run that event's first due copy, unless the number is -1 or the cascade is too long. Returns if it did."""


def run_events(machine: Machine[E]) -> None:
    """Run one event at a time, testing every trigger after each, until none is due."""

    def test_trigger(event: E) -> None:
        held, holds = machine.test(event)
        machine.when(holds & ~held, lambda: machine.enqueue(event))
        if not event.persistent:
            machine.when(~holds, lambda: machine.cancel(event))

    def run_one() -> Any:
        machine.each(test_trigger)
        return machine.execute(_next_event(machine))

    machine.repeat(run_one)


def _next_event(machine: Machine[E]) -> Any:
    """The due event of highest priority, or else the first due one, or else -1."""
    ranked, unranked, best, ties = (machine.variable(value) for value in (-1, -1, -float("inf"), 0.0))

    def consider(event: E) -> None:
        if event.priority is None:
            sooner = (unranked.get() < 0) | (unranked.get() > event.number)
            unranked.set(machine.select(sooner & machine.is_due(event), event.number, unranked.get()))
        else:
            machine.when(machine.is_due(event), lambda: compete(event, machine.priority(event)))

    def compete(event: E, priority: Any) -> None:
        def lead() -> None:
            ties.set(machine.select(priority > best.get(), 1.0, ties.get() + 1.0))
            best.set(priority)
            machine.when(ties.get() <= 1.0, lambda: ranked.set(event.number))
            machine.when(ties.get() > 1.0, break_tie)

        def break_tie() -> None:
            ranked.set(machine.select(machine.wins_tie(ties.get()), event.number, ranked.get()))

        machine.when(priority >= best.get(), lead)

    machine.each(consider)
    return machine.select(ranked.get() < 0, unranked.get(), ranked.get())

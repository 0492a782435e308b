"""Events in the rate equations: the machine with which model/event_rules.py runs them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpussa.errors import SimulationError
from gpussa.model import event_rules
from gpussa.model.evaluation import Evaluator
from gpussa.model.network import Network
from gpussa.model.timing import CLOCK, JUST_AFTER, find_trigger_switches


@dataclass
class _Place:
    value: Any

    def get(self) -> Any:
        return np.asarray(self.value)[()]

    def set(self, value: Any) -> None:
        self.value = value


@dataclass
class _Event:
    number: int
    label: str
    persistent: bool
    values_at_trigger: bool
    trigger: Evaluator
    priority: Evaluator | None
    targets: list[str]
    assignments: Evaluator
    held: bool
    pending: list[list[Any]] = field(default_factory=list)  # the values of each copy, as they were at its trigger


class Events:
    def __init__(self, network: Network) -> None:
        self.triggers = [find_trigger_switches(network._expand(e._trigger, e.label), e.label) for e in network.events]
        self.events = [
            _Event(
                number,
                event.label,
                event.persistent,
                event.values_at_trigger,
                Evaluator([trigger.expr]),
                None if event._priority is None else Evaluator([network._expand(event._priority, event.label)]),
                list(event._assignments),
                Evaluator(network._expand(value, event.label) for value in event._assignments.values()),
                held=not event.at_start,
            )
            for number, (event, trigger) in enumerate(zip(network.events, self.triggers, strict=True))
        ]

    def run(self, values: dict[str, Any], time: float) -> None:
        """Both phases of the instant at `time`, assigning to `values`."""
        self._values, self._time = values, time
        for just_after in (0.0, 1.0):
            values |= {"time": time, CLOCK: time, JUST_AFTER: just_after}
            self._ran = 0
            event_rules.run_events(self)

    def variable(self, initial: float) -> _Place:
        return _Place(initial)

    def select(self, condition: Any, then: Any, otherwise: Any) -> Any:
        return then if condition else otherwise

    def when(self, condition: Any, action: Callable[[], object]) -> None:
        if condition:
            action()

    def repeat(self, step: Callable[[], Any]) -> None:
        while step():
            pass

    def each(self, action: Callable[[_Event], object]) -> None:
        for event in self.events:
            action(event)

    def test(self, event: _Event) -> tuple[np.bool, np.bool]:
        held, event.held = event.held, bool(event.trigger(self._values)[0])
        return np.bool(held), np.bool(event.held)

    def enqueue(self, event: _Event) -> None:
        event.pending.append(event.assignments(self._values))

    def cancel(self, event: _Event) -> None:
        event.pending.clear()

    def is_due(self, event: _Event) -> np.bool:
        return np.bool(bool(event.pending))

    def priority(self, event: _Event) -> Any:
        assert event.priority is not None
        return np.fmax(-np.inf, event.priority(self._values)[0])

    def wins_tie(self, rivals: Any) -> bool:
        return False  # there is no chance here, so the first listed goes first

    def execute(self, number: Any) -> bool:
        if number < 0:
            return False
        event, time = self.events[number], self._time
        self._ran += 1
        if self._ran > event_rules.MAX_CASCADE + len(self.events):
            raise SimulationError(f"At time {time:g}, events set each other off without end.", time=time)
        saved = event.pending.pop(0)
        given = saved if event.values_at_trigger else event.assignments(self._values)
        for target, value in zip(event.targets, given, strict=True):
            if np.isnan(value):
                message = f"At time {time:g}, event {event.label!r} would set {target} to NaN. Check its expression."
                raise SimulationError(message, time=time)
            self._values[target] = value
        return True

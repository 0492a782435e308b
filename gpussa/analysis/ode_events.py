"""Events in the rate equations: the machine with which model/event_rules.py runs them."""

from bisect import insort
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

import numpy as np

from gpussa.analysis.discontinuities import Path
from gpussa.errors import ModelError, SimulationError
from gpussa.model import event_rules
from gpussa.model.evaluation import Evaluator
from gpussa.model.expression import COMPARISONS, ZERO, Expr, apply, choose, fold, rebuild, symbol
from gpussa.model.network import Network
from gpussa.model.rounding import rounding_of, slack
from gpussa.model.timing import CLOCK, JUST_AFTER, find_switches

_MOST_BLURRED_BITS = 28  # of the time of a root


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
    delay: Evaluator
    pending: list[tuple[float, list[Any]]] = field(default_factory=list)  # when each copy is due, and its values


class Events:
    def __init__(self, network: Network, moving: Set[str], start: float) -> None:
        self._start, self._gaps = start, dict[Expr, str]()
        self.triggers = [
            find_switches(network._expand(event._trigger, event.label), moving) for event in network.events
        ]
        self.events = []
        for number, (event, trigger) in enumerate(zip(network.events, self.triggers, strict=True)):
            parts = [event._priority or ZERO, event._delay or ZERO, *event._assignments.values()]
            if any(part.draws for part in parts):
                raise ModelError(
                    f"Event {event.label!r} draws random numbers, which ode cannot. Use simulate, or give the mean."
                )
            priority, delay, *values = (network._expand(part, event.label) for part in parts)
            self.events.append(
                _Event(
                    number,
                    event.label,
                    event.persistent,
                    event.values_at_trigger,
                    Evaluator([self._meeting_at_roots(trigger.expr, {"time", *moving})]),
                    Evaluator([priority]) if event._priority else None,
                    list(event._assignments),
                    Evaluator(values),
                    held=not event.at_start,
                    delay=Evaluator([delay]),
                )
            )
        self._gap_values = Evaluator(self._gaps)
        self._gaps_and_noise = Evaluator(part for gap in self._gaps for part in (gap, rounding_of(gap)))

    def _meeting_at_roots(self, trigger: Expr, varying: Set[str]) -> Expr:
        """As two sides cross they are equal, though no float may show it. A gap that is named here counts as none."""

        def combine(node: Expr, args: list[Expr]) -> Expr:
            if node.op not in COMPARISONS.values() or not args:
                return rebuild(node, args)
            gap = self._gaps.setdefault(node.args[0] - node.args[1], f"@gap {len(self._gaps)}")
            return apply(node.op, args[0], choose(apply("eq", args[0] - args[1], symbol(gap)), *args))

        return fold(trigger, combine, lambda node: node.names.isdisjoint(varying))

    def past_rounding(self, values: dict[str, Any], path: Path, low: float, root: float, high: float) -> float:
        """The first time from a root on at which rounding can no longer flip its comparison back."""
        ladder = np.spacing(abs(root)) * 2.0 ** np.arange(_MOST_BLURRED_BITS)
        times = np.concatenate([[root - ladder[-1], root], root + ladder]).clip(low, high)
        found = np.array([np.broadcast_to(part, times.shape) for part in self._gaps_and_noise(values | path(times))])
        gaps, noise = found.reshape(-1, 2, len(times)).swapaxes(0, 1)
        blurred, crossed = abs(gaps) <= noise, np.sign(gaps) != np.sign(gaps[:, :1])
        return float(times[1 + (crossed & ~blurred)[blurred[:, 1], 1:].argmax(axis=1).max(initial=0)])

    @property
    def next_due(self) -> float:
        return min((event.pending[0][0] for event in self.events if event.pending), default=np.inf)

    def run(self, values: dict[str, Any], time: float, moments_ago: Sequence[dict[str, Any]] = ()) -> None:
        """Both phases of the instant at `time`, assigning to `values`.

        After a root, `moments_ago` has the values just before it and a little earlier.
        """
        self._values, self._time = values, time
        values |= {"time": time, CLOCK: time, JUST_AFTER: 0.0, **dict.fromkeys(self._gaps.values(), np.nan)}
        gaps = np.array([self._gap_values(values | moment) for moment in ({}, *moments_ago)]).T
        for name, (gap, *earlier) in zip(self._gaps.values(), gaps, strict=True):
            if earlier and gap * earlier[0] < 0 and abs(gap - earlier[0]) < 0.1 * abs(gap - earlier[1]):  # and no jump
                values[name] = gap
        for just_after in (0.0, 1.0):
            values[JUST_AFTER], self._ran = just_after, 0
            event_rules.run_events(self)
            values |= dict.fromkeys(self._gaps.values(), np.nan)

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
        (delay,) = event.delay(self._values)
        if not delay >= 0:
            message = f"At time {self._time:g}, event {event.label!r} has the delay {delay:g}. Keep it at 0 or more."
            raise SimulationError(message, time=self._time)
        insort(event.pending, (self._time + float(delay), event.assignments(self._values)), key=itemgetter(0))

    def cancel(self, event: _Event) -> None:
        event.pending.clear()

    def is_due(self, event: _Event) -> np.bool:
        return np.bool(bool(event.pending) and event.pending[0][0] <= self._time + slack(self._time, self._start))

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
        saved = event.pending.pop(0)[1]
        given = saved if event.values_at_trigger else event.assignments(self._values)
        for target, value in zip(event.targets, given, strict=True):
            if np.isnan(value):
                message = f"At time {time:g}, event {event.label!r} would set {target} to NaN. Check its expression."
                raise SimulationError(message, time=time)
            self._values[target] = value
        return True

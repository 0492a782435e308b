"""What happens to a distribution at an instant: events at fixed times, and division."""

from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpussa.analysis.ode_events import Events
from gpussa.errors import SimulationError
from gpussa.master.chain import Chain, States, refuse
from gpussa.master.outcomes import outcomes
from gpussa.master.space import merged
from gpussa.model.expression import Expr, apply, number, symbol
from gpussa.model.network import Network
from gpussa.model.quantities import Reals, is_count


class Timetable(Events):
    """The events, which must happen alike in every cell. It sets parameters, and lists what is to be done to counts."""

    def __init__(self, network: Network, columns: list[str], start: float) -> None:
        self._of_counts, plain = list[dict[str, Expr]](), []
        for event in network.events:
            owner = f"event {event.label!r}"
            values = {name: network._expand(value, owner) for name, value in event._assignments.items()}
            shared = [network._expand(e, owner) for e in (event._trigger, event._priority, event._delay) if e]
            shared += [value for name, value in values.items() if name not in columns]
            counted = any(value.names & {*columns} for value in values.values())
            if any(expr.draws or expr.names & {*columns} for expr in shared):
                raise refuse(f"{owner}: its time, and any parameter that it sets, must not depend on counts or draws")
            if event._delay and event.values_at_trigger and counted:
                raise refuse(f"{owner}, which remembers counts through its delay")
            self._of_counts.append({name: value for name, value in values.items() if name in columns})
            plain.append(replace(event, assignments={n: v for n, v in event.assignments.items() if n not in columns}))
        super().__init__(
            network.replace(events=plain, species=network.species) if plain else network, frozenset(), start
        )
        self._triggered = defaultdict[int, deque[dict[str, Any]]](deque)
        self.due: list[tuple[str, dict[str, Expr], dict[str, Any], bool]] = []

    def enqueue(self, event: Any) -> None:
        super().enqueue(event)
        self._triggered[event.number].append(dict(self._values))

    def cancel(self, event: Any) -> None:
        super().cancel(event)
        self._triggered[event.number].clear()

    def wins_tie(self, rivals: Any) -> bool:
        raise refuse("events of equal priority at one time, whose order is random")

    def execute(self, number: Any) -> bool:
        if number >= 0:
            event, then = self.events[number], self._triggered[int(number)].popleft()
            values = then if event.values_at_trigger else dict(self._values)
            self.due.append((event.label, self._of_counts[number], values, event.values_at_trigger))
        return super().execute(number)


def run_events(chain: Chain, timetable: Timetable, states: States, weights: Reals) -> tuple[States, Reals]:
    before = states
    for label, assignments, values, at_trigger in timetable.due:
        read = before if at_trigger else states
        for name, expr in assignments.items():
            known = values | dict(zip(chain.columns, read.T.astype(float), strict=False))
            origins, states, weights = _assign(chain, states, weights, name, expr, known, f"event {label!r}")
            before, read = before[origins], read[origins]
    timetable.due.clear()
    return merged(states, weights)


def divide(chain: Chain, split: list[str], states: States, weights: Reals, least: float) -> tuple[States, Reals]:
    """Outcomes whose probability is below `least` are dropped."""
    for name in split:
        share, known = apply("binomial", symbol(name), number(0.5)), chain.at(states, 0.0)
        states, weights = merged(*_assign(chain, states, weights, name, share, known, "division")[1:])
        states, weights = states[weights > least], weights[weights > least]
    return states, weights


def _assign(
    chain: Chain, states: States, weights: Reals, name: str, expr: Expr, known: Mapping[str, Any], owner: str
) -> tuple[Any, States, Reals]:
    origins, values, shares = outcomes(expr, known, len(states), f"the value that {owner} gives {name}")
    states, column = states[origins], chain.columns.index(name)
    if chain.stop is not None:
        values = np.where(states[:, -1], states[:, column], values)
    if not (whole := is_count(values)).all():
        raise SimulationError(
            f"In the master equation, {owner} would set {name} to {values[~whole][0]:g}, which is not a count. Use "
            f"floor() or max(), or to keep each molecule by chance, binomial({name}, 0.5)."
        )
    states[:, column] = np.rint(values)
    return origins, states, weights[origins] * shares

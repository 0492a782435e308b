"""A distribution carried through time: from instant to instant, on a set of states that follows it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpussa.analysis.discontinuities import Levels, levels_of, pulses, smooth_parts
from gpussa.errors import SimulationError, notify
from gpussa.master import jumps, steps
from gpussa.master.chain import Chain, States, refuse
from gpussa.master.limit import find_limit
from gpussa.master.space import Flows, Grower, Space, TooManyStates, merged, negligible
from gpussa.model.evaluation import Evaluator
from gpussa.model.network import Network
from gpussa.model.quantities import Reals, is_count
from gpussa.model.rounding import reaches, slack
from gpussa.model.settings import Division, Setting, split_species, timeline
from gpussa.model.timing import CLOCK, JUST_AFTER
from gpussa.results.solution import Snapshot
from gpussa.system.memory import require_room
from gpussa.system.progress import Progress

# A step is shortened if its states pass both, since they then trace a long path and not one distribution.
_SMALL, _MOST_SWELLING = 20_000, 4
# A step, which has length 0 if it failed; the length to try next; and the time that it must not pass.
_Attempt = tuple[steps.Step, float, float]


class Evolution:
    def __init__(
        self,
        network: Network,
        settings: Mapping[str, Setting],
        start: float,
        stop: str | None,
        division: Division | None,
        tolerance: float,
        max_states: int,
    ) -> None:
        self.start = self.time = start
        self.division, self.tolerance, self.grower = division, tolerance, Grower(max_states)
        given, self.changes = timeline(settings, start)
        self.values = network._start_values(start, given)
        self.split = split_species(network, division) if division else []
        changed = {*network._moving, *self.split, *(name for event in network.events for name in event.assignments)}
        counts = [name for name in network.initial if name in changed and not (division and name in division.halve)]
        columns = [name for name in counts if is_count(self.values[name]) or name in self.split]
        if not all(is_count(self.values[name]) for name in columns):
            raise refuse("the division of a species that is not a count")
        self.chain, self.timetable = Chain(network, columns, stop), jumps.Timetable(network, columns, start)
        if stop is not None and division and division.halve:
            raise refuse("halve= beside stop=")
        self.states: States = np.zeros((1, self.chain.width), np.int32)
        self.states[0, : len(columns)] = [self.values[name] for name in columns]
        self.weights, self.error, self.divisions, self.taken = np.ones(1), 0.0, 0, 0
        triggers = self.timetable.triggers
        self._switches = Evaluator([*self.chain.switches, *(switch for own in triggers for switch in own.switches)])
        levels = levels_of([*self.chain.laws, *(own.expr for own in triggers)], {"time"}, jumps=True)
        self._levels = Levels([level for level in levels if level.names.isdisjoint(columns)])
        self._smooth = smooth_parts(self.chain.laws, {*columns})
        self._expansion = steps.Expansion()
        self.snapshots: list[Snapshot] = []

    def run(self, times: Reals, bar: Progress) -> None:
        self._bar, self._grid = bar, times[np.isfinite(times)]
        forever = len(self._grid) < len(times)
        if forever and (self.chain.is_timed or self.division or self._levels.levels):
            raise refuse(
                "a stationary distribution under division, or under laws or triggers that go on reading the time"
            )
        self._reaches = reaches(self._grid, self.start) if len(self._grid) else self._grid
        end = float(self._grid[-1]) if len(self._grid) else self.start
        self._span = max([end, *(time for time, _, _ in self.changes if forever)]) - self.start
        while True:
            self._instant()
            following = self._next_instant(end)
            if following > (np.finfo(float).max if forever else self._reaches[-1]):
                break
            self._span = max(self._span, following - self.start)
            self._advance(following)
            self._sample(self.weights, following)
        self._advance(end)
        self._sample(self.weights, np.inf)
        if forever:
            self._settle()

    def _next_division(self) -> float:
        if self.division is None:
            return np.inf
        period, age = self.division.period, self.division.age
        assert isinstance(period, float)
        assert isinstance(age, float)
        return self.start + ((self.divisions + 1) * period - age)

    def _instant(self) -> None:
        """The schedule, then division, then events, as in a cell."""
        chain, until = self.chain, self.time + slack(self.time, self.start)
        self._mark_stopped(self.time > self.start)
        while self.changes and self.changes[0][0] <= until:
            _, name, self.values[name] = self.changes.pop(0)
        if self.division and self._next_division() <= until:
            least = 1e-3 * self._budget(0.0) / len(self.states)
            chain.values = self.values
            self.states, self.weights = jumps.divide(chain, self.split, self.states, self.weights, least)
            self.values |= {name: self.values[name] / 2 for name in self.division.halve}
            self.divisions += 1
        self.timetable.run(self.values, self.time)
        self.states, self.weights = jumps.run_events(chain, self.timetable, self.states, self.weights)
        chain.take(self.values | {CLOCK: self.time, JUST_AFTER: 1.0})

    def _mark_stopped(self, begun: bool) -> None:
        if begun:
            self.states, self.weights = self.states[self.weights > 0], self.weights[self.weights > 0]
        if begun and self.chain.stop is not None:
            self.states[:, -1] = self.chain.is_stopped(self.states, self.time)
            self.states, self.weights = merged(self.states, self.weights)

    def _next_instant(self, end: float) -> float:
        fixed = [self._next_division(), self.timetable.next_due, *(time for time, _, _ in self.changes[:1])]
        following = min([*fixed, *(float(time) for time in self._switches(self.values) if time > self.time)])
        horizon = min(following, end + slack(end, self.start))
        root = self._levels.next_in_time(self.values, self.start, self.time, horizon)
        return float(min(following, root))

    def _budget(self, length: Any) -> Any:
        """A step's share of what is left of the tolerance: by its length, and a little more for one that is short."""
        left = max(self.tolerance - 2 * self.error - abs(1 - self.weights.sum()), 0.01 * self.tolerance)
        return left / 2.5 * (0.9 * length / (self._span + self.start - self.time or 1) + 1 / (self.taken + 20))

    def _advance(self, end: float) -> None:
        if end <= self.time:
            return
        began, space, trial = self.time, self.grower.checked(self.chain, self.states), 0.0
        flows, longest = None, np.inf
        marks = np.append(pulses(self._smooth, self.values, began, end), end)
        while self.time < end:
            self._bar.show(self.time - self.start, f"states: {len(space):,}")
            sample = self._grid[self._grid > self.time][:1]
            mark = float(marks[marks > self.time][0])
            mark = min(mark, self.time + longest)
            if self.chain.is_timed:
                step, trial, target = self._try_in_time(space, trial, min([mark, *sample]))
            else:
                flows = flows if flows and flows.space is space else space.flows(self.time)
                flows.time = self.time
                step, trial, target = self._try(flows, trial, mark, min([mark, *sample]), self.time - began)
            if not step.length:
                continue
            flows, allowed = step.flows, float(self._budget(step.length))
            leaks, last = flows.leaks(step.occupancy), step.at(step.length)
            through = step.occupancy * flows.outflow + last + self.weights
            if leaks.sum() > allowed:
                keep = ~negligible(np.where(self.weights > 0, 1.0, through), 1e-3 * allowed)
                left = (1e-5 if space.is_cheap else 0.01 if space.is_thin else 0.3) * allowed
                trial, brief = min(trial, step.length), 8 / float(flows.outflow.max())
                held = self.weights > 0
                swollen = _MOST_SWELLING * int(held.sum())
                try:
                    space, self.weights = self.grower.grow(flows, leaks, left, keep, self.weights, step.length)
                except TooManyStates:
                    if step.length <= brief or swollen > self.grower.max_states:
                        raise
                    space, self.weights = self.grower.checked(self.chain, space.states[held]), self.weights[held]
                    longest = step.length / 4
                if not space.is_thin and len(space) > max(_SMALL, swollen):
                    longest = max(step.length / 2, min(step.length, brief))
                continue
            flows.require_sound(last)
            self.states, self.error = space.states, self.error + step.error
            reached = target if step.length == target - self.time else self.time + step.length
            self._sample(step, reached)
            self.time, self.weights, self.taken = reached, last, self.taken + 1
            longest *= 2
            keep = ~negligible(
                last + step.occupancy * flows.outflow * 0.1 + last * flows.outflow * step.length,
                (0.01 if space.is_thin else 0.5) * allowed,
            )
            if keep.sum() < (0.6 if space.is_thin else 0.85) * len(keep) and not space.is_cheap:
                self.states, self.weights = space.states[keep], last[keep]
                space = self.grower.checked(self.chain, self.states)

    def _try_in_time(self, space: Space, trial: float, sample: float) -> _Attempt:
        length = min(trial or self._span / 1024, sample - self.time, self._span / 16)
        if not self.time + length > self.time:
            raise SimulationError(f"A law changes too sharply near time {self.time:g}. Use simulate.", time=self.time)
        step = steps.follow_time(space, self.weights, self.time, length, self._budget(length))
        ratio = step.error / self._budget(length)
        following = length * float(np.clip(0.8 * (ratio + 1e-9) ** -0.25, 0.2, 3))
        if ratio <= 1:
            return step, max(following, trial * (ratio < 0.3)), sample
        return step._replace(length=0.0), following, sample

    def _try(self, flows: Flows, trial: float, mark: float, sample: float, elapsed: float) -> _Attempt:
        space = flows.space
        plain = steps.stiff_above(space) / float(flows.outflow.max(initial=1e-300))
        length = min(trial or elapsed, mark - self.time)
        if not space.is_thin and min(length, elapsed / 4) <= plain * self._expansion.gain:
            length = min(sample - self.time, plain * self._expansion.gain, max(4 * trial, plain / 8))
            step = self._expansion.step(flows, self.weights, length, lambda time: 0.02 * self._budget(time))
            return step, max(trial, 2 * length), sample
        if length <= plain:
            length = min(sample - self.time, plain, max(4 * trial, plain / 8))
            # A projection that fails is wasted, so it takes a few of these steps to come back to one.
            following = np.clip(1.4 * trial, length / 4, max(trial, 2 * length))
            return steps.uniformise(flows, self.weights, length), following, sample
        if not space.is_cheap:
            rough = steps.sketch(flows, self.weights, length)
            if flows.leaks(rough.occupancy).sum() > self._budget(length):
                return rough, trial or length, mark
        step = steps.project(flows, self.weights, length, lambda time: 0.4 * self._budget(time))
        return step, max(step.length * (3 if step.length == length else 1.5), length / 4), mark

    def _sample(self, source: steps.Step | Reals, before: float) -> None:
        """Those that come before that time by more than rounding."""
        for time in self._grid[len(self.snapshots) : np.searchsorted(self._reaches, before)]:
            weights = self.weights
            if isinstance(source, steps.Step) and time > self.time:
                weights = source.at(time - self.time)
            self._keep(float(time), self.states, weights, 2 * self.error + abs(1 - weights.sum()))

    def _keep(self, time: float, states: States, weights: Reals, error: float) -> None:
        held = sum(snapshot.probabilities.nbytes for snapshot in self.snapshots[-1:]) * len(self._grid)
        require_room({"Ask for fewer times": float(held)})
        stopped = float(weights[self.chain.is_stopped(states, time)].sum())
        constants = {name: float(self.values[name]) for name in self.chain.network._starts}
        self.snapshots.append(Snapshot(states[:, : len(self.chain.columns)], weights, constants, float(error), stopped))

    def _settle(self) -> None:
        def report(states: int, leak: float) -> None:
            self._bar.show(self._span, f"stationary: {states:,} states leak {leak:.0e}")

        self.time, lost = np.inf, 2 * self.error + abs(1 - self.weights.sum())
        limit = find_limit(
            self.grower.checked(self.chain, self.states), self.weights, self.tolerance, self.grower, report
        )
        if limit.classes > 1:
            notify(
                f"The network has several stationary distributions: cells end in {limit.classes:,} sets of states that "
                "they never leave. This is their mixture as reached from the initial counts."
            )
        self._keep(np.inf, limit.space.states, limit.probabilities / limit.probabilities.sum(), limit.error + lost)

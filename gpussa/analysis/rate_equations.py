"""`ode`: the deterministic twin of a simulation."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray
from numpy.typing import ArrayLike
from scipy.integrate import LSODA

from gpussa.analysis.dynamics import Dynamics, deterministic_settings
from gpussa.analysis.ode_events import Events
from gpussa.errors import SimulationError
from gpussa.model.evaluation import Evaluator
from gpussa.model.expression import symbol
from gpussa.model.network import Network
from gpussa.model.quantities import Reals, real, time_grid
from gpussa.model.settings import Steps, timeline
from gpussa.model.timing import CLOCK, JUST_AFTER

_RELATIVE, _ABSOLUTE = 1e-9, 1e-11
_MOST_STALLED_STEPS = 20_000
# Triggers are tested at this many times within each of the solver's steps.
_PROBES = 8


def ode(
    network: Network,
    times: ArrayLike,
    *,
    parameters: Mapping[str, float | Steps] | None = None,
    initial: Mapping[str, float] | None = None,
    start: float = 0.0,
) -> xarray.DataArray:
    """Solve the rate equations with LSODA, honouring `Steps` and events. The result is over (time, species).

    Mass action is c A^2 here for `2 A ->`, and amounts are free to go negative if a law makes them.

    >>> decay = gpussa.Network([gpussa.Reaction("A ->", rate=1)], initial={"A": 100})
    >>> round(float(gpussa.ode(decay, [0, 1]).sel(species="A", time=1)), 4)
    36.7879
    """
    settings = deterministic_settings(network, parameters, initial, "ode")
    begin = real(start, "start", finite=True)
    grid = time_grid(times, begin)
    given, steps = timeline(settings, begin)
    solution = _Solution(network, grid, network._start_values(begin, given, whole=False), begin)
    while True:
        while steps and steps[0][0] <= solution.time:
            _, name, solution.values[name] = steps.pop(0)
        solution.settle()
        if solution.time >= grid[-1]:
            coords = {"time": grid, "species": list(network.species)}
            return xarray.DataArray(np.array(solution.samples), coords, ("time", "species"), name="ode")
        with np.errstate(all="ignore"):
            solution.integrate(min(grid[-1], steps[0][0] if steps else np.inf))


class _Solution:
    def __init__(self, network: Network, grid: Reals, values: dict[str, Any], start: float) -> None:
        self.network, self.grid, self.values, self.time = network, grid, values, start
        self.dynamics = Dynamics(network)
        self.events = Events(network)
        triggers = self.events.triggers
        self.triggers = Evaluator(trigger.expr for trigger in triggers)
        switches = [switch for part in (*triggers, *self.dynamics.laws) for switch in part.switches]
        self.switches = Evaluator(switch for switch in switches if switch.names.isdisjoint(network.initial))
        self.outputs = Evaluator(network._expand(symbol(name), name) for name in network.species)
        self.was = [not event.at_start for event in network.events]
        self.samples: list[list[Any]] = []
        # A solver can step over a narrow pulse, so a smooth dependence on time limits its steps.
        timed = any("time" in law.expr.names for law in self.dynamics.laws)
        self.longest_step = (grid[-1] - start) / max(1000, len(grid)) if timed else np.inf

    def at(self, time: float, amounts: Reals | None = None, *, just_after: bool = True) -> dict[str, Any]:
        values = self.values if amounts is None else self.dynamics.holding(self.values, amounts)
        return values | {"time": time, CLOCK: time, JUST_AFTER: float(just_after)}

    def settle(self) -> None:
        self.events.run(self.values, self.time)
        self.was = [event.held for event in self.events.events]
        self.sample(np.nextafter(self.time, np.inf), lambda _: self.dynamics.amounts(self.values))

    def sample(self, before: float, amounts: Callable[[float], Reals]) -> None:
        for time in self.grid[len(self.samples) : np.searchsorted(self.grid, before)]:
            self.samples.append(self.outputs(self.at(time, amounts(time))))

    def integrate(self, until: float) -> None:
        """Go on to `until`, or to the first switch or change of a trigger before it."""
        end = min([until, *(float(switch) for switch in self.switches(self.at(self.time)) if switch > self.time)])
        last, amounts = float(np.nextafter(end, -np.inf)), self.dynamics.amounts(self.values)
        if end - self.time > 1e-14 * abs(end):
            solver = LSODA(
                lambda time, amounts: self.dynamics.slope(self.at(min(time, last)), amounts),
                *(self.time, amounts, end),
                rtol=_RELATIVE,
                atol=_ABSOLUTE,
                max_step=self.longest_step,
            )
            stalled = 0
            while solver.status == "running":
                solver.step()
                stalled += solver.step_size is None or solver.step_size <= 1e-11 * abs(solver.t)
                if solver.status == "failed" or not np.isfinite(solver.y).all() or stalled > _MOST_STALLED_STEPS:
                    raise SimulationError(
                        f"The rate equations cannot be solved past time {solver.t:g}: an amount explodes, or a law is "
                        "undefined or switches back and forth there. Check the laws.",
                        time=float(solver.t),
                    )
                amounts = solver.y
                if not self.was and self.grid[len(self.samples)] >= solver.t:
                    continue
                path = solver.dense_output()
                change = self.first_change(solver.t_old, min(solver.t, last), path)
                self.sample(solver.t if change is None else change, path)
                if change is not None:
                    end, amounts = change, path(change)
                    break
        self.sample(end, lambda _: amounts)
        self.time, self.values = end, self.dynamics.holding(self.values, amounts)

    def first_change(self, low: float, high: float, path: Callable[[float], Reals]) -> float | None:
        def changed(time: float) -> bool:
            return list(map(bool, self.triggers(self.at(time, path(time))))) != self.was

        found = next(filter(changed, np.linspace(low, high, _PROBES + 1)[1:]), None) if self.was else None
        while found is not None and low < (middle := (low + found) / 2) < found:
            low, found = (low, middle) if changed(middle) else (middle, found)
        return None if found is None else float(found)

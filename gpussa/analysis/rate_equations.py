"""`ode`: the deterministic twin of a simulation."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import xarray
from numpy.typing import ArrayLike
from scipy.integrate import BDF, LSODA

from gpussa.analysis.discontinuities import SCAN_PIECES, Levels, levels_of, pulses, smooth_parts
from gpussa.analysis.dynamics import Dynamics, deterministic_settings
from gpussa.analysis.ode_events import Events
from gpussa.analysis.tolerances import NOISE, RELATIVE, Tolerances
from gpussa.errors import SimulationError
from gpussa.model.evaluation import Evaluator
from gpussa.model.expression import Expr
from gpussa.model.names import name_list
from gpussa.model.network import Network
from gpussa.model.quantities import Reals, real, time_grid
from gpussa.model.rounding import reaches, slack
from gpussa.model.settings import Steps, timeline
from gpussa.model.timing import CLOCK, JUST_AFTER

_MOST_STALLED_STEPS, _STALLED = 5000, 1e-11  # of the time
_MOST_FLIPS = 100  # of laws in a row of tiny steps, as when feedback pins an amount to a threshold

Dense = Callable[[Any], Reals]


def ode(
    network: Network,
    times: ArrayLike,
    *,
    parameters: Mapping[str, float | Steps] | None = None,
    initial: Mapping[str, float] | None = None,
    start: float = 0.0,
    record: Iterable[str] | None = None,
) -> xarray.DataArray:
    """Solve the rate equations with LSODA, honouring `Steps`, rate rules and events, over (time, species).

    Mass action is c A^2 here for `2 A ->`, a burst counts as its mean, and amounts are free to go negative if a
    law makes them. Delayed reactions and other draws are refused. `record` is as in `simulate`.

    >>> decay = gpussa.Network([gpussa.Reaction("A ->", rate=1)], initial={"A": 100})
    >>> round(float(gpussa.ode(decay, [0, 1]).sel(species="A", time=1)), 4)
    36.7879
    """
    settings = deterministic_settings(network, parameters, initial, "ode")
    begin = real(start, "start", finite=True)
    grid, (given, steps) = time_grid(times, begin), timeline(settings, begin)
    names = network._reported if record is None else [network._name(name) for name in name_list(record, "record")]
    solution = _Solution(network, grid, network._start_values(begin, given, whole=False), begin, names)
    with np.errstate(all="ignore"):
        while not solution.finished:
            while steps and steps[0][0] <= solution.time + slack(solution.time, begin):
                _, name, solution.values[name] = steps.pop(0)
            solution.advance(steps[0][0] if steps else np.inf)
    coords = {"time": grid, "species": list(names)}
    return xarray.DataArray(np.concatenate(solution.samples), coords, ("time", "species"), name="ode")


class _Solution:
    def __init__(
        self, network: Network, grid: Reals, values: dict[str, Any], start: float, names: Iterable[str]
    ) -> None:
        self.grid, self.reaches, self.values, self.start, self.time = grid, reaches(grid, start), values, start, start
        dynamics = self.dynamics = Dynamics(network)
        self.events, self.tolerances = Events(network, dynamics.moving, start), Tolerances(len(dynamics.species))
        self.switches = Evaluator(
            switch for part in (*self.events.triggers, *dynamics.laws) for switch in part.switches
        )
        laws, varying = [law.expr for law in dynamics.laws], {"time", *dynamics.moving}
        in_laws = levels_of(laws, varying, jumps=True)
        in_triggers = levels_of((trigger.expr for trigger in self.events.triggers), varying, jumps=False)

        def of_time_alone(expr: Expr) -> bool:
            return "time" in expr.names and expr.names.isdisjoint(dynamics.moving)

        self.timed = Levels(list(dict.fromkeys(filter(of_time_alone, in_laws + in_triggers))))
        self.in_laws, self.in_triggers = (
            Levels([x for x in part if not of_time_alone(x)]) for part in (in_laws, in_triggers)
        )
        self.smooth = smooth_parts(laws, dynamics.moving)
        self.scanned: tuple[list[float], Reals] | None = None
        self.longest_step = (grid[-1] - start) / SCAN_PIECES if any("time" in law.names for law in laws) else np.inf
        self.outputs = Evaluator(network._quantity(name, "record") for name in names)
        self.samples: list[Reals] = []
        self.taken, self.stalled, self.flips, self.solver = 0, 0, 0, LSODA
        self.moments_ago: list[dict[str, Any]] = []

    @property
    def finished(self) -> bool:
        return self.taken == len(self.grid)

    def advance(self, next_step: float) -> None:
        """Run the events that are due now, and go on to the next instant."""
        self.events.run(self.values, self.time, self.moments_ago)
        self.moments_ago = []
        switches = [float(switch) for switch in self.switches(self.values) if switch > self.time]
        end = min(next_step, self.events.next_due, self.next_pulse(), *switches)
        horizon = min(end, self.reaches[-1])
        root = self.timed.next_in_time(self.values, self.start, self.time, horizon)
        instant = min(end, root) <= self.reaches[-1]
        # A trigger that is late by rounding still comes before the last sample.
        last = np.nextafter(self.reaches[-1], np.inf) if self.in_triggers.levels else self.grid[-1]
        began, end = self.time, min(end, root) if instant else max(self.time, last)
        while self.time < end and not self.moments_ago:
            self.integrate(end)
        if self.time == root and not self.moments_ago:
            self.moments_ago = [{"time": time} for time in _just_before(began, root)]
        amounts = self.dynamics.amounts(self.values)
        self.sample(
            self.time if instant or self.moments_ago else np.inf, lambda times: np.tile(amounts[:, None], len(times))
        )
        self.count_stall(self.time - began, 10)

    def next_pulse(self) -> float:
        read = [float(self.values[name]) for part in self.smooth for name in sorted(part.names - {"time", CLOCK})]
        if self.scanned is None or self.scanned[0] != read:
            self.scanned = read, pulses(self.smooth, self.values, self.time, self.grid[-1])
        later = self.scanned[1][np.searchsorted(self.scanned[1], self.time, "right") :]
        return float(later[0]) if len(later) else np.inf

    def sample(self, before: float, path: Dense) -> None:
        """Those that are before that time by more than rounding."""
        times = self.grid[self.taken : np.searchsorted(self.reaches, before)]
        if len(times):
            found = self.outputs(self.dynamics.holding(self.values, path(times)) | {"time": times})
            self.samples.append(np.column_stack([np.broadcast_to(column, len(times)) for column in found]))
            self.taken += len(times)

    def integrate(self, end: float) -> None:
        """Towards `end`, as far as a root or as the tolerances serve."""
        dynamics, begin, values = self.dynamics, self.time, self.values | {CLOCK: self.time, JUST_AFTER: 1.0}
        amounts, last = dynamics.amounts(values), float(np.nextafter(end, -np.inf))
        if end - begin <= 1e-14 * abs(end) or end - begin < 1e-18 * (self.grid[-1] - self.start) or not dynamics.laws:
            self.time = end
            return

        def slope(time: float, amounts: Reals) -> Reals:
            values["time"] = min(time, last)
            rates = dynamics.rates(values, amounts)
            if not np.isfinite(rates.sum()):  # at a pole in time, or as a root's argument steps just below zero
                values["time"] = max(values["time"], begin + 1e-15 * (abs(begin) or end * 1e-15))
                rates = dynamics.rates(
                    values, np.where(amounts > -1e-6 * self.tolerances.peaks.max(), amounts.clip(0), amounts)
                )
            return dynamics.slopes(rates)

        def jacobian(time: float, amounts: Reals) -> Reals:
            self.tolerances.count_jacobian()
            found = dynamics.changes @ dynamics.gradients(values | {"time": min(time, last)}, amounts)
            return np.nan_to_num(found if isinstance(found, np.ndarray) else found.toarray(), posinf=0, neginf=0)

        absolute = self.tolerances.absolute(amounts, slope(begin, amounts), end - begin, begin)
        solver = self.solver(
            slope, begin, amounts, end, rtol=RELATIVE, atol=absolute, max_step=self.longest_step, jac=jacobian
        )
        stride = begin + 1e-3 * (min(end, self.grid[min(self.taken + 1, len(self.grid) - 1)]) - begin)
        while solver.status == "running":
            with warnings.catch_warnings(action="ignore"):
                solver.step()
            failed = solver.status == "failed" or not np.isfinite(solver.y).all()
            if (failed or solver.t - solver.t_old <= _STALLED * abs(solver.t)) and (
                hop := self.hop(amounts, slope(self.time, amounts), last)
            ):
                self.time, amounts = hop
                self.count_stall(0, 10)
                break
            if failed:
                self.give_way()
                break
            reached, path = solver.t, _joined(solver.dense_output(), amounts)
            root = self.first_root(path, solver.t_old, min(reached, last))
            self.time, amounts = (reached, solver.y.copy()) if root is None else (root, path(root))
            self.sample(self.time, lambda times, path=path: path(times.clip(begin)))  # type: ignore[misc]
            if (
                root is not None
                or self.tolerances.are_outgrown(amounts, reached > stride)
                or self.count_stall(reached - solver.t_old)
            ):
                break
        barely_negative = (amounts < 0) & (amounts > -NOISE * absolute)
        self.values = dynamics.holding(self.values, np.where(barely_negative, 0.0, amounts))

    def hop(self, amounts: Reals, slopes: Reals, last: float) -> tuple[float, Reals] | None:
        """Just past a law's jump that is next to now. No step across it is accurate for an amount that is still 0."""

        def line(times: Reals) -> Reals:
            return amounts[:, None] + slopes[:, None] * (times - self.time)

        reach = min(self.time + 10 * _STALLED * abs(self.time), last)
        if next(self.in_laws.changes(self.values, partial(self.along, line), self.time, reach), None) is None:
            return None
        if (root := self.first_root(line, self.time, reach)) is not None:
            reach = root
        return reach, line(np.array([reach]))[:, 0]

    def along(self, dense: Dense, times: Reals) -> dict[str, Reals]:
        amounts = zip(self.dynamics.species, self.tolerances.without_noise(dense(times)), strict=True)
        return {"time": times} | {name: amount for name, amount in amounts if name in self.dynamics.moving}

    def first_root(self, dense: Dense, low: float, high: float) -> float | None:
        if not (self.in_laws.levels or self.in_triggers.levels):
            return None
        path = partial(self.along, dense)
        root = next(self.in_triggers.changes(self.values, path, low, high), None)
        # The solver sees one jump in a step by itself. Two may hide a pulse, so it is started again within that.
        jumps = list(islice(self.in_laws.changes(self.values, path, low, root or high), 2))
        self.flips = 0 if high - low > 1e-6 * abs(high) else self.flips + bool(jumps)
        if len(jumps) > 1 and jumps[1] - jumps[0] > 1e-12 * abs(jumps[1]):
            return jumps[0]
        if root is None:
            return None
        past = self.events.past_rounding(self.values, path, low, root, high)
        moments = _just_before(low, root, past - root)
        self.moments_ago = [{name: own[0] for name, own in path(np.array([time])).items()} for time in moments]
        return past

    def count_stall(self, progress: float, weight: int = 1) -> bool:
        """Returns whether the solver has to be started again."""
        self.stalled += weight * (progress <= _STALLED * abs(self.time))
        if self.stalled > _MOST_STALLED_STEPS or self.flips > _MOST_FLIPS:
            self.give_way()
            return True
        self.stalled -= bool(self.stalled and progress > 1e-6 * abs(self.time)) * weight
        return False

    def give_way(self) -> None:
        self.stalled = self.flips = 0
        if self.tolerances.relax():
            return
        if self.solver is LSODA:
            self.solver = BDF
            return
        raise SimulationError(
            f"The rate equations cannot be solved past time {self.time:g}: an amount explodes, or a law is "
            "undefined or switches back and forth there. Check the laws, or use simulate.",
            time=float(self.time),
        )


def _joined(dense: Any, first: Reals) -> Dense:
    """The step's polynomial, tilted to begin exactly where the last one ended, so that no root falls between them."""

    def path(times: Any) -> Reals:
        offset, share = first - dense(dense.t_old), (dense.t - times) / (dense.t - dense.t_old or 1)
        found: Reals = dense(times) + np.multiply.outer(offset, share)
        return np.where(share == 1, first.reshape(-1, *[1] * np.ndim(times)), found)

    return path


def _just_before(low: float, root: float, blur: float = 0.0) -> tuple[float, float]:
    step = max(np.spacing(abs(root)), (root - low) * 2.0**-60)
    return root - max(step, min(2 * blur, root - low)), root - max(1e6 * step, 1e3 * blur)

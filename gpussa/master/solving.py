"""`master_equation`: from a network and a request to a solution."""

from collections.abc import Iterable, Mapping
from contextlib import closing

import numpy as np
from numpy.typing import ArrayLike

from gpussa.errors import ModelError, SimulationError, notify
from gpussa.master.chain import refuse
from gpussa.master.evolution import Evolution
from gpussa.master.space import TooManyStates
from gpussa.model.names import excerpt, few, name_list
from gpussa.model.network import Network, require_network
from gpussa.model.quantities import positive, real, reals, time_grid, whole
from gpussa.model.settings import Division, PerCell, Steps, check_division, check_settings
from gpussa.results.solution import Solution
from gpussa.system.progress import Progress

_TIGHTEST = 1e-12


def master_equation(
    network: Network,
    times: ArrayLike,
    *,
    tolerance: float = 1e-6,
    parameters: Mapping[str, float | Steps] | None = None,
    initial: Mapping[str, float] | None = None,
    start: float = 0.0,
    record: Iterable[str] | None = None,
    stop: str | None = None,
    division: Division | None = None,
    max_states: int = 5_000_000,
    progress: bool | None = None,
) -> Solution:
    """The whole distribution of the counts at `times`, with no sampling error. The last time may be `np.inf`.

    The solver finds its own states, as many as keep `solution.error` within `tolerance`, and fails past `max_states`.
    The other arguments are those of `simulate`. Events must come at fixed times, and division at a fixed period.
    Delays, rate rules and unequal cells are refused.

    >>> network = gpussa.Network([gpussa.Reaction("-> X", rate=2), gpussa.Reaction("X ->", rate=1)])
    >>> solution = gpussa.master_equation(network, [np.inf])
    >>> round(solution.probability("X").sel(count=0).item(), 6)  # exp(-2)
    0.135335
    """
    settings = check_settings(require_network(network, "master_equation"), parameters, initial)
    begin, division = real(start, "start", finite=True), check_division(network, division)
    grid = reals(times, "times") if np.ndim(times) else time_grid(times, begin)
    if len(finite := grid[: -1 if grid[-1] == np.inf else None]):
        time_grid(finite, begin)
    if not _TIGHTEST <= (allowed := positive(tolerance, "tolerance")) < 1:
        raise ModelError(f"tolerance is a probability, from {_TIGHTEST:g} to below 1, not {allowed:g}.")
    if stop is not None and not isinstance(stop, str):
        raise ModelError(f"stop must be the text of a condition, such as 'X == 0', not {excerpt(stop)}.")
    _require_finite_state(network, settings, division)
    names = list(network._reported if record is None else map(network._name, name_list(record, "record")))
    if not names or len({network._quantity(name, "record") and name for name in names}) < len(names):
        raise ModelError(f"record must list one or more species or expressions, each once, not {excerpt(record)}.")
    evolution = Evolution(network, settings, begin, stop, division, allowed, whole(max_states, "max_states", 1))
    with closing(Progress(finite[-1] - begin if len(finite) else 1, "time units", progress)) as bar:
        try:
            evolution.run(grid, bar)
        except TooManyStates as highest:
            where = f"It reached time {evolution.time:g}"
            if evolution.time == np.inf:
                where = "There may be no stationary distribution: probability still escaped"
            raise SimulationError(
                f"The master equation needs more than max_states={max_states:,} states. {where}, with counts up to "
                f"{highest}. Use simulate, or raise max_states or the tolerance.",
                time=evolution.time,
            ) from None
    if (worst := max(snapshot.error for snapshot in evolution.snapshots)) > allowed:
        notify(
            f"The error is bounded by {worst:.1e}, and not by the tolerance of {allowed:g}: rounding adds up over many "
            "fast firings. Ask for a shorter time or a larger tolerance."
        )
    request = {"times": grid, "tolerance": allowed, "start": begin, "record": names, "stop": stop, "division": division}
    request |= {
        role: {n: v for n, v in settings.items() if n in getattr(network, role)} for role in ("parameters", "initial")
    }
    return Solution(network, request, evolution.chain.columns, evolution.snapshots)


def _require_finite_state(network: Network, settings: Mapping[str, object], division: Division | None) -> None:
    if network.rates:
        raise refuse(f"the rate rule for {few(network.rates)}, whose values are not a finite set")
    unequal = [name for name, value in settings.items() if isinstance(value, PerCell)]
    unequal += [name for name, value in network._starts.items() if value.draws and name not in settings]
    if unequal:
        raise refuse(f"a value of {few(unequal)} that differs between cells, by PerCell or by a draw")
    if division and not (isinstance(division.period, float) and isinstance(division.age, float)):
        raise refuse("division by a condition, or at a period or age that differs between cells")
    if division and not 0 <= division.age <= division.period:  # type: ignore[operator]
        raise ModelError(f"The age of a Division is from 0 to its period, not {division.age:g}.")

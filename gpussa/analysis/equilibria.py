"""Equilibria of the rate equations, their eigenvalues, and where they lose stability."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np
import scipy.optimize
import xarray
from numpy.typing import ArrayLike, NDArray

from gpussa.analysis.dynamics import Dynamics, deterministic_settings
from gpussa.analysis.stability import Stability, stability
from gpussa.analysis.steady_states import SteadyStates
from gpussa.errors import ModelError, notify
from gpussa.model.names import few
from gpussa.model.network import Network
from gpussa.model.quantities import Reals, reals
from gpussa.model.settings import Steps

_SCAN_POINTS = 25


@dataclass(frozen=True, kw_only=True, eq=False)
class Equilibrium:
    """A steady state of the rate equations: its `state` over (species), and its `jacobian` over (species, other).

    `eigenvalues` leaves out the zeros of conservation laws, and has the largest real part first. Where
    stability is neutral, or the state lies on a kink of a law, `caveat` says so. Otherwise it is None.

    >>> network = gpussa.Network([gpussa.Reaction("-> X", rate=6), gpussa.Reaction("X ->", rate=2)])
    >>> gpussa.equilibrium(network)
    Stable equilibrium at X = 3; leading eigenvalue -2
    """

    state: xarray.DataArray
    jacobian: xarray.DataArray
    eigenvalues: NDArray[np.complex128]
    caveat: str | None = None
    _growth: float | None = None

    @property
    def stable(self) -> bool:
        """Whether small disturbances die away. Without a `caveat`, every eigenvalue then has a negative real part."""
        return bool((self.eigenvalues.real < 0).all() if self._growth is None else self._growth < 0)

    def __repr__(self) -> str:
        amounts = ", ".join(f"{name} = {amount:.6g}" for name, amount in self.state.to_series().items())
        leading = "".join(f"; leading eigenvalue {z if z.imag else z.real:.6g}" for z in self.eigenvalues[:1])
        kind = "Stable" if self.stable else "Neutral" if self._growth == 0 else "Unstable"
        return f"{kind} equilibrium at {amounts}{leading}" + (f"\n{self.caveat}" if self.caveat else "")


def equilibrium(
    network: Network, *, parameters: Mapping[str, float] | None = None, initial: Mapping[str, float] | None = None
) -> Equilibrium:
    """Find a steady state with no negative amount, stable or not.

    The search begins at the initial amounts, which also fix the conserved totals. If there are several
    steady states, begin near the one that you want.

    >>> network = gpussa.Network([gpussa.Reaction("A -> B", rate=1), gpussa.Reaction("B -> A", rate=3)])
    >>> gpussa.equilibrium(network, initial={"A": 8}).state.round(6).values.tolist()
    [6.0, 2.0]
    """
    settings = deterministic_settings(network, parameters, initial, "equilibrium")
    states = _steady_states(network, settings)
    amounts, (jacobian, eigenvalues, growth, caveat) = _solve(states, settings, {})
    names = states.dynamics.species
    if caveat:
        notify(caveat)
    return Equilibrium(
        state=xarray.DataArray(amounts, {"species": names}, "species", name="state"),
        jacobian=xarray.DataArray(jacobian, {"species": names, "other": names}, ("species", "other"), name="jacobian"),
        eigenvalues=eigenvalues,
        caveat=caveat,
        _growth=growth,
    )


def stability_boundary(
    network: Network,
    *,
    vary: str,
    between: tuple[float, float],
    sweep: Mapping[str, ArrayLike],
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
) -> xarray.DataArray:
    """For each value of the one parameter in `sweep`, the value of `vary` at which stability changes.

    The equilibrium is followed through 25 values `between` the two ends, and the first change of sign in
    its leading eigenvalue is refined. The result is NaN where there is none.

    >>> plant = gpussa.Network([gpussa.Reaction(r, rate=1) for r in ("X ->", "X -> X + Y", "Y ->")])
    >>> loop = gpussa.antithetic(plant, actuate="X", measure="Y", mu=1)
    >>> round(gpussa.stability_boundary(loop, vary="k", between=(0.5, 5), sweep={"eta": [1e5]}).item(), 2)
    2.0
    """
    settings = deterministic_settings(network, parameters, initial, "stability_boundary")
    vary = network._name(vary)
    axes, ends = network._by_name(sweep, "sweep"), reals(between, "between")
    if len(axes) != 1 or vary in axes or len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
        raise ModelError("stability_boundary needs between=(low, high), and one parameter other than vary in sweep.")
    ((name, listed),) = axes.items()
    for changed in deterministic_settings(network, {vary: 1, name: 1}, None, "stability_boundary"):
        if changed in settings:
            raise ModelError(f"{changed} is both varied and set. Remove it from parameters.")
    states, swept = _steady_states(network, settings), reals(listed, f"The sweep of {name}")
    scan = np.geomspace(ends[0], ends[1], _SCAN_POINTS) if ends[0] > 0 else np.linspace(ends[0], ends[1], _SCAN_POINTS)

    repeated, doubtful = [], dict[str, str]()

    def crossing(other: float) -> float:
        def solve(value: float, guesses: list[Reals]) -> tuple[Reals, Stability]:
            return _solve(states, settings, {name: other, vary: value}, guesses)

        points: list[tuple[float, Reals, Stability]] = []
        for value in scan:
            points.append((value, *solve(value, [point[1] for point in points[-1:]])))
        if len(caveats := [point[2].caveat for point in points if point[2].caveat]) > 1:  # one may be the boundary
            doubtful[f"{other:g}"] = caveats[0]
        decided = [point for point in points if point[2].growth]
        changes = [(a, b) for a, b in pairwise(decided) if (a[2].growth > 0) != (b[2].growth > 0)]
        repeated.extend([f"{other:g}"] * (len(changes) > 1))
        if not changes:
            return np.nan
        (low, guess, found), (high, *_) = changes[0]
        accuracy = 1e-5 if found.caveat else 1e-10
        return float(scipy.optimize.brentq(lambda value: solve(value, [guess])[1].growth, low, high, rtol=accuracy))

    boundary = list(map(crossing, swept))
    if repeated:
        notify(f"At {name} = {few(repeated)}, stability changes more than once. The lowest {vary} is given.")
    if doubtful:
        notify(
            f"At {name} = {few(doubtful)}, the eigenvalues do not decide. At the first: {next(iter(doubtful.values()))}"
        )
    return xarray.DataArray(boundary, {name: swept}, name, name=vary)


def _steady_states(network: Network, settings: Mapping[str, Any]) -> SteadyStates:
    dynamics = Dynamics(network)
    timed = any("time" in law.expr.names or law.switches for law in dynamics.laws)
    if timed or network.events or any(isinstance(value, Steps) for value in settings.values()):
        raise ModelError("An equilibrium needs rates that never change: remove the events, Steps and time, or use ode.")
    return SteadyStates(dynamics)


def _solve(
    states: SteadyStates, settings: Mapping[str, Any], changes: Mapping[str, float], guesses: Iterable[Reals] = ()
) -> tuple[Reals, Stability]:
    search = states.at({**settings, **changes})
    for found in filter(None, map(search.near, chain(guesses, search.guesses()))):
        verdict = stability(search, *found)
        sizes = abs(verdict.eigenvalues)
        if sizes.size and sizes.min() <= 1e-12 * sizes.max():
            # Steady states may form a line here, and the one that is meant is where the equations themselves go.
            for path in search.paths((100, 1e4, 1e6)):
                if np.allclose(path[0], path[-1], rtol=1e-7, atol=1e-9 * abs(path).max()) and (
                    end := search.near(path[-1])
                ):
                    return end[0], stability(search, *end)
        return found[0], verdict
    where = "".join(f" at {name}={value:g}" for name, value in changes.items())
    raise ModelError(f"No equilibrium was found{where}. An amount may grow for ever; if not, give initial= near one.")

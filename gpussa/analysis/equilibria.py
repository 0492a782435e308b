"""Equilibria of the rate equations, their eigenvalues, and where they lose stability."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize
import xarray
from numpy.typing import ArrayLike, NDArray

from gpussa.analysis.dynamics import Dynamics, deterministic_settings
from gpussa.analysis.rate_equations import ode
from gpussa.analysis.stoichiometry import stoichiometry, subspaces
from gpussa.errors import ModelError, SimulationError, notify
from gpussa.model.names import name_mapping
from gpussa.model.network import Network
from gpussa.model.quantities import Reals, reals
from gpussa.model.settings import Steps

_SCAN_POINTS = 25


@dataclass(frozen=True, kw_only=True, eq=False)
class Equilibrium:
    """A steady state of the rate equations: its `state` over (species), and its `jacobian` over (species, other).

    `eigenvalues` leaves out the zeros of conservation laws, and has the largest real part first.

    >>> network = gpussa.Network([gpussa.Reaction("-> X", rate=6), gpussa.Reaction("X ->", rate=2)])
    >>> gpussa.equilibrium(network)
    Stable equilibrium at X = 3; leading eigenvalue -2
    """

    state: xarray.DataArray
    jacobian: xarray.DataArray
    eigenvalues: NDArray[np.complex128]

    @property
    def stable(self) -> bool:
        """Whether every eigenvalue has a negative real part."""
        return bool((self.eigenvalues.real < 0).all())

    def __repr__(self) -> str:
        amounts = ", ".join(f"{name} = {amount:.6g}" for name, amount in self.state.to_series().items())
        leading = "".join(f"; leading eigenvalue {z if z.imag else z.real:.6g}" for z in self.eigenvalues[:1])
        return f"{'Stable' if self.stable else 'Unstable'} equilibrium at {amounts}{leading}"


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
    search = _Search(network, settings)
    amounts, jacobian, eigenvalues = search.solve({})
    names = search.dynamics.species
    return Equilibrium(
        state=xarray.DataArray(amounts, {"species": names}, "species", name="state"),
        jacobian=xarray.DataArray(jacobian, {"species": names, "other": names}, ("species", "other"), name="jacobian"),
        eigenvalues=eigenvalues,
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
    axes, ends = name_mapping(sweep, "sweep"), reals(between, "between")
    if len(axes) != 1 or vary in axes or len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
        raise ModelError("stability_boundary needs between=(low, high), and one parameter other than vary in sweep.")
    ((name, listed),) = axes.items()
    for changed in deterministic_settings(network, {vary: 1, name: 1}, None, "stability_boundary"):
        if changed in settings:
            raise ModelError(f"{changed} is both varied and set. Remove it from parameters.")
    search, swept = _Search(network, settings), reals(listed, f"The sweep of {name}")
    scan = np.geomspace(ends[0], ends[1], _SCAN_POINTS) if ends[0] > 0 else np.linspace(ends[0], ends[1], _SCAN_POINTS)

    def growth(other: float, value: float) -> float:
        return float(search.solve({name: other, vary: value})[2].real.max(initial=-np.inf))

    def crossing(other: float) -> float:
        changes = np.flatnonzero(np.diff([growth(other, value) > 0 for value in scan]))
        if len(changes) > 1:
            notify(f"At {name}={other:g}, stability changes {len(changes)} times. The lowest {vary} is given.")
        if not changes.size:
            return np.nan
        return float(scipy.optimize.brentq(partial(growth, other), *scan[changes[0] : changes[0] + 2], rtol=1e-10))

    return xarray.DataArray(list(map(crossing, swept)), {name: swept}, name, name=vary)


class _Search:
    def __init__(self, network: Network, settings: Mapping[str, Any]) -> None:
        self.network, self.settings, self.dynamics = network, settings, Dynamics(network)
        timed = any("time" in law.expr.names or law.switches for law in self.dynamics.laws)
        if timed or network.events or any(isinstance(value, Steps) for value in settings.values()):
            raise ModelError(
                "An equilibrium needs rates that never change: remove the events, Steps and time, or use ode."
            )
        self.free = subspaces(stoichiometry(network, self.dynamics.species))[0]
        self.last: Reals | None = None

    def solve(self, changes: Mapping[str, float]) -> tuple[Reals, Reals, NDArray[np.complex128]]:
        settings = {**self.settings, **changes}
        values, free = self.network._start_values(0.0, settings, whole=False), self.free
        start = self.dynamics.amounts(values)

        def residual(position: Reals) -> Reals:
            return free.T @ self.dynamics.slope(values, start + free @ position)

        for guess in self.guesses(start, settings):
            position = free.T @ (guess - start)
            with np.errstate(all="ignore"):
                amounts = start + free @ (
                    scipy.optimize.root(residual, position, tol=1e-13).x if free.size else position
                )
                turnover = abs(self.dynamics.changes) @ abs(self.dynamics.rates(self.dynamics.holding(values, amounts)))
                balanced = abs(self.dynamics.slope(values, amounts)) <= 1e-8 * turnover + 1e-14
            if balanced.all() and amounts.min() >= -1e-9 * max(1.0, amounts.max()):
                self.last = amounts = amounts.clip(0)
                jacobian = self.jacobian(values, amounts)
                return (
                    amounts,
                    jacobian,
                    np.sort(np.linalg.eigvals(free.T @ jacobian @ free).astype(np.complex128))[::-1],
                )
        where = "".join(f" at {name}={value:g}" for name, value in changes.items())
        raise ModelError(
            f"No equilibrium was found{where}. An amount may grow for ever; if not, give initial= near one."
        )

    def guesses(self, start: Reals, settings: Mapping[str, Any]) -> Iterator[Reals]:
        if self.last is not None:
            yield self.last
        yield start
        yield start + 1
        given = [
            {n: v for n, v in settings.items() if n in names}
            for names in (self.network.parameters, self.network.initial)
        ]
        for span in (1, 10, 100, 1000, 10_000):
            try:
                path = ode(self.network, np.linspace(span / 2, span, 200), parameters=given[0], initial=given[1])
            except SimulationError:
                return
            # An oscillation circles the equilibrium, so its average is near it.
            yield path.sel(species=self.dynamics.species).mean("time").to_numpy()

    def jacobian(self, values: Mapping[str, Any], amounts: Reals) -> Reals:
        """By one-sided differences of second order, which never step below zero."""

        def slope(shift: Reals) -> Reals:
            return self.dynamics.slope(values, amounts + shift)

        steps = 1e-5 * np.where(amounts > 0, amounts, 1e-2).clip(1e-6)
        here = slope(0 * steps)
        jacobian: Reals = np.column_stack([4 * slope(h) - slope(2 * h) - 3 * here for h in np.diag(steps)]) / (
            2 * steps
        )
        if not np.isfinite(jacobian).all():
            raise ModelError("A law has no derivative at the equilibrium, so its stability is undefined.")
        return jacobian

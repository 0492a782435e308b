"""Finding a steady state of the rate equations, and being sure that it is one."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse

from gpussa.analysis.dynamics import Dynamics, Laws
from gpussa.analysis.rate_equations import ode
from gpussa.analysis.stoichiometry import subspaces
from gpussa.errors import SimulationError
from gpussa.formats.probes import uniforms
from gpussa.model.quantities import Reals
from gpussa.model.rounding import size_of_terms

_BALANCE = 1e-8
_PROBES = 12


class SteadyStates:
    """For one network. `at` gives the search for one set of values."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self.changes: Reals = scipy.sparse.csr_array(dynamics.changes).toarray()
        self.sizes = Laws([size_of_terms(law.expr) for law in dynamics.laws], dynamics.species)
        self.probes = (
            np.array([10 ** (9 * uniforms(name)[:_PROBES] - 3) for name in dynamics.species]).reshape(-1, _PROBES).T
        )
        self.spaces: dict[bytes, Reals] = {}

    def at(self, settings: Mapping[str, Any]) -> "Search":
        return Search(self, settings)


class Search:
    def __init__(self, states: SteadyStates, settings: Mapping[str, Any]) -> None:
        self.states, self.dynamics, self.settings = states, states.dynamics, settings
        self.values = self.dynamics.network._start_values(0.0, settings, whole=False)
        self.start = self.dynamics.amounts(self.values)

    @cached_property
    def free(self) -> Reals:
        """The directions in which reactions can move the state. One whose rate is zero whatever happens adds none."""
        states = self.states
        active, count = np.ones(states.changes.shape[1], bool), -1
        while active.sum() != count:
            count, moved = active.sum(), states.changes[:, active].any(axis=1)
            idle = active.copy()
            for probe in (*states.probes, self.start):
                idle &= self.rates(np.where(moved, probe, self.start)) == 0
                if not idle.any():
                    break
            active &= ~idle
        if active.tobytes() not in states.spaces:
            states.spaces[active.tobytes()] = subspaces(states.changes[:, active])[0]
        return states.spaces[active.tobytes()]

    def rates(self, amounts: Reals) -> Reals:
        return self.dynamics.rates(self.values, amounts)

    def gradients(self, amounts: Reals) -> Reals:
        found: Reals = self.dynamics.gradients(self.values, amounts).toarray()
        return found

    def jacobian(self, amounts: Reals) -> Reals:
        return self.states.changes @ self.gradients(amounts)

    def near(self, guess: Reals) -> tuple[Reals, Reals] | None:
        """A steady state, and how far from it the true one may be."""
        start, free = self.start, self.free

        def residual(position: Reals) -> Reals:
            return free.T @ self.dynamics.slopes(self.rates(start + free @ position))

        position = free.T @ (guess - start)
        with np.errstate(all="ignore"):
            found = start + free @ (scipy.optimize.root(residual, position, tol=1e-13).x if free.size else position)
            scale = max(abs(found).max(initial=0), abs(start).max(initial=0), abs(guess).max(initial=0))
            for share in (0, 1e-13, 1e-9, 1e-5):  # what has died out comes back as a tiny number
                amounts = np.where(abs(found) <= share * scale, 0.0, found)
                if (error := self._error(amounts)) is not None:
                    return amounts, error
        return None

    def _error(self, amounts: Reals) -> Reals | None:
        """Newton's next step, or None if this is no steady state. Fast reactions cannot hide a slow imbalance."""
        network, free = self.dynamics.network, self.free
        counts = np.array([name in network._moving for name in self.dynamics.species], bool)
        for _ in range(4):
            rates, sizes = self.rates(amounts), self.states.sizes(self.values, amounts)
            if not np.isfinite([*rates, *sizes]).all() or (amounts[counts] < 0).any():
                return None
            balances = _without_faster_reactions(self.states.changes, sizes)
            turnover = abs(balances) @ sizes
            weights = 1 / np.where(turnover > 0, turnover, np.inf)
            excess, slopes = (
                weights * (balances @ rates),
                weights[:, None] * (balances @ np.nan_to_num(self.gradients(amounts), posinf=0, neginf=0)) @ free,
            )
            norms = np.linalg.norm(slopes, axis=0) + 1e-300
            step = (
                free @ (np.linalg.lstsq(slopes / norms, -excess, rcond=1e-13)[0] / norms)
                if slopes.size
                else 0 * amounts
            )
            if (abs(step) > 1e-2 * abs(amounts) + 1e-12 * abs(amounts).max(initial=0)).any():
                return None
            if (abs(excess) <= _BALANCE).all() and (
                abs(step) <= 1e-6 * abs(amounts) + 1e-12 * abs(amounts).max(initial=0)
            ).all():
                drift = amounts - self.start
                lost = abs(drift - free @ (free.T @ drift)).max(initial=0)
                return (
                    step if lost <= 1e-8 * abs(self.start).max(initial=0) + 1e-12 * abs(drift).max(initial=0) else None
                )
            amounts += np.where(amounts == 0, 0, step)
        return None

    def guesses(self) -> Iterator[Reals]:
        yield self.start
        yield self.start + 1
        # An oscillation circles the equilibrium, so its average is near it.
        yield from (path.mean(axis=0) for path in self.paths((1, 10, 100, 1000, 10_000)))

    def paths(self, spans: tuple[float, ...]) -> Iterator[Reals]:
        network = self.dynamics.network
        parameters, initial = (
            {n: v for n, v in self.settings.items() if n in names} for names in (network.parameters, network.initial)
        )
        for span in spans:
            try:
                times = np.linspace(span / 2, span, 200)
                yield ode(
                    network, times, parameters=parameters, initial=initial, record=self.dynamics.species
                ).to_numpy()
            except SimulationError:
                return


def _without_faster_reactions(changes: Reals, sizes: Reals) -> Reals:
    """Combinations of the species' balances, by elimination from the fastest reaction down."""
    rows, done = changes.copy(), 0
    for reaction in np.argsort(-sizes, kind="stable"):
        if done < len(rows) and abs(column := rows[done:, reaction]).max() > 0:
            pivot = done + int(abs(column).argmax())
            rows[[done, pivot]] = rows[[pivot, done]]
            rows[done + 1 :] -= np.outer(rows[done + 1 :, reaction] / rows[done, reaction], rows[done])
            rows[abs(rows) < 1e-9] = 0
            done += 1
    return rows[:done]

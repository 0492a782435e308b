"""One step of dp/dt = A p on a fixed set of states, with a bound on its error.

A never lengthens a vector in the 1-norm, so the error of any approximation is at most the integral of its residual.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from gpussa.master.linear import Solver
from gpussa.master.space import Flows, Space
from gpussa.model.quantities import Reals

Budget = Callable[[Reals | float], Reals | float]  # from a step's length to the error that it may have

_MOST_VECTORS, _SKETCH_STEPS, _LEAST_EXPANDED = 30, 3, 100
_OCTAVES, _POINTS = 14, 8  # of the grid on which a residual is integrated


class Step(NamedTuple):
    length: float
    at: Callable[[float], Reals]  # the probabilities so long into the step
    occupancy: Reals  # their integral
    error: float
    flows: Flows


def uniformise(flows: Flows, first: Reals, length: float) -> Step:
    """Jensen's method: a Poisson number of steps of a discrete chain. It is exact, but slow where rates are stiff."""
    rate = float(flows.outflow.max(initial=0)) or 1 / length
    mean = rate * length
    counts = np.arange(int(mean + 8.3 * mean**0.5 + 16))
    tails = scipy.special.pdtrc(counts, mean)
    weights = np.exp(scipy.special.xlogy(counts, mean) - mean - scipy.special.gammaln(counts + 1))
    last, held, _ = flows.discrete(rate).sums(first, weights / weights.sum(), tails)
    return Step(length, lambda _: last, held / rate, 4e-16 * len(counts), flows)


class Expansion:
    """In Chebyshev's polynomials (Tal-Ezer and Kosloff, 1984), whose work goes with the root of the stiffness.

    That fails where probability travels far in a step, so it learns how long a step may be.
    """

    def __init__(self) -> None:
        self._share = 0.6  # of the greatest outflow. Its double has to cover the spectrum
        self._reach = 2000.0  # a step's length, times that outflow

    @property
    def gain(self) -> float:
        """In speed, over uniformisation."""
        return max(1.0, (self._reach / (60 * self._share)) ** 0.5)

    def step(self, flows: Flows, first: Reals, longest: float, budget: Budget) -> Step:
        fastest = float(flows.outflow.max(initial=0))
        while self.gain > 1 and fastest * longest > _LEAST_EXPANDED:
            length, rate = longest / np.ceil(longest * fastest / self._reach), self._share * fastest
            weights = 2 * scipy.special.ive(np.arange(int(16 * (rate * length) ** 0.5) + 40), rate * length)
            tails = 2 * np.append(weights[:0:-1].cumsum().cumsum()[::-1], 0)  # the weights' integrals over time
            weights[0], tails[0], allowed = weights[0] / 2, tails[0] / 2, float(budget(length))
            last, held, error = flows.discrete(rate).sums(first, weights, tails, allowed)
            if error <= allowed:
                self._reach = min(self._reach * 1.1, max(self._reach, 2 * fastest * length))
                return Step(length, lambda _, last=last: last.clip(0), abs(held) / rate, error, flows)  # type: ignore[misc]
            self._share, self._reach = min(1.0, self._share + 0.2), min(self._reach, fastest * length) / 1.5
        self._reach *= 1.1
        return uniformise(flows, first, longest)


def project(flows: Flows, first: Reals, longest: float, budget: Budget) -> Step:
    """On the Krylov space of (I - shift A)^-1 (van den Eshof and Hochbruck, 2006), whose work ignores stiffness.

    The step is as long as the budget allows, and may be 0.
    """
    shift, size = longest / 24, float(np.linalg.norm(first))
    solve = Solver(flows.inflow * shift, 1 + shift * flows.outflow, thin=flows.space.is_thin)
    basis, hessenberg = np.empty((_MOST_VECTORS + 1, len(first))), np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS))
    basis[0], defects = first / size, np.zeros(_MOST_VECTORS)
    accuracy, length = 2e-3 * float(budget(longest)), 0.0
    for last in range(_MOST_VECTORS):
        # Later vectors have small weights, and need less accuracy.
        vector = solve(basis[last], min(1e-4, accuracy * 1.5**last))
        defects[last] = abs(solve.times(vector) - basis[last]).sum()
        overlaps = hessenberg[: last + 1, last] = basis[: last + 1] @ vector  # the bound needs no perfect angles
        vector -= overlaps @ basis[: last + 1]
        hessenberg[last + 1, last] = rest = np.linalg.norm(vector)
        basis[last + 1] = vector / (rest or 1)
        if (last + 1) % 6 == 0 or rest < 1e-13:
            inverse = np.linalg.inv(hessenberg[: last + 1, : last + 1])
            small = (np.eye(last + 1) - inverse) / shift
            times, path = _path(small, longest)
            weights = size * path @ inverse.T / shift
            residual = weights[:, -1]
            plain = abs(solve.times(vector)).sum() * _integral(abs(residual), times)
            # By parts, the same bound with no factor of A in it.
            varied = abs(residual[0]) + abs(residual) + np.cumsum(abs(np.diff(residual, prepend=residual[0])))
            by_parts = abs(vector).sum() * (_integral(abs(residual), times) + shift * varied)
            errors = 1.5 * (np.minimum(plain, by_parts) + _integral(abs(weights) @ defects[: last + 1], times))
            allowed = np.flatnonzero(errors <= budget(times) + 1e-15 * flows.outflow @ first * times)
            length, error = float(times[allowed[-1]]), float(errors[allowed[-1]])
            if length == longest or rest < 1e-13:
                break
    used = basis[: len(small)]
    bordered = np.pad(small, (0, 1))
    bordered[0, -1] = 1
    occupancy = abs(size * scipy.linalg.expm(bordered * length)[:-1, -1] @ used)
    return Step(
        length, lambda time: (size * scipy.linalg.expm(small * time)[:, 0] @ used).clip(0), occupancy, error, flows
    )


def sketch(flows: Flows, first: Reals, length: float) -> Step:
    """A few implicit Euler steps, which show cheaply where probability leaks. They do not bound their error."""
    shift, occupancy = length / _SKETCH_STEPS, np.zeros(len(first))
    solve = Solver(flows.inflow * shift, 1 + shift * flows.outflow, thin=flows.space.is_thin)
    for _ in range(_SKETCH_STEPS):
        first = solve(first, 1e-7).clip(0)
        occupancy += shift * first
    return Step(length, lambda _: first, occupancy, np.inf, flows)


def _path(matrix: Reals, length: float) -> tuple[Reals, Reals]:
    """exp(t matrix) e_1, at times that are closer together near 0."""
    times, path, step = [0.0], [np.eye(len(matrix))[0]], length / _POINTS / 2**_OCTAVES
    with np.errstate(all="ignore"):
        factor = scipy.linalg.expm(matrix * step)
        for octave in range(_OCTAVES + 1):
            for _ in range(_POINTS if octave == 0 else _POINTS // 2):
                times.append(times[-1] + step)
                path.append(factor @ path[-1])
            factor, step = factor @ factor, 2 * step
    return np.array([*times[:-1], length]), np.nan_to_num(np.array(path), nan=1e100).clip(-1e100, 1e100)


def _integral(values: Reals, times: Reals) -> Reals:
    return np.append(0.0, np.cumsum(np.maximum(values[1:], values[:-1]) * np.diff(times)))


def exponential(flows: Flows, first: Reals, length: float, allowed: float) -> Step:
    """Over the whole length, by whichever method is cheaper."""
    done, error, occupancy, trial = 0.0, 0.0, np.zeros(len(first)), length
    while done < length:
        trial = min(trial, length - done)
        if flows.outflow.max(initial=0) * trial < stiff_above(flows.space):
            step = uniformise(flows, first, trial)
        else:
            step = project(flows, first, trial, lambda time: allowed * time / length)
        done = length if step.length == length - done else done + step.length
        first, error, occupancy = step.at(step.length), error + step.error, occupancy + step.occupancy
        trial = max(2 * step.length, trial / 8)
    return Step(length, lambda _: first, occupancy, error, flows)


def stiff_above(space: Space) -> float:
    """The steps of uniformisation that cost as much as one projection."""
    return (1500 if space.is_thin else 6000) + 1e7 / (len(space.sources) + len(space))


def follow_time(space: Space, first: Reals, time: float, length: float, allowed: float) -> Step:
    """For laws that read the time: Blanes and Moan's (2006) commutator-free method of order 4.

    The error is the difference from a single step of twice the length, about 15 times what two halves have.
    """

    def across(now: Reals, begin: float, span: float) -> list[Step]:
        early, late = (space.flows(begin + span * (0.5 + side * 3**0.5 / 6)) for side in (-1, 1))
        steps = []
        for share in (0.5 + 3**0.5 / 3, 0.5 - 3**0.5 / 3):
            mixed = Flows(space, (share * early.rates + (1 - share) * late.rates).clip(0), {}, begin)
            steps.append(exponential(mixed, now, span / 2, allowed / 20))
            now = steps[-1].at(0)
        for flows in (early, late):
            flows.require_sound(now)
        return steps

    whole, halves = across(first, time, length), across(first, time, length / 2)
    halves += across(halves[-1].at(0), time + length / 2, length / 2)
    error = float(abs(whole[-1].at(0) - halves[-1].at(0)).sum()) + sum(step.error for step in halves)
    fastest = Flows(space, np.max([step.flows.rates for step in halves], axis=0), {}, time)
    return Step(length, halves[-1].at, np.sum([step.occupancy for step in halves], axis=0), error, fastest)

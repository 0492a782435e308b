"""Whether small disturbances of a steady state die away."""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from gpussa.analysis.steady_states import Search
from gpussa.errors import ModelError
from gpussa.model.calculus import derivative
from gpussa.model.evaluation import evaluate
from gpussa.model.expression import COMPARISONS, ZERO, Expr, walk
from gpussa.model.printer import text
from gpussa.model.quantities import Reals
from gpussa.model.rounding import size_of_terms

_STEPS, _STEP = 8000, 0.02  # for following a disturbance across a kink; the step is in the slowest mode's time


class Stability(NamedTuple):
    jacobian: Reals
    eigenvalues: NDArray[np.complex128]
    growth: float  # of a small disturbance; exactly 0 where that cannot be told from 0
    caveat: str | None


def stability(search: Search, amounts: Reals, error: Reals) -> Stability:
    kinks = _kinks(search, amounts)
    if not kinks:
        return _linear(search, amounts, error)
    normals, free = np.array(list(kinks.values())), search.free
    nudge = 1e-7 * (abs(amounts).max() or 1)
    directions = [
        np.linalg.lstsq(normals @ free, signs)[0]
        for signs in product((1, -1), repeat=min(4, len(kinks)))
        if len(signs) == len(kinks)
    ]
    directions = directions or list(np.vstack([np.eye(free.shape[1]), -np.eye(free.shape[1])]))
    sides: dict[bytes, Stability] = {}

    def side(position: Reals) -> bytes:
        key: bytes = (normals @ (free @ position) > 0).tobytes()
        if key not in sides:
            sides[key] = _linear(search, amounts + nudge * (free @ position) / np.linalg.norm(position), 0 * amounts)
        return key

    for direction in directions:
        side(direction)
    slowest = max(abs(found.eigenvalues[0]) for found in sides.values())
    step, propagators, growth = _STEP / (slowest or 1), {}, -np.inf
    for position in directions[:2]:
        logs = np.empty(_STEPS)
        for at in range(_STEPS):
            if (key := side(position)) not in propagators:
                propagators[key] = scipy.linalg.expm(step * free.T @ sides[key].jacobian @ free)
            position = propagators[key] @ position
            logs[at] = np.log(size := np.sqrt(position @ position))
            position = position / size
        growth = max(
            growth, float(np.average(logs[_STEPS // 4 :], weights=np.hanning(_STEPS - _STEPS // 4) ** 2)) / step
        )
    growth = growth if abs(growth) > 1e-6 * slowest else 0.0
    ordered = sorted(sides.values(), key=lambda found: found.growth)
    shown = ordered[-1] if growth >= 0 or ordered[-1].growth < 0 else ordered[0]
    caveat = (
        f"The equilibrium lies on a kink of a law, where {text(next(iter(kinks)))} changes sign. The leading "
        "eigenvalues on "
        f"its sides have real parts from {ordered[0].growth:.3g} to {ordered[-1].growth:.3g}, so stability was found "
        "by "
        f"following a small disturbance across it, which changes at the rate {growth:.3g}. Check it with ode."
    )
    return Stability(shown.jacobian, shown.eigenvalues, growth, caveat)


def _linear(search: Search, amounts: Reals, error: Reals) -> Stability:
    def eigenvalues(jacobian: Reals) -> NDArray[np.complex128]:
        if not np.isfinite(jacobian[:, search.free.any(axis=1)]).all():
            raise ModelError("A law has no derivative at the equilibrium, so its stability is undefined. Use ode.")
        reduced = search.free.T @ np.nan_to_num(jacobian, posinf=0, neginf=0) @ search.free
        return np.sort(np.linalg.eigvals(reduced).astype(np.complex128))[::-1]

    jacobian = search.jacobian(amounts)
    found = eigenvalues(jacobian)
    if not found.size:
        return Stability(jacobian, found, -np.inf, None)
    nearby = eigenvalues(search.jacobian(amounts + 2 * error * (amounts != 0))) if error.any() else found
    terms = np.nan_to_num(abs(search.states.changes) @ abs(search.gradients(amounts)), posinf=0)
    fastest = max(abs(found).max(), terms.diagonal().max())
    doubt = 2 * abs(nearby[0].real - found[0].real) + 1e-10 * abs(found[0]) + 1e-14 * fastest
    if abs(found[0].real) > doubt:
        return Stability(jacobian, found, float(found[0].real), None)
    caveat = (
        f"The equilibrium is neutral to within rounding: beside rates of {fastest:.2g}, the real part of its leading "
        f"eigenvalue cannot be told from 0 closer than {doubt:.2g}. So a disturbance may die away, stay or grow. It is "
        "not counted as stable. Check it with ode."
    )
    return Stability(jacobian, found, 0.0, caveat)


def _kinks(search: Search, amounts: Reals) -> dict[Expr, Reals]:
    """The differences whose sign picks a branch of a law, and that are zero here, each with its gradient."""
    dynamics, found = search.dynamics, {}
    values = dynamics.holding(search.values, amounts)
    for node in walk(law.expr for law in dynamics.laws):
        if node.op in ("min", "max", "abs", *COMPARISONS.values()) and not node.names.isdisjoint(dynamics.moving):
            for a, b in combinations([*node.args, ZERO] if node.op == "abs" else node.args, 2):
                gap = a - b
                at_the_edge = len(gap.names & dynamics.moving) == 1 and not any(
                    values[n] for n in gap.names & dynamics.moving
                )
                if abs(evaluate(gap, values)) <= 1e-8 * evaluate(size_of_terms(gap), values) and not at_the_edge:
                    normal = np.array([evaluate(derivative(gap, name), values) for name in dynamics.species])
                    if (
                        np.isfinite(normal).all()
                        and abs(normal @ search.free).max(initial=0) > 1e-9 * abs(normal).max()
                    ):
                        found[gap] = normal
    return found

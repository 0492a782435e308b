"""Theorem 2 of Briat, Gupta and Khammash (2016) as a tool. docs/paper.md lists where we correct its formulas."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.optimize
import scipy.sparse.csgraph

from gpussa.analysis.linear_plant import LinearPlant, OutsideTheorem, linear_plant
from gpussa.analysis.report import Condition, Report
from gpussa.control.controllers import require_ports
from gpussa.errors import ModelError
from gpussa.model.names import unused_name
from gpussa.model.network import Network
from gpussa.model.quantities import positive, reals

_IRREDUCIBLE = "the state space is irreducible: every state of the loop can be reached from every other"
# A set point this close to a bound, relative to its size, is taken to be on it.
_MARGIN = 1e-9

_MEASURE = (
    "Simulate the loop, and measure its adaptation with gpussa.stationary(loop, ..., sensitivity=...), "
    "as 'gpussa paper adaptation' does for a dimer."
)


def check(
    plant: Network,
    *,
    actuate: str,
    measure: str,
    set_point: float,
    k: float = 1.0,
    theta: float = 1.0,
    costs: Sequence[float] = (1, 1, 1, 1),
) -> Report:
    """Say whether antithetic control will hold the mean of `measure` at `set_point`, and at what cost.

    `costs` are those of one firing of the reference, measurement, comparison and actuation reactions.
    The theorem's conditions are sufficient, not necessary: where one fails, the verdict is "undecided".

    >>> plant = gpussa.Network([gpussa.Reaction("-> X", rate=4), gpussa.Reaction("X ->", rate=2)])
    >>> [gpussa.check(plant, actuate="X", measure="X", set_point=r).verdict for r in (1, 3)]
    ['impossible', 'guaranteed']
    """
    actuate, measure = require_ports(plant, actuate, measure)
    set_point, k, theta = positive(set_point, "set_point"), positive(k, "k"), positive(theta, "theta")
    weights = reals(costs, "costs")
    if len(weights) != 4 or not ((weights >= 0) & np.isfinite(weights)).all():
        raise ModelError("costs must be four numbers of 0 or more: reference, measurement, comparison and actuation.")
    conditions: dict[str, Condition] = {}
    report = partial(Report, actuate=actuate, measure=measure, set_point=set_point, conditions=conditions)
    try:
        linear = linear_plant(plant, actuate, measure)
    except OutsideTheorem as why:
        conditions["affine"] = Condition(False, str(why))
        return report(verdict="undecided", reason=f"The theorem does not cover this plant: {why}. {_MEASURE}")
    laws = f", after eliminating {len(linear.conserved)} conservation law(s)" * bool(len(linear.conserved))
    conditions["affine"] = Condition(True, "every propensity is affine in the counts")

    decay = -float(np.linalg.eigvals(linear.reduced).real.max())
    decay = 0.0 if abs(decay) <= 1e-13 * abs(linear.matrix).max() else decay
    conditions["stable"] = Condition(decay > 0, f"the eigenvalues' largest real part is {0 - decay:.6g}{laws}")
    if decay <= 0:
        reason = "The theorem needs a plant whose means settle by themselves. Is a species never degraded?"
        return report(verdict="undecided", reason=reason)

    source, output = linear.species.index(actuate), linear.species.index(measure)
    resting = linear.start + linear.response(linear.matrix @ linear.start + linear.basal)
    resting[abs(resting) <= 1e-12 * abs(linear.start).max()] = 0
    gains, basal = linear.response(np.eye(len(resting))[source]), float(resting[output])
    # A has no negative entry off its diagonal, so the gain is positive exactly when there is a path.
    linked = output in scipy.sparse.csgraph.breadth_first_order(linear.matrix.T != 0, source)[0] and gains[output] > 0
    if not linked:
        conditions["controllable"] = Condition(False, f"no path of reactions leads from {actuate} to {measure}")
        reason = f"The mean of {measure} goes to {basal:.6g}, whatever the controller does."
        return report(verdict="undecided" if math.isclose(set_point, basal) else "impossible", reason=reason)
    evidence = f"making {actuate} at unit rate raises the mean of {measure} by {gains[output]:.6g}"
    conditions["controllable"] = Condition(True, evidence)

    bound, rate = _accessibility_bound(linear, output, decay)
    bound = max(bound, basal)
    accessible = set_point > bound * (1 + _MARGIN)
    evidence = f"the linear programme's least bound on the set point is {bound:.6g}, at c = {rate:.4g}"
    conditions["accessible"] = Condition(
        accessible, evidence if bound < math.inf else "the linear programme is infeasible"
    )
    above = bound if bound < math.inf else None
    report = partial(report, assumptions=(_IRREDUCIBLE,), guaranteed_above=above, impossible_below=basal)
    if set_point <= basal * (1 + _MARGIN):
        reason = f"The plant alone holds {measure} at {basal:.6g}, and this controller can only add to that."
        return report(verdict="impossible", reason=reason)

    actuation = (set_point - basal) / gains[output]  # k E[Z1]
    found = dict(zip(linear.species, (resting + actuation * gains).tolist(), strict=True)) | linear.fixed
    means = {name: found[name] for name in plant.initial} | {unused_name("Z1", plant._known): float(actuation / k)}
    report = partial(report, means=means, load=float(set_point * theta * weights[:3].sum() + weights[3] * actuation))
    if accessible:
        return report(verdict="guaranteed", reason=f"The mean of {measure} goes to {set_point:g} for every k and eta.")
    return report(verdict="undecided", reason=f"The theorem's sufficient condition fails here. {_MEASURE}")


def _accessibility_bound(plant: LinearPlant, output: int, decay: float) -> tuple[float, float]:
    """The least v'b / (c v[output]) with v > 0 and v'(A + c I) < 0, and its c.

    For each c this is a linear programme. A conservation law L x = T lets us add any multiple of L x - T,
    which is what eliminating a species does, without having to choose one.
    """
    count, laws = len(plant.basal), plant.conserved
    objective = np.concatenate([plant.basal / decay, laws @ plant.start])
    limits: list[tuple[float | None, float | None]] = [(0, None)] * count + [(None, None)] * len(laws)
    limits[output] = 1, 1
    if not objective.any():
        return 0.0, decay

    def bound(share: float) -> float:
        constraints = np.hstack([plant.matrix.T / decay + share * np.eye(count), -laws.T])
        # The solver's tolerances are absolute, so rates are scaled first and its answer is checked after.
        scaled = constraints / abs(constraints).max(axis=1, keepdims=True)
        found = scipy.optimize.linprog(objective / abs(objective).max(), scaled, np.zeros(count), bounds=limits)
        if not found.success or (constraints @ found.x > 1e-9 * (abs(constraints) @ abs(found.x))).any():
            return math.inf
        return float(objective @ found.x / share)

    shares = np.concatenate([np.linspace(0.02, 0.98, 17), 1 - np.logspace(-3, -12, 4)])
    bounds = list(map(bound, shares))
    at = int(np.argmin(bounds))
    span = shares[max(0, at - 1)], shares[min(len(shares) - 1, at + 1)]
    with np.errstate(invalid="ignore"):
        refined = scipy.optimize.minimize_scalar(bound, bounds=span, method="bounded")
    least, share = min((bounds[at], shares[at]), (refined.fun, refined.x))
    return float(least), float(share * decay)

"""The mean dynamics of a plant with affine propensities: d E[x] / dt = A E[x] + b."""

from dataclasses import dataclass

import numpy as np

from gpussa.analysis.stoichiometry import stoichiometry, subspaces
from gpussa.model.algebra import affine
from gpussa.model.evaluation import Evaluator
from gpussa.model.network import Network
from gpussa.model.quantities import Reals
from gpussa.model.reaction import stochastic_law


class OutsideTheorem(Exception):
    """The plant is not of the kind that the theorem speaks of. The message says why."""


@dataclass(frozen=True)
class LinearPlant:
    species: list[str]
    fixed: dict[str, float]  # the counts that nothing changes
    start: Reals
    matrix: Reals  # A = S W
    basal: Reals  # b = S w0
    free: Reals  # columns span the directions in which reactions and the actuator can move the state
    conserved: Reals  # rows are the conservation laws

    @property
    def reduced(self) -> Reals:
        """A, with the conservation laws eliminated."""
        return self.free.T @ self.matrix @ self.free

    def response(self, forcing: Reals) -> Reals:
        """How far a constant forcing moves the stationary mean."""
        moved: Reals = -self.free @ np.linalg.solve(self.reduced, self.free.T @ forcing)
        return moved


def linear_plant(plant: Network, actuate: str, measure: str) -> LinearPlant:
    if plant.events:
        raise OutsideTheorem(f"it has the event {plant.events[0].label!r}")
    if plant.rates:
        raise OutsideTheorem(f"{next(iter(plant.rates))} follows a rate rule")
    for reaction in plant.reactions:
        if reaction._burst or reaction._delay:
            raise OutsideTheorem(f"reaction {reaction.label!r} has a {'burst' if reaction._burst else 'delay'}")
    if drawn := [name for name, value in plant._starts.items() if value.draws]:
        raise OutsideTheorem(f"{drawn[0]} is drawn at random")
    if measure in plant.rules:
        raise OutsideTheorem(f"the output {measure} is set by a rule, and is not a count")
    values = plant._start_values(0.0, {})
    moving = {actuate, measure}.union(*map(plant._changes, plant.reactions))
    species = [name for name in plant.initial if name in moving]
    changes = stoichiometry(plant, species)
    weights = np.zeros((len(plant.reactions), len(species) + 1))  # W, and then w0
    column = {name: at for at, name in enumerate([*species, ""])}
    for at, reaction in enumerate(plant.reactions):
        law = plant._expand(stochastic_law(reaction), reaction.label)
        if "time" in law.names:
            raise OutsideTheorem(f"reaction {reaction.label!r} depends on time")
        if (form := affine(law, moving)) is None:
            raise OutsideTheorem(f"reaction {reaction.label!r} is nonlinear in the counts")
        weights[at, [column[name] for name in form]] = Evaluator(form.values())(values)
    start = np.array([values[name] for name in species], np.float64)
    for at, reaction in enumerate(plant.reactions):
        read = np.flatnonzero(weights[at])
        for consumed in np.flatnonzero(changes[:, at] < 0):
            if read.size and (changes[consumed, at] < -1 or list(read) != [consumed]):
                raise OutsideTheorem(
                    f"the propensity of reaction {reaction.label!r} does not vanish by itself when "
                    f"{species[consumed]} runs out, so it is not truly affine"
                )
        finite = np.isfinite(weights[at]).all()
        if not finite or ((weights[at] < 0).any() and not _is_capped(weights, changes, start, at, column[actuate])):
            raise OutsideTheorem(f"the propensity of reaction {reaction.label!r} can be negative or undefined")
    actuation = np.eye(len(species))[:, [column[actuate]]]
    free, conserved = subspaces(np.hstack([changes[:, weights.any(axis=1)], actuation]))
    fixed = {name: float(values[name]) for name in plant.initial if name not in moving}
    return LinearPlant(species, fixed, start, changes @ weights[:, :-1], changes @ weights[:, -1], free, conserved)


def _is_capped(weights: Reals, changes: Reals, start: Reals, reaction: int, actuated: int) -> bool:
    """Whether a law is k (N - X) for a count X that cannot pass N, as in a promoter written with one species."""
    read = np.flatnonzero(weights[reaction, :-1])
    if len(read) != 1 or read[0] == actuated or weights[reaction, read[0]] > 0:
        return False
    cap = -weights[reaction, -1] / weights[reaction, read[0]]
    makers = np.flatnonzero((changes[read[0]] > 0) & weights.any(axis=1))
    alike = all(np.linalg.matrix_rank(weights[[reaction, int(other)]]) == 1 for other in makers)
    return bool(
        alike and (changes[read[0], makers] == 1).all() and np.isclose(cap, round(cap)) and start[read[0]] <= round(cap)
    )

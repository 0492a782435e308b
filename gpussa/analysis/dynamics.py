"""A network's deterministic rate equations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from gpussa.analysis.stoichiometry import stoichiometry
from gpussa.errors import ModelError
from gpussa.model.evaluation import Evaluator
from gpussa.model.network import Network, require_network
from gpussa.model.quantities import Reals
from gpussa.model.reaction import deterministic_law
from gpussa.model.settings import PerCell, Setting, check_settings
from gpussa.model.timing import find_switches


class Dynamics:
    def __init__(self, network: Network) -> None:
        self.network, self.species = network, list(network.initial)
        self.laws = [find_switches(network._expand(deterministic_law(r), r.label)) for r in network.reactions]
        self._rates = Evaluator(law.expr for law in self.laws)
        changes = stoichiometry(network, self.species)
        self.changes = scipy.sparse.csr_array(changes) if len(changes) > 100 else changes

    def amounts(self, values: Mapping[str, Any]) -> Reals:
        return np.array([values[name] for name in self.species], np.float64)

    def holding(self, values: Mapping[str, Any], amounts: Reals) -> dict[str, Any]:
        return {**values, **dict(zip(self.species, amounts, strict=True))}

    def rates(self, values: Mapping[str, Any]) -> Reals:
        return np.array(self._rates(values), np.float64)

    def slope(self, values: Mapping[str, Any], amounts: Reals) -> Reals:
        slope: Reals = self.changes @ self.rates(self.holding(values, amounts))
        return slope


def deterministic_settings(network: Network, parameters: object, initial: object, owner: str) -> dict[str, Setting]:
    settings = check_settings(require_network(network, owner), parameters, initial)
    for name, value in settings.items():
        if isinstance(value, PerCell):
            raise ModelError(f"{owner} has no cells, so {name} cannot be PerCell. Give one value.")
        if name in network.initial and isinstance(value, float) and not 0 <= value < np.inf:
            raise ModelError(f"The initial amount of {name} is {value:g}. Give a finite amount of 0 or more.")
    return settings

"""The stoichiometry matrix and its conservation laws."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from gpussa.model.network import Network
from gpussa.model.quantities import Reals


def stoichiometry(network: Network, species: Sequence[str]) -> Reals:
    """The net changes, over (species, reaction)."""
    row = {name: at for at, name in enumerate(species)}
    matrix = np.zeros((len(species), len(network.reactions)))
    for at, reaction in enumerate(network.reactions):
        for name, change in network._changes(reaction).items():
            matrix[row[name], at] = change
    return matrix


def subspaces(changes: Reals) -> tuple[Reals, Reals]:
    """Orthonormal columns that span the changes, and orthonormal rows that span the conservation laws."""
    count = len(changes)
    conserved = scipy.linalg.null_space(changes.T).T if changes.size else np.eye(count)
    # Species outside every law keep their own axes: mixing them would blur slow rates with fast ones.
    bound = (abs(conserved) > 1e-10).any(axis=0)
    mixed = scipy.linalg.null_space(conserved[:, bound]) if bound.any() else np.empty((0, 0))
    return np.hstack([np.eye(count)[:, ~bound], np.eye(count)[:, bound] @ mixed]), conserved

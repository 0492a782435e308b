"""The paper's networks, with the values of its disturbance experiment unless told otherwise."""

import gpussa
from gpussa import Network, Reaction


def gene_expression(gamma1: float = 3, k2: float = 3, gamma2: float = 1) -> Network:
    """X1 is the mRNA and X2 the protein."""
    return Network(
        [Reaction("X1 ->", rate="gamma1"), Reaction("X1 -> X1 + X2", rate="k2"), Reaction("X2 ->", rate="gamma2")],
        parameters={"gamma1": gamma1, "k2": k2, "gamma2": gamma2},
    )


def dimer_plant() -> Network:
    """M is the monomer and D the dimer. The rates are our choice."""
    laws = {"M ->": "gammaM", "2 M -> D": "binding", "D -> 2 M": "release", "D ->": "gammaD"}
    reactions = [Reaction(equation, rate=rate) for equation, rate in laws.items()]
    return Network(reactions, parameters={"gammaM": 1, "binding": 0.2, "release": 1, "gammaD": 1})


def antithetic_loop(**changes: float) -> Network:
    loop = gpussa.antithetic(gene_expression(), actuate="X1", measure="X2", mu=3, theta=1, eta=50, k=1)
    return loop.replace(parameters=changes)


def hill_loop() -> Network:
    return gpussa.hill(gene_expression(), actuate="X1", measure="X2", alpha=8.22, K=3, n=1)

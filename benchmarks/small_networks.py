"""The cases on which the master equation is timed. The tests check their answers."""

import numpy as np
import pandas
from high_counts import gene

from gpussa import Network, Reaction, Steps
from gpussa.paper.networks import antithetic_loop, hill_loop

TELEGRAPH = Network(
    [
        Reaction("Off -> On", rate="on"),
        Reaction("On -> Off", rate="off"),
        Reaction("On -> On + M", rate="r"),
        Reaction("M ->", rate=1),
    ],
    parameters={"on": 0.25, "off": 0.15, "r": 15},
    initial={"Off": 1},
)
TOGGLE = Network(
    [
        Reaction("-> U", propensity="5000 / (1 + V^2.5)"),
        Reaction("-> V", propensity="1600 / (1 + U^1.5)"),
        Reaction("U ->", rate=1),
        Reaction("V ->", rate=1),
    ],
    initial={"U": 100},
)
_DISTURBED = {"times": np.arange(51.0), "parameters": {"k2": Steps({25: 6})}}

# By name: the network, the request, and the seconds that it should take.
CASES = {
    "The paper's loop, stationary": (antithetic_loop(), {"times": [np.inf]}, 5),
    "The paper's loop through its disturbance": (antithetic_loop(), _DISTURBED, 10),
    "The Hill loop through its disturbance": (hill_loop(), _DISTURBED, 1),
    "The telegraph gene, stationary": (TELEGRAPH, {"times": [np.inf]}, 0.02),
    "Gene expression with 2,000 proteins, stationary": (gene(50), {"times": [np.inf]}, 5),
    "A toggle switch to time 30": (TOGGLE, {"times": [30]}, 3),
}


def telegraph_cells(seed, cells=1000):
    """Drawn from the gene's stationary distribution, which is a Poisson whose mean is a beta variable."""
    rng, rates = np.random.default_rng(seed), TELEGRAPH.parameters
    return pandas.DataFrame({"M": rng.poisson(rates["r"] * rng.beta(rates["on"], rates["off"], cells))})

"""The models on which leaping is measured. The tests use the small ones too."""

import numpy as np

from gpussa import Network, Reaction
from gpussa.paper.networks import antithetic_loop


def mass_action(rates, **initial):
    return Network([Reaction(equation, rate=rate) for equation, rate in rates.items()], initial=initial)


def gene(transcription):
    return mass_action({"-> M": transcription, "M -> M + P": 4, "M ->": 0.5, "P ->": 0.2})


# By name: the network and its sample times.
MODELS = {
    "Gene expression": (gene(500), [1, 3, 10, 30]),
    "With 100 times the transcription": (gene(50_000), [1, 3, 10, 30]),
    "The paper's loop at mu = 3000": (antithetic_loop().replace(parameters={"mu": 3000, "eta": 0.05}), [2, 5, 10, 50]),
    "A slow promoter": (
        mass_action({"Off -> On": 0.05, "On -> Off": 0.1, "On -> On + P": 18_000, "-> P": 2000, "P ->": 1}, Off=1),
        [3, 10, 50],
    ),
    "An epidemic in a million": (mass_action({"S + I -> 2 I": 1.5e-6, "I -> R": 1}, S=999_995, I=5), [10, 20, 30, 100]),
    "The paper's loop as it is": (antithetic_loop(), np.linspace(10, 50, 5)),
}

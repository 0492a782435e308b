"""The Hill loop's stationary mean from its master equation, as an expected value that owes nothing to simulation."""

from collections.abc import Mapping

import numpy as np

_MRNA, _PROTEIN = 25, 70  # states kept; with the paper's rates, less than 1e-9 of the mass lies beyond


def hill_stationary_mean(parameters: Mapping[str, float | str]) -> float:
    """The generator is block tridiagonal in the mRNA count, so its levels are eliminated from the top down."""
    alpha, half, n, gamma1, k2, gamma2 = (
        float(parameters[name]) for name in ("alpha", "K", "n", "gamma1", "k2", "gamma2")
    )
    protein = np.arange(_PROTEIN + int(8 * k2 / gamma2))
    transcription = alpha * half**n / (half**n + protein**n)
    ratios, returning = [], np.zeros((len(protein),) * 2)
    for mrna in range(_MRNA, -1, -1):
        block = np.diag(np.full(len(protein) - 1, k2 * mrna), 1) + np.diag(gamma2 * protein[1:], -1)
        block -= np.diag(block.sum(axis=1) + gamma1 * mrna + transcription * (mrna < _MRNA))
        block += returning
        if mrna:
            ratios.append(-transcription[:, None] * np.linalg.inv(block))  # from level mrna - 1 to level mrna
            returning = ratios[-1] * gamma1 * mrna
    block[:, 0] = 1  # one balance is redundant, and gives way to a normalisation
    level = marginal = np.linalg.solve(block.T, np.eye(len(protein))[0])
    for ratio in reversed(ratios):
        level = level @ ratio
        marginal = marginal + level
    return float(marginal @ protein / marginal.sum())

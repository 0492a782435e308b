"""The same motif around other plants: E. coli's sigma-70, and a dimer. All rate constants here are our choice."""

import numpy as np

import gpussa
from gpussa import Network, Reaction, Steps
from gpussa.paper.bench import Bench
from gpussa.paper.drawing import draw_cells, draw_mean, draw_target, mark_change
from gpussa.paper.findings import Findings, mean_claim
from gpussa.paper.networks import dimer_plant
from gpussa.results.figures import AMBER, GREEN, SKY, new_figure


def sigma70(bench: Bench) -> Findings:
    network = Network(
        [
            Reaction("-> sigma", rate="mu"),
            Reaction("complex -> complex + Rsd", rate="theta"),
            Reaction("sigma + Rsd ->", rate="eta"),
            Reaction("polymerase + sigma -> complex", rate="binding"),
            Reaction("complex -> polymerase + sigma", rate="release"),
        ],
        parameters={"mu": 70, "theta": 0.1, "eta": 20, "binding": 0.1, "release": 0.2},
        initial={"polymerase": 4600},
    )
    steps = {"theta": Steps({120: 0.2})}
    result = bench.simulate(network, np.linspace(0, 240, 481), cells=1000, keep=2, parameters=steps)
    claims = [
        mean_claim("mean complex at t = 120", 700, result, "complex", 120),
        mean_claim("mean free sigma-70 at t = 120", "under 1", result, "sigma", 120),
        mean_claim("mean complex after Rsd transcription doubles", 350, result, "complex", 240),
    ]
    figure, (bound, free) = new_figure(1, 2)
    draw_cells(bound, result, "complex", [SKY, AMBER])
    draw_mean(bound, result, "complex", f"mean of {result.cells:,} cells")
    draw_target(bound, {0: 700, 120: 350}, 240)
    bound.set(ylabel="polymerase bound to sigma-70, of 4600", ylim=(0, 900))
    bound.legend(frameon=False, loc="lower right")
    draw_mean(free, result, "sigma", "free", GREEN)
    free.set(ylabel="mean free sigma-70", ylim=(0, 1))
    for panel in (bound, free):
        mark_change(panel, 120, "Rsd transcription doubles")
    return Findings("Sigma-70 and Rsd as an antithetic pair (illustrative rates)", claims, figure, {"": result})


def dimer(bench: Bench) -> Findings:
    loop = gpussa.antithetic(dimer_plant(), actuate="M", measure="D", mu=5)
    result = bench.simulate(loop, np.linspace(0, 100, 501), keep=2, parameters={"binding": Steps({50: 1})})
    claims = [
        mean_claim(f"mean dimer {when} (t = {t})", 5, result, "D", t) for when, t in (("before", 50), ("after", 100))
    ]
    figure, (means, cells) = new_figure(1, 2)
    draw_mean(means, result, "D", "dimer")
    draw_mean(means, result, "M", "monomer", GREEN)
    draw_cells(cells, result, "D", [SKY, AMBER])
    for panel in (means, cells):
        draw_target(panel, {0: 5}, 100)
        mark_change(panel, 50, "binding: 0.2 → 1")
        panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
    means.set(title=f"Mean of {result.cells:,} cells", ylabel="molecules")
    means.legend(frameon=False, loc="lower right", ncols=3, columnspacing=1)
    cells.set(title="Single cells", ylabel="dimer")
    return Findings("The controller also holds a bimolecular plant", claims, figure, {"": result})

"""The paper's loop with a delay in translation. The experiment is ours, not the paper's."""

import numpy as np

import gpussa
from gpussa.paper.bench import Bench
from gpussa.paper.drawing import draw_target
from gpussa.paper.findings import Claim, Findings, mean_claim
from gpussa.paper.networks import antithetic_loop
from gpussa.results.figures import BLUE, GREEN, ORANGE, new_figure

_DELAYS = {0.0: BLUE, 1.0: GREEN, 8.0: ORANGE}


def delay(bench: Bench) -> Findings:
    loop, times = antithetic_loop(tau=0), np.linspace(0, 150, 601)
    late = gpussa.Reaction("X1 -> X1 + X2", rate="k2", delay="tau")
    loop = loop.replace(reactions=[late if r.equation == late.equation else r for r in loop.reactions])
    result = bench.simulate(loop, times, sweep={"tau": list(_DELAYS)}, record=["X2"])
    mean, spread = (array.sel(species="X2") for array in (result.mean, result.std))
    claims = [mean_claim(f"mean X2 at t = 150, delay {tau}", 3, result, "X2", 150, tau=tau) for tau in (0, 1)]
    swing = np.ptp(mean.sel(tau=8, time=slice(100, None)).to_numpy())
    claims.append(Claim("delay 8: swing of the mean after t = 100", "oscillates", float(swing)))

    figure, panels = new_figure(1, 2)
    for panel, values in zip(panels, (mean, spread), strict=True):
        for tau, colour in _DELAYS.items():
            panel.plot(times, values.sel(tau=tau), color=colour, label=f"delay {tau:g}")
        panel.set(xlabel="time", xlim=(0, 150), ylim=(0, 1.25 * float(values.max())))
    draw_target(panels[0], {0: 3}, 150)
    panels[0].set(title=f"Mean of {result.cells:,} cells", ylabel="protein X2")
    panels[0].legend(frameon=False, ncols=4, columnspacing=0.8, handlelength=1.2, loc="upper center")
    panels[1].set(title="Standard deviation")
    return Findings(
        "A long delay destabilises the loop (our experiment, not the paper's)", claims, figure, {"": result}
    )

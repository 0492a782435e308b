"""The population's mean returns to its set point: disturbance, tracking and robustness."""

import numpy as np

import gpussa
from gpussa import Steps
from gpussa.paper.bench import Bench
from gpussa.paper.drawing import draw_cells, draw_mean, draw_target, mark_change
from gpussa.paper.findings import Claim, Findings, mean_claim
from gpussa.paper.networks import antithetic_loop, hill_loop
from gpussa.results.figures import AMBER, BLUE, GREEN, ORANGE, SKY, new_figure


def disturbance(bench: Bench, k2: float = 3) -> Findings:
    times, phases = np.linspace(0, 50, 501), (("before", 25, k2), ("after", 50, 6))
    integral, static = (
        bench.simulate(loop, times, keep=1, parameters={"k2": Steps({0: k2, 25: 6})})
        for loop in (antithetic_loop(), hill_loop())
    )
    claims = [mean_claim(f"antithetic: mean X2 {when} (t = {t})", 3, integral, "X2", t) for when, t, _ in phases]
    for when, time, rate in phases:
        expected = gpussa.master_equation(hill_loop(), [np.inf], parameters={"k2": rate}, record="X2").mean.item()
        claims.append(mean_claim(f"Hill: mean X2 {when} (t = {time})", expected, static, "X2", time))

    figure, (means, cells) = new_figure(1, 2)
    for result, label, colour in ((static, "Hill controller", ORANGE), (integral, "antithetic controller", BLUE)):
        draw_mean(means, result, "X2", label, colour)
        draw_cells(cells, result, "X2", [colour])
    for panel in (means, cells):
        draw_target(panel, {0: 3}, 50)
        mark_change(panel, 25, f"k2: {k2:g} → 6")
    means.set(title=f"Mean of {integral.cells:,} cells", ylabel="protein X2")
    means.set_ylim(0, 1.12 * means.get_ylim()[1])
    means.legend(loc="lower right", frameon=False)
    cells.set(title="One cell of each")
    cells.set_ylim(0, 1.08 * cells.get_ylim()[1])
    title = "Integral feedback undoes a disturbance; Hill feedback does not"
    return Findings(title, claims, figure, {"-antithetic": integral, "-hill": static})


def tracking(bench: Bench) -> Findings:
    levels = {0.0: 2.0, 50.0: 5.0, 100.0: 1.0}
    result = bench.simulate(antithetic_loop(k2=2), np.linspace(0, 150, 751), keep=2, parameters={"mu": Steps(levels)})
    claims = [
        mean_claim(f"mean {name} at t = {begin + 50:g} (mu = {mu:g})", factor * mu, result, name, begin + 50)
        for name, factor in (("X2", 1), ("Z1", 1.5))
        for begin, mu in levels.items()
    ]
    claims.append(
        Claim("standard deviation of X2 at t = 100", "not small", float(result.std.sel(species="X2", time=100)))
    )

    figure, (means, cells) = new_figure(1, 2)
    draw_mean(means, result, "X2", "output X2")
    draw_mean(means, result, "Z1", "controller Z1", GREEN)
    draw_cells(cells, result, "X2", [SKY, AMBER])
    for panel in (means, cells):
        draw_target(panel, levels, 150)
    means.set(title=f"Mean of {result.cells:,} cells", ylabel="molecules")
    means.legend(frameon=False)
    cells.set(title="Single cells", ylabel="protein X2")
    return Findings("The mean follows the set point while each cell stays noisy", claims, figure, {"": result})


def robustness(bench: Bench) -> Findings:
    changes, span, loop = {"k": 3, "eta": 5, "k2": 5, "gamma1": 6, "gamma2": 2}, 60, antithetic_loop(k2=2)
    steps = {name: Steps({span * at: value}) for at, (name, value) in enumerate(changes.items(), 1)}
    end = span * (len(changes) + 1)
    result = bench.simulate(loop, np.linspace(0, end, 2 * end + 1), parameters=steps)

    figure, (output, controller) = new_figure(2, 1)
    figure.set_figwidth(9.6)
    claims = []
    for at, (name, value) in enumerate(changes.items(), 1):
        label = f"{name}: {loop.parameters[name]:g} → {value}"
        claims.append(mean_claim(f"mean X2, {span} after {label.replace('→', 'to')}", 3, result, "X2", span * (at + 1)))
        mark_change(output, span * at, label)
        mark_change(controller, span * at, "")
    draw_mean(output, result, "X2", f"mean of {result.cells:,} cells")
    draw_target(output, {0: 3}, end)
    output.set(ylabel="output X2", ylim=(0, 1.15 * output.get_ylim()[1]))
    output.legend(loc="lower right", frameon=False, ncols=2)
    draw_mean(controller, result, "Z1", "Z1", GREEN)
    controller.set(ylabel="controller Z1")
    return Findings("The mean returns to the set point after a change in any rate", claims, figure, {"": result})

"""Averages over time: in one cell, and through divisions."""

import numpy as np

import gpussa
from gpussa import Division
from gpussa.paper.bench import Bench
from gpussa.paper.drawing import draw_mean, draw_target
from gpussa.paper.findings import Claim, Findings, sample_claim
from gpussa.paper.networks import antithetic_loop
from gpussa.results.figures import AMBER, BLUE, GREEN, ORANGE, SKY, new_figure

_MOST_KEPT = 20_000


def single_cell(bench: Bench) -> Findings:
    end, pieces = 100_000, 50
    borders = np.linspace(0, end, pieces + 1)
    times = np.union1d(np.union1d(np.linspace(0, 100, 1001), np.geomspace(1, end, 400)[:-1]), borders)
    result = gpussa.simulate(antithetic_loop(k2=2), times, cells=4, keep=4, record=["X2"], **bench.options)
    average = result.time_average.sel(species="X2")
    # The averages over long pieces of one path are nearly independent, which gives the error of the whole.
    by_piece = np.diff(average.sel(cell=0, time=borders).to_numpy() * borders) / np.diff(borders)
    claims = [sample_claim(f"one cell's average of X2 to t = {end:,}", 3, by_piece)]

    figure, (path, running) = new_figure(1, 2)
    path.plot(times, result.trajectories.sel(cell=0, species="X2"), color=BLUE, linewidth=0.7, drawstyle="steps-post")
    path.set(title="One cell", xlabel="time", ylabel="protein X2", xlim=(0, 100))
    path.set_ylim(0, 1 + float(result.trajectories.sel(cell=0, time=slice(0, 100)).max()))
    for cell, colour in zip(average, (BLUE, SKY, GREEN, AMBER), strict=True):
        running.semilogx(times[1:], cell[1:], color=colour)
    running.set(title="The running averages of four cells", xlabel="time", xlim=(1, end))
    for panel in (path, running):
        draw_target(panel, {0.1: 3}, end)
    running.legend(frameon=False, loc="lower right")
    table = {"time": times} | {f"cell {at} average": cell for at, cell in enumerate(average)}
    return Findings("One cell's average over time goes to the set point", claims, figure, {"": table})


def division(bench: Bench) -> Findings:
    period, settled, end, loop = 5, 100, 200, antithetic_loop(k2=2)
    just_before = np.nextafter(np.arange(settled + period, end + 1, period, dtype=float), 0)
    figure, panels = new_figure(1, 2)
    claims: list[Claim] = []
    tables = {}
    for panel, kind, unsplit, colour in zip(
        panels, ("whole", "split"), (["Z1", "Z2"], []), (BLUE, ORANGE), strict=True
    ):
        dividing = Division(period, unsplit=unsplit)
        cells = bench.simulate(
            loop, [settled, *just_before, end], keep=_MOST_KEPT, division=dividing, record=["X2", "Z1 - Z2"]
        )
        running = cells.time_average.sel(species="X2")
        average = (end * running.sel(time=end) - settled * running.sel(time=settled)) / (end - settled)
        if unsplit:
            claims.append(sample_claim("Z1, Z2 whole: time average of X2", 3, average))
        else:
            leak = cells.trajectories.sel(species="Z1 - Z2", time=just_before).mean("time") / (2 * period)
            claims.append(sample_claim("Z1, Z2 split: time average of X2", "below 3", average))
            claims.append(sample_claim("the same, plus the leak E[Z1 - Z2] / (2 T)", 3, average + leak))
        tables[f"-{kind}"] = result = bench.simulate(loop, np.linspace(0, 60, 1201), division=dividing)
        draw_mean(panel, result, "X2", f"mean of {result.cells:,} lineages", colour)
        panel.axhline(float(average.mean()), color=colour, linewidth=3, alpha=0.4, label="long-run average")
        draw_target(panel, {0: 3}, 60)
        panel.set(title=f"Z1 and Z2 {kind} at division", ylabel="protein X2", ylim=(0, 4.5))
        panel.legend(frameon=False, loc="lower right", fontsize="small")
    return Findings("Tracking survives division only if the controller is not split", claims, figure, tables)

"""What control costs: variance, and metabolic load."""

import numpy as np

import gpussa
from gpussa import Reaction
from gpussa.paper.bench import Bench
from gpussa.paper.findings import Claim, Findings, mean_claim
from gpussa.paper.networks import gene_expression
from gpussa.results.figures import BLUE, GREEN, new_figure

_SET_POINT, _END = 3, 300
_SQUARE = f"(X2 - {_SET_POINT})^2"
_LOAD = "mu + theta * X2 + eta * Z1 * Z2 + k * Z1"


def cost(bench: Bench) -> Findings:
    plant, gains, speeds = gene_expression(k2=2), np.geomspace(0.25, 4, 5), np.geomspace(1 / 16, 1, 5)
    constitutive = plant.replace(reactions=[*plant.reactions, Reaction("-> X1", rate=_SET_POINT * 3 / 2)])
    open_variance = _SET_POINT * (1 + 2 / (3 + 1))  # the mean times 1 + k2 / (gamma1 + gamma2)
    loop, damped = (
        gpussa.antithetic(plant, actuate="X1", measure="X2", mu=_SET_POINT, proportional=gain) for gain in (None, 2)
    )
    alone = bench.simulate(constitutive, [_END], record=[_SQUARE])
    plain, added = (
        bench.simulate(n, [_END], cells=4000, sweep={"k": gains}, record=["X2", _SQUARE]) for n in (loop, damped)
    )
    slowed = loop.replace(parameters={"mu": f"{_SET_POINT} * theta"})
    loads = bench.simulate(slowed, [_END], sweep={"theta": speeds}, record=["X2", _LOAD])
    predicted = np.array(
        [gpussa.check(plant, actuate="X1", measure="X2", set_point=_SET_POINT, theta=theta).load for theta in speeds]
    )
    without, within = (mean_claim("", 0, result, _SQUARE, _END, k=gains[2]) for result in (plain, added))
    saving = without.measured - within.measured, float(np.hypot(without.error, within.error))
    claims = [
        mean_claim("variance of X2, constitutive", open_variance, alone, _SQUARE, _END),
        mean_claim("variance of X2, antithetic (k = 1)", "higher", plain, _SQUARE, _END, k=gains[2]),
        Claim("what proportional feedback takes off it", "above 0", *saving),
        mean_claim("mean X2, with proportional feedback", _SET_POINT, added, "X2", _END, k=gains[2]),
        *(
            mean_claim(f"load at theta = {speeds[at]:g}", predicted[at], loads, _LOAD, _END, theta=speeds[at])
            for at in (-1, 0)
        ),
        mean_claim(f"mean X2 at theta = {speeds[0]:g}", _SET_POINT, loads, "X2", _END, theta=speeds[0]),
    ]

    figure, (variance, load) = new_figure(1, 2)
    for panel, along, result, name, style in (
        (variance, gains, plain, _SQUARE, {"fmt": "o-", "color": BLUE, "label": "antithetic"}),
        (variance, gains, added, _SQUARE, {"fmt": "o-", "color": GREEN, "label": "with proportional feedback"}),
        (load, speeds, loads, _LOAD, {"fmt": "o", "color": BLUE, "label": "measured"}),
    ):
        mean, error = (array.sel(species=name, time=_END) for array in (result.mean, result.sem))
        panel.errorbar(along, mean, 2 * error, **style)  # type: ignore[arg-type]
    variance.axhline(open_variance, color="black", linestyle="--", label="constitutive, same mean")
    variance.set(xscale="log", xlabel="gain k", ylabel="variance of X2", ylim=(0, None))
    variance.set_xticks(gains, [f"{gain:g}" for gain in gains])
    variance.minorticks_off()
    load.plot(speeds, predicted, color=BLUE, linewidth=1, label="theory")
    load.axhline(_SET_POINT * 3 / 2, color="black", linestyle="--", label="constitutive, same mean")
    load.set(
        xlabel=f"theta, with mu = {_SET_POINT} theta",
        ylabel="metabolic load (firings per unit of time)",
        ylim=(0, None),
    )
    for panel in (variance, load):
        panel.legend(frameon=False, loc="upper left")
    tables = {"-variance": plain, "-variance-proportional": added, "-load": loads}
    return Findings("Control adds variance; its load shrinks with mu and theta", claims, figure, tables)

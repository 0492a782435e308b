"""Noise keeps the mean steady where the rate equations oscillate."""

import math
from typing import Any

import numpy as np

import gpussa
from gpussa.paper.bench import Bench
from gpussa.paper.drawing import draw_mean, draw_target
from gpussa.paper.findings import Claim, Findings, mean_claim, sample_claim
from gpussa.paper.networks import antithetic_loop
from gpussa.results.figures import BLUE, GREEN, ORANGE, new_figure
from gpussa.results.plots.marks import fit_axis, heat_map

_END = 200
_HOPF_GAINS = 2 + np.geomspace(1e-5, 10, 40)  # the curve rises steeply towards k = 2


def noise(bench: Bench) -> Findings:
    loop = antithetic_loop(mu=1, k2=1, gamma1=1, k=5, eta=100)
    times = np.linspace(0, _END, 2001)
    twin = gpussa.ode(loop, times).sel(species="X2")
    result = bench.simulate(loop, times, record=["X2", "Z1", "Z2", "Z1 - Z2"], covariance=True)
    ends = bench.simulate(loop, [_END], keep=math.inf)
    long = bench.simulate(loop, np.arange(100, 612, 0.25), cells=500, keep=2000, record=["X2"])
    spectra = gpussa.spectrum(long).sel(species="X2", frequency=slice(0.003, 1))
    sweep = {"k": np.geomspace(0.5, 10, 10), "eta": np.geomspace(1, 1000, 10)}
    grid = bench.simulate(loop, [_END], cells=2000, sweep=sweep, record=["X2"])
    hopf = gpussa.stability_boundary(loop, vary="eta", between=(1, 1e4), sweep={"k": _HOPF_GAINS})
    limit = gpussa.stability_boundary(loop, vary="k", between=(0.5, 5), sweep={"eta": [1e4]})

    z1, z2 = (ends.trajectories.sel(species=name, time=_END).to_numpy() for name in ("Z1", "Z2"))
    integral = _END * (1 - ends.time_average.sel(species="X2", time=_END).to_numpy())
    late = twin.sel(time=slice(150, None))
    claims = [
        Claim("ODE: swing of X2 after t = 150", "oscillates", float(late.max() - late.min())),
        Claim("ODE: k at the Hopf point, eta = 10,000", "near 2", limit.item()),
        mean_claim(f"mean X2 at t = {_END}", 1, result, "X2", _END),
        mean_claim(f"mean Z1 at t = {_END}", 1 / 5, result, "Z1", _END),
        sample_claim("mean X2 over the (k, eta) grid", 1, grid.mean.to_numpy().ravel()),
        sample_claim("Cov(Z1, Z2) + E[Z1] E[Z2], which is mu / eta", 1 / 100, z1 * z2),
        sample_claim("Cov(Z1, Z2)", "negative", (z1 - z1.mean()) * (z2 - z2.mean())),
        sample_claim("E[Z1 - Z2] less the integral of the error", 0, z1 - z2 - integral),
    ]

    figure, (course, stability, power, covariance, integrator, spread) = new_figure(2, 3)
    course.plot(times, twin, color=ORANGE, linewidth=1, label="rate equations")
    draw_mean(course, result, "X2", f"mean of {result.cells:,} cells")
    draw_target(course, {0: 1}, _END)
    course.set(title="k = 5, eta = 100", ylabel="output X2", xlim=(0, 100), ylim=(0, 4.5))
    course.legend(frameon=False, ncols=2, loc="upper center")
    for panel, values, label, style in (
        (stability, grid.mean, "mean X2", {"cmap": "RdBu_r", "vmin": 0, "vmax": 2}),
        (spread, grid.std, "standard deviation of X2", {"cmap": "Blues"}),
    ):
        across, up = values.dims[:2]
        edges = fit_axis(panel, "x", values[across].to_numpy()), fit_axis(panel, "y", values[up].to_numpy())
        heat_map(panel, *edges, values.to_numpy()[:, :, 0, 0], label, **style)
        panel.set(xlabel=across, ylabel=up)
        panel.autoscale(False)
        panel.plot(hopf["k"], hopf, color="black")
    stability.text(0.97, 0.9, "the ODE\noscillates", transform=stability.transAxes, ha="right", va="top")
    stability.set_title("The mean ignores the Hopf curve")
    spread.set_title("Single cells pay for a high gain")
    power.loglog(spectra["frequency"], spectra["ode"], color=ORANGE, linewidth=1, label="rate equations")
    power.loglog(spectra["frequency"], spectra["mean"], color=BLUE, label="single cells")
    power.set(title="Power spectrum of X2", xlabel="frequency", ylabel="density", ylim=(1e-4, None))
    power.legend(frameon=False)
    covariance.plot(times, result.cov.sel(species="Z1", other="Z2"), color=GREEN)
    covariance.set(title="Z1 and Z2 exclude each other", xlabel="time", ylabel="Cov(Z1, Z2)", xlim=(0, 100))
    error = 1 - result.mean.sel(species="X2").to_numpy()
    area = np.concatenate([[0], np.cumsum((error[1:] + error[:-1]) / 2 * np.diff(times))])
    draw_mean(integrator, result, "Z1 - Z2", "E[Z1 - Z2]")
    integrator.plot(times, area, color=ORANGE, linestyle="--", label="integral of mu - theta E[X2]")
    integrator.set(title="The controller integrates the error", xlim=(0, 50))
    integrator.legend(frameon=False)

    tables: dict[str, Any] = {
        "-ode": {"time": times, "X2": twin},
        "-boundary": {"k": hopf["k"], "eta": hopf},
        "-spectra": {name: spectra[name] for name in ("frequency", "mean", "sem", "ode")},
        "-covariance": {"time": times, "Cov(Z1, Z2)": result.cov.sel(species="Z1", other="Z2")},
    }
    return Findings(
        "Noise steadies a loop whose rate equations oscillate", claims, figure, {"": result, "-grid": grid, **tables}
    )

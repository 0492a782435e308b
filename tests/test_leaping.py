"""Leaping against theory and against the exact method. It may be 1% off in a mean and 5% in a variance."""

import numpy as np
import pytest
from evidence import ALPHA, assert_same_bits, on_both, within_chance
from high_counts import MODELS, gene, mass_action
from models import everything, from_laws, living_cell, random_network, ring
from scipy import integrate, linalg, stats

import gpussa
from gpussa import Division, Event, ModelError, Network, Notice, Population, Reaction, SimulationError, Steps
from gpussa.engine.scheduling import driver

quiet = pytest.mark.filterwarnings("ignore:Leaps stepped over")


def leap(network, times, **request):
    return gpussa.simulate(network, times, **{"cells": 20_000, "seed": 1, "method": "leap", "backend": "cpu"} | request)


def is_near(result, mean, var, mean_error=0.0, var_error=0.0):
    """Within the promise, beside what chance allows. The errors are those of the expected values."""

    def excess(found, expected, share, error):
        return np.maximum(abs(found.to_numpy() - expected) - share * abs(expected), 0) / (error + 1e-9)

    own = np.sqrt(2 / result.cells) * var
    return within_chance(
        [
            excess(result.mean, mean, 0.01, np.hypot(result.sem.to_numpy(), mean_error)),
            excess(result.var, var, 0.05, np.hypot(own, var_error)),
        ]
    )


def agrees_with_exact(network, times, cells=1500, **request):
    exact = gpussa.simulate(network, times, cells=cells, seed=2, backend="cpu", **request)
    mean, var = exact.mean.to_numpy(), exact.var.to_numpy()
    return is_near(leap(network, times, cells=4 * cells, **request), mean, var, exact.sem, var * np.sqrt(2.5 / cells))


def gene_moments(transcription, times):
    """The closed equations for the means and the covariance of a linear network."""
    jacobian = np.array([[-0.5, 0], [4, -0.2]])

    def slope(_, y):
        (m, p), cov = y[:2], y[2:].reshape(2, 2)
        noise = np.diag([transcription + 0.5 * m, 4 * m + 0.2 * p])
        return [*(jacobian @ y[:2] + [transcription, 0]), *(jacobian @ cov + cov @ jacobian.T + noise).ravel()]

    y = integrate.solve_ivp(slope, (0, times[-1]), np.zeros(6), t_eval=times, rtol=1e-10, atol=1e-8).y.T
    return y[:, :2], y[:, [2, 5]]


@pytest.mark.parametrize("transcription", [500, 50_000])
def test_gene_expression_in_the_transient_and_at_the_end(transcription):
    times = [0.3, 1, 3, 10, 30, 100]
    result, (mean, var) = leap(gene(transcription), times, cells=50_000), gene_moments(transcription, times)
    assert (result.method, result.request["tolerance"]) == ("leap", 0.03)
    assert is_near(result, mean, var)
    assert not is_near(result, mean, var * 1.12)
    assert not is_near(result, mean * 1.02, var)


def test_a_smaller_tolerance_comes_closer():
    growth = mass_action({"X -> 2 X": 1}, X=10_000)
    errors = [
        abs(float(leap(growth, [10], tolerance=t).mean[0, 0]) / (1e4 * np.exp(10)) - 1) for t in (0.12, 0.06, 0.03)
    ]
    assert errors[2] < min(0.01, errors[1] / 2) < errors[0] / 4


def test_the_stiff_loop_and_its_notice():
    with pytest.warns(Notice, match="fast fluctuations of Z2\\."):
        result = leap(MODELS["The paper's loop at mu = 3000"][0], [50], record=["X2"])
    assert is_near(result, np.array([[3000]]), np.array([[11_040]]))


def test_a_slow_promoters_modes_and_weights():
    network, edges = MODELS["A slow promoter"][0], np.array([2300, 11_000, 19_500])
    result = leap(network, [100], record=[f"P < {edge}" for edge in edges], cells=40_000)
    expected = stats.beta(0.05, 0.1).cdf((edges - 2000) / 18_000)  # the Poisson noise about it is small
    assert within_chance((result.mean[0] - expected) / result.sem[0])


def test_an_epidemics_extinction_and_final_size():
    result = leap(MODELS["An epidemic in a million"][0], [200], keep=20_000)
    final = result.trajectories.sel(time=200)
    assert (final.sum("species") == 10**6).all()
    size = final.sel(species="R").to_numpy()
    assert stats.binomtest(int((size < 10**4).sum()), len(size), 1.5**-5).pvalue > ALPHA
    z = 0.582812  # the root of 1 - z = exp(-1.5 z)
    large = size[size >= 10**4]
    assert large.mean() == pytest.approx(1e6 * z, rel=0.001)
    assert large.var() == pytest.approx(1e6 * z * (1 - z) * (1 + 2.25 * (1 - z)) / (1 - 1.5 * (1 - z)) ** 2, rel=0.08)


def test_noise_about_an_oscillators_centre_is_not_damped():
    network = mass_action({"X -> 2 X": 1, "X + Y -> 2 Y": 1e-6, "Y ->": 1}, X=10**6, Y=10**6)
    drift, noise = np.array([[0.0, -1], [1, 0]]), 1e6 * np.array([[2.0, -1], [-1, 2]])
    cov = integrate.quad_vec(lambda t: linalg.expm(drift * t) @ noise @ linalg.expm(drift * t).T, 0, 30)[0]
    assert is_near(leap(network, [30]), np.full((1, 2), 1e6), cov.diagonal()[None])


def test_a_large_network_goes_through_tables():
    network = ring(90).replace(initial={f"A{i}": 50_000 * (i == 0) for i in range(90)})
    chance = stats.poisson(3).pmf(np.arange(8))[None]
    result = leap(network, [3], cells=1000, record=[f"A{i}" for i in range(8)])
    assert is_near(result, 50_000 * chance, 50_000 * chance * (1 - chance))


BIRTH_DEATH = Network([Reaction("-> X", rate="b"), Reaction("X ->", rate=1)], parameters={"b": 5000})


@pytest.mark.parametrize(
    ("network", "options"),
    [
        (BIRTH_DEATH, {"parameters": {"b": Steps({1.5: 0, 2.5: 9000})}}),
        (BIRTH_DEATH, {"division": Division(0.7)}),
        (BIRTH_DEATH, {"stop": "X >= 4000"}),
        (BIRTH_DEATH.replace(events=[Event("X > 3000", {"X": 100}), Event("time >= 2", {"b": 7000})]), {}),
        (from_laws("-> X @ 5000 * (1 + sin(3 * time))", "X -> @ X"), {}),
        (from_laws("-> X @ 3000 + 1e5 * exp(-((time - 2.5) / 0.01)^2)", "X -> @ X"), {}),
        (from_laws("-> X @ 9000 if rem(time, 1) < 0.1 else 2000", "X -> @ X"), {}),
        (from_laws("-> X @ 6000 if X < 2000 else 0", "X -> @ X"), {}),
        (from_laws("X -> @ 2000", "-> Y @ X", initial={"X": 5000}), {}),
        (mass_action({"2 A -> B": 1e-3, "B -> 2 A": 1, "A ->": 0.3}, A=5000), {}),
        (BIRTH_DEATH.replace(reactions=[*BIRTH_DEATH.reactions, Reaction("-> X", rate=3, burst=200, delay=0.5)]), {}),
        (BIRTH_DEATH.replace(rates={"b": "0.4 * b"}), {"division": Division(when="b >= 10000", halve=["b"])}),
    ],
)
def test_with_every_other_feature(network, options):
    assert agrees_with_exact(network, [0.5, 1.5, 2, 3, 4], **options)


@quiet
@pytest.mark.parametrize("seed", range(4))
def test_random_networks_at_high_counts(seed):
    rng, names = np.random.default_rng(seed), list("ABCD")
    rates = {f"-> {name}": rng.uniform(0, 3000) for name in names} | {f"{n} ->": rng.uniform(0.3, 2) for n in names}
    for _ in range(5):
        a, b, c = rng.choice(names, 3, replace=False)
        rates |= {f"{a} + {b} -> {c}": rng.uniform(0, 1e-3), f"{c} -> {a}": rng.uniform(0, 1)}
    assert agrees_with_exact(mass_action(rates, A=3000), [0.3, 1, 3], cells=1000)


def test_counts_stay_whole_and_conserved_on_their_way_to_zero():
    network = mass_action({"A + B -> C": 1e-3, "C -> D": 5}, A=100_000, B=60_000)
    result = leap(network, np.geomspace(1e-3, 10, 40), cells=300, keep=300, count_firings=True)
    a, b, c, d = np.moveaxis(result.trajectories.to_numpy(), -1, 0)
    assert result.trajectories.min() == 0
    assert ((a - b == 40_000) & (b + c + d == 60_000)).all()
    assert list(result.firings_by_reaction) == [300 * 60_000] * 2 == [result.firings / 2] * 2


def test_a_path_ignores_the_grid_and_the_end():
    fine, coarse = (leap(gene(500), times, cells=9, keep=9) for times in (np.arange(3001) / 100, [2.5, 17]))
    np.testing.assert_array_equal(coarse.trajectories, fine.trajectories.sel(time=[2.5, 17]))
    np.testing.assert_allclose(coarse.time_average, fine.time_average.sel(time=[2.5, 17]), rtol=0.03)


def test_rate_rules_with_no_closed_form():
    growth = Network([Reaction("-> X", propensity="3 * V")], parameters={"V": 0.1}, rates={"V": "V * (1 - V)"})
    with pytest.raises(ModelError, match="method='leap'"):
        gpussa.simulate(growth, [1])
    times = np.array([1.0, 3, 8])
    result, area = leap(growth, times, record=["X", "V"]), np.log(0.9 + 0.1 * np.exp(times))
    np.testing.assert_allclose(result.mean[:, 1], 1 / (1 + 9 * np.exp(-times)), rtol=1e-4)
    assert within_chance((result.mean[:, 0] - 3 * area) / result.sem[:, 0])
    np.testing.assert_allclose(leap(growth, [8], cells=20, stop="V >= 0.5").stop_time, np.log(9), rtol=1e-4)
    cells = Population(growth, cells=5, method="leap")
    cells.advance(3)
    np.testing.assert_allclose(cells.counts.sel(species="V"), 1 / (1 + 9 * np.exp(-3)), rtol=1e-4)
    with pytest.raises(SimulationError, match="rate rule for V cannot be integrated"):
        leap(growth.replace(reactions=[], rates={"V": "V^2"}), [20], cells=1)


def test_a_rate_rule_feels_the_noise_of_the_counts():
    network = BIRTH_DEATH.replace(parameters={"y": 0}, rates={"y": "X - y"})
    assert agrees_with_exact(network, [1, 4], cells=1000)


@quiet
@pytest.mark.parametrize("case", ["stiff", "tables", "everything", "living", "few"])
def test_the_same_bits_everywhere(cuda, cpu_variant, tmp_path, case):
    network, request = {
        "stiff": (MODELS["The paper's loop at mu = 3000"][0], {"times": np.linspace(0, 8, 400), "stop": "X2 > 3300"}),
        "tables": (ring(90).replace(initial={"A0": 10**5}), {"times": [1, 2], "count_firings": True}),
        "everything": everything(10),
        "living": living_cell(20),
        "few": (random_network(1), {"times": [1, 5]}),
    }[case]
    if case == "everything":
        request |= {"stop": "N >= 30", "sweep": {"k": [1, 3]}, "parameters": {"mu": Steps({0: 4000, 1.5: 5})}}
        network = network.replace(events=[Event("X2 >= 900", {"X2": "floor(X2 / 2)", "N": "N + 1"})])
        request |= {"histogram": {}, "times": [0.5, 1, 2]}
    request = {"cells": 40, "keep": 5, "seed": 1, "method": "leap"} | request
    result = on_both(network, **request)
    cpu_variant(lanes=4, budget=3000, most_cells=7, threads=2)
    assert_same_bits(gpussa.simulate(network, **request, checkpoint=tmp_path / "run"), result)
    result.save(tmp_path / "run.nc")
    assert gpussa.open_result(tmp_path / "run.nc").method == "leap"


def test_mistakes():
    for options, complaint in [
        ({"method": "tau"}, "not a method"),
        ({"tolerance": 0.01}, "exact method has no tolerance"),
        ({"method": "leap", "tolerance": 3}, "at most"),
        ({"method": "leap", "tolerance": 0}, "above 0"),
    ]:
        with pytest.raises(ModelError, match=complaint):
            gpussa.simulate(BIRTH_DEATH, [1], **options)
    with pytest.raises(ModelError, match="no single firings"):
        leap(BIRTH_DEATH, [1], cells=1).replay(cell=0)
    with pytest.raises(SimulationError, match="past the limit"):
        leap(mass_action({"X -> 2 X": 1}, X=100), [100], cells=1)
    with pytest.raises(SimulationError, match="has propensity -"):
        leap(from_laws("-> X @ 1e5 - 1e4 * time"), [20], cells=1)


def test_only_a_long_run_at_high_counts_suggests_leaping(monkeypatch):
    monkeypatch.setattr(driver, "ESTIMATE_SECONDS", 0)
    monkeypatch.setattr(driver, "LONG_SECONDS", -1)
    with pytest.warns(Notice, match="--method leap") as heard:
        assert gpussa.simulate(BIRTH_DEATH, [2], cells=2000, backend="cpu").method == "exact"
    assert len(heard) == 1
    gpussa.simulate(BIRTH_DEATH, [2], cells=2000, parameters={"b": 5}, backend="cpu")


@pytest.mark.parametrize("mean", [1e-9, 1e-3, 0.7, 9.99, 10, 37.3, 1e4, 1e9])
@pytest.mark.parametrize("trials", [None, 2e9, 3])
def test_the_tails_of_the_samplers(mean, trials):
    """For 3, there are three times as many trials as the mean."""
    trials = np.ceil(3 * mean) if trials == 3 else trials
    truth = stats.poisson(mean) if trials is None else stats.binom(int(trials), mean / trials)
    draw = "poisson(m)" if trials is None else "binomial(n, m / n)"
    cuts = {
        f"c{at}": float(truth.ppf(level)) for at, level in enumerate([1e-5, 1e-3, 0.05, 0.5, 0.95, 0.999, 1 - 1e-5])
    }
    events = [Event("time >= 0", {"x": draw})]
    network = Network([], parameters={"m": mean, "n": trials or 0, "x": 0} | cuts, events=events)
    result = gpussa.simulate(network, [1], cells=10**6, seed=3, record=[f"x > {cut}" for cut in cuts], backend="cpu")
    for share, cut in zip(result.mean[0].to_numpy(), cuts.values(), strict=True):
        assert stats.binomtest(round(share * 10**6), 10**6, truth.sf(cut)).pvalue > ALPHA / 168

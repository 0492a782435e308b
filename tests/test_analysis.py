"""The theorem, the controllers, the rate equations and spectra."""

import json
import math

import numpy as np
import pytest
from evidence import mean_agrees, within_chance
from models import from_laws
from scipy import optimize

import gpussa
from gpussa import Event, ModelError, Network, Reaction, SimulationError, Steps, antithetic, check, ode, simulate
from gpussa.paper.networks import antithetic_loop, gene_expression, hill_loop

PORTS = {"actuate": "X1", "measure": "X2"}


def plant_with(*laws, **options):
    plant = gene_expression()
    extra = [Reaction(equation, propensity=law) for equation, law in (text.split(" @ ") for text in laws)]
    return plant.replace(reactions=[*plant.reactions, *extra], **options)


@pytest.mark.parametrize(
    ("set_point", "verdict"),
    [(2, "impossible"), (3, "impossible"), (4, "undecided"), (4.5, "undecided"), (5, "guaranteed")],
)
def test_basal_transcription(set_point, verdict):
    report = check(plant_with("-> X1 @ 3"), **PORTS, set_point=set_point)
    assert (report.verdict, report.guaranteed_above, report.impossible_below) == (
        verdict,
        pytest.approx(4.5),
        pytest.approx(3),
    )
    assert repr(report).endswith(f"Verdict: {verdict}")
    assert "irreducible" in report._repr_html_()
    assert json.loads(report.to_json())["conditions"]["accessible"]["holds"] == (verdict == "guaranteed")


def test_the_best_c_may_lie_inside_its_range():
    """The bound is 3 k2 / (c (gamma1 - c)), which is least at c = gamma1 / 2. Slow rates must not upset the solver."""
    for unit in (1, 1e-10):
        plant = plant_with(f"-> X1 @ 3 * {unit}", parameters={"gamma1": unit, "gamma2": 4 * unit, "k2": 3 * unit})
        assert check(plant, **PORTS, set_point=1).guaranteed_above == pytest.approx(36)


def test_means_and_load():
    report = check(plant_with("-> X1 @ 3"), **PORTS, set_point=5, k=4, theta=2, costs=(1, 2, 3, 7))
    assert report.means == pytest.approx({"X1": 5 / 3, "X2": 5, "Z1": 2 / 4})
    assert report.load == pytest.approx(10 * 6 + 7 * 2)


def test_no_path_is_never_guaranteed():
    for set_point, verdict in ((1, "undecided"), (5, "impossible")):
        assert check(plant_with("-> X1 @ 3"), actuate="X2", measure="X1", set_point=set_point).verdict == verdict


@pytest.mark.parametrize(
    ("plant", "why"),
    [
        (plant_with("2 X2 -> @ X2 * (X2 - 1)"), "'2 X2 ->' is nonlinear"),
        (plant_with("X2 -> @ 1"), "'X2 ->' does not vanish"),
        (plant_with("2 X2 -> @ X2"), "does not vanish"),
        (plant_with("-> X1 @ 5 - X2"), "can be negative"),
        (plant_with("-> X1 @ 1 + sin(time)"), "depends on time"),
        (plant_with(events=[Event("X2 > 9", {"X2": 0})]), "event"),
        (plant_with("X2 -> 2 X2 @ 2 * X2"), "settle by themselves"),
        (plant_with("X2 -> Waste @ X2"), "never degraded"),
    ],
)
def test_what_the_theorem_does_not_cover_is_undecided(plant, why):
    report = check(plant, **PORTS, set_point=50)
    assert (report.verdict, report.means) == ("undecided", {})
    assert why in report.reason


@pytest.mark.parametrize(
    "plant",
    [
        plant_with("Off -> On @ Off", "On -> Off @ 3 * On", "On -> On + X1 @ 2 * S * On", initial={"Off": 1, "S": 2}),
        plant_with("-> On @ 1 - On", "On -> @ 3 * On", "S -> X1 @ 2 * S * On", initial={"S": 2}, constant=["S"]),
    ],
)
def test_a_two_state_promoter_and_a_constant_species(plant):
    report = check(plant, **PORTS, set_point=9)
    assert report.verdict == "guaranteed"
    assert [report.means[name] for name in ("On", "S", "Z1")] == pytest.approx([0.25, 2, 8])


@pytest.mark.parametrize("seed", range(4))
def test_random_guaranteed_plants_reach_the_predicted_means(seed):
    rng, names = np.random.default_rng(seed), ["X1", "Y", "X2"]
    equations = ["X1 -> X1 + Y", "Y -> X2", "X1 -> X2", "X2 -> Y", "-> X1", "-> Y"]
    rates = rng.uniform(0.2, 1.2, len(equations))
    plant = Network(
        [
            *(Reaction(e, rate=r) for e, r in zip(equations, rates, strict=True)),
            *(Reaction(f"{n} ->", rate=rng.uniform(1, 2)) for n in names),
        ]
    )
    k, set_point = rng.uniform(1.5, 3), 1.2 * check(plant, **PORTS, set_point=1).guaranteed_above
    report = check(plant, **PORTS, set_point=set_point, k=k, theta=0.5)
    result = simulate(antithetic(plant, **PORTS, mu=set_point / 2, theta=0.5, k=k), [150], cells=20_000, seed=seed)
    assert report.verdict == "guaranteed"
    assert mean_agrees(result, list(report.means), list(report.means.values()))
    assert not mean_agrees(result, "Z1", report.means["Z1"] * k)  # the formula as the paper prints it


REPRESSED = from_laws("X1 -> @ X1", "-> X2 @ 12 / (1 + X1)", "X2 -> @ X2")
BASAL = plant_with("-> X1 @ 6")


@pytest.mark.parametrize(
    ("plant", "options"),
    [
        (REPRESSED, {"gain": "negative"}),
        (BASAL, {"actuation": "degradation"}),
        (BASAL, {"actuation": "both"}),
        (gene_expression(), {"actuation": "both", "prefix": "c_"}),
        (REPRESSED, {"gain": "negative", "proportional": 0.2}),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_variants_hold_the_set_point(plant, options):
    assert mean_agrees(simulate(antithetic(plant, **PORTS, mu=3, **options), [150], cells=10_000, seed=1), "X2", 3)


@pytest.mark.parametrize("plant", [REPRESSED, BASAL])
def test_the_plain_motif_fails_where_a_variant_is_needed(plant):
    assert not mean_agrees(simulate(antithetic(plant, **PORTS, mu=3), [50], cells=1000, seed=1), "X2", 3)


def test_proportional_feedback_lowers_the_variance_and_keeps_the_mean():
    loop = antithetic(gene_expression(), **PORTS, mu=3, proportional=0)
    result = simulate(loop, [100], cells=20_000, seed=1, sweep={"kp": [0, 1.5]}, record=["X2", "(X2 - 3)^2"])
    assert mean_agrees(result, "X2", 3)
    variance, error = (array.isel(time=0, species=1).to_numpy() for array in (result.mean, result.sem))
    assert variance[0] - variance[1] > 5 * math.hypot(*error)


def test_dilution_leaks():
    loop = antithetic(gene_expression(), **PORTS, mu=3, dilution=0.2)
    result = simulate(loop, [60], cells=20_000, seed=1, record=["X2", "X2 + delta * (Z1 - Z2)"])
    assert mean_agrees(result, "X2 + delta * (Z1 - Z2)", 3)
    assert not mean_agrees(result, "X2", 3)


@pytest.mark.parametrize(("k2", "expected"), [(2, 2.9995), (3, 3.9317), (6, 6.1075)])
def test_the_hill_loops_master_equation(k2, expected):
    solution = gpussa.master_equation(hill_loop(), [np.inf], parameters={"k2": k2}, record="X2")
    assert solution.mean.item() == pytest.approx(expected, abs=5e-5)


def test_the_ode_of_a_dimer_uses_the_square():
    times = np.linspace(0, 4, 9)
    solution = ode(Network([Reaction("2 A ->", rate=3)]), times, initial={"A": 1.5})
    np.testing.assert_allclose(solution.squeeze(), 1.5 / (1 + 2 * 3 * 1.5 * times), rtol=1e-7)


def test_the_ode_honours_steps_pulses_events_and_stiffness():
    network = from_laws(
        "-> X @ b + (1e6 if time > 7 and time < 7 + 1e-6 else 0)",
        "-> F @ 1e9",
        "F -> @ 1e9 * F",
        parameters={"b": 1},
        events=[Event("X >= 2.5", {"X": 0, "N": "N + 1"})],
        rules={"total": "2.5 * N + X"},
        species=["total"],
    )
    solution = ode(network, [3, 6, 9], parameters={"b": Steps({4: 2})}, start=1)
    np.testing.assert_allclose(
        solution.sel(species=["total", "N", "F"]).T, [[2, 7, 14], [0, 2, 5], [1, 1, 1]], rtol=1e-6
    )


def test_an_exploding_ode_is_an_error():
    with pytest.raises(SimulationError, match="past time 1"):
        ode(from_laws("-> X @ X^2", initial={"X": 1}), [2])


NOISE = antithetic_loop(mu=1, k2=1, gamma1=1, k=5, eta=100)


def test_the_ode_oscillates_for_good_past_the_boundary():
    swings = np.ptp(ode(NOISE, np.arange(100, 300, 0.1)).sel(species="X2").to_numpy().reshape(4, -1), axis=1)
    assert swings.min() > 1
    assert np.ptp(swings) < 0.01
    steady = gpussa.equilibrium(NOISE)
    np.testing.assert_allclose(steady.state, [1, 1, 0.2, 0.05])
    np.testing.assert_allclose(steady.jacobian.sel(species="Z2"), [0, 1, -5, -20], atol=1e-6)
    assert not steady.stable
    assert gpussa.equilibrium(NOISE, parameters={"k": 1}).stable


@pytest.mark.parametrize(("mu", "gamma1", "k2"), [(1, 1, 1), (3, 3, 2)])
def test_the_stability_boundary_matches_routh_hurwitz(mu, gamma1, k2):
    def margin(k, eta):
        g, s = k * k2 / gamma1, gamma1 + 1
        p = g + eta * mu / g
        return p * s * (p + gamma1) * (p + 1) - eta * mu * (s + p) ** 2

    etas, values = [1, 60, 300, 1e4], {"mu": mu, "gamma1": gamma1, "k2": k2}
    found = gpussa.stability_boundary(NOISE, vary="k", between=(0.5, 12), sweep={"eta": etas}, parameters=values)
    np.testing.assert_allclose(
        found, [np.nan, *(optimize.brentq(margin, 0.5, 12, (eta,)) for eta in etas[1:])], rtol=1e-6
    )


def test_equilibria_respect_conservation_and_may_not_exist():
    steady = gpussa.equilibrium(from_laws("A + B -> C @ A * B", "C -> A + B @ C", initial={"A": 6, "B": 6}))
    np.testing.assert_allclose([*steady.state, *steady.eigenvalues], [2, 2, 4, -5], rtol=1e-8)
    with pytest.raises(ModelError, match="No equilibrium"):
        gpussa.equilibrium(from_laws("-> X @ 1"))


def test_the_spectrum_of_a_birth_death_process():
    """Sampled every dt, its autocovariance is (b / g) r^|n| with r = exp(-g dt)."""
    dt, network = 0.2, from_laws("-> X @ 10", "X -> @ 2 * X")
    result = simulate(network, np.arange(1100) * dt, cells=2000, keep=2000, seed=1)
    found = gpussa.spectrum(result, after=15.1).isel(frequency=slice(1, -1), species=0)

    def scores(g):
        r = math.exp(-g * dt)
        return (
            found["mean"]
            / (2 * dt * 5 * (1 - r * r) / (1 - 2 * r * np.cos(2 * np.pi * found["frequency"] * dt) + r * r))
            - 1
        ) * 2000**0.5

    assert within_chance(scores(2))
    assert not within_chance(scores(2.2))
    assert found["ode"].max() < 1e-12


def test_the_odes_spectrum_has_the_power_of_its_oscillation():
    times = np.arange(50, 200, 0.25)
    found = gpussa.spectrum(simulate(NOISE, times, cells=2, keep=2, seed=1, record=["X2"]))
    assert found["ode"].integrate("frequency").item() == pytest.approx(
        ode(NOISE, times).sel(species="X2").var().item(), rel=0.02
    )
    with pytest.raises(ModelError, match="keep="):
        gpussa.spectrum(simulate(NOISE, times, cells=2))

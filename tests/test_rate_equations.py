"""`ode`, `equilibrium` and `spectrum` against theory, and against our other methods on random networks."""

import math
import random
import warnings

import numpy as np
import pytest
from evidence import within_chance
from models import from_laws
from scipy import stats

import gpussa
from gpussa import Event, ModelError, Network, Notice, PerCell, Reaction, SimulationError, Steps, equilibrium, ode
from gpussa.analysis.discontinuities import Levels, levels_of
from gpussa.model.parser import parse

MODULATIONS = [
    "1",
    "(1 + sin({w} * time))",
    "(8 if rem(time, {t}) < 0.1 else 0)",
    "(30 if time > {t} and time < {t} + 0.05 else 0)",
    "(1 if sin({w} * time) > 0.9 else 0)",
    "floor(time / {t})",
    "k",
]


def random_linear_network(seed):
    rng = random.Random(seed)

    def modulated():
        return rng.choice(MODULATIONS).format(w=rng.randint(1, 5), t=round(rng.uniform(0.5, 4), 2))

    reactions = [f"-> {name} @ 3 * {modulated()}" for name in "AB"]
    for _ in range(4):
        a, b = rng.sample("ABC", 2)
        reactions.append(f"{a} -> {rng.choice(['', b, f'2 {b}'])} @ {rng.uniform(0.05, 0.3)} * {a} * {modulated()}")
    trigger = rng.choice(["time >= 2.5", "time > 1 and time < 1.001", "rem(time, 3) > 2", "sin(time) < -0.999"])
    events = [Event(trigger, {rng.choice("ABC"): "A + B + 2", "k": "k / 2"})]
    return from_laws(
        *reactions, parameters={"k": 1}, initial={"A": 5, "B": 5, "C": 5}, species=["A", "B", "C"], events=events
    )


@pytest.mark.parametrize("seed", range(12))
def test_ode_is_the_mean_of_a_linear_network(seed):
    network, times, steps = random_linear_network(seed), [2, 5, 7], {"k": Steps({1.5: 3, 4: 0.5})}
    cells = gpussa.simulate(network, times, cells=40_000, seed=seed, parameters=steps)
    solution, error = ode(network, times, parameters=steps), cells.sem + 1e-9
    assert within_chance((cells.mean - solution) / error)
    assert not within_chance((cells.mean - 1.02 * solution) / error)


@pytest.mark.parametrize("times", [[2400], np.linspace(0, 2400, 7)])
def test_short_pulses_on_any_grid(times):
    assert ode(from_laws("-> X @ 10 if rem(time, 24) < 0.5 else 0"), times)[-1, 0] == pytest.approx(500, 1e-7)


def test_a_pulse_whose_time_is_a_species():
    network = from_laws("-> X @ 10 if time > T and time < T + 1 else 0", initial={"T": 50}, constant=["T"])
    assert ode(network, [1000]).sel(species="X") == pytest.approx(10)


@pytest.mark.parametrize("trigger", ["X >= 120 and X <= 121", "X == 50", "abs(X - 77) < 0.01"])
def test_a_trigger_that_holds_only_briefly(trigger):
    assert ode(from_laws("-> X @ 1", events=[Event(trigger, {"N": "N + 1"})]), [1000]).sel(species="N") == 1


def test_a_reset_at_the_last_sample_comes_before_it():
    network = from_laws("-> X @ 1", events=[Event("X >= 1", {"X": 0, "N": "N + 1"})])
    for end in (1, 2, 3, 7):
        assert ode(network, [end], record=["N", "X"]).values[0] == pytest.approx([end, 0], abs=1e-13)


def test_a_root_is_not_lost_where_rounding_differs_from_call_to_call():
    """A solver's path is computed by BLAS, whose rounding depends on the place in an array."""
    levels = Levels(levels_of([parse("X > 0.7", "a trigger")], {"X"}, jumps=False))

    def path(times):
        return {"X": times - 1e-14 * (np.ptp(times) < 1e-14)}

    assert next(levels.changes({}, path, 0, 1)) == pytest.approx(0.7, abs=1e-14)


@pytest.mark.parametrize(("solve", "rising"), [(ode, "X"), (ode, "time"), (gpussa.master_equation, "time")])
def test_one_crossing_is_one_event_however_rounding_blurs_it(solve, rising):
    blurred = f"{rising} + 2e-16 * sin(1e17 * {rising})"
    events = [Event(f"{blurred} >= c", {"N": "N + 1"}), Event(f"{blurred} < c", {"N": "N + 10"}, at_start=False)]
    network = from_laws("-> X @ 1", events=events, parameters={"c": 1})
    for threshold in np.linspace(0.3, 0.9, 13):
        found = solve(network, [1], parameters={"c": threshold}, record=["N"])
        assert (found if solve is ode else found.mean).item() == pytest.approx(1)


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_accuracy_is_relative(size):
    found = ode(Network([Reaction("A ->", rate=1)]), [5], initial={"A": size})
    assert float(found[0, 0]) / size == pytest.approx(math.exp(-5), 1e-5)


def test_a_very_fast_equilibrium_does_not_drown_a_slow_decay():
    """A and B stay at 3 to 1, so their total decays at a quarter of B's rate."""
    network = from_laws("A -> B @ 1e13 * A", "B -> @ B", "B -> A @ 3e13 * B", initial={"A": 3000, "B": 1000})
    assert float(gpussa.ode(network, [8]).sum()) == pytest.approx(4000 * math.exp(-2), rel=1e-7)


def test_laws_that_switch_on_as_an_amount_passes_their_thresholds():
    levels = np.linspace(0.1, 0.9, 9)
    laws = [f"-> Z{at} @ 1 if X >= {level:.1f} else 0" for at, level in enumerate(levels)]
    found = ode(from_laws("-> X @ 1", "X -> @ X", *laws), [5], record=[f"Z{at}" for at in range(9)])
    np.testing.assert_allclose(found[0], 5 + np.log(1 - levels), rtol=1e-6)


def test_an_amount_that_is_pinned_to_a_threshold_is_an_error():
    with pytest.raises(SimulationError, match="back and forth") as raised:
        ode(from_laws("-> X @ 2 if X < 1 else 0", "X -> @ 1"), [3])
    assert raised.value.time == pytest.approx(1, abs=1e-3)


def test_a_species_that_runs_out():
    found = ode(from_laws("X -> @ X^0.5", initial={"X": 4}), [2, 4, 9])
    assert found.values.ravel() == pytest.approx([1, 0, 0], abs=1e-5)


def test_any_rate_rule_is_integrated():
    network = Network([], parameters={"x": 0.1}, rates={"x": "x * (1 - x)"})
    assert ode(network, [3]).sel(species="x") == pytest.approx(1 / (1 + 9 * math.exp(-3)), 1e-6)


@pytest.mark.parametrize(
    "network", [from_laws("-> X @ 10 / (1 + (X / 5)^4)"), from_laws("A -> B @ 1e6 * A", "B -> A @ 1e6 * B", "-> A @ 1")]
)
def test_no_equilibrium_is_invented(network):
    with pytest.raises((ModelError, SimulationError), match="equilibrium"):
        equilibrium(network)


def test_a_reaction_at_rate_zero_breaks_no_conservation_law():
    rates = {"A -> B": 2, "B -> A": 5, "A ->": 0}
    found = equilibrium(Network([Reaction(text, rate=k) for text, k in rates.items()], initial={"A": 100}))
    assert found.state.values == pytest.approx([500 / 7, 200 / 7])
    assert (found.stable, found.caveat) == (True, None)


def test_neutral_stability_is_said():
    network = from_laws("X -> 2 X @ a * X", "X + Y -> 2 Y @ 0.1 * X * Y", "Y -> @ d * Y", parameters={"a": 1.3, "d": 1})
    network = network.replace(initial={"X": 9, "Y": 12})
    with pytest.warns(Notice, match="neutral"):
        found = equilibrium(network)
    assert "neutral" in found.caveat
    assert found.stable is False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        assert gpussa.stability_boundary(network, vary="a", between=(0.5, 3), sweep={"d": [1, 2]}).isnull().all()


@pytest.mark.parametrize("fast", [1e12, 1e14])
def test_a_slow_mode_that_rounding_hides_is_said_to_be_hidden(fast):
    rates = {"-> A": 1, "A -> B": fast, "B -> A": 2 * fast, "B ->": 0.01}
    with pytest.warns(Notice, match="within rounding: beside rates of 3e"):
        found = gpussa.equilibrium(Network([Reaction(text, rate=rate) for text, rate in rates.items()]))
    assert found.state.values == pytest.approx([200, 100], rel=1e-6)


def test_a_boundary_does_not_depend_on_the_order_of_the_sweep():
    reactions = [Reaction("X -> 2 X", rate="b"), Reaction("X ->", rate="d"), Reaction("2 X -> X", rate=0.01)]
    network = Network(reactions, parameters={"b": 1, "d": 0.5}, initial={"X": 10})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        up, down = (
            gpussa.stability_boundary(network, vary="d", between=(0.1, 3), sweep={"b": b}) for b in ([1, 2], [2, 1])
        )
    assert up.equals(down.sortby("b"))


def test_an_equilibrium_on_a_kink():
    plant = from_laws("X -> @ X", "X -> X + Y @ X", "Y -> @ Y")
    loop = gpussa.antithetic(plant, actuate="X", measure="Y", mu=5, k=2.5, proportional=4)
    with pytest.warns(Notice, match="kink"):
        found = equilibrium(loop)
    assert found.stable
    assert ode(loop, [2000]).sel(species="Y") == pytest.approx(5, 1e-3)


@pytest.mark.parametrize("seed", range(15))
def test_equilibria_of_random_closed_networks(seed):
    """Every reaction keeps the number of molecules, and each species can be reached from every other."""
    rng = random.Random(seed)
    reactions = [Reaction(f"{a} -> {b}", rate=rng.uniform(0.1, 2)) for a, b in zip("ABCD", "BCDA", strict=True)]
    for a, b, c in (rng.sample("ABCD", 3) for _ in range(3)):
        reactions.append(Reaction(f"{a} + {b} -> {rng.choice([b, c])} + {c}", rate=rng.uniform(0.001, 0.05)))
    network = Network(reactions, initial={name: rng.randint(1, 40) for name in "ABCD"})
    found = equilibrium(network)
    assert float(found.state.sum()) == pytest.approx(sum(network.initial.values()))
    nearby = dict(found.state.to_series())
    nearby |= {"A": 0.99 * nearby["A"], "B": nearby["B"] + 0.01 * nearby["A"]}
    reached = ode(network, [500], initial=nearby).values[0]
    assert found.stable == (reached == pytest.approx(found.state.values, 1e-4))


def test_a_spectrum_holds_the_whole_variance():
    network = from_laws("-> X @ k", "X -> @ X", parameters={"k": 1})
    unequal = {"k": PerCell(stats.uniform(10, 60))}
    result = gpussa.simulate(network, np.linspace(20, 60, 401), cells=300, keep=300, seed=1, parameters=unequal)
    with pytest.warns(Notice, match="unequal"):
        density = gpussa.spectrum(result)["mean"].sel(species="X")
    assert np.trapezoid(density, density["frequency"]) == pytest.approx(float(result.trajectories.var()), 0.02)

"""The master equation against closed forms, and as an oracle for the simulator."""

import math
import signal
import threading
import tracemalloc
from contextlib import nullcontext

import numpy as np
import pandas
import pytest
from evidence import histogram_agrees, within_chance
from high_counts import gene, mass_action
from models import from_laws, random_network
from scipy import sparse, stats
from small_networks import TELEGRAPH, TOGGLE

import gpussa
from gpussa import Division, Event, ModelError, Network, Notice, PerCell, Reaction, SimulationError, Steps
from gpussa import master_equation as solve
from gpussa.master.loops import rows_of
from gpussa.master.series import DiscreteChain
from gpussa.paper.networks import antithetic_loop, hill_loop

BIRTH_DEATH = Network([Reaction("-> X", rate="r"), Reaction("X ->", rate=1)], parameters={"r": 20})


def distance(found, exact):
    """The sum of all probabilities' errors, those beyond the last count included."""
    counts = found["count"].to_numpy()
    return abs(found.to_numpy() - exact.pmf(counts)).sum() + exact.sf(counts[-1])


def as_distribution(probabilities):
    return stats.rv_discrete(values=(probabilities["count"], probabilities / probabilities.sum()))


def matches(solution, result, name):
    found = solution.probability(name)
    return all(
        histogram_agrees(cells, as_distribution(own)) for cells, own in zip(result.histogram[name], found, strict=True)
    )


CLOSED_FORMS = {
    "birth and death": (BIRTH_DEATH, lambda t: stats.poisson(20 * -math.expm1(-t))),
    "high counts": (BIRTH_DEATH.replace(parameters={"r": 3000}), lambda t: stats.poisson(3000 * -math.expm1(-t))),
    "decay": (mass_action({"X ->": 0.3}, X=200), lambda t: stats.binom(200, math.exp(-0.3 * t))),
    "growth": (mass_action({"X -> 2 X": 0.25}, X=1), lambda t: stats.geom(math.exp(-0.25 * t))),
    "a law in time": (from_laws("-> X @ 3 * (1 + sin(time))"), lambda t: stats.poisson(3 * (t + 1 - math.cos(t)))),
    "a short pulse": (
        from_laws("-> X @ 1 + (500 if rem(time, 4) > 3.99 else 0)"),
        lambda t: stats.poisson(t + 5 * (t // 4)),
    ),
    "stiff": (
        mass_action({"-> A": 5, "A -> X": 1e5, "X -> A": 1e5, "A ->": 1, "X ->": 1}),
        lambda t: stats.poisson(2.5 * (-math.expm1(-t) + math.expm1(-200_001 * t) / 200_001)),
    ),
}


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-9])
@pytest.mark.parametrize("case", CLOSED_FORMS)
def test_the_error_bounds_the_distance_to_a_closed_form(case, tolerance):
    (network, exact), times = CLOSED_FORMS[case], [0.1, 1, 5, 10]
    rounding_rules = (case, tolerance) == ("stiff", 1e-9)  # of 5 million firings
    with pytest.warns(Notice, match="rounding") if rounding_rules else nullcontext():
        solution = solve(network, times, tolerance=tolerance)
    for time, found, error in zip(times, solution.probability("X"), solution.error.values, strict=True):
        assert distance(found, exact(time)) <= error + 1e-11  # SciPy's own error
        assert error <= tolerance or rounding_rules
    assert distance(found, exact(10.3)) > 1e-6


def test_the_error_bounds_the_distance_in_three_stiff_dimensions(monkeypatch):
    """Each count is Poisson, and independent of the others."""
    allowed, sums = [], DiscreteChain.sums
    monkeypatch.setattr(DiscreteChain, "sums", lambda *args: allowed.extend(args[4:]) or sums(*args))
    rates = {"-> A": 8, "A ->": 1, "-> B": 12, "B ->": 2, "-> C": 1500, "C ->": 300}
    solution = solve(mass_action(rates), [1, 3])
    assert allowed  # so Chebyshev's polynomials were used
    for time, own in zip([1, 3], solution._snapshots, strict=True):
        exact = stats.poisson.pmf(own.states, -np.array([8, 6, 5]) * np.expm1(-np.array([1, 2, 300]) * time)).prod(
            axis=1
        )
        assert abs(own.probabilities - exact).sum() + 1 - exact.sum() <= own.error <= 1e-6


@pytest.mark.parametrize("size", [1, 7, 8, 9, 64, 1100])
def test_sums_of_steps_against_dense_matrices(size, monkeypatch):
    monkeypatch.setattr("gpussa.master.series._PRODUCTS_AT_ONCE", 100)  # so that the larger take several calls
    rng = np.random.default_rng(size)
    shares = sparse.csr_array(rng.random((size, size)) * (rng.random((size, size)) < 4 / size) / 8)
    (stays, first), (weights, tails) = rng.random((2, size)), rng.random((2, 5))
    chain = DiscreteChain(shares.indptr.astype(np.int64), shares.indices, shares.data, stays, rng.permutation(size))
    step, powers = shares.toarray() + np.diag(stays), [first]
    for _ in range(4):
        powers.append(step @ powers[-1])
    polynomials = np.array([np.pad(np.polynomial.chebyshev.cheb2poly(unit), (0, 4))[:5] for unit in np.eye(5)]) @ powers
    np.testing.assert_allclose(chain.sums(first, weights, tails)[:2], [weights @ powers, tails @ powers])
    np.testing.assert_allclose(
        chain.sums(first, weights, tails, 1e-9)[:2], [weights @ polynomials, tails @ polynomials], atol=1e-12
    )


@pytest.mark.parametrize("sizes", [(0, 5), (1, 50), (300, 300), (900, 7)])
def test_states_are_found_by_their_order(sizes):
    rng = np.random.default_rng(1)
    states, wanted = (np.unique(rng.integers(-1, 8, (size, 3), np.int32), axis=0) for size in sizes)
    rows = {tuple(state): row for row, state in enumerate(states)}
    assert list(rows_of(states, wanted)) == [rows.get(tuple(state), -1) for state in wanted]


def test_published_stationary_values():
    telegraph = solve(TELEGRAPH, [np.inf])
    found = telegraph.mean.sel(species="M"), telegraph.var.sel(species="M"), telegraph.probability("M")[0, 0]
    assert [value.item() for value in found] == pytest.approx([9.375, 47.04241, 0.1840027], rel=1e-6)
    assert solve(gene(50), [np.inf]).var.sel(species="P").item() == pytest.approx(13_428.57, rel=1e-5)
    assert "only an indicator" in repr(telegraph)


def test_the_papers_loop_at_rest_in_little_memory():
    solve(TELEGRAPH, [np.inf])
    tracemalloc.start()
    solution = solve(antithetic_loop(), [np.inf])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    found = solution.mean.sel(species="X2"), solution.var.sel(species="X2"), solution.probability("X2")[0, 0]
    assert [value.item() for value in found] == pytest.approx([3, 8.927, 0.2247], rel=2e-4)
    assert peak < 1000 * solution.states


def test_the_hill_loop_against_an_independent_solver(shared):
    expected = pandas.read_csv(shared / "reference" / "disturbance-hill.csv", index_col="time")
    solution = solve(hill_loop(), expected.index, parameters={"k2": Steps({25: 6})})
    np.testing.assert_allclose(solution.mean, expected.filter(like="-mean"), atol=1e-4)
    np.testing.assert_allclose(solution.std, expected.filter(like="-sd"), atol=2e-4)


def test_the_papers_loop_against_four_million_independent_cells(shared):
    expected = pandas.read_csv(shared / "reference" / "disturbance-antithetic.csv", index_col="time").loc[1:3]
    mean, error = expected.filter(like="-mean").to_numpy(), expected.filter(like="-sd").to_numpy() / 2000
    assert within_chance((solve(antithetic_loop(), expected.index).mean - mean) / error)
    assert not within_chance((solve(antithetic_loop(), [1], parameters={"mu": 3.03}).mean - mean[0]) / error[0])


def test_the_toggle_agrees_with_simulation():
    solution, result = solve(TOGGLE, [3]), gpussa.simulate(TOGGLE, [3], cells=4000, seed=1)
    assert within_chance((result.mean - solution.mean) / (solution.std / 4000**0.5))


@pytest.mark.parametrize("seed", range(12))
def test_simulation_matches_it_on_random_networks(seed):
    network, times = random_network(seed, species=3, reactions=6), [0.3, 1.5]
    solution = solve(network, times)
    result = gpussa.simulate(network, times, cells=40_000, seed=seed, histogram=dict.fromkeys(network.species, 80))
    assert all(matches(solution, result, name) for name in network.species)
    assert not all(matches(solve(network, [0.3, 1.3]), result, name) for name in network.species)


@pytest.mark.parametrize(
    ("network", "options"),
    [
        (BIRTH_DEATH, {"parameters": {"r": Steps({2: 5, 3.5: 30})}, "initial": {"X": 4}, "start": 0.5}),
        (BIRTH_DEATH, {"division": Division(1.5, age=0.5)}),
        (BIRTH_DEATH, {"stop": "X >= 22"}),
        (BIRTH_DEATH, {"stop": "X >= 22 and time > 3", "division": Division(2)}),
        (BIRTH_DEATH.replace(events=[Event("time >= 2", {"X": "binomial(X, 0.3)", "r": "r / 2"})]), {}),
        (
            BIRTH_DEATH.replace(
                events=[Event("rem(time, 1.5) > 1", {"X": "X + 7"}, delay=0.25, values_at_trigger=False)]
            ),
            {},
        ),
        (Network([Reaction("-> X", rate=2, burst="geometric(3)"), Reaction("2 X ->", rate=0.05)]), {}),
        (from_laws("-> X @ 20 / (1 + X * exp(-time))", "X -> @ X"), {}),
    ],
)
def test_it_keeps_the_conventions_of_simulate(network, options):
    times = [1, 2, 4]
    result = gpussa.simulate(network, times, cells=40_000, seed=1, histogram={"X": 90}, **options)
    solution = solve(network, times, **options)
    assert matches(solution, result, "X")
    assert not matches(solve(BIRTH_DEATH, times), result, "X")
    if "stop" in options:
        chance = solution.stopped[-1].item()
        assert within_chance((result.stop_time.count() / 40_000 - chance) / math.sqrt(chance * (1 - chance) / 40_000))


def test_stationary_bursts_and_conservation():
    bursts = Network([Reaction("-> X", rate=2, burst="geometric(3)"), Reaction("X ->", rate=1)])
    assert distance(solve(bursts, [np.inf]).probability("X")[0], stats.nbinom(2, 1 / 4)) < 1e-6
    closed = solve(mass_action({"A -> X": 2, "X -> A": 3}, A=40), [1, np.inf])
    assert distance(closed.probability("X")[1], stats.binom(40, 0.4)) < 1e-9
    assert closed.states <= 41
    joint = closed.probability("A", "X")[1]
    first, second = (joint[name] for name in joint.dims)
    assert joint.where(first + second == 40).sum() == pytest.approx(1)


@pytest.mark.parametrize("seed", range(6))
def test_the_stationary_distribution_is_the_limit_in_time(seed):
    network = random_network(seed, species=2, reactions=5)
    network = network.replace(reactions=[*network.reactions, *(Reaction(f"{x} ->", rate=1) for x in network.species)])
    early, late = solve(network, [2, 60]).probability("S0")
    limit = solve(network, [np.inf]).probability("S0")[0]
    assert distance(late, as_distribution(limit)) < 2e-6
    assert distance(early, as_distribution(limit)) > 1e-4


@pytest.mark.parametrize(
    ("rates", "mean"), [({"Y ->": 2e-5}, 25_000), ({"Y -> Y + X": 1e-4}, 5000)], ids=["decay", "one change twice"]
)
def test_a_stationary_distribution_at_the_end_of_a_long_zigzag(rates, mean):
    """X and Y are removed at one rate, so what makes and removes them otherwise must balance."""
    solution = solve(mass_action({"-> X": 1, "-> Y": 1.5, "X + Y ->": 1} | rates), [np.inf])
    assert solution.mean.sel(species="Y").item() == pytest.approx(mean, rel=1e-7)


def test_fast_reactions_do_not_hide_the_imbalance_of_a_slow_one():
    """One flux J goes round the cycle, so B = 100 J, A = B + J / 10,000, and C = D = J."""
    rates = {"A -> B": 1e4, "B -> A": 1e4, "B -> C": 0.01, "C -> D": 1, "D -> A": 1}
    found = solve(mass_action(rates, A=40), [np.inf]).mean.sel(species="C").item()
    assert found == pytest.approx(40 / 202.0001, rel=2e-6)


def test_iterations_that_do_not_converge_give_no_answer(monkeypatch):
    monkeypatch.setattr("gpussa.master.linear.bicgstab", lambda _, right, **__: (right, 1))
    with pytest.raises(SimulationError, match="do not converge"):
        solve(mass_action({"A -> B": 1, "B -> C": 2, "C -> D": 3, "D -> A": 4}, A=25), [np.inf])


def test_several_stationary_distributions_are_weighted_from_the_start():
    with pytest.warns(Notice, match="several stationary"):
        fixed = solve(mass_action({"A + B -> 2 A": 1, "A + B -> 2 B": 1}, A=3, B=7), [np.inf])
    np.testing.assert_allclose(fixed.probability("A")[0, [0, 10]], [0.7, 0.3])


def test_a_trap_near_the_start_is_not_missed():
    """From one founder, a line that is born at 2 and dies at 1 dies out with probability 1/2, and else gets to stay."""
    with pytest.warns(Notice, match="several stationary"):
        found = solve(from_laws("-> X @ 2 * X", "X -> @ X * max(1, X / 1000) * (X != 100)", initial={"X": 1}), [np.inf])
    assert found.probability("X")[0, 0].item() == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize(
    "rates",
    [
        {"-> X": 1},
        {"-> X": 2, "X -> 2 X": 1, "X ->": 1},
        {"-> X": 1, "-> Y": 1.5, "X + Y ->": 1},
        {"-> X": 1, "-> 3 Y": 1.5, "X + 3 Y ->": 1},
    ],
)
def test_no_stationary_distribution(rates):
    with pytest.raises(SimulationError, match="no stationary distribution"):
        solve(mass_action(rates), [np.inf], max_states=100_000)


def test_past_max_states_it_says_how_far_it_got():
    with pytest.raises(SimulationError, match=r"reached time [\d.]+.*Use simulate") as raised:
        solve(mass_action({"-> A": 50, "-> B": 50, "-> C": 50}), [100], max_states=50_000)
    assert 0 < raised.value.time < 100


def test_it_answers_ctrl_c():
    solve(BIRTH_DEATH, [1])
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        solve(antithetic_loop(), np.arange(1000.0), division=Division(0.7))


@pytest.mark.parametrize(
    ("network", "options", "complaint"),
    [
        (Network([Reaction("-> X", rate=1, delay=1)]), {}, "delay"),
        (BIRTH_DEATH.replace(rates={"r": 1}), {}, "rate rule for r"),
        (BIRTH_DEATH.replace(events=[Event("X > 3", {"X": 0})]), {}, "must not depend on counts"),
        (BIRTH_DEATH, {"parameters": {"r": PerCell([1, 2])}}, "differs between cells"),
        (BIRTH_DEATH, {"division": Division(when="X > 5")}, "division by a condition"),
        (BIRTH_DEATH, {"division": Division(1), "times": [np.inf]}, "stationary distribution under division"),
        (BIRTH_DEATH, {"times": [np.inf, 1]}, "times"),
        (BIRTH_DEATH, {"tolerance": 0}, "tolerance"),
        (BIRTH_DEATH, {"record": ["Y"]}, "Y"),
    ],
)
def test_refusals(network, options, complaint):
    with pytest.raises(ModelError, match=complaint):
        solve(network, **{"times": [1]} | options)


def test_a_negative_law_is_an_error():
    with pytest.raises(SimulationError, match="negative"):
        solve(from_laws("-> X @ 2.5 - X"), [5])


def test_a_solution_is_saved_plotted_and_repeated(tmp_path):
    solution = solve(TELEGRAPH, [1, 2, np.inf], record=["M", "M * On"], parameters={"r": Steps({1.5: 9})})
    solution.save(tmp_path / "p.nc")
    opened = gpussa.open_result(tmp_path / "p.nc")
    for other in (opened, solve(opened.network, **opened.request)):
        assert other.probability("M", "On").equals(solution.probability("M", "On"))
        assert other.var.equals(solution.var)
        assert other.error.equals(solution.error)
    result = gpussa.simulate(TELEGRAPH, [2], seed=1, histogram={"M": 40}, parameters={"r": Steps({1.5: 9})})
    (panel,) = opened.plot(kind="histogram", species=["M"], at={"time": 2}, result=result).axes
    np.testing.assert_allclose(panel.patches[0].get_data().values[:5], solution.probability("M")[1, :5])
    assert len(panel.get_legend_handles_labels()[1]) == 2
    assert opened.plot(kind="joint", species=["M", "On"]).axes[0].get_xlabel() == "M"


def test_the_command(command):
    table = command("solve antithetic_loop.ant --until 1 --points 2").stdout.splitlines()
    row = dict(zip(table[0].split(","), map(float, table[2].split(",")), strict=True))
    assert row["X2-mean"] == pytest.approx(solve(antithetic_loop(), [1]).mean.sel(species="X2").item(), abs=1e-5)
    gpussa.save(TELEGRAPH, "gene.ant")
    command("solve gene.ant --stationary --set r=30 -o p.nc --plot p.png")
    assert gpussa.open_result("p.nc").mean.sel(species="M").item() == pytest.approx(18.75)
    assert command("table p.nc --kind histogram").stdout.startswith("time,species,count,probability\ninf,")
    command("plot p.nc -o joint.png --kind joint --species M --species On")
    assert "--stationary" in command("solve gene.ant", fails=True).stderr

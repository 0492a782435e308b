"""What is saved reads back as the same model, and a net rate comes apart into its two known directions."""

import random
import warnings

import numpy as np
import pytest
from evidence import histogram_agrees
from scipy import stats

from gpussa import Event, Network, Notice, Reaction, load, loads, save, simulate
from gpussa.model.evaluation import evaluate
from gpussa.model.reaction import stochastic_law

NAMES = ["unit", "after", "default_compartment", "at", "species", "e", "avogadro", "in", "delay", "gamma", "end", "inf"]
FORMS = [
    *("({} + {})", "({} - {})", "({} * {})", "({} / {})", "({})^({})", "(-{})", "({}^2)^3", "(-3)^{}", "-{}^2"),
    *("min({}, {})", "rem({}, {})", "log({})", "log10({})", "({} if {} < {} else {})", "(not {})", "({} and {})"),
    *("({} > ({} > {}))", "({} or ({} and {}))", "2^-{}", "floor({})"),
]


def random_expression(rng, names, depth):
    if not depth:
        return rng.choice([*names, "2", "0.5", "1e-3", "3"])
    form = rng.choice(FORMS)
    return form.format(*(f"({random_expression(rng, names, rng.randrange(depth))})" for _ in range(form.count("{}"))))


@pytest.mark.filterwarnings("ignore::gpussa.errors.Notice")
@pytest.mark.parametrize("suffix", [".xml", ".ant"])
@pytest.mark.parametrize("seed", range(6))
def test_random_expressions_and_awkward_names(tmp_path, suffix, seed):
    rng = random.Random(seed)
    *names, made = rng.sample(NAMES, 4)
    rules = {f"y{at}": random_expression(rng, names, 4) for at in range(40)}
    values = dict(zip(names, [2, 3, 1.25], strict=True))
    network = Network([Reaction(f"-> {made}", rate=1)], parameters=values, rules=rules)
    save(network, tmp_path / f"model{suffix}")
    again = load(tmp_path / f"model{suffix}")
    expected, found = (
        [evaluate(one._quantity(name, name), one._start_values(0.0, {})) for name in rules] for one in (network, again)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-13)
    assert np.isfinite(expected).sum() > 20


@pytest.mark.parametrize("suffix", [".xml", ".ant"])
def test_growth_bursts_delays_and_draws_are_saved(tmp_path, suffix):
    network = Network(
        [
            Reaction("-> P", rate="V", burst="geometric(3)", delay="gamma(2, 0.5)", then="P ->"),
            Reaction("A -> B", rate=1, delay=2),
        ],
        parameters={"V": 1},
        initial={"A": "poisson(20)"},
        rates={"V": "0.1 * V"},
        events=[Event("B > 5", {"B": "binomial(B, 0.5)"}, delay="uniform(0, 1)")],
    )
    with pytest.warns(Notice, match="only gpussa reads"):
        save(network, tmp_path / f"model{suffix}")
    one, other = (simulate(n, [2, 6], cells=200, seed=1).mean for n in (network, load(tmp_path / f"model{suffix}")))
    assert one.equals(other.sel(species=one.species))


# Each is a law for A -> B, and its two directions.
ARRANGEMENTS = {
    "2 * A - 3 * B": ("2 * A", "3 * B"),
    "-3 * B + A * 2": ("2 * A", "3 * B"),
    "2 * (A - B / 4) * E / (1 + A + B)": ("2 * A * E / (1 + A + B)", "B * E / 2 / (1 + A + B)"),
    "2 * (A - B) + 3 * (A - B)": ("5 * A", "5 * B"),
    "E * (A - 2 * B) / (1 + A) + 7 * (A - B) / (2 + B)": (
        "E * A / (1 + A) + 7 * A / (2 + B)",
        "2 * E * B / (1 + A) + 7 * B / (2 + B)",
    ),
    "piecewise(A - B, E > 1, 0)": ("A", "B"),
    "piecewise(0, E > 9, 2 * (3 * (A - B) - B))": ("6 * A", "8 * B"),
    "-(B - (A - (B - A)))": ("2 * A", "2 * B"),
    "(A - B) / (1 + E) - (B - A) * E": ("A / (1 + E) + A * E", "B / (1 + E) + B * E"),
}


@pytest.mark.parametrize(("arrow", "split"), [("->", "marked"), ("=>", "all")])
@pytest.mark.parametrize("law", ARRANGEMENTS)
def test_a_net_rate_in_any_arrangement(law, arrow, split):
    with pytest.warns(Notice):
        network = loads(f"J: A {arrow} B; {law}; A = 5; B = 5; E = 3", split=split)
    state = dict(zip("AB", np.meshgrid(np.arange(6.0), np.arange(6.0)), strict=True)) | {"E": 3}
    assert [r.equation for r in network.reactions] == ["A -> B", "B -> A"]
    for reaction, expected in zip(network.reactions, ARRANGEMENTS[law], strict=True):
        known = evaluate(Reaction("A ->", propensity=expected)._given, state)
        np.testing.assert_allclose(evaluate(network._expand(stochastic_law(reaction), "J"), state), known, atol=1e-12)


@pytest.mark.parametrize(
    "reaction",
    [
        *("2 A -> 3 A; A * (A - 1) / 2", "3 A -> B; A * (A - 1) * (A - 2)", "A -> B; A * (5 - B)"),
        *("A -> B; A * (1 - exp(-time))", "-> A; piecewise(10 - A, A < 10, 0)", "2 A + B -> 3 A; B * (A^2 - A)"),
    ],
)
def test_a_one_way_law_is_never_split(reaction):
    assert len(loads(f"{reaction}; A = 1; B = 1", split="all").reactions) == 1


def test_a_split_law_has_the_right_noise():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        network = loads("A -> B; piecewise(A - B, time > 1, 0); A = 20; B = 0")
    counts = simulate(network, [20], cells=20_000, seed=1, histogram={"B": 20}).histogram["B"][0]
    assert histogram_agrees(counts, stats.binom(20, 0.5))
    assert not histogram_agrees(counts, stats.binom(20, 0.51))

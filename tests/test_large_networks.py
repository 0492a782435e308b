"""Factored networks, and many events or laws in time, against theory and against the plain algorithms."""

import random
from dataclasses import replace

import numpy as np
import pytest
from evidence import assert_poisson, assert_same_bits, mean_agrees, on_both, within_chance
from models import plan_of, random_network
from structures import clones, doses, laws_in_time

import gpussa
from gpussa import Division, Event, Network, Reaction, SimulationError, Steps, simulate
from gpussa.engine.lowering import alike_events, lower
from gpussa.engine.state.layout import ALL_LIMBS


def rule_based(seed, forms=40):
    """Forms that bind a ligand, dimerise with it and turn into each other, at rates made of many parameters."""
    rng = random.Random(seed)

    def rate():
        return rng.choice([rng.uniform(0, 0.2), *(f"{rng.randint(1, 9)} * k{rng.randrange(30)} / 30" for _ in "ab")])

    reactions = [Reaction("-> L", rate=20), Reaction("2 L -> F0", rate=0.01)]
    for at in range(forms):
        others = [f"F{rng.randrange(forms)}" for _ in range(7)]
        reactions += [Reaction(f"F{at} + L -> {other}", rate=rate()) for other in others[:2]]
        reactions += [Reaction(f"F{at} -> {other} + L", rate=rate()) for other in others[2:6]]
        reactions += [Reaction(f"F{at} -> {others[6]}", propensity=f"F{at} * {rate()} / (1 + L / 9)")]
    parameters = {f"k{at}": rng.uniform(0.1, 1) for at in range(30)}
    return Network(reactions, parameters=parameters, initial={f"F{at}": 3 for at in range(forms)})


def streams_agree(network, times, other=None, **request):
    new, old = (
        simulate(own, times, cells=3000, seed=stream, stream=stream, count_firings=True, **request)
        for stream, own in ((2, network), (1, other or network))
    )
    fired = new.firings_by_reaction + old.firings_by_reaction
    assert new.firings == new.firings_by_reaction.sum()
    shares = (new.firings_by_reaction - old.firings_by_reaction) / np.sqrt(3 * fired + 9)  # wider than Poisson
    return within_chance((new.mean - old.mean) / (np.hypot(new.sem, old.sem) + 1e-9)) and within_chance(shares)


@pytest.mark.parametrize("seed", range(3))
def test_a_factored_network_agrees_with_the_plain_tree(seed):
    network = rule_based(seed)
    plan = plan_of(network)
    assert len(plan.method.tree.groups) > 2
    assert plan.shaped_coefficients
    assert streams_agree(network, [0.3, 2], parameters={"k3": Steps({1: 5})}, division=Division(1.5))
    if not seed:
        assert not streams_agree(network, [0.3, 2], network.replace(parameters={"k0": 2}))


def test_any_laws_can_be_factored():
    assert streams_agree(random_network(3, 12, 200), [0.02, 0.2])


def test_a_factored_network_on_both_back_ends_with_delays_and_time(cuda):
    network = rule_based(0)
    extra = [Reaction("F1 -> F2", rate=1, delay=0.2), Reaction("-> L", propensity="5 * time")]
    result = on_both(network.replace(reactions=[*network.reactions, *extra]), [0.5, 1], count_firings=True, cells=20)
    assert result.request["stream"] == 2
    last = result.replay(cell=3).iloc[-1]
    assert list(last[2:]) == list(result.trajectories.sel(cell=3, time=1))


def test_a_negative_rate_is_not_hidden_in_a_sum():
    with pytest.raises(SimulationError, match="has propensity -"):
        simulate(rule_based(0), [1], parameters={"k3": -1e-3})


@pytest.mark.parametrize("n", [65, 300])
def test_clones_that_die_at_their_total(n):
    """Their total is itself a chain of births and deaths."""
    total = Network([Reaction("-> T", rate=n), Reaction("T ->", propensity="T^2 / 1000")])
    assert len(plan_of(clones(n)).method.tree.sums) == 1
    many, one = simulate(clones(n), [1, 6], seed=1, record=["total"]), simulate(total, [1, 6], seed=2)
    assert within_chance((many.mean.values - one.mean.values) / np.hypot(many.sem.values, one.sem.values))
    assert within_chance((many.var.values / one.var.values - 1) / np.sqrt(4 / 1000))


def test_many_laws_in_time(cuda):
    network = laws_in_time(80)
    network = network.replace(
        reactions=[*network.reactions, Reaction("X0 -> X0 + Y", propensity="X0 * (3 if time > 1 else 0)")]
    )
    assert not plan_of(network).method.unrolled
    on_both(network, [1, 2], cells=9, count_firings=True)
    result = simulate(network, [3], cells=40_000, seed=1, histogram={"X7": 9}, backend="cpu")

    def mean(t, phase):
        return 1 - np.exp(-t) + (np.sin(t + phase - np.pi / 4) - np.exp(-t) * np.sin(phase - np.pi / 4)) / np.sqrt(2)

    assert mean_agrees(result, [f"X{i}" for i in range(80)], mean(3, np.arange(1, 81)))
    assert mean_agrees(result, "Y", 6 * mean(np.linspace(1.0005, 2.9995, 2000), 1).mean())
    assert_poisson(result, "X7", mean(3, 8))
    with pytest.raises(SimulationError, match="has propensity -"):
        simulate(
            network.replace(reactions=[*network.reactions, Reaction("-> Y", propensity="cos(time)")]),
            [3],
            seed=1382415382129033271,
        )


def test_a_thousand_doses():
    given = np.arange(1000)
    mean = ((1 + given % 7) * np.exp((given + 1) / 8 - 125)).sum()
    assert mean_agrees(simulate(doses(1000), [125], seed=1), "X", mean)


@pytest.mark.parametrize("seed", range(3))
def test_events_in_a_table_give_the_bits_of_events_in_code(cuda, monkeypatch, seed):
    rng = random.Random(seed)

    def event():
        at = rng.choice([0, 1, 2, rng.uniform(0, 4)])
        trigger = rng.choice([f"time >= {at}", f"time > {at}", f"time < {at}", f"time >= T + {at}", f"X > {3 * at}"])
        sets = [{"Y": "X + 2", "T": "T + 0.25"}, {"X": rng.randint(0, 9)}]
        return Event(trigger, rng.choice(sets[: 1 if "X" in trigger else 2]))

    network = Network([Reaction("-> X", rate=4)], parameters={"T": 0.5}, events=[event() for _ in range(40)])
    assert plan_of(network).alike_events
    tabled = on_both(network, np.linspace(0, 5, 21))
    for module in (alike_events, lower):
        monkeypatch.setattr(module, "MOST_UNROLLED_ALIKE", 99)
    lower.lower.cache_clear()
    assert_same_bits(simulate(network, **tabled.request), tabled)
    lower.lower.cache_clear()


@pytest.mark.parametrize("scale", [1e-3, 1e-30, 1e40])
def test_real_sums_are_small_where_their_range_allows(tmp_path, scale):
    network, text = Network([Reaction("-> X", rate=3)]), f"{scale} * X"
    assert 8 * plan_of(network, [text]).observation.bins_offset < 200
    result = simulate(network, [1, 2], cells=500, keep=500, seed=1, record=[text], checkpoint=tmp_path / "run")
    np.testing.assert_allclose(result.var, result.trajectories.var("cell", ddof=1), rtol=1e-13)
    request = gpussa.engine.request.make_request(network, **result.request)
    wide = gpussa.runs.execution.execute(replace(request, limbs=ALL_LIMBS), gpussa.runs.execution.Machines())
    assert gpussa.engine.moments.statistics.summarise(*wide)["var"].tobytes() == result.var.to_numpy().tobytes()
    assert_same_bits(simulate(network, **result.request, checkpoint=tmp_path / "run"), result)

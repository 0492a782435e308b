"""Growth, delays, bursts and draws, against theory."""

import math
import pickle

import numpy as np
import pytest
from evidence import assert_poisson, assert_same_bits, histogram_agrees, mean_agrees, on_both, within_chance
from models import from_laws, living_cell, ring
from scipy import integrate, stats

import gpussa
from gpussa import Division, Event, ModelError, Network, Notice, Population, Reaction, SimulationError, simulate

MANY = {"cells": 50_000, "seed": 1}
GROWING = from_laws("-> X @ 5 * V", parameters={"V": 1}, rates={"V": "0.1 * V"})


def test_births_in_a_growing_volume():
    assert_poisson(simulate(GROWING, [5], histogram={"X": 70}, **MANY), "X", 50 * math.expm1(0.5))


def test_division_by_size_comes_at_the_exact_crossing():
    result = simulate(GROWING, [6, 8, 30], division=Division(when="V >= 2", halve=["V"]), **MANY)
    volumes = [math.exp(0.1 * (time % (10 * math.log(2)))) for time in (6, 8, 30)]
    assert result.mean.sel(species="V").values == pytest.approx(volumes, 1e-12)
    assert mean_agrees(result, "X", 25 + 50 * (volumes[1] - 1), time=8)
    assert simulate(GROWING, [30], stop="V > 3", cells=1).stop_time == pytest.approx(10 * math.log(3), 1e-14)


def test_a_continuous_protein_behind_a_telegraph_gene():
    """Its stationary law is a beta distribution."""
    network = from_laws("Off -> On @ 2 * Off", "On -> Off @ 3 * On", initial={"Off": 1}, rates={"P": "On - P"})
    protein = simulate(network, [30], cells=20_000, keep=20_000, seed=1).trajectories.sel(species="P").values.ravel()
    assert (
        stats.kstest(protein, stats.beta(2, 3).cdf).pvalue > 1e-4 > stats.kstest(protein, stats.beta(2.1, 3).cdf).pvalue
    )


@pytest.mark.parametrize(
    ("trigger", "count"), [("rem(time, 24) < 12", 5), ("sin(time) > 0.9999", 16), ("time^2 > 2", 1)]
)
def test_triggers_in_time(trigger, count):
    assert simulate(Network([], events=[Event(trigger, {"N": "N + 1"})]), [100], cells=1).mean == count


def test_one_crossing_is_one_event_however_rounding_blurs_it():
    blurred = "(V + 30) * (V + 1) / (V + 1) - 30"
    events = [Event(f"{blurred} > c", {"N": "N + 1"}), Event(f"{blurred} <= c", {"N": "N + 10"}, at_start=False)]
    network = from_laws("-> X @ 1", events=events, parameters={"c": 1, "V": 0}, rates={"V": 0.1})
    assert (simulate(network, [8], cells=1, seed=1, sweep={"c": np.linspace(0.2, 0.7, 50)}, record="N").mean == 1).all()


def test_a_rate_rule_with_no_closed_form_is_refused():
    with pytest.raises(ModelError, match=r"no closed form.*ode"):
        simulate(GROWING.replace(rates={"V": "V * (3 - V)"}), [1])


DELAYS = {
    "2.3": stats.uniform(2.3, 1e-12),
    "gamma(4, 0.5)": stats.gamma(4, scale=0.5),
    "uniform(1, 4)": stats.uniform(1, 3),
}


@pytest.mark.parametrize("delay", DELAYS)
def test_births_that_are_removed_after_a_delay(delay):
    network = Network([Reaction("-> N", rate=10, delay=delay, then="N ->")])
    result = simulate(network, [2, 9], histogram={"N": 60}, **MANY)
    for time in (2, 9):
        assert_poisson(result, "N", 10 * integrate.quad(DELAYS[delay].sf, 0, time, points=[1, 2.3, 4])[0], time=time)
    assert simulate(network, np.arange(37) / 4, **MANY).mean.sel(time=[2, 9]).equals(result.mean)


def test_bursts_that_are_removed_after_a_delay():
    network = Network([Reaction("-> N", rate=0.0282, burst="geometric(3.46)", delay=130, then="N ->")])
    counts = simulate(network, [130, 400], keep=50_000, **MANY).trajectories.values[..., 0]
    moments = np.concatenate([counts - 12.684, (counts - 12.684) ** 2 - 100.46], axis=1)
    assert within_chance(moments.mean(axis=0) / stats.sem(moments))
    assert not within_chance((moments.mean(axis=0)[2:] + 5) / stats.sem(moments)[2:])


def test_bursts_with_decay_are_negative_binomial():
    network = Network([Reaction("-> P", rate=2, burst="geometric(5)"), Reaction("P ->", rate=1)])
    counts = simulate(network, [20], histogram={"P": 90}, **MANY).histogram["P"][0]
    assert histogram_agrees(counts, stats.nbinom(2, 1 / 6))
    assert not histogram_agrees(counts, stats.nbinom(2, 1 / 6.15))


def test_what_is_pending_follows_a_daughter_by_chance():
    network = Network([Reaction("A -> B", rate=1e6, delay=1.5)], initial={"A": 40})
    counts = simulate(network, [1.9], division=Division(1), histogram={"B": 40}, **MANY).histogram["B"][0]
    assert histogram_agrees(counts, stats.binom(40, 0.5))


def test_a_delayed_change_that_cannot_happen_is_counted():
    network = Network(
        [Reaction("A -> N", rate=1e3, delay=1, then="N ->"), Reaction("N ->", rate=1e3)], initial={"A": 3}
    )
    with pytest.warns(Notice, match="30 delayed changes"):
        simulate(network, [2], cells=10)


def test_a_full_queue_is_an_error(monkeypatch):
    monkeypatch.setattr("gpussa.engine.scheduling.work.MAX_CAPACITY", 64)
    with pytest.raises(SimulationError, match="pending"):
        simulate(Network([Reaction("-> X", rate=100, delay=5)]), [2], cells=1)


def test_bioscrapes_annotation_gives_a_delay(tmp_path):
    gpussa.save(from_laws("A -> @ 1e3 * A", initial={"A": 5}, species=["A", "B"]), tmp_path / "plain.xml")
    note = "<DelayType>type=fixed reactants= products=B delay=2</DelayType>"
    note = f"<annotation><BioscrapeAnnotation>{note}</BioscrapeAnnotation></annotation><listOfReactants>"
    network = gpussa.loads((tmp_path / "plain.xml").read_text().replace("<listOfReactants>", note))
    assert simulate(network, [1.9, 2.1], seed=1).mean.sel(species="B").values.tolist() == [0, 5]


def test_halving_a_count_offers_a_draw():
    network = from_laws("X -> @ 0 * X", initial={"X": 21}, events=[Event("time > 1", {"X": "X / 2"})])
    with pytest.raises(SimulationError, match=r"binomial\(X, 0.5\)"):
        simulate(network, [2])


def test_each_call_is_a_draw_of_its_own():
    network = Network([], parameters={"p": "normal(0, 1) - normal(0, 1)", "q": 0})
    network = network.replace(events=[Event("time > 0", {"q": "normal(0, 1) - normal(0, 1)"})])
    result = simulate(network, [1], record=["p^2", "q^2"], **MANY)
    assert within_chance((result.mean - 2) / result.sem)
    with pytest.raises(ModelError, match="draw"):
        from_laws("-> X @ normal(5, 1)")


def test_everything_on_both_back_ends_and_in_any_batches(cuda, cpu_variant, tmp_path):
    network, request = living_cell()
    expected = on_both(network, **request)
    cpu_variant(lanes=4, most_cells=9, budget=3000, threads=2)
    assert_same_bits(simulate(network, **request), expected)
    simulate(network, **request | {"cells": 20}, checkpoint=tmp_path / "run")
    assert_same_bits(simulate(network, **request, checkpoint=tmp_path / "run"), expected)


def test_delays_beside_a_sum_tree(cuda):
    network = ring(70)
    network = network.replace(reactions=[*network.reactions, Reaction("-> A3", rate=9, burst=2, delay=0.5)])
    result = on_both(network, [1.5], record=["+".join(network.species)], cells=400)
    assert within_chance((result.mean - 718) / result.sem)


def test_a_population_keeps_its_queues():
    network, request = living_cell()
    cells = Population(network, cells=30, seed=5, division=request["division"])
    cells.advance(3)
    cells = pickle.loads(pickle.dumps(cells))
    cells.advance(9)
    expected = simulate(network, [9], cells=30, keep=30, seed=5, division=request["division"]).trajectories[:, 0]
    np.testing.assert_allclose(cells.counts, expected, rtol=1e-14)


def test_a_replay_is_the_cells_own_path():
    network, request = living_cell()
    result = simulate(network, **request | {"cells": 3, "keep": 3, "sweep": {}})
    logs = [result.replay(cell=cell) for cell in range(3)]
    for time, expected in zip(request["times"][2:], result.trajectories.sel(cell=2, species="P")[2:], strict=True):
        assert logs[2]["P"][logs[2]["time"] <= time].iloc[-1] == expected
    for reaction, count in result.firings_by_reaction.to_series().items():
        assert sum((log["reaction"] == reaction).sum() for log in logs) == count > 0


def test_a_failed_cell_can_be_replayed():
    with pytest.raises(SimulationError, match="replay") as caught:
        simulate(from_laws("-> X @ 2.5 - X"), [99], seed=1)
    assert caught.value.replay()["X"].tolist() == [1, 2, 3]

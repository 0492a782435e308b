"""The specification, the CPU and the CUDA source agree, however the work is divided."""

import re

import numpy as np
import pytest
import specification
from evidence import assert_same_bits, on_both
from models import everything, plan_of, random_network, ring

from gpussa import Division, Event, Reaction, Steps, simulate
from gpussa.engine.backends.cpu import jit
from gpussa.engine.backends.cpu.program import write_loop
from gpussa.paper.networks import antithetic_loop, hill_loop


def assert_specified(result, steps=(), **more):
    times = result.request["times"]
    expected = [
        specification.path(result.network, times, result.seed, cell, steps, **more)
        for cell in range(result.request["keep"])
    ]
    assert np.diff(expected, axis=1).any()
    np.testing.assert_array_equal(result.trajectories, expected)


@pytest.mark.parametrize("network", [antithetic_loop(), hill_loop()], ids=["antithetic", "hill"])
def test_the_papers_networks(cuda, network):
    result = on_both(network, np.linspace(0, 50, 501), parameters={"k2": Steps({0: 3, 25: 6})})
    assert_specified(result, [(25, "k2", 6)])


@pytest.mark.parametrize("seed", range(10))
def test_random_networks(cuda, seed):
    result = on_both(random_network(seed), np.geomspace(0.01, 10, 30), seed=seed, parameters={"k": Steps({4: 0.7})})
    assert_specified(result, [(4, "k", 0.7)])


@pytest.mark.parametrize("seed", range(4))
def test_events_division_and_stop(cuda, seed):
    events = [Event("S0 >= 5", {"S0": 0, "S1": "S1 + 2", "k": "k * 1.1"}), Event("S1 >= 4", {"S3": "S3 + S0 + 1"})]
    network, stop = random_network(seed).replace(events=events), "S3 >= 12 and S0 == 0 and S1 < 4"
    result = on_both(network, np.linspace(0, 10, 30), division=Division(1.25), stop=stop, keep=20)
    assert_specified(result, period=1.25, stop=stop)


@pytest.mark.parametrize("network", [ring(70), random_network(1, 40, 140), random_network(2, 90, 300)], ids="abc")
def test_large_networks_through_the_sum_tree(cuda, network):
    assert plan_of(network).method.tree
    assert_specified(on_both(network, np.linspace(0, 0.3, 7), cells=40, keep=2, stream=1))


def test_a_large_network_with_time_and_events(cuda):
    network = ring(70, events=[Event("A0 > 14", {"A0": 0})])
    network = network.replace(reactions=[*network.reactions, Reaction("-> A5", propensity="20 * time")])
    result = on_both(network, [0.5, 1], record=["A0", "A5", "A6 + A7"])
    assert result.mean.sel(species="A5", time=1) > 14


def test_every_feature_at_once(cuda):
    network, request = everything()
    result = on_both(network, **request)
    assert 0 < np.isfinite(result.stop_time).mean() < 1


@pytest.mark.parametrize(
    "variant",
    [{"lanes": 1}, {"lanes": 4, "most_cells": 37}, {"lanes": 16, "threads": 3}, {"budget": 1, "most_cells": 200}],
    ids=str,
)
@pytest.mark.parametrize("large", [False, True])
def test_lanes_batches_threads_and_pauses_change_nothing(cpu_variant, variant, large):
    network, request = (ring(70), {"times": [0.1, 0.2], "cells": 50, "keep": 3, "seed": 1}) if large else everything()
    expected = simulate(network, **request, backend="cpu", threads=1)
    cpu_variant(**variant)
    assert_same_bits(simulate(network, **request), expected)


def test_a_path_ignores_the_grid_the_end_and_the_number_of_cells():
    network, request = everything()
    request |= {"initial": None, "backend": "cpu"}
    fine = simulate(network, **request)
    coarse = simulate(network, **request | {"times": [1.5, 2, 6.5], "cells": 9})
    for name in ("trajectories", "time_average"):
        np.testing.assert_array_equal(getattr(coarse, name), getattr(fine, name).sel(time=[1.5, 2, 6.5]))


@pytest.mark.parametrize("times", [np.linspace(0, 9, 901), np.linspace(3, 9, 7), np.geomspace(1e-3, 9, 200), [9]])
def test_statistics_are_those_of_the_paths(times):
    """Kept cells record at every step, and the others only when the grid's arithmetic says so."""
    kept, unkept = (
        simulate(antithetic_loop(), times, cells=300, keep=keep, seed=2, covariance=True) for keep in (300, 0)
    )
    paths = kept.trajectories.to_numpy()
    np.testing.assert_array_equal(unkept.mean, paths.sum(axis=0) / 300)
    np.testing.assert_allclose(unkept.var, paths.var(axis=0, ddof=1), rtol=1e-12)
    np.testing.assert_allclose(unkept.cov[-1], np.cov(paths[:, -1].T), rtol=1e-12)


def test_neighbouring_seeds_and_sweep_points_share_no_stream():
    runs = [
        simulate(antithetic_loop(), [20], cells=200, keep=200, seed=s, sweep={"eta": [50, 50 + 1e-9]}) for s in (1, 2)
    ]
    averages = np.concatenate([run.time_average.sel(species="X2").to_numpy().ravel() for run in runs])
    assert len(set(averages.round(9))) == 800


def test_a_small_whole_power_has_the_same_bits_however_it_is_given():
    loop = hill_loop().replace(parameters={"n": 3})
    literal = loop.replace(reactions=[*loop.reactions[:-1], Reaction("-> X1", propensity="alpha * K^3 / (K^3 + X2^3)")])
    assert_same_bits(*(simulate(network, [10], cells=20, keep=20, seed=1) for network in (loop, literal)))


def test_rates_and_initial_counts_are_data():
    def key(rate):
        network = antithetic_loop(k2=rate)
        network = network.replace(reactions=[*network.reactions, Reaction("X1 ->", rate=rate)], initial={"X1": rate})
        return plan_of(network, network.species).key

    assert key(1) == key(2)


@pytest.mark.skipif(not jit.host().triple.startswith("x86_64"), reason="runs x86-64 code")
def test_a_processor_without_avx2_or_fma_gives_the_same_bits(cpu_variant):
    network, request = everything(20)
    expected = simulate(network, **request, backend="cpu")
    cpu_variant(processor=jit.Processor(jit.host().triple, "x86-64", ""), lanes=4)
    assert_same_bits(simulate(network, **request), expected)


@pytest.mark.parametrize(
    ("triple", "name", "features", "instruction"),
    [
        ("aarch64-unknown-linux-gnu", "generic", "+neon", r"fdiv\s+v\d+\.2d"),
        ("arm64-apple-darwin", "apple-m1", "", r"fdiv\.2d"),
        ("x86_64-unknown-linux-gnu", "x86-64", "", r"\sdivpd"),
        ("x86_64-unknown-linux-gnu", "skylake-avx512", "+avx512dq", r"vdivpd.*zmm"),
    ],
)
def test_the_loop_compiles_to_vectors_for_other_processors(triple, name, features, instruction):
    processor, network = jit.Processor(triple, name, features), everything()[0]
    text, _ = write_loop(plan_of(network, network.species, division=Division(1)), processor.vectors[1])
    assert re.search(instruction, jit.assembly(text, processor))

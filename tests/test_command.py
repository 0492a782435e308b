"""The gpussa command."""

import io
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from evidence import assert_same_bits, mean_agrees, within_chance
from scipy import stats

import gpussa
from gpussa import Division, PerCell, Steps, open_result, simulate
from gpussa.paper import EXPERIMENTS
from gpussa.paper.networks import antithetic_loop

PLANT = "gene_expression.ant --actuate X1 --measure X2"


def test_the_table_goes_to_standard_output_and_the_rest_does_not(command):
    outcome = command(f"run {PLANT} --set-point 3 --until 50 --points 501 --cells 1e2 --seed 1 --at 25:k2=6 --progress")
    table = np.loadtxt(io.StringIO(outcome.stdout), delimiter=",", skiprows=1)
    expected = simulate(antithetic_loop(), np.arange(501) / 10, cells=100, seed=1, parameters={"k2": Steps({25: 6})})
    np.testing.assert_array_equal(table, expected.to_pandas().reset_index())
    assert "seed 1" in outcome.stderr


def test_set_tunes_the_controller_and_keeps_the_set_point(command):
    command(f"run {PLANT} --set-point 4 --set theta=0.5 --set k=2 --until 80 --cells 5000 --seed 1 -o run.nc")
    assert mean_agrees(open_result("run.nc"), ["X2", "Z1"], [4, 2], time=80)


def test_a_clash_of_names_gets_a_prefix(command):
    outcome = command("run antithetic_loop.ant --actuate X1 --measure X2 --set-point 3 --set c_k=2 --until 1")
    assert "c_Z1-mean" in outcome.stdout
    assert "Notice: The model already has Z1" in outcome.stderr


def test_set_and_at_reach_counts_and_local_parameters(command):
    gpussa.save(gpussa.Network([gpussa.Reaction("A ->", rate="k", name="J")], parameters={"k": 9}), "decay.xml")
    local = '<listOfLocalParameters><localParameter id="k" value="5"/></listOfLocalParameters></kineticLaw>'
    Path("decay.xml").write_text(Path("decay.xml").read_text().replace("</kineticLaw>", local))
    outcome = command("run decay.xml --until 3 --points 4 --set J.k=0 --set A=4 --at 1:A=7 --at 2:J_k=1e9")
    assert outcome.stdout == "time,A-mean,A-sd\n0,4,0\n1,7,0\n2,7,0\n3,0,0\n"


def test_a_change_after_the_end_gets_a_notice(command):
    assert (
        "ends at 10, before --at changes k2 at 20" in command("run antithetic_loop.ant --until 10 --at 20:k2=1").stderr
    )
    assert "Notice" not in command("run antithetic_loop.ant --until 10 --at 10:k2=1").stderr


def test_every_population_option(command):
    command(
        "run antithetic_loop.ant --until 4 --points 5 --cells 20 --seed 1 --sweep k=1,2 --sweep eta=1:100:3:log "
        "--sweep X1=0:2:2 --per-cell 'mu=lognorm(0.3, scale=3)' --record X2 --record 'Z1 - Z2' --histogram 'X2 >= 1=1' "
        "--covariance --keep 2 --stop 'X2 >= 5' --division 2 --age 'uniform(0,2)' --unsplit Z1 -o run.nc --plot run.png"
    )
    expected = simulate(
        gpussa.load("antithetic_loop.ant"),
        np.arange(5),
        cells=20,
        seed=1,
        sweep={"k": [1, 2], "eta": [1, 10, 100], "X1": [0, 2]},
        parameters={"mu": PerCell(stats.lognorm(0.3, scale=3))},
        record=["X2", "Z1 - Z2"],
        histogram={"X2 >= 1": 1},
        covariance=True,
        keep=2,
        stop="X2 >= 5",
        division=Division(2, age=PerCell(stats.uniform(0, 2)), unsplit=["Z1"]),
    )
    assert_same_bits(open_result("run.nc"), expected)
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("absent.xml", "absent.xml: there is no such file"),
        ("antithetic_loop.ant --set gama1=2", "Did you mean 'gamma1'"),
        ("antithetic_loop.ant --set k", "NAME=VALUE"),
        ("antithetic_loop.ant --set k=0,5", "where a number should be"),
        ("antithetic_loop.ant --set k=1 --set k=2", "twice"),
        ("antithetic_loop.ant --at k=2", "TIME:NAME=VALUE"),
        ("antithetic_loop.ant -o nowhere/run.csv", "folder nowhere does not exist"),
        ("antithetic_loop.ant -o run.xlsx", r"\.nc .* \.csv"),
        ("antithetic_loop.ant --plot nowhere/run.png", "does not exist"),
        ("antithetic_loop.ant -o a.nc --checkpoint a.nc", "different files"),
        ("antithetic_loop.ant --cells 0", "1 or more"),
        ("antithetic_loop.ant --sweep k=0:1:5:log", "above 0"),
        ("antithetic_loop.ant --sweep k=1,2 --set k=1", "both swept and set"),
        ("antithetic_loop.ant --per-cell 'k=eval(1)'", "not a distribution"),
        ("antithetic_loop.ant --per-cell 'k=gamma()'", "It takes a, loc, scale"),
        ("antithetic_loop.ant --record X1,X2", "each expression by itself"),
        ("antithetic_loop.ant --age 1", "need --division"),
        ("antithetic_loop.ant --set k2=-1 --cells 1", "'translation' has propensity -1"),
        ("gene_expression.ant --actuate X1", "all of --actuate"),
        (f"{PLANT} --set-point 3 --set mu=1", "already sets mu"),
    ],
)
def test_a_mistake_gives_one_message_before_a_run_that_would_never_end(command, line, complaint):
    outcome = command(f"run {line} --until 1e15", fails=True)
    assert re.search(f"Error: .*{complaint}", outcome.stderr)
    assert not outcome.stdout


def test_check(command):
    assert command(f"check {PLANT} --set-point 3").stdout.endswith("Verdict: guaranteed\n")
    report = json.loads(command(f"check {PLANT} --set-point 3 --set k2=6 --k 2 --json").stdout)
    assert report["means"] == pytest.approx({"X1": 0.5, "X2": 3, "Z1": 0.75})


def test_info(command):
    assert re.search(r"cpu .*vector width \d+.*\ncuda +(not used: \w|device 0)", command("info").stdout)


# What each claim in words means. 4.5 is the variance of the constitutive gene, from theory.
WORDS = {
    "not small": (5**0.5, np.inf),  # more than a Poisson count with that mean has
    "oscillates": (1, np.inf),  # by more than the set point
    "near 2": (1.99, 2.01),
    "negative": (-np.inf, 0),
    "under 1": (0, 1),
    "below 3": (0, 3),
    "higher": (4.5, np.inf),
    "above 0": (0, np.inf),
}


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_each_experiment_bears_out_its_claims(command, name):
    printed = command(f"paper {name} -o figures").stdout
    expected, measured, error = np.array(re.findall(r" (\d+\.\d+) +(-?\d+\.\d+) +(\d+\.\d+)\n", printed), float).T
    assert within_chance((measured - expected) / error)
    assert not within_chance((measured - 1.1 * expected) / error)
    for words, value, *spread in re.findall(rf"  ({'|'.join(WORDS)}) +(-?\d+\.\d+) +(\d+\.\d+|-)\n", printed):
        low, high = WORDS[words]
        margin = 0 if spread == ["-"] else 4 * float(*spread)
        assert low + margin < float(value) < high - margin, words
    worded = [line for line in printed.splitlines() if re.search(r"  [a-z][a-z\d ]*? +-?\d+\.\d{4} +\S+$", line[30:])]
    assert all(
        any(f"  {words} " in line for words in WORDS) or len(re.findall(r"\d\.\d{4}", line)) > 2 for line in worded
    )
    manual = (Path(__file__).parents[1] / "docs" / "paper.md").read_text(encoding="utf-8")
    assert all(line in manual for line in printed.splitlines() if re.search(r"\d\.\d{4}$", line))
    assert {path.suffix for path in Path("figures").iterdir()} == {".png", ".csv"}


def test_the_disturbance_can_start_from_the_hill_controllers_own_k2(command):
    assert re.search(r"Hill.*before.* 2\.9995 ", command("paper --k2 2 --cells 10").stdout)


def test_help_loads_nothing_heavy():
    heavy = {"numpy", "llvmlite", "xarray", "importlib.metadata"}
    script = f"import sys, gpussa.cli.main; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"

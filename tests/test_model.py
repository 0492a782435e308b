"""Expressions, reactions, networks and requests: what they mean, and what they refuse."""

import contextlib
import math
import pickle

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from models import from_laws
from scipy import stats

import gpussa
from gpussa import Division, Event, ModelError, Network, PerCell, Reaction, Steps, simulate
from gpussa.model.evaluation import evaluate
from gpussa.model.expression import UNARY_FUNCTIONS
from gpussa.model.parser import parse
from gpussa.model.printer import text
from gpussa.paper.networks import antithetic_loop, gene_expression

VALUES = {
    "2 + 3 * 4 - 6 / 3 / 2": 13,
    "-2^2 + 2**-1 + 2^3^2": 508.5,
    "1 - (2 - 3) - -4": 6,
    "log(exp(2)) + sqrt(16) + abs(-1)": 7,
    "min(3, 1, 2) + max(.5, 1e-1) + pow(2, 3)": 9.5,
    "1 if 1 > 2 else 2 if 2 >= 2 and not 3 < 1 else 3": 2,
    "(1 < 2 < 2) + (0 or 5) + (2 != 3) * 10": 11,
    "rem(-7, 3) + floor(-0.5) + cos(pi)": -3,
}


@pytest.mark.parametrize("source", VALUES)
def test_the_meaning_of_expressions(source):
    assert evaluate(parse(source, "x"), {"pi": math.pi}) == pytest.approx(VALUES[source])
    assert simulate(from_laws("-> X @ 0"), [0], cells=1, record=[source]).mean.item() == pytest.approx(VALUES[source])


TOKENS = [
    "A",
    "k",
    "time",
    "not",
    "if",
    "else",
    "and",
    "or",
    "exp",
    "min",
    "1",
    "2.5e3",
    "1e999",
    "λ",
    "->",
    *"+-*/^()<>=, \n.$",
]
ANY_TEXT = st.text() | st.lists(st.sampled_from(TOKENS), max_size=14).map(" ".join)
EXPRESSIONS = st.recursive(
    st.sampled_from(["A", "k", "(not)", "0", "1", "2.5", "1e999"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "^", "<", "==", "and", "or"]), inner).map(" ".join),
        st.tuples(st.sampled_from(["", "-", "not ", "max", *UNARY_FUNCTIONS[:3]]), inner).map("{0[0]}({0[1]})".format),
        st.tuples(inner, inner, inner).map("({0[0]}) if ({0[1]}) else {0[2]}".format),
    ),
)


@given(ANY_TEXT | EXPRESSIONS)
@example("(" * 10**5)
@example("-" * 10**5 + "1")
@example("1" + "/A" * 10**5)
@example("A" + "^A" * 10**5)
@example("1" + " if A else 1" * 10**4)
@example("9" * 10**4)
@example("\ud800")
def test_any_law_gives_a_network_or_a_model_error(law):
    with contextlib.suppress(ModelError):
        network = Network([Reaction("A ->", propensity=law)], parameters={"k": 1}, events=[Event(law, {"A": law})])
        assert network.species == ("A",)


@given(ANY_TEXT | st.tuples(ANY_TEXT, ANY_TEXT).map("->".join))
@example("9" * 5000 + " A ->")
@example("999999 A ->")
@example(" " * 10**5 + "2 -> A")
def test_any_equation_gives_a_network_or_a_model_error(equation):
    with contextlib.suppress(ModelError):
        assert all(name.isidentifier() for name in Network([Reaction(equation, rate=1)]).species)


@given(EXPRESSIONS)
def test_printing_and_parsing_again_gives_the_same_tree(source):
    tree = parse(source, "x")
    assert parse(text(tree), "x") == tree


def test_mass_action_has_no_factor_of_a_half():
    laws = [
        Reaction("2 A ->", rate=3),
        Reaction("A + A ->", rate="1 + 2"),
        Reaction("2A -> ", propensity="3 * A * (A - 1)"),
    ]
    means = [simulate(Network([law], initial={"A": 9}), [0.01], seed=1).mean.item() for law in laws]
    assert means[0] == means[1] == means[2] < 9


def test_species_come_in_order_of_first_appearance():
    network = from_laws("B + A -> C @ M", "D -> A @ 1", initial={"M": 1, "A": 2}, events=[Event("A > 1", {"N": 1})])
    assert network.species == ("B", "A", "C", "D", "N", "M")


def test_before_the_first_step_the_networks_own_value_holds():
    network = from_laws("-> X @ 0", parameters={"k": 1})
    steps = Steps({2: 5, 4: 7})
    for start, expected in [(0, [1, 5, 5, 7]), (3, [5, 7, 7, 7])]:
        result = simulate(
            network, start + np.arange(1, 5.0) - (start > 0), start=start, parameters={"k": steps}, record="k"
        )
        assert result.mean.values.ravel().tolist() == expected


def test_a_network_is_an_immutable_value():
    loop = antithetic_loop()
    assert pickle.loads(pickle.dumps(loop)) == loop == antithetic_loop() != antithetic_loop(k=2)
    assert hash(loop) == hash(antithetic_loop())
    with pytest.raises(TypeError):
        loop.parameters["k"] = 2
    with pytest.raises(AttributeError):
        loop.species = ()


@pytest.mark.parametrize(
    ("build", "complaint"),
    [
        (lambda: from_laws("X -> @ gama * X", parameters={"gamma": 1}), "'gama'.*Did you mean 'gamma'"),
        (lambda: from_laws("X -> @ 1", initial={"X": -1}), "X is -1.*whole number"),
        (lambda: from_laws("X -> @ 1", initial={"X": 2.5}), "X is 2.5.*whole number"),
        (lambda: from_laws("X -> @ 1", initial={"X": 2**31}), "2,147,483,647"),
        (lambda: from_laws("X1 -> @ 1", initial={"X11": 1}), "'X11'.*Did you mean 'X1'"),
        (lambda: from_laws("X -> @ 1", parameters={"X": 1}), "both a parameter and a species"),
        (lambda: from_laws("X -> @ 1", parameters={"k": math.nan}), "k must be a number"),
        (lambda: from_laws("X -> @ a", parameters={"a": "b", "b": "a"}), "depend on each other"),
        (lambda: from_laws("X -> @ 1", rules={"X": 1}), "set by a rule"),
        (lambda: from_laws("time -> @ 1"), "'time' cannot name"),
        (lambda: from_laws("A <-> B @ 1"), "two reactions"),
        (lambda: from_laws("1.5 A -> @ 1"), "whole number and a species"),
        (lambda: from_laws("A -> @ 2 A"), r"write \* to multiply"),
        (lambda: from_laws("A -> @ ln(A)"), "natural logarithm is log"),
        (lambda: from_laws("A -> @ __import__('os')"), "where a number or a name should be"),
        (lambda: Network(["A -> B"]), r"list of Reaction"),
        (lambda: Network([]), "no species"),
        (lambda: Steps({}), "needs times and values"),
        (lambda: PerCell(stats.lognorm), "valid parameters"),
        (lambda: PerCell([[1, 2]]), "flat list"),
        (lambda: Division(0), "above 0"),
        (lambda: gpussa.antithetic(antithetic_loop(), actuate="X1", measure="X2", mu=1), "already has Z1.*prefix="),
        (lambda: gpussa.hill(gene_expression(), actuate="X", measure="X2", alpha=1, K=1), "'X'.*Did you mean"),
    ],
)
def test_a_bad_model_is_named_with_its_remedy(build, complaint):
    with pytest.raises(ModelError, match=complaint):
        build()


@pytest.mark.parametrize(
    ("request_", "complaint"),
    [
        ({"times": [0, 2, 1]}, "must increase, but 2 is followed by 1"),
        ({"times": []}, "one or more"),
        ({"times": 50}, "linspace"),
        ({"times": [0, math.inf]}, "finite"),
        ({"start": 2}, "Pass start=1"),
        ({"cells": 0}, "cells must be a whole number, 1 or more"),
        ({"cells": 2.5}, "cells must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"keep": 11}, "more than cells"),
        ({"threads": 0}, "threads must be"),
        ({"backend": "gpu"}, "'gpu'.*not a back end"),
        ({"parameters": {"k3": 1}}, "'k3'.*Did you mean"),
        ({"parameters": {"X1": 1}}, "initial="),
        ({"parameters": {"k": {0: 1}}}, "write Steps"),
        ({"parameters": {"k": [1, 2]}}, "PerCell.*sweep="),
        ({"parameters": {"k": PerCell([1, 2])}}, "2 values for 10 cells"),
        ({"initial": {"X1": 0.5}}, "X1 is 0.5"),
        ({"initial": {"X1": PerCell(stats.norm(9))}}, "X1 is .*whole number"),
        ({"sweep": {"k": [1, 2]}, "parameters": {"k": 1}}, "both swept and set"),
        ({"sweep": {"X1": [1, -1]}}, "X1 is -1"),
        ({"record": ["X3"]}, "'X3'"),
        ({"histogram": {"X2": 0}}, "last bin"),
        ({"stop": "X2 = 3"}, "Write == to compare"),
        ({"division": Division(1, age=2)}, "age from 0 to the period"),
        ({"division": Division(1, unsplit=["Z3"])}, "'Z3'"),
        ({"cells": 10**12, "keep": 10**12}, r"needs [\d,.]+ GB.*Keep fewer"),
        ({"cells": 10**13, "stop": "X2 > 1"}, r"needs 80,000\.0 GB"),
        ({"histogram": {"X2": 10**13}}, "GB.*histogram bins"),
        ({"sweep": dict.fromkeys(["k", "mu", "eta", "k2"], np.arange(2000))}, "GB.*sweep points"),
    ],
)
def test_a_bad_request_is_named_with_its_remedy(request_, complaint):
    with pytest.raises(ModelError, match=complaint):
        simulate(antithetic_loop(), **{"times": [1], "cells": 10} | request_)


def test_a_whole_law_given_as_a_rate_gets_a_notice():
    with pytest.warns(gpussa.Notice, match="multiplies by S again.*propensity="):
        Reaction("S -> P", rate="V * S / (K + S)")
    assert Reaction("S -> P", rate="V * E / (K + S)").rate  # a notice would be an error here


def test_the_usual_slips_get_the_right_advice():
    birth = Network([Reaction("-> X", rate="k")], parameters={"k": 1})
    with pytest.raises(ModelError, match="Did you mean 'cuda'"):
        gpussa.simulate(birth, [1], backend="gpu")
    with pytest.raises(ModelError, match="Did you mean 'time'"):
        Network([Reaction("-> X", propensity="1 + sin(t)")])
    with pytest.raises(ModelError, match=r"not np\.exp"):
        Reaction("-> X", propensity="np.exp(X)")
    with pytest.raises(TypeError, match=r"Network\.replace"):
        birth.parameters["k"] = 2

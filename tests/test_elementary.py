"""Our elementary functions against exact values, through the whole engine."""

import math

import mpmath
import numpy as np
import pytest
from evidence import on_both

from gpussa import Network, PerCell, simulate
from gpussa.model.expression import UNARY_FUNCTIONS

INF = math.inf
RNG = np.random.default_rng(1)
EDGES = [0.0, -0.0, 1.0, -1.0, 0.5, -0.5, 2.0, -2.0, 3.0, 5e-324, 2.0**-1022, 1e-300, 1.7e308, -1.7e308, INF, -INF]


def spread(low, high, size=600):
    return np.exp(RNG.uniform(math.log(low), math.log(high), size))


def signed(values):
    return values * RNG.choice([-1, 1], len(values))


NEAR_ONE = 1 + signed(spread(1e-16, 0.5))
POSITIVE = np.concatenate([spread(1e-320, 1e308), NEAR_ONE, spread(0.1, 10)])
WIDE, UNIT = (
    signed(np.append(spread(1e-10, 700), spread(0.1, 3))),
    signed(np.append(spread(1e-10, 1), 1 - spread(1e-15, 0.5))),
)
ANGLES = signed(np.concatenate([spread(1e-8, 1e12), np.arange(1, 200) * math.pi / 2]))
CASES = {
    "exp": (np.append(WIDE, [709.78, -708.5, -744.0]), 1.5),
    "log": (POSITIVE, 1.5),
    "log10": (POSITIVE, 1),
    **dict.fromkeys(("sin", "cos", "tan"), (ANGLES, 4)),
    **dict.fromkeys(("sinh", "cosh", "tanh"), (np.append(WIDE, 710.4), 4)),
    **dict.fromkeys(("atan", "asinh"), (signed(POSITIVE[POSITIVE > 1e-300]), 4)),
    **dict.fromkeys(("asin", "acos", "atanh"), (UNIT, 4)),
    "acosh": (1 + POSITIVE, 4),
    "factorial": (np.arange(171.0), 8),
}


def compute(text, x, y=None, run=simulate):
    values = {"x": PerCell(x), "y": 0 if y is None else PerCell(y)}
    network = Network([], species=["S"], parameters={"x": 0, "y": 0})
    result = run(network, [0], cells=len(x), keep=len(x), parameters=values, record=np.atleast_1d(text).tolist())
    return result.trajectories.to_numpy().squeeze()


def worst_ulps(computed, function, *arguments):
    with mpmath.workprec(200):
        exact = [function(*map(mpmath.mpf, args)) for args in zip(*arguments, strict=True)]
        return max(float(abs(mpmath.mpf(c) - e) / math.ulp(float(e))) for c, e in zip(computed, exact, strict=True))


@pytest.mark.parametrize("name", CASES)
def test_accuracy(name):
    x, ulps = CASES[name]
    assert worst_ulps(compute(f"{name}(x)", x), getattr(mpmath, name), x) <= ulps


def test_accuracy_of_pow():
    x = POSITIVE[POSITIVE != 1]
    y = RNG.uniform(-700, 700, len(x)) / np.log(x)
    assert worst_ulps(compute("x^y", x, y), mpmath.power, x, y) <= 2
    x, y = signed(spread(1e-3, 1e3)), RNG.integers(-9, 12, 600).astype(float)
    assert worst_ulps(compute("x^y", x, y), mpmath.power, x, y) <= 5


def test_whole_results_are_exact():
    x, y = np.array([(b, e) for b in (2, 3, 7, 10) for e in range(16)], float).T
    assert compute("x^y", x, y).tolist() == [int(b) ** int(e) for b, e in zip(x, y, strict=True)]
    assert compute("log10(x)", 10.0 ** np.arange(20)).tolist() == list(range(20))


def test_edge_cases():
    names = [name for name in UNARY_FUNCTIONS if name != "factorial"]
    x = np.array([*EDGES, 710, 711, -746])
    for name, computed in zip(names, compute([f"{name}(x)" for name in names], x).T, strict=True):
        with np.errstate(all="ignore"):
            expected = getattr(np, name)(x)
        if name in ("sin", "cos", "tan"):
            expected[abs(x) > 2**40] = np.nan  # refused, not approximated
        np.testing.assert_allclose(computed, expected, rtol=1e-15, atol=1e-323, err_msg=name)
    np.testing.assert_array_equal(compute("factorial(x)", [-1, 0.5, 171, 0]), [np.nan, np.nan, INF, 1])


def test_edge_cases_of_pow_and_rem():
    x, y = (grid.ravel() for grid in np.meshgrid(EDGES, [*EDGES, 9, -3, 0.1]))
    power, remainder = compute(["x^y", "rem(x, y)"], x, y).T
    with np.errstate(all="ignore"):
        expected = np.array([np.float64(a) ** np.float64(b) for a, b in zip(x, y, strict=True)])
        np.testing.assert_allclose(power, expected, rtol=1e-15, atol=1e-323)
        np.testing.assert_array_equal(remainder, np.where(abs(x / y) >= 2**53, np.nan, np.fmod(x, y)))


def test_nan_is_not_hidden_by_min_max_or_exp():
    texts = ["min(log(x), 1)", "min(1, log(x))", "max(log(x), 1)", "max(1, log(x))", "exp(log(x))", "2^log(x)"]
    assert np.isnan(compute(texts, [-1, -2])).all()


def test_the_gpu_gives_the_same_bits(cuda):
    x = np.concatenate([EDGES, WIDE, UNIT, POSITIVE])
    texts = [f"{name}(x)" for name in UNARY_FUNCTIONS] + ["x^y", "rem(x, y)"]
    assert np.isfinite(compute(texts, x, RNG.permutation(x), on_both)).any(axis=0).all()

"""Random draws in expressions, with the arguments of SBML's distrib package."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpussa.errors import ModelError
from gpussa.model.evaluation import evaluate
from gpussa.model.expression import DRAWS, ONE, Expr, apply, symbol, walk

WHOLE = ("bernoulli", "binomial", "geometric", "poisson")


def replace_draws(expr: Expr, replacement: Callable[[str, list[Expr]], Expr]) -> Expr:
    """Replace every call, the innermost and leftmost first. Equal calls are replaced separately."""
    if not expr.draws:
        return expr
    args = [replace_draws(arg, replacement) for arg in expr.args]
    return replacement(expr.op, args) if expr.op in DRAWS else apply(expr.op, *args)


def in_sbml_terms(expr: Expr) -> Expr:
    """SBML has no geometric distribution, but the whole part of an exponential is one."""

    def replacement(distribution: str, args: list[Expr]) -> Expr:
        if distribution != "geometric":
            return apply(distribution, *args)
        return apply("floor", apply("exponential", apply("log", ONE + ONE / args[0])))

    return replace_draws(expr, replacement)


def mean_of(expr: Expr) -> Expr | None:
    """The mean of a sum of plain draws, each times any factor, or None for anything else."""
    if not expr.draws:
        return expr
    if expr.op in WHOLE and expr.draws == 1 and len(expr.args) == DRAWS[expr.op][0]:
        return apply("mul", *expr.args)
    if expr.op in ("add", "mul", "neg"):  # separate draws are independent
        means = [mean for mean in map(mean_of, expr.args) if mean is not None]
        return apply(expr.op, *means) if len(means) == len(expr.args) else None
    return None


def scipy_form(distribution: str, args: list[Any]) -> Any:
    from scipy import stats

    first, second = args[0], args[DRAWS[distribution][0] - 1]
    forms: dict[str, Callable[[], Any]] = {
        "normal": lambda: stats.norm(first, second),
        "uniform": lambda: stats.uniform(first, second - first),
        "bernoulli": lambda: stats.bernoulli(first),
        "binomial": lambda: stats.binom(first, second),
        "cauchy": lambda: stats.cauchy(first, second),
        "chisquare": lambda: stats.chi2(first),
        "exponential": lambda: stats.expon(scale=1 / first),
        "gamma": lambda: stats.gamma(first, scale=second),
        "geometric": lambda: stats.geom(1 / (1 + first), loc=-1),
        "laplace": lambda: stats.laplace(first, second),
        "lognormal": lambda: stats.lognorm(second, scale=np.exp(first)),
        "poisson": lambda: stats.poisson(first),
        "rayleigh": lambda: stats.rayleigh(scale=first),
    }
    return forms[distribution]()


def quantile(distribution: str, args: list[Any], level: Any) -> Any:
    """A draw from a uniform `level`, or NaN for arguments that give no distribution."""
    with np.errstate(all="ignore"):
        form, limits = scipy_form(distribution, args), args[DRAWS[distribution][0] :]
        if not limits:
            found = form.ppf(level)
        else:
            below = np.ceil(limits[0]) - 1 if distribution in WHOLE else limits[0]
            low, high = form.cdf(below), form.cdf(limits[1])
            # An upper tail is taken from its own end, where its small probabilities keep their digits.
            upper = form.isf(form.sf(below) + level * (form.sf(limits[1]) - form.sf(below)))
            found = np.where(low > 0.5, upper, form.ppf(low + level * (high - low)))
            found = np.where((found >= limits[0]) & (found <= limits[1]), found, np.nan)
        if distribution in ("normal", "lognormal", "uniform") and not limits:  # SciPy wants some width
            width = args[1] - args[0] if distribution == "uniform" else args[1]
            found = np.where(width == 0, np.exp(args[0]) if distribution == "lognormal" else args[0], found)
        return np.where(args[0] == 0, 0.0, found) if distribution == "geometric" else found


def evaluate_with_draws(expr: Expr, values: Mapping[str, Any], name: str, levels: Callable[[str], Any] | None) -> Any:
    drawn: dict[str, Any] = {}

    def replacement(distribution: str, args: list[Expr]) -> Expr:
        assert levels is not None
        key = f"draw {len(drawn)} of {name}"
        drawn[key] = quantile(distribution, [evaluate(arg, {**values, **drawn}) for arg in args], levels(key))
        return symbol(key)

    plain = replace_draws(expr, replacement)
    return evaluate(plain, {**values, **drawn} if drawn else values)


def require_no_draw(expr: Expr, owner: str) -> None:
    if expr.draws:
        distribution = next(node.op for node in walk([expr]) if node.op in DRAWS)
        raise ModelError(
            f"{owner} draws from {distribution}(), but a law, rule, trigger or reported value has no moment at which "
            "to draw. Let a start value or an event draw it into a parameter, and use that."
        )

"""Rate rules with a closed form between firings: dV/dt = a + b V."""

from typing import NamedTuple

from gpussa.model.algebra import affine
from gpussa.model.expression import ZERO, Expr
from gpussa.model.network import Network
from gpussa.model.timing import find_switches


class LinearRate(NamedTuple):
    a: Expr
    b: Expr
    switches: tuple[Expr, ...]


def linear_rate(network: Network, name: str) -> LinearRate | None:
    """None unless a and b change only at firings and instants."""
    switched = find_switches(network._slopes[name])
    form = affine(switched.expr, {name}, in_pieces=True)
    if form is None:
        return None
    rate = LinearRate(form[""], form.get(name, ZERO), switched.switches)
    smooth = {"time", *network.rates}
    return rate if all(part.names.isdisjoint(smooth) for part in (rate.a, rate.b, *rate.switches)) else None

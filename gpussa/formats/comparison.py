"""Whether two networks say the same, to the 15 digits that Antimony keeps."""

from collections.abc import Iterator

import numpy as np

from gpussa.formats.probes import uniforms
from gpussa.model.draws import replace_draws
from gpussa.model.evaluation import evaluate
from gpussa.model.expression import DRAWS, Expr, fold, number, rebuild, total
from gpussa.model.network import Network
from gpussa.model.parser import parse


def first_difference(one: Network, other: Network) -> str | None:
    ours, theirs = dict(_parts(one)), dict(_parts(other))
    for name in ours | theirs:
        a, b = ours.get(name), theirs.get(name)
        if a != b and not (isinstance(a, Expr) and isinstance(b, Expr) and _agree(a, b)):
            return name
    return None


def _parts(network: Network) -> Iterator[tuple[str, object]]:
    yield "the list of species", (network.species, network.constant)
    for kind in ("initial", "parameters", "rules", "rates"):
        yield from ((f"{name} in {kind}", parse(value, name)) for name, value in getattr(network, kind).items())
    for at, reaction in enumerate(network.reactions, 1):
        yield f"reaction {at}", (reaction._sides, reaction._then, reaction.burst, reaction.delay)
        yield f"the law of reaction {at}", reaction._given
    for at, event in enumerate((event for event in network.events if event.assignments), 1):
        yield f"event {at}", (event.at_start, event.persistent, event.values_at_trigger)
        parts = {"its trigger": event._trigger, "its priority": event._priority, "its delay": event._delay}
        yield from ((f"{name} in event {at}", value) for name, value in (parts | event._assignments).items())


def _agree(a: Expr, b: Expr) -> bool:
    def shortened(node: Expr, args: list[Expr]) -> Expr:
        return number(float(f"{node.value:.15g}")) if node.op == "number" else rebuild(node, args)

    def steady(distribution: str, args: list[Expr]) -> Expr:
        return total([number(list(DRAWS).index(distribution)), *(number(at + 2) * arg for at, arg in enumerate(args))])

    values = {name: 8 * uniforms(name)[:64] for name in a.names | b.names}
    values = {name: np.where(np.arange(64) < 32, np.floor(value), value - 2) for name, value in values.items()}
    first, second = (evaluate(replace_draws(fold(expr, shortened), steady), values) for expr in (a, b))
    with np.errstate(invalid="ignore"):
        return bool(np.allclose(first, second, rtol=1e-9, atol=1e-300, equal_nan=True))

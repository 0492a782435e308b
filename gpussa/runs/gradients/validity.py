"""Where a parameter acts, and so whether the likelihood ratio gives derivatives by it."""

from collections.abc import Iterable, Set

from gpussa.engine.lowering.plan import Direction
from gpussa.engine.request import Request
from gpussa.errors import ModelError
from gpussa.model.calculus import derivative
from gpussa.model.expression import LOGIC, ONE, Expr, product, total, walk
from gpussa.model.names import excerpt, name_list
from gpussa.model.network import Network
from gpussa.model.reaction import stochastic_law
from gpussa.model.settings import Steps, require_settable
from gpussa.model.timing import find_switches

_JUMPING = {*LOGIC, "floor", "ceil", "rem", "factorial"}


def check_sensitivity(network: Network, wanted: object) -> tuple[str, ...]:
    names = () if wanted is None else tuple(map(network._name, name_list(wanted, "sensitivity")))
    for name in names:
        if name in network.initial:
            raise ModelError(
                f"sensitivity takes parameters, and {name} is a species. For its initial count, give that as a "
                f"parameter, as in initial={{'{name}': '{name}0'}}."
            )
        require_settable(network, name, network.parameters, "sensitivity", "a parameter of the network")
    if len(set(names)) < len(names):
        raise ModelError(f"sensitivity must list each parameter once, not {excerpt(wanted)}.")
    return names


def followers(request: Request, name: str) -> dict[str, Expr]:
    """`name` and all whose start values follow it, with the derivative of each by it."""
    found = {name: ONE}
    for other, formula in request.network._starts.items():
        if other not in (name, *request.settings, *request.sweep) and formula.names & found.keys():
            found[other] = along(formula, found.items())
    return found


def along(expr: Expr, direction: Iterable[tuple[str, Expr]]) -> Expr:
    return total(product([derivative(expr, name), by]) for name, by in direction if name in expr.names)


def changed_in_cells(request: Request) -> set[str]:
    """By anything but a reaction or a schedule."""
    network, halved = request.network, request.division.halve if request.division else ()
    return {*network.rates, *halved, *(name for event in network.events for name in event.assignments)}


def laws_of(network: Network) -> list[Expr]:
    return [network._expand(stochastic_law(reaction), reaction.label) for reaction in network.reactions]


def beside_laws(request: Request) -> list[Expr]:
    """All else that decides a path, after its start."""
    network, structure = request.network, request.structure
    parts = [part for reaction in network.reactions for part in (reaction._burst, reaction._delay)]
    parts += [p for e in network.events for p in (e._trigger, e._priority, e._delay, *e._assignments.values())]
    parts += [*network._slopes.values(), structure.stop, structure.division.when if structure.division else None]
    return [network._expand(part, "The network") for part in parts if part]


def jumps_in(exprs: Iterable[Expr], names: Set[str]) -> list[Expr]:
    """The parts that can jump as one of `names` moves."""
    nodes = walk(exprs, lambda node: node.names.isdisjoint(names))
    tests = (
        part
        for node in nodes
        for part in (node.args[1::2] if node.op == "piecewise" else [node] * (node.op in _JUMPING))
    )
    return [part for part in tests if part.names & names]


def score_direction(request: Request, name: str) -> Direction | None:
    """None where the parameter does more than scale laws that stay fixed between firings and instants."""
    network, structure, direction = request.network, request.structure, followers(request, name)
    moved, laws = direction.keys(), laws_of(network)
    starts = [network._starts[other] for other in moved if other != name]
    stepped = {other for other, setting in request.settings.items() if isinstance(setting, Steps)}
    unsteady = {*changed_in_cells(request), *network.initial, "time"}
    smooth, drifting = {"time", *network.rates}, network.rates.keys()
    invalid = (
        request.method != "exact"
        or moved & unsteady
        or any(start.draws or start.names & (unsteady | stepped) for start in starts)
        or any(expr.names & moved for expr in (*beside_laws(request), *structure.histograms))
        or jumps_in([*laws, *starts, *structure.record], {*moved})
        or any(law.names & moved and find_switches(law, drifting).expr.names & smooth for law in laws)
    )
    return None if invalid else tuple(direction.items())

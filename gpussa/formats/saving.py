"""What both writers share: identifiers that any tool accepts, and laws that mean the same there."""

import re
from collections.abc import Container

from gpussa.model.algebra import vanishes_below
from gpussa.model.draws import in_sbml_terms
from gpussa.model.expression import LOGIC, ONE, ZERO, Expr, apply, choose, fold, number, symbol
from gpussa.model.names import unused_name
from gpussa.model.network import Network
from gpussa.model.reaction import Reaction, stochastic_law

MODEL_ID = "gpussa_network"


def _spelled(name: str) -> str:
    spelled = re.sub(r"[^A-Za-z0-9_]", lambda match: "_" if match[0].isascii() else f"u{ord(match[0]):04x}", name)
    return f"_{spelled}" if spelled[0].isdigit() else spelled


def is_id_for(identifier: str, name: str) -> bool:
    """Whether a name in one of our files is what its identifier stands in for, and not a label."""
    return name.isidentifier() and re.fullmatch(_spelled(name) + "_*", identifier) is not None


class Saved:
    def __init__(self, network: Network, reserved: Container[str] = ()) -> None:
        self.network, self._reserved = network, reserved
        names = dict.fromkeys([*network.species, *network.parameters, *network.rules])
        self._taken = {MODEL_ID, *names}
        self.ids = {
            name: name if name.isascii() and name != MODEL_ID and name not in reserved else self.new_id(name)
            for name in names
        }
        self.reactions = {self.new_id(r.name or f"R{at}"): r for at, r in enumerate(network.reactions, 1)}
        self.events = {self.new_id(event.name or f"E{at}"): event for at, event in enumerate(network.events, 1)}

    def new_id(self, wanted: str) -> str:
        spelled = _spelled(wanted)
        self._taken.add(chosen := unused_name(spelled + "_" * (spelled in self._reserved), self._taken))
        return chosen

    def shown(self, name: str) -> str:
        """Its label, unless the name itself has to be kept there."""
        label = self.network.labels.get(name, name)
        return label if self.ids[name] == name and not is_id_for(name, label) else name

    def law(self, reaction: Reaction) -> Expr:
        """Other tools would let a count go negative, so our rule against that goes into the law."""
        law = stochastic_law(reaction)
        if (present := self.network._presence(reaction)) is not None:
            law = choose(present, law, ZERO)
        for name, change in self.network._changes(reaction).items():
            if change < 0 and not vanishes_below(stochastic_law(reaction), name, -change):
                law = choose(apply("ge", symbol(name), number(-change)), law, ZERO)
        return law


def timing_of(reaction: Reaction) -> dict[str, str]:
    given = {key: getattr(reaction, key) for key in ("burst", "delay", "then")}
    return {key: " ".join(str(value).split()) for key, value in given.items() if value is not None}


def strictly_typed(expr: Expr, *, truth: bool = False) -> Expr:
    """We mix truth values and numbers freely; other tools need them converted."""
    return _as(fold(in_sbml_terms(expr), _with_strict_types), truth=truth)


def _with_strict_types(node: Expr, args: list[Expr]) -> Expr:
    if not args:
        return node
    logical = node.op in ("and", "or", "not")
    return Expr(
        node.op,
        tuple(_as(arg, truth=logical or (node.op == "piecewise" and at % 2 == 1)) for at, arg in enumerate(args)),
    )


def _as(expr: Expr, *, truth: bool) -> Expr:
    if (expr.op in LOGIC) == truth:
        return expr
    return apply("ne", expr, ZERO) if truth else choose(expr, ONE, ZERO)

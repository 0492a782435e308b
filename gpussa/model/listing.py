"""How a network prints."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Protocol

from gpussa.model.event import Event
from gpussa.model.printer import numeral
from gpussa.model.reaction import Reaction
from gpussa.system.display import Page, counted

_SHOWN = 100


class Listed(Protocol):
    """What is shown of a network."""

    @property
    def reactions(self) -> Sequence[Reaction]: ...
    @property
    def events(self) -> Sequence[Event]: ...
    @property
    def species(self) -> Sequence[str]: ...
    @property
    def constant(self) -> Sequence[str]: ...
    @property
    def parameters(self) -> Mapping[str, float | str]: ...
    @property
    def initial(self) -> Mapping[str, float | str]: ...
    @property
    def rules(self) -> Mapping[str, float | str]: ...
    @property
    def rates(self) -> Mapping[str, float | str]: ...


def listing(network: Listed) -> Page:
    count = len(network.reactions)
    notes = [f"and {count - _SHOWN:,} more"] if count > _SHOWN else []
    notes += map(event_row, network.events)
    sections = {
        "parameters": _assignments(network.parameters),
        "initial": _assignments({name: amount for name, amount in network.initial.items() if amount}),
        "rules": _assignments(network.rules),
        "rates": _assignments(network.rates),
        "constant": ", ".join(network.constant),
    }
    notes += [f"{title}: {content}" for title, content in sections.items() if content]
    title = f"Network of {len(network.species):,} species and {counted(count, 'reaction')}"
    return Page(title, list(map(reaction_row, network.reactions[:_SHOWN])), notes)


def reaction_row(reaction: Reaction) -> tuple[str, str]:
    kind = "propensity" if reaction.rate is None else "rate"
    head = f"{reaction.name}: {reaction.equation}" if reaction.name else reaction.equation
    return head, f"{kind} {shown(getattr(reaction, kind))}{_options(reaction, 'burst', 'delay', 'then')}"


def event_row(event: Event) -> str:
    return f"at {event.trigger}{_options(event, 'delay')}: {_assignments(event.assignments)}"


def _options(item: Reaction | Event, *names: str) -> str:
    return "".join(f", {name} {shown(value)}" for name in names if (value := getattr(item, name)) is not None)


def shown(value: float | str) -> str:
    return value if isinstance(value, str) else numeral(value)


def _assignments(values: Mapping[str, float | str]) -> str:
    parts = [f"{name} = {shown(value)}" for name, value in islice(values.items(), _SHOWN)]
    return ", ".join(parts) + ", ..." * (len(values) > _SHOWN)

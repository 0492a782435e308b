"""gpussa show"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import click

import gpussa
from gpussa.cli import options
from gpussa.cli.model import ModelFile
from gpussa.errors import ModelError, Notice
from gpussa.system.display import Page, counted


@click.command(cls=options.Command, short_help="Show what is in a model, and what a run would need.")
@options.model_options
@click.option("--all", "everything", is_flag=True, help="List everything. Default: 40 of each kind.")
def show(everything: bool, **given: Any) -> None:
    """Show the species, labels, units, parameters and reactions of MODEL, and what a run would need."""
    file, needs = ModelFile(given), []
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always", Notice)
        try:
            network, settings = file.load()
        except ModelError as error:
            if file.options.scale or file.options.volume or "--scale" not in str(error):
                raise
            needs.append(f"{error} What is shown above is for --scale auto.")
            network, settings = file.load(scale="auto")
    values = {options.settable(network, name, "--set"): value for name, value in settings.items()}
    network = network.replace(**options.by_role(network, values))
    for page in _pages(network):
        hidden = 0 if everything else max(0, len(page.rows) - 40)
        notes = [f"and {hidden:,} more (--all lists them)"] * bool(hidden)
        click.echo(Page(page.title, page.rows[: len(page.rows) - hidden], notes).text() + "\n")
    needs += [str(notice.message) for notice in notices] + _obstacles(network)
    click.echo(Page("For a run", [], needs or ["Nothing more is needed."]).text())


def _pages(network: "gpussa.Network") -> Iterator[Page]:
    from gpussa.model.listing import event_row, reaction_row, shown

    def rows(values: Mapping[str, Any]) -> list[tuple[str, ...]]:
        return [(name, network.labels.get(name, ""), shown(value)) for name, value in values.items()]

    origin, start = network._origin, network._start_values(0.0, {}, levels=lambda _: 0.5)
    scale = [("scale", f"{origin.scale:.6g} molecules in one unit of amount")] if origin.scale else []
    yield Page(
        f"{len(network.species):,} species and {counted(len(network.reactions), 'reaction')}",
        [("file", origin.units), *scale],
    )
    counts = {
        name: value if network._starts[name].draws else float(start[name]) for name, value in network.initial.items()
    }
    at_loading = {name: network.rules[name] for name in origin.fixed} | dict(origin.sizes)
    sections: dict[str, Sequence[Sequence[str]]] = {
        "Species, in molecules at the start": [
            (*row, "constant" * (row[0] in network.constant)) for row in rows(counts)
        ],
        "Parameters, for --set, --sweep, --at and --per-cell": rows(network.parameters),
        "Parameters for --set alone": rows(at_loading),
        "Rules": rows({name: value for name, value in network.rules.items() if name not in at_loading}),
        "Rates of change": rows(network.rates),
        "Reactions": list(map(reaction_row, network.reactions)),
        "Events": [(event_row(event),) for event in network.events],
    }
    for title, lines in sections.items():
        if lines:
            yield Page(title, [[cell if len(cell) <= 100 else cell[:97] + "..." for cell in line] for line in lines])


def _obstacles(network: "gpussa.Network") -> list[str]:
    from gpussa.engine.request import make_request

    try:
        _ = make_request(network, [1], cells=1, seed=1, start=0).plan
    except ModelError as error:
        return [str(error)]
    return []

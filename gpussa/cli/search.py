"""gpussa tune and gpussa fit"""

from functools import partial
from pathlib import Path
from typing import Any

import click

import gpussa
from gpussa.cli import experiment, options, outputs
from gpussa.errors import ModelError


@click.command(cls=options.Command)
@options.model_options
@click.option("--objective", required=True, metavar="EXPRESSION", help="Its mean over cells and samples is made least.")
@options.vary_option
@options.time_options(until_required=True)
@click.option("--after", type=float, help="The time of the first sample. Default: the start.")
@click.option("--cells", type=options.COUNT, default=8000, show_default=True, help="In each of the last trials.")
@options.seed_option
@options.output_options("The tuned model, as .ant or .xml.")
@options.control_options(required=False)
@options.cell_options
@options.population_options
@options.machine_options
@options.cluster_options
def tune(**given: Any) -> None:
    """Find the parameters of a MODEL at which an objective is least."""
    outputs.check_files(given, _require_model_path)
    network, request = experiment.load(given)
    request |= experiment.population_of(network, given) | {name: given[name] for name in ("objective", "cells", "seed")}
    times = experiment.sample_times(
        given["start" if given["after"] is None else "after"], given["until"], given["points"]
    )
    with experiment.machines(given) as where:
        best = gpussa.tune(network, times, vary=options.bounds(network, given["vary"]), **request, **where)
    _report(best, request, given)


@click.command(cls=options.Command)
@options.model_options
@click.argument("data")
@options.vary_option
@click.option(
    "--method", type=click.Choice(["likelihood", "moments"]), help="Default: likelihood, where its states fit."
)
@options.seed_option
@options.output_options("The fitted model, as .ant or .xml.")
@options.control_options(required=False)
@options.cell_options
@options.machine_options
@options.cluster_options
def fit(**given: Any) -> None:
    """Fit the parameters of a MODEL to single-cell DATA.

    DATA is a CSV file with a row for each cell. Its columns are time (none for the stationary state), the measured
    species, and any parameters that differ between conditions.
    """
    outputs.check_files(given, _require_model_path)
    network, request = experiment.load(given)
    request |= {name: given[name] for name in ("data", "method", "seed")}
    with experiment.machines(given) as where:
        found = gpussa.fit(network, vary=options.bounds(network, given["vary"]), **request, **where)
    _report(found, request, given)


def _require_model_path(path: str) -> Path:
    from gpussa.system.writing import require_writable

    if Path(path).suffix.lower() not in (".ant", ".xml", ".sbml"):
        raise ModelError(f"-o takes a file for the model with its new values, not {path}. End it in .ant or .xml.")
    return require_writable(path)


def _report(found: "gpussa.Tuning | gpussa.Fit", request: dict[str, Any], given: dict[str, Any]) -> None:
    click.echo(repr(found))
    plain = {
        role: {n: v for n, v in request[role].items() if isinstance(v, float)} for role in ("parameters", "initial")
    }
    save = partial(gpussa.save, found.network.replace(**plain))
    outputs.write_all([*((path, save) for path in given["output"]), *((path, found.plot) for path in given["plot"])])

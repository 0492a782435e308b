"""gpussa run"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

import gpussa
from gpussa.cli import experiment, options
from gpussa.cli.options import COUNT, number, pairs, settable
from gpussa.errors import ModelError, notify

_PLOTTED_CELLS = 3


@click.command()
@options.model_options
@click.option("--until", type=float, required=True, help="The time of the last sample.")
@click.option("--points", type=COUNT, default=101, show_default=True, help="Evenly spaced samples, both ends included.")
@click.option("--start", type=float, default=0.0, help="The time at which the run begins. Default: 0.")
@click.option("--cells", type=COUNT, default=1000, show_default=True, help="At each sweep point.")
@click.option("--seed", type=int, help="Default: one is drawn and reported.")
@click.option("--at", "changes", multiple=True, metavar="TIME:NAME=VALUE", help="Set a parameter or a count at a time.")
@click.option("-o", "--output", metavar="FILE", help="A .csv table or a whole .nc result.")
@click.option("--plot", metavar="FILE", help="A .png, .pdf or .svg figure.")
@options.control_options(required=False)
@click.option("--sweep", multiple=True, metavar="NAME=VALUES", help="1,2,5 or LOW:HIGH:COUNT or LOW:HIGH:COUNT:log.")
@click.option("--per-cell", "unequal", multiple=True, metavar="NAME=DIST", help="As in 'k=lognorm(0.3,scale=2)'.")
@click.option("--record", multiple=True, metavar="EXPRESSION", help="What to report. Default: every species.")
@click.option("--histogram", multiple=True, metavar="NAME=TOP", help="Count cells in bins 0 to TOP or more.")
@click.option("--covariance", is_flag=True, help="Between all recorded quantities.")
@click.option(
    "--keep", type=click.IntRange(0), metavar="N", help="Paths and time averages to keep. Default: 3 to plot."
)
@click.option("--stop", metavar="CONDITION", help="Stop each cell when this first holds, and record the time.")
@click.option("--division", metavar="PERIOD", help="Divide this often: a number or a distribution.")
@click.option("--age", metavar="AGE", help="The time since the last division, at the start.")
@click.option("--unsplit", multiple=True, metavar="SPECIES", help="Keep a species whole at division.")
@options.machine_options
@click.option("--devices", metavar="0,1", help="The GPUs to use.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--checkpoint", metavar="FILE", help="Save progress here, and go on from it.")
def run(**given: Any) -> None:
    """Simulate an SBML or Antimony MODEL.

    With neither -o nor --plot, the table goes to standard output. Options that take a name can be repeated.
    """
    from gpussa.results import table

    output, plot = given["output"], given["plot"]
    _check_outputs(given)
    network = experiment.close_loop(
        gpussa.load(given["model"], scale=given["scale"], constant=given["constant"]), given
    )
    network, settings = experiment.settings_of(network, given)
    histogram = pairs(given["histogram"], "--histogram", "NAME=TOP")
    with _client(given["scheduler"]) as client:
        result = gpussa.simulate(
            network,
            experiment.sample_times(given["start"], given["until"], given["points"]),
            **options.by_role(network, settings),
            sweep={
                settable(network, n, "--sweep"): options.sweep_values(v)
                for n, v in pairs(given["sweep"], "--sweep").items()
            },
            record=given["record"] or None,
            histogram={name: number(top, "--histogram") for name, top in histogram.items()},  # type: ignore[misc]
            keep=_keep(given),
            division=experiment.division_of(given),
            devices=given["devices"] and [number(device, "--devices") for device in given["devices"].split(",")],
            client=client,
            **{name: given[name] for name in ("start", "cells", "seed", "covariance", "stop", "backend", "threads")},
            **{name: given[name] for name in ("progress", "checkpoint")},
        )
    if output:
        result.save(output)
    if plot:
        result.plot(plot)
    if not (output or plot):
        table.print_csv(table.header(result._run), table.rows(result._run, result._arrays), sys.stdout)
    click.echo(repr(result), err=not (output or plot))


def _check_outputs(given: dict[str, Any]) -> None:
    from gpussa.results.figures import require_figure_path
    from gpussa.results.result import require_result_path

    whole = given["output"] and require_result_path(given["output"]).suffix.lower() == ".nc"
    if given["plot"]:
        require_figure_path(given["plot"])
    files = [Path(given[name]).resolve() for name in ("model", "output", "plot", "checkpoint") if given[name]]
    if len(set(files)) < len(files):
        raise ModelError("The model, -o, --plot and --checkpoint must all be different files.")
    extras = ["covariance"] if given["plot"] else ["covariance", "histogram", "keep", "stop"]
    if not whole and (lost := [f"--{name}" for name in extras if given[name]]):
        notify(f"A table holds only means and standard deviations. For {' and '.join(lost)}, use -o FILE.nc.")


def _keep(given: dict[str, Any]) -> int:
    if given["keep"] is not None:
        return int(given["keep"])
    # A checkpoint belongs to one value of keep, which must not hang on whether a plot is asked for.
    wanted = given["plot"] and not given["sweep"] and not given["checkpoint"]
    return min(_PLOTTED_CELLS, int(given["cells"])) if wanted else 0


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ModelError("--scheduler needs Dask. Install gpussa with its extra 'dask'.") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise ModelError(
            f"No Dask scheduler answers at {address} ({error}). Start one with 'dask scheduler'."
        ) from None
    with client:
        yield client

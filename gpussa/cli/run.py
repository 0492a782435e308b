"""gpussa run"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import click

import gpussa
from gpussa.cli import experiment, options
from gpussa.cli.model import ModelFile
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
@click.option("--count-firings", is_flag=True, help="Count how often each reaction fires.")
@click.option(
    "--replay", type=click.IntRange(0), metavar="CELL", help="Only print that cell's every firing. Needs --seed."
)
@click.option("--stop", metavar="CONDITION", help="Stop each cell when this first holds, and record the time.")
@click.option("--division", metavar="PERIOD", help="Divide this often: a number or a distribution.")
@click.option("--divide-when", metavar="CONDITION", help="Divide when this turns true, as in 'V >= 2'.")
@click.option("--halve", multiple=True, metavar="NAME", help="Divide a volume or the like by 2 at division.")
@click.option("--age", metavar="AGE", help="The time since the last division, at the start.")
@click.option("--unsplit", multiple=True, metavar="SPECIES", help="Keep a species whole at division.")
@click.option("--method", type=click.Choice(["exact", "leap"]), default="exact", help="leap approximates high counts.")
@click.option("--tolerance", type=float, help="Of a leap. Default: 0.03.")
@click.option("--stream", type=click.IntRange(1), metavar="1", help="Give a large network the bits of gpussa 0.1.")
@options.machine_options
@click.option("--devices", metavar="0,1", help="The GPUs to use.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--checkpoint", metavar="FILE", help="Save progress here, and go on from it.")
def run(**given: Any) -> None:
    """Simulate an SBML, Antimony or BioNetGen .net MODEL, which may be - for standard input.

    With neither -o nor --plot, the table goes to standard output. Options that take a name can be repeated.
    """
    from gpussa.results import table

    output, plot = given["output"], given["plot"]
    _check_outputs(given)
    plant, values = ModelFile(given).load()
    network, settings = experiment.settings_of(experiment.close_loop(plant, given), values, given)
    histogram, sweep = pairs(given["histogram"], "--histogram", "NAME=TOP"), pairs(given["sweep"], "--sweep")
    request = {
        "times": experiment.sample_times(given["start"], given["until"], given["points"]),
        **options.by_role(network, settings),
        "sweep": {settable(network, name, "--sweep"): options.sweep_values(text) for name, text in sweep.items()},
        "record": given["record"] or None,
        "histogram": {name: number(top, "--histogram") for name, top in histogram.items()},
        "keep": _keep(given),
        "division": experiment.division_of(given),
        **{name: given[name] for name in ("start", "cells", "seed", "covariance", "stop", "count_firings")},
        **{name: given[name] for name in ("method", "tolerance", "stream")},
    }
    if given["replay"] is not None:
        _replay(network, request, given["replay"])
        return
    with _client(given["scheduler"]) as client:
        result = gpussa.simulate(
            network,
            **request,
            devices=given["devices"] and [number(device, "--devices") for device in given["devices"].split(",")],
            client=client,
            **{name: given[name] for name in ("backend", "threads", "progress", "checkpoint")},
        )
    if output:
        result.save(output)
    if plot:
        result.plot(plot)
    if not (output or plot):
        table.print_csv(table.header(result._run), table.rows(result._run, result._arrays), sys.stdout)
    click.echo(repr(result), err=not (output or plot))


def _replay(network: "gpussa.Network", keywords: dict[str, Any], cell: int) -> None:
    """At every sweep point in turn."""
    from gpussa.engine.request import make_request
    from gpussa.engine.scheduling.replay import replay
    from gpussa.results.table import print_frame

    if keywords["seed"] is None:
        raise ModelError("--replay needs the --seed of the run.")
    request = make_request(network, **keywords)
    for point, values in enumerate(product(*request.sweep.values())):
        frame = replay(request, cell, point)
        for at, (name, value) in enumerate(zip(request.sweep, values, strict=True)):
            frame.insert(at, f"{name}_sweep" if name in frame else name, value)
        print_frame(frame, sys.stdout, header=not point)


def _check_outputs(given: dict[str, Any]) -> None:
    from gpussa.results.figures import require_figure_path
    from gpussa.results.table import require_result_path

    whole = given["output"] and require_result_path(given["output"]).suffix.lower() == ".nc"
    if given["plot"]:
        require_figure_path(given["plot"])
    files = [Path(given[name]).resolve() for name in ("model", "output", "plot", "checkpoint") if given[name]]
    if len(set(files)) < len(files):
        raise ModelError("The model, -o, --plot and --checkpoint must all be different files.")
    extras = ["covariance", "count_firings", *([] if given["plot"] else ["histogram", "keep", "stop"])]
    if not whole and (lost := [f"--{name.replace('_', '-')}" for name in extras if given[name]]):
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

"""gpussa run"""

import sys
from typing import Any

import click

import gpussa
from gpussa.cli import experiment, options, outputs
from gpussa.cli.options import COUNT, number, pairs
from gpussa.errors import ModelError, notify

_PLOTTED_CELLS = 3


@click.command(cls=options.Command)
@options.model_options
@options.time_options(until_required=True)
@click.option("--cells", type=COUNT, default=1000, show_default=True, help="At each sweep point.")
@options.seed_option
@options.output_options("A .csv table or a whole .nc result.")
@options.control_options(required=False)
@options.cell_options
@options.population_options
@click.option("--record", multiple=True, metavar="EXPRESSION", help="What to report. Default: every species.")
@click.option(
    "--histogram", multiple=True, metavar="NAME=BINS", help="auto, a last bin, or edges written as for --sweep."
)
@click.option("--sensitivity", multiple=True, metavar="PARAMETER", help="Find the derivatives by it.")
@click.option("--covariance", is_flag=True, help="Between all recorded quantities.")
@click.option(
    "--keep", type=click.IntRange(0), metavar="N", help="Paths and time averages to keep. Default: 3 to plot."
)
@click.option("--count-firings", is_flag=True, help="Count how often each reaction fires.")
@click.option(
    "--replay", type=click.IntRange(0), metavar="CELL", help="Only print that cell's every firing. Needs --seed."
)
@click.option("--stream", type=click.IntRange(1), metavar="1", help="Give a large network the bits of gpussa 0.1.")
@options.machine_options
@options.cluster_options
@click.option("--checkpoint", metavar="FILE", help="Save progress here, and go on from it.")
def run(**given: Any) -> None:
    """Simulate an SBML, Antimony or BioNetGen .net MODEL, which may be - for standard input.

    With neither -o nor --plot, the table goes to standard output. -o, --plot and options that take a name can be
    repeated.
    """
    from gpussa.results import table

    outputs.check_files(given, table.require_result_path)
    _notice_unsaved(given)
    network, request = experiment.load(given)
    request |= experiment.population_of(network, given) | {
        "times": experiment.sample_times(given["start"], given["until"], given["points"]),
        "record": given["record"] or None,
        "histogram": {
            name: _bins(text) for name, text in pairs(given["histogram"], "--histogram", "NAME=BINS").items()
        },
        "keep": _keep(given),
        **{name: given[name] for name in ("cells", "seed", "covariance", "count_firings", "stream")},
    }
    if given["replay"] is not None:
        _replay(network, request, given["replay"])
        return
    names = [name.strip() for listed in given["sensitivity"] for name in listed.split(",")]
    request["sensitivity"] = [options.settable(network, name, "--sensitivity") for name in names]
    with experiment.machines(given) as where:
        result = gpussa.simulate(network, **request, **where, checkpoint=given["checkpoint"])
    outputs.report(
        result,
        given,
        lambda: table.print_csv(table.header(result._run), table.rows(result._run, result._arrays), sys.stdout),
    )
    if names:
        click.echo(repr(result.sensitivity), err=not (given["output"] or given["plot"]))


def _bins(text: str) -> Any:
    if "," in text or ":" in text:
        return options.sweep_values(text, "--histogram")
    return text if text == "auto" else number(text, "--histogram")


def _replay(network: "gpussa.Network", keywords: dict[str, Any], cell: int) -> None:
    """At every sweep point in turn."""
    from gpussa.engine.request import make_request
    from gpussa.engine.scheduling.replay import replay
    from gpussa.model.sweeps import values_at
    from gpussa.results.table import print_frame

    if keywords["seed"] is None:
        raise ModelError("--replay needs the --seed of the run.")
    request = make_request(network, **keywords)
    for point in range(request.points):
        frame = replay(request, cell, point)
        for at, (name, value) in enumerate(values_at(request.sweep, point).items()):
            frame.insert(at, f"{name}_sweep" if name in frame else name, value)
        print_frame(frame, sys.stdout, header=not point)


def _notice_unsaved(given: dict[str, Any]) -> None:
    whole = any(path.lower().endswith(".nc") for path in given["output"])
    extras = ["covariance", "count_firings", *([] if given["plot"] else ["histogram", "keep", "stop", "sensitivity"])]
    if not whole and (lost := [f"--{name.replace('_', '-')}" for name in extras if given[name]]):
        notify(f"A table holds only means and standard deviations. For {' and '.join(lost)}, use -o FILE.nc.")


def _keep(given: dict[str, Any]) -> int:
    if given["keep"] is not None:
        return int(given["keep"])
    # A checkpoint belongs to one value of keep, which must not hang on whether a plot is asked for.
    wanted = given["plot"] and not given["sweep"] and not given["checkpoint"]
    return min(_PLOTTED_CELLS, int(given["cells"])) if wanted else 0

"""gpussa plot and gpussa table"""

import sys
from pathlib import Path
from typing import Any

import click

import gpussa
from gpussa.cli import options, outputs
from gpussa.errors import ModelError

_PLOTS = ["time", "sweep", "histogram", "survival", "sensitivity", "spectrum", "joint"]
_TABLES = ["moments", "histogram", "stop-times", "paths", "sensitivity", "covariance", "firings"]


@click.command(cls=options.Command)
@click.argument("result")
@click.option("-o", "--output", multiple=True, required=True, metavar="FILE", help="A .png, .pdf or .svg figure.")
@click.option("--kind", type=click.Choice(_PLOTS), help="Default: each that there is data for. joint is for solutions.")
@click.option("--species", multiple=True, metavar="NAME", help="What to draw. Default: all, or a few of many.")
@click.option("--at", multiple=True, metavar="NAME=VALUE", help="Pick a time, or a value of a swept name.")
@click.option("--statistic", type=click.Choice(["mean", "std", "var", "cv", "fano"]), help="Default: mean.")
@click.option("--over", metavar="RESULT", help="Lay this result's histograms over a solution.")
def plot(**given: Any) -> None:
    """Draw a RESULT that run or solve saved as .nc."""
    from gpussa.results.figures import require_figure_path

    outputs.check_files(given, require_figure_path)
    found = gpussa.open_result(given["result"])
    solved = isinstance(found, gpussa.Solution)
    if given["statistic" if solved else "over"]:
        raise ModelError("--statistic is for results of run, and --over for those of solve. Remove it.")
    at = {name: options.number(value, "--at") for name, value in options.pairs(given["at"], "--at").items()}
    more = (
        {"result": given["over"] and gpussa.open_result(given["over"])} if solved else {"statistic": given["statistic"]}
    )
    for path in given["output"]:
        found.plot(path, kind=given["kind"], species=given["species"] or None, at=at, **more)


@click.command(cls=options.Command)
@click.argument("result")
@click.option("--kind", type=click.Choice(_TABLES), default="moments", show_default=True, help="Which part.")
@click.option("-o", "--output", multiple=True, metavar="FILE", help="A .csv file. Default: standard output.")
def table(**given: Any) -> None:
    """Print a part of a RESULT that run or solve saved as .nc, as CSV."""
    from gpussa.results.frames import frame_of
    from gpussa.results.table import print_frame, write_frame

    outputs.check_files(given, _require_csv_path)
    frame = frame_of(gpussa.open_result(given["result"]), given["kind"])
    for path in given["output"]:
        write_frame(frame, path)
    if not given["output"]:
        print_frame(frame, sys.stdout)


def _require_csv_path(path: str) -> Path:
    from gpussa.system.writing import require_writable

    if Path(path).suffix.lower() != ".csv":
        raise ModelError(f"A table is written as CSV, so the name {path} must end in .csv.")
    return require_writable(path)

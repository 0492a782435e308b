"""gpussa solve"""

import sys
from typing import Any

import click

import gpussa
from gpussa.cli import experiment, options, outputs
from gpussa.errors import ModelError


@click.command(cls=options.Command)
@options.model_options
@options.time_options(until_required=False)
@click.option("--stationary", is_flag=True, help="Find the distribution at infinity.")
@options.output_options("A .csv table of moments, or a whole .nc solution.")
@options.control_options(required=False)
@options.cell_options
@click.option("--record", multiple=True, metavar="EXPRESSION", help="What to report. Default: every species.")
@click.option("--tolerance", type=float, default=1e-6, show_default=True, help="For the sum of all errors.")
@click.option("--max-states", type=options.COUNT, default=5_000_000, show_default=True, help="Give up past this many.")
@click.option("--progress/--no-progress", default=None, help="Show a bar. Default: on long work in a terminal.")
def solve(**given: Any) -> None:
    """Solve a MODEL's master equation, for its whole distribution.

    Give --until, --stationary or both. With neither -o nor --plot, the table of moments goes to standard output.
    """
    from gpussa.results import table

    if given["until"] is None and not given["stationary"]:
        raise ModelError("Say which times to solve for: --until TIME, --stationary, or both.")
    outputs.check_files(given, table.require_result_path)
    network, request = experiment.load(given)
    times = [] if given["until"] is None else experiment.sample_times(given["start"], given["until"], given["points"])
    request |= {name: given[name] for name in ("tolerance", "max_states", "progress")}
    solution = gpussa.master_equation(
        network, [*times, *[float("inf")] * given["stationary"]], record=given["record"] or None, **request
    )
    outputs.report(solution, given, lambda: table.print_frame(solution._moments_frame(), sys.stdout))

"""gpussa check"""

from typing import Any

import click

import gpussa
from gpussa.cli import options
from gpussa.cli.model import ModelFile
from gpussa.cli.options import number, settable


@click.command(cls=options.Command)
@options.model_options
@options.control_options(required=True)
@click.option("--k", type=float, default=1.0, show_default=True, help="The controller's gain.")
@click.option("--theta", type=float, default=1.0, show_default=True, help="Its rate of measurement.")
@click.option("--costs", default="1,1,1,1", show_default=True, help="Of reference, measurement, comparison, actuation.")
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
def check(costs: str, as_json: bool, **given: Any) -> None:
    """Say what the theory promises for antithetic control of MODEL."""
    plant, settings = ModelFile(given).load()
    plant = plant.replace(**options.by_role(plant, {settable(plant, n, "--set"): v for n, v in settings.items()}))
    loop = {name: given[name] for name in ("actuate", "measure", "set_point", "k", "theta")}
    report = gpussa.check(plant, costs=[number(cost, "--costs") for cost in costs.split(",")], **loop)
    click.echo(report.to_json() if as_json else repr(report))

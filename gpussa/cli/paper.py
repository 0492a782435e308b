"""gpussa paper"""

import importlib
from pathlib import Path
from typing import Any

import click

from gpussa.cli import options
from gpussa.errors import ModelError
from gpussa.paper import EXPERIMENTS


@click.command(
    cls=options.Command,
    short_help="Run an experiment of the paper.",
    epilog=f"NAME is one of {', '.join(EXPERIMENTS)}, or all.",
)
@click.argument("name", type=click.Choice([*EXPERIMENTS, "all"]), default="disturbance", metavar="[NAME]")
@click.option("--cells", type=options.COUNT, help="Default: 8000, or fewer in sweeps. single-cell always runs four.")
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True, metavar="S")
@click.option("-o", "--output", default="out", show_default=True, metavar="DIR", help="For the figures and tables.")
@click.option("--k2", type=click.FloatRange(0.1, 20), help="In disturbance, the rate before t=25. Default: 3.")
@options.machine_options
def paper(name: str, cells: int | None, output: str, k2: float | None, **simulation: Any) -> None:
    """Run an experiment of Briat, Gupta and Khammash (2016). By default: disturbance."""
    from gpussa.system.writing import require_writable

    if k2 is not None and name not in ("disturbance", "all"):
        raise ModelError(f"--k2 belongs to the disturbance experiment, not to {name}. Remove it.")
    folder = Path(output).expanduser()
    if folder.is_file():
        raise ModelError(f"-o names the folder for the figures and tables, and {output} is a file. Give a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    require_writable(folder / f"{name}.png")

    from gpussa.paper.bench import Bench

    for chosen in EXPERIMENTS if name == "all" else [name]:
        experiment = getattr(importlib.import_module(f"gpussa.paper.{EXPERIMENTS[chosen]}"), chosen.replace("-", "_"))
        findings = experiment(Bench(cells, simulation), **({"k2": k2} if chosen == "disturbance" and k2 else {}))
        click.echo(f"{chosen}: {findings.text()}")
        click.echo(f"  Seed {simulation['seed']}. Wrote {', '.join(map(str, findings.write(folder, chosen)))}\n")

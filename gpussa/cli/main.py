"""The `gpussa` command, and how it reports mistakes."""

import atexit
import gc
import os
import sys
import threading
import warnings
from typing import Any, NoReturn

import click

from gpussa.cli.check import check
from gpussa.cli.info import info
from gpussa.cli.paper import paper
from gpussa.cli.run import run
from gpussa.cli.saved import plot, table
from gpussa.cli.search import fit, tune
from gpussa.cli.show import show
from gpussa.cli.solve import solve
from gpussa.errors import ModelError, Notice, SimulationError
from gpussa.version import VERSION


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("default", Notice)
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise  # click ends quietly
            except (ModelError, SimulationError, MemoryError) as error:
                raise click.ClickException(str(error) or "Out of memory. Ask for less output.") from None
            except OSError as error:
                raise click.ClickException(
                    f"{error.filename}: {error.strerror}." if error.filename else str(error)
                ) from None
            except KeyboardInterrupt:
                click.echo("\nInterrupted.", err=True)
                _exit_soon(130)


def _exit_soon(status: int) -> NoReturn:
    """Python waits for its threads, and one that is compiling a large network cannot be told to stop."""
    deadline = threading.Timer(0.5, os._exit, [status])
    deadline.daemon = True
    deadline.start()
    sys.exit(status)


def _show_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    click.echo(f"{'Notice' if category is Notice else 'Warning'}: {message}", err=True)


@click.group(
    cls=_Commands,
    commands=[run, solve, tune, fit, plot, table, show, check, paper, info],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(VERSION, prog_name="gpussa")
def main() -> None:
    """Exact stochastic simulation of populations of cells, on the CPU or a GPU."""
    # Much of a short run would go to the collector, searching the libraries' objects as they load and unload.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)

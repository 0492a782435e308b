"""Writing what a command has found, so that one failure loses nothing else."""

import os
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from gpussa.errors import ModelError, one_line

Writer = Callable[[str], object]


def check_files(given: dict[str, Any], require_output: Callable[[str], Path]) -> None:
    """Before the work begins."""
    from gpussa.results.figures import require_figure_path

    files = [*map(require_output, given["output"]), *map(require_figure_path, given.get("plot", ()))]
    files += [Path(given[name]) for name in ("model", "data", "result", "checkpoint") if given.get(name)]
    if len({file.resolve() for file in files}) < len(files):
        raise ModelError("The files that are read, -o, --plot and --checkpoint must all be different files.")


def write_all(outputs: Iterable[tuple[str, Writer]], rescue: Writer | None = None) -> None:
    """`rescue` saves the whole result, which is done somewhere else if an output fails."""
    failures = []
    for path, write in outputs:
        try:
            write(path)
        except Exception as error:  # the run may have taken days
            reason = (
                error.strerror
                if isinstance(error, OSError)
                else error
                if isinstance(error, ModelError)
                else one_line(error)
            )
            failures.append(f"{path} was not written: {str(reason).rstrip('.')}.")
    if failures:
        raise ModelError(" ".join(failures + ([_rescued(rescue)] if rescue else [])))


def _rescued(save: Writer) -> str:
    for folder in (Path.cwd, tempfile.gettempdir, Path.home):
        with suppress(OSError, ModelError, RuntimeError, MemoryError):
            handle, path = tempfile.mkstemp(".nc", "gpussa-", folder())
            os.close(handle)
            try:
                save(path)
            except BaseException:
                Path(path).unlink(missing_ok=True)
                raise
            return f"The whole result is in {path}, for gpussa table and gpussa plot."
    return "The result could not be saved elsewhere either. Make room, and run it again with the seed above."


def report(found: Any, given: dict[str, Any], table: Callable[[], None]) -> None:
    """Of a result or a solution: its summary, and its files or else its table."""
    outputs = [*((path, found.save) for path in given["output"]), *((path, found.plot) for path in given["plot"])]
    try:
        click.echo(repr(found), err=not outputs)
    finally:
        write_all(outputs, found.save)
    if not outputs:
        table()

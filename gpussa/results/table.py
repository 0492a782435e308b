"""Means and standard deviations as a table: for CSV files and pandas."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from gpussa.errors import ModelError
from gpussa.model.printer import numeral
from gpussa.model.quantities import Reals
from gpussa.results.arrays import Arrays
from gpussa.results.run import Run
from gpussa.system.writing import PathLike, replacing, require_writable


def header(run: Run) -> list[str]:
    measures = [f"{name}-{measure}" for measure in ("mean", "sd") for name in run.request["record"]]
    return [*run.swept_labels(), "time", *measures]


def rows(run: Run, arrays: Arrays) -> Reals:
    times = run.request["times"]
    labels = [*(values.repeat(len(times)) for values in run.points().values()), np.tile(times, len(arrays["mean"]))]
    measures = [values.reshape(labels[0].size, -1) for values in (arrays["mean"], np.sqrt(arrays["var"]))]
    return np.column_stack([*labels, *measures])


def print_csv(names: Sequence[str], values: Iterable[Iterable[float]], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_as_text, names))
    writer.writerows(map(numeral, row) for row in values)


def print_frame(frame: Any, file: TextIO, *, header: bool = True) -> None:
    """A DataFrame of numbers and text, without its index."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerows([map(_as_text, frame.columns)] * header)
    for row in frame.itertuples(index=False):
        writer.writerow(_as_text(value) if isinstance(value, str) else numeral(value) for value in row)


def _as_text(text: str) -> str:
    """A spreadsheet would take "-X" or "-> X" for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def require_result_path(path: PathLike) -> Path:
    if Path(path).suffix.lower() not in (".nc", ".csv"):
        raise ModelError(f"Cannot tell what to write to {path}. End the name in .nc (everything) or .csv (a table).")
    return require_writable(path)


def write_frame(frame: Any, path: PathLike) -> None:
    with _text_file(path) as text:
        print_frame(frame, text)


def write_csv(run: Run, arrays: Arrays, path: PathLike) -> None:
    with _text_file(path) as text:
        print_csv(header(run), rows(run, arrays), text)


@contextmanager
def _text_file(path: PathLike) -> Iterator[TextIO]:
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="", write_through=True)
        yield text
        text.detach()

"""Means and standard deviations as a table: for CSV files, pandas and the terminal."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import TextIO

import numpy as np

from gpussa.model.printer import numeral
from gpussa.model.quantities import Reals
from gpussa.results.arrays import Arrays
from gpussa.results.run import Run
from gpussa.writing import PathLike, replacing

_SHOWN = 20


def header(run: Run) -> list[str]:
    measures = [f"{name}-{measure}" for measure in ("mean", "sd") for name in run.request["record"]]
    return [*run.sweep_dimensions(), "time", *measures]


def rows(run: Run, arrays: Arrays) -> Reals:
    labels = np.meshgrid(*run.request["sweep"].values(), run.request["times"], indexing="ij")
    measures = [values.reshape(labels[0].size, -1) for values in (arrays["mean"], np.sqrt(arrays["var"]))]
    return np.column_stack([*(label.ravel() for label in labels), *measures])


def print_csv(names: Sequence[str], values: Iterable[Iterable[float]], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    # A spreadsheet would take an expression such as "-X" for a formula.
    writer.writerow(f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name for name in names)
    writer.writerows(map(numeral, row) for row in values)


def write_csv(run: Run, arrays: Arrays, path: PathLike) -> None:
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="", write_through=True)
        print_csv(header(run), rows(run, arrays), text)
        text.detach()


def aligned(lines: Sequence[Sequence[str]]) -> list[str]:
    """Indented columns: the first to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return [
        f"  {line[0]:{widths[0]}}" + "".join(map(str.rjust, line[1:], (w + 2 for w in widths[1:]))) for line in lines
    ]


def summary(run: Run, arrays: Arrays) -> str:
    request, times = run.request, run.request["times"]
    lines = [
        f"Result of {request['cells']:,} cell{'s' * (request['cells'] > 1)}, "
        f"{len(times)} sample{'s' * (len(times) > 1)} "
        f"to time {times[-1]:g} (seed {request['seed']}, {run.backend}, {run.firings:,} firings)"
    ]
    if request["sweep"]:
        lines += [f"  sweep of {name}: {len(v)} values, {v[0]:g} to {v[-1]:g}" for name, v in request["sweep"].items()]
        lines.append(f"  recorded: {', '.join(request['record'][:_SHOWN])}")
    else:
        last = zip(request["record"][:_SHOWN], arrays["mean"][0, -1], arrays["var"][0, -1], strict=False)
        body = [(name, f"{m:.6g}", f"{v**0.5:.4g}", f"{(v / request['cells']) ** 0.5:.2g}") for name, m, v in last]
        lines += aligned([(f"at time {times[-1]:g}", "mean", "std", "sem"), *body])
    if len(request["record"]) > _SHOWN:
        lines.append(f"  and {len(request['record']) - _SHOWN} more")
    if request["stop"]:
        lines.append(f"  stopped by {request['stop']}: {np.isfinite(arrays['stop_time']).mean():.2%} of cells")
    extras = {"trajectories": request["keep"], "histogram": request["histogram"], "cov": request["covariance"]}
    if any(extras.values()):
        lines.append(f"  also holds: {', '.join(name for name, present in extras.items() if present)}")
    return "\n".join(lines)

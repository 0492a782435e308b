"""What an experiment gives back: claims beside measurements, a figure and tables."""

import io
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import gpussa
from gpussa.results.figures import save_figure
from gpussa.results.table import print_csv
from gpussa.system.display import Page
from gpussa.system.writing import replacing


class Claim(NamedTuple):
    quantity: str
    expected: float | str  # a value from theory, or the paper's words
    measured: float
    error: float = math.nan  # the standard error, where the value is an estimate


@dataclass(frozen=True)
class Findings:
    title: str
    claims: list[Claim]
    figure: Figure
    tables: Mapping[str, gpussa.Result | Mapping[str, ArrayLike]]  # by the ending of their file's name

    def text(self) -> str:
        rows = [
            (
                name,
                expected if isinstance(expected, str) else f"{expected:.4f}",
                f"{measured:.4f}",
                f"{error:.4f}".replace("nan", "-"),
            )
            for name, expected, measured, error in self.claims
        ]
        return Page(self.title, [("", "expected", "measured", "standard error"), *rows], numeric=True).text()

    def write(self, folder: Path, name: str) -> list[Path]:
        paths = [folder / f"{name}.png", *(folder / f"{name}{ending}.csv" for ending in self.tables)]
        self.figure.suptitle(self.title, fontweight="bold")
        save_figure(self.figure, paths[0])
        for path, table in zip(paths[1:], self.tables.values(), strict=True):
            if isinstance(table, gpussa.Result):
                table.save(path)
                continue
            text = io.StringIO()
            print_csv(list(table), np.column_stack(list(table.values())), text)
            with replacing(path) as file:
                file.write(text.getvalue().encode())
        return paths


def mean_claim(
    quantity: str, expected: float | str, result: gpussa.Result, species: str, time: float, **point: float
) -> Claim:
    where = {"species": species, **point}
    mean, error = (float(array.sel(where).sel(time=time, method="nearest")) for array in (result.mean, result.sem))
    return Claim(quantity, expected, mean, error)


def sample_claim(quantity: str, expected: float | str, samples: ArrayLike) -> Claim:
    values = np.asarray(samples, float)
    error = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.nan
    return Claim(quantity, expected, float(values.mean()), float(error))

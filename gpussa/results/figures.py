"""Making and saving figures, in one style."""

import textwrap
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from gpussa.errors import ModelError
from gpussa.system.writing import PathLike, replacing, require_writable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
# Okabe and Ito's colours, which stay distinct with every common kind of colour blindness.
BLUE, ORANGE, GREEN, PURPLE, SKY, AMBER = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00"


def require_figure_path(path: PathLike) -> Path:
    if Path(path).suffix.lower() not in FORMATS:
        raise ModelError(f"Cannot tell what kind of figure {path} is. End the name in {', '.join(FORMATS)}.")
    return require_writable(path)


def new_figure(rows: int, columns: int, *, shown: bool = False) -> "tuple[Figure, list[Axes]]":
    """Only a figure that is to be `shown` goes through pyplot, which is slow to load and keeps it for ever."""
    from matplotlib.figure import Figure

    size = max(6.4, 4.8 * columns), max(4.0, 3.2 * rows + 0.4)
    if shown:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
        vars(figure)["_repr_mimebundle_"] = partial(_show_once, figure)
    else:
        figure = Figure(size, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _show_once(figure: "Figure", **_: object) -> None:
    """A notebook shows a cell's value and then all that pyplot holds, so pyplot lets go of a figure once shown."""
    from matplotlib import pyplot

    if "inline" in pyplot.get_backend():
        pyplot.close(figure)


def save_figure(figure: "Figure", path: PathLike) -> None:
    kind = require_figure_path(path).suffix.lower()[1:]
    with replacing(path) as file:
        figure.savefig(file, format=kind, dpi=150)


def plain_label(text: str) -> str:
    """Short enough for an axis, and never taken for mathematics."""
    return textwrap.fill(text if len(text) <= 72 else text[:69] + "...", 36).replace("$", r"\$")

"""From a list of panels to a figure with one legend."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpussa.errors import ModelError, notify
from gpussa.model.quantities import Reals
from gpussa.results.figures import AMBER, BLUE, GREEN, ORANGE, PURPLE, SKY, new_figure, require_figure_path, save_figure
from gpussa.system.writing import PathLike

T = TypeVar("T")
Painter = Callable[[Axes], None]

COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, AMBER, "0.2", "0.6")
_MOST_SPECIES, _FEW_SPECIES = 12, 9


def compose(painters: Sequence[Painter], title: str, path: PathLike | None, ax: Axes | None = None) -> Figure:
    if path is not None:
        require_figure_path(path)
    if not painters:
        raise ModelError("There is nothing to draw for these species. Choose others, or another kind=.")
    if ax is not None:
        if len(painters) > 1:
            raise ModelError(
                f"ax= takes one panel, and this plot has {len(painters)}. Choose a kind= and one species=."
            )
        figure, panels = ax.figure.figure, [ax]
    else:
        columns = 2 if len(painters) == 4 else min(3, len(painters))
        figure, panels = new_figure(math.ceil(len(painters) / columns), columns, shown=path is None)
        figure.suptitle(title)
    for panel, paint in zip(panels, painters, strict=False):
        paint(panel)
    for unused in panels[len(painters) :]:
        unused.remove()
    keyed = [panel.get_legend_handles_labels() for panel in panels[: len(painters)]]
    if entries := {label: mark for marks, labels in keyed for mark, label in zip(marks, labels, strict=True)}:
        if ax is None:
            across = (3 if len(painters) == 1 else 6) // (1 + (max(map(len, entries)) > 26))
            figure.legend(
                list(entries.values()), list(entries), loc="outside lower center", ncols=max(2, across), frameon=False
            )
        else:
            ax.legend(fontsize="small", framealpha=0.8, edgecolor="none")
    if path is not None:
        save_figure(figure, path)
    return figure


def readable_few(names: Sequence[str], means: Reals, variances: Reals) -> tuple[list[str], str]:
    """Those that vary most, if there are many, and words for the title that say so. The species come last."""
    if len(names) <= _MOST_SPECIES:
        return list(names), ""
    means, variances = (np.nan_to_num(own.reshape(-1, len(names))) for own in (means, variances))
    chosen = np.sort(np.argsort(-(means.var(axis=0) + variances.mean(axis=0)), kind="stable")[:_FEW_SPECIES])
    words = f"the {_FEW_SPECIES} of {len(names):,} species that vary most"
    notify(f"The plot shows {words}. Choose others with species= (--species in gpussa plot).")
    return [names[at] for at in chosen], f": {words}"


def caption(where: Mapping[str, float]) -> str:
    return ", ".join(
        "stationary" if (name, value) == ("time", np.inf) else f"{name} = {value:.4g}" for name, value in where.items()
    )

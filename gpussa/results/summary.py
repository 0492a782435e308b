"""How a result prints: its last sample, and what else it holds."""

import numpy as np

from gpussa.model.sweeps import values_at
from gpussa.results.arrays import Arrays
from gpussa.results.run import Run
from gpussa.system.display import Page, Rows, counted

_MOST_ROWS = 20
_MOST_COLUMNS = 6


def summary(run: Run, arrays: Arrays) -> Page:
    request, times, points = run.request, run.request["times"], len(arrays["mean"])
    cells = counted(request["cells"], "cell") + f" at each of {counted(points, 'sweep point')}" * bool(request["sweep"])
    title = (
        f"Result of {cells}, {counted(len(times), 'sample')} to time {times[-1]:g} "
        f"(seed {request['seed']}, {run.backend}, {counted(run.firings, 'firing')})"
    )
    rows, shown = (
        (_by_point(run, arrays), _MOST_COLUMNS) if request["sweep"] else (_by_species(run, arrays), _MOST_ROWS)
    )
    hidden = {"more sweep point": points - _MOST_ROWS, "more recorded value": len(request["record"]) - shown}
    notes = [f"and {counted(count, noun)}" for noun, count in hidden.items() if count > 0]
    if "tolerance" in request:
        notes.append(f"approximated by leaping, with tolerance {request['tolerance']:g}")
    if request["stop"]:
        notes.append(f"stopped by {request['stop']}: {np.isfinite(arrays['stop_time']).mean():.2%} of cells")
    extras = {"trajectories": request["keep"], "histogram": request["histogram"], "cov": request["covariance"]}
    extras["sensitivity"] = request.get("sensitivity")
    if any(extras.values()):
        notes.append(f"also holds: {', '.join(name for name, present in extras.items() if present)}")
    return Page(title, rows, notes, numeric=True)


def _by_species(run: Run, arrays: Arrays) -> Rows:
    request = run.request
    last = zip(
        map(run.label, request["record"][:_MOST_ROWS]), arrays["mean"][0, -1], arrays["var"][0, -1], strict=False
    )
    body = [(name, f"{m:.6g}", f"{v**0.5:.4g}", f"{(v / request['cells']) ** 0.5:.2g}") for name, m, v in last]
    return [(f"at time {request['times'][-1]:g}", "mean", "std", "sem"), *body]


def _by_point(run: Run, arrays: Arrays) -> Rows:
    request = run.request
    rows = [(f"mean (std) at time {request['times'][-1]:g}", *map(run.label, request["record"][:_MOST_COLUMNS]))]
    means, variances = (arrays[key][:, -1, :_MOST_COLUMNS] for key in ("mean", "var"))
    for at in range(min(len(means), _MOST_ROWS)):
        label = ", ".join(f"{name} = {value:.4g}" for name, value in values_at(request["sweep"], at).items())
        rows.append((label, *(f"{m:.5g} ({v**0.5:.3g})" for m, v in zip(means[at], variances[at], strict=True))))
    return rows

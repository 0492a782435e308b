"""`stationary`: from a network and a span of time to its averages."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from gpussa.engine.request import make_request
from gpussa.errors import ModelError, notify
from gpussa.model.names import few
from gpussa.model.network import Network, require_network
from gpussa.model.quantities import real
from gpussa.model.settings import Division, PerCell, Steps
from gpussa.results.run import Run, current_versions
from gpussa.results.stationary import Stationary
from gpussa.runs import advice
from gpussa.runs.execution import Machines
from gpussa.runs.gradients.averaged import average, sample_times
from gpussa.runs.gradients.validity import check_sensitivity

if TYPE_CHECKING:
    from pandas import DataFrame


def stationary(
    network: Network,
    *,
    after: float,
    until: float,
    cells: int = 1000,
    seed: int | None = None,
    sensitivity: Iterable[str] | None = None,
    parameters: Mapping[str, float | Steps | PerCell] | None = None,
    initial: Mapping[str, float | PerCell] | None = None,
    start: float = 0.0,
    record: Iterable[str] | None = None,
    sweep: "Mapping[str, ArrayLike] | DataFrame | None" = None,
    common_noise: bool = False,
    stop: str | None = None,
    division: Division | None = None,
    method: Literal["exact", "leap"] = "exact",
    tolerance: float | None = None,
    backend: Literal["auto", "cpu", "cuda"] = "auto",
    threads: int | None = None,
    devices: Iterable[int] | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Stationary:
    """Means and variances over `cells` cells and over the times from `after` to `until`, and their derivatives.

    Each cell is sampled 512 times, and the errors allow for the correlation of its samples. A notice says if the cells
    are still drifting, or if the span is too short for them to forget. The other arguments are those of `simulate`.

    >>> reactions = [gpussa.Reaction("-> X", rate="r"), gpussa.Reaction("X ->", rate=2)]
    >>> network = gpussa.Network(reactions, parameters={"r": 8})
    >>> settled = gpussa.stationary(network, after=10, until=100, seed=1, sensitivity=["r"])
    >>> round(settled.mean.item(), 1), round(settled.sensitivity.mean.item(), 1)
    (4.0, 0.5)
    """
    begin, first, last = (
        real(time, name, finite=True) for name, time in (("start", start), ("after", after), ("until", until))
    )
    if not begin <= first < last:
        raise ModelError(f"stationary needs start <= after < until, not {begin:g}, {first:g} and {last:g}.")
    request = make_request(
        require_network(network, "stationary"),
        sample_times(begin, first, last),
        cells=cells,
        seed=seed,
        start=start,
        parameters=parameters,
        initial=initial,
        division=division,
        sweep=sweep,
        record=record,
        stop=stop,
        common_noise=common_noise,
        method=method,
        tolerance=tolerance,
    )
    names = check_sensitivity(network, sensitivity)
    advice.before_run(request)
    found = average(request, names, Machines(backend, threads, devices, client, progress))
    totals = found.estimates.totals
    advice.after_run(request, totals, found.arrays)
    if found.drifting:
        notify(
            f"{few(found.drifting)} still drifted between times {first:g} and {last:g}, so the averages are not "
            "stationary. Give a later after=, unless the cells follow a cycle."
        )
    elif found.remembering and not request.has_unequal_cells:
        notify(
            f"The window is too short: after half of it, {few(found.remembering)} was still correlated with its own "
            "past, so slow changes may be missed. Give a later after= and until=."
        )
    keywords = {
        name: value
        for name, value in request.keywords().items()
        if name not in ("times", "keep", "covariance", "histogram", "stream")
    }
    keywords |= {"after": first, "until": last} | ({"sensitivity": list(names)} if names else {})
    run = Run(
        network, keywords, totals.firings, "+".join(sorted(totals.backends)), current_versions(request.stream), ()
    )
    return Stationary(run, found.arrays)

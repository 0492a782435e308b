"""`simulate`: from a network and a request to a result."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gpussa.engine.moments.statistics import summarise
from gpussa.engine.request import Request, make_request
from gpussa.engine.state.schedule import cell_values
from gpussa.errors import ModelError
from gpussa.model.network import Network, require_network
from gpussa.model.settings import Division, PerCell, Steps
from gpussa.results.result import Result
from gpussa.results.run import Run, current_versions
from gpussa.runs import advice
from gpussa.runs.execution import Machines, execute
from gpussa.runs.gradients.in_time import run_with_sensitivity
from gpussa.runs.gradients.validity import check_sensitivity
from gpussa.system.writing import PathLike

if TYPE_CHECKING:
    from pandas import DataFrame


def simulate(
    network: Network,
    times: ArrayLike,
    *,
    cells: int = 1000,
    seed: int | None = None,
    parameters: Mapping[str, float | Steps | PerCell] | None = None,
    initial: Mapping[str, float | PerCell] | None = None,
    start: float = 0.0,
    keep: int = 0,
    record: Iterable[str] | None = None,
    histogram: Mapping[str, int | Literal["auto"] | ArrayLike] | None = None,
    covariance: bool = False,
    sweep: "Mapping[str, ArrayLike] | DataFrame | None" = None,
    stop: str | None = None,
    division: Division | None = None,
    count_firings: bool = False,
    sensitivity: Iterable[str] | None = None,
    common_noise: bool = False,
    method: Literal["exact", "leap"] = "exact",
    tolerance: float | None = None,
    stream: int | None = None,
    backend: Literal["auto", "cpu", "cuda"] = "auto",
    threads: int | None = None,
    devices: Iterable[int] | None = None,
    client: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Result:
    """Run `cells` independent cells from `start`, and summarise them at `times`.

    What is run:

    - `seed`: with none, one is drawn and reported as `result.seed`.
    - `parameters`, `initial`: values in place of the network's own.
    - `start`: a second run from a later start, with the first one's seed, would use the same random numbers again.
      To go on from where cells are, use `Population`.
    - `sweep`: values of parameters or initial counts. Every combination gets `cells` cells; of a DataFrame, every row.
    - `common_noise`: all sweep points have the same random numbers, so that neighbours differ less by chance.
    - `stop`: a condition. A cell keeps its counts from the moment that it first holds.
    - `division`: follow one daughter of each cell.
    - `method`: "leap" is an approximation for high counts, which also integrates any rate rule. A smaller
      `tolerance` brings it closer to "exact". The default is 0.03.
    - `stream`: 1 gives a network of over 128 reactions the slower algorithm, and so the bits, of gpussa 0.1.

    What is reported, beside the mean and the variance:

    - `keep`: the paths and time averages of this many cells.
    - `record`: the species or expressions to report, by default every species.
    - `histogram`: for each species or expression, "auto", a list of edges, or the last bin, which holds that count
      or more.
    - `covariance`: between all recorded quantities.
    - `count_firings`: how often each reaction fired.
    - `sensitivity`: parameters. `result.sensitivity` has the derivatives by them of means, variances and histograms.

    Where it is run, which never changes a bit of the answer:

    - `backend`: "auto" takes a GPU if one works. `threads`: on the CPU, by default every core.
    - `devices`: the GPUs to use. `client`: a `dask.distributed.Client`.
    - `checkpoint`: a file for saving progress. The same call goes on from it.
    - `progress`: whether to show a bar. By default, long runs do in a terminal or a notebook.

    >>> decay = gpussa.Network([gpussa.Reaction("A ->", rate=1)], initial={"A": 100})
    >>> result = gpussa.simulate(decay, [0, 1], cells=10_000, seed=1)
    >>> round(float(result.mean.sel(species="A", time=1)))  # 100 / e
    37
    """
    request = make_request(
        require_network(network, "simulate"),
        times,
        cells=cells,
        seed=seed,
        start=start,
        parameters=parameters,
        initial=initial,
        division=division,
        sweep=sweep,
        keep=keep,
        record=record,
        histogram=histogram,
        covariance=covariance,
        stop=stop,
        count_firings=count_firings,
        common_noise=common_noise,
        method=method,
        tolerance=tolerance,
        stream=stream,
    )
    machines = Machines(backend, threads, devices, client, progress)
    advice.before_run(request)
    given = [name for name, value in (("seed", seed), ("stream", stream)) if value is not None]
    keywords: dict[str, Any] = {}
    if sensitivity is not None and (names := check_sensitivity(network, sensitivity)):
        if checkpoint is not None:
            raise ModelError("sensitivity cannot be combined with checkpoint. Remove one of the two.")
        keywords["sensitivity"] = list(names)
        request, totals, arrays = run_with_sensitivity(request, names, machines)
    else:
        request, totals = execute(request, machines, checkpoint, given)
        arrays = summarise(request, totals)
    used, versions = "+".join(sorted(totals.backends)), current_versions(request.stream)
    run = Run(network, request.keywords() | keywords, totals.firings, used, versions, tuple(request.per_cell))
    advice.after_run(request, totals, arrays)
    return Result(run, arrays | _kept_values(request))


def _kept_values(request: Request) -> dict[str, Any]:
    kept = np.arange(request.keep)
    return {
        f"per_cell_{at}": cell_values(request.seed, name, value, kept)
        for at, (name, value) in enumerate(request.per_cell.items())
    }

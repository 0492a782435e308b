"""`Population`: cells that are advanced step by step, for a controller outside them."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Event
from typing import TYPE_CHECKING, Literal

import numpy as np

from gpussa.engine.backend import Backend, Batch
from gpussa.engine.layout import FIRST_MARK, Tally
from gpussa.engine.orders import Entry, first_schedule, resolve, write_orders
from gpussa.engine.request import Request, check_lengths, make_request
from gpussa.engine.selection import choose_backends
from gpussa.engine.tasks import Block, Task
from gpussa.engine.totals import require_room
from gpussa.engine.work import advance
from gpussa.errors import ModelError, SimulationError
from gpussa.model.evaluation import evaluate
from gpussa.model.expression import symbol
from gpussa.model.network import Network, require_network
from gpussa.model.quantities import real
from gpussa.model.settings import Division, PerCell, Steps, check_settings, timeline

if TYPE_CHECKING:
    import xarray


class Population:
    """Cells that keep their state, on the device if there is one, between calls of `advance`.

    The arguments are those of `simulate`, and with the same seed so are the counts.

    >>> birth = gpussa.Network([gpussa.Reaction("-> X", rate="b")], parameters={"b": 0})
    >>> cells = gpussa.Population(birth, cells=1000, seed=1)
    >>> while float(cells.counts.mean()) < 20:
    ...     cells.advance(cells.time + 1, parameters={"b": 6})
    >>> cells.time
    4.0
    """

    def __init__(
        self,
        network: Network,
        *,
        cells: int = 1000,
        seed: int | None = None,
        parameters: Mapping[str, float | Steps | PerCell] | None = None,
        initial: Mapping[str, int | PerCell] | None = None,
        start: float = 0.0,
        division: Division | None = None,
        backend: Literal["auto", "cpu", "cuda"] = "auto",
        threads: int | None = None,
    ) -> None:
        request = make_request(
            require_network(network, "Population"),
            [real(start, "start", finite=True)],
            cells=cells,
            seed=seed,
            start=start,
            parameters=parameters,
            initial=initial,
            division=division,
        )
        self._request = request = replace(request, times=np.empty(0), record=())
        require_room({"Use fewer cells, or simulate, which does not store them": 8 * request.cells * request.plan.rows})
        backends = choose_backends(backend, threads=threads, devices=None)
        self._backend, self._threads = backends[0].name, len(backends)
        self._steps = timeline(request.settings, request.start)[1]
        self._mark, self._firings, self._broken = FIRST_MARK - 1, 0, False
        try:
            self._parts = _load(request, backends)
        except MemoryError as error:
            raise ModelError(f"{request.cells:,} cells do not fit in memory ({error}). Use fewer.") from None
        self._run(request, [first_schedule(request, task) for task, _ in self._parts])

    def advance(self, until: float, *, parameters: Mapping[str, float | Steps | PerCell] | None = None) -> None:
        """Set `parameters` now, to stay in force, and then run to the absolute time `until`."""
        request, now = self._request, self.time
        end = real(until, "The time to advance to", finite=True)
        if end < now:
            raise ModelError(f"advance takes an absolute time, and the cells are at {now:g}, past {end:g}.")
        settings = check_settings(request.network, parameters, None)
        check_lengths(settings, request.cells)
        given, added = timeline(settings, now)
        steps = sorted(added + [step for step in self._steps if step[0] > now and step[1] not in settings])
        rows = request.plan.row_by_name
        later: list[Entry] = [(time, rows[name], value) for time, name, value in steps if time <= end]
        values = [
            resolve(request.seed, given, np.arange(task.block.cells.start, task.block.cells.stop))
            for task, _ in self._parts
        ]
        self._steps = steps
        schedules = [[(now, rows[name], value) for name, value in part.items()] + later for part in values]
        self._run(replace(request, end=end), schedules)

    @property
    def time(self) -> float:
        """The time that all cells have reached."""
        return self._request.end

    @property
    def counts(self) -> "xarray.DataArray":
        """Every cell's counts now, over (cell, species)."""
        import xarray

        self._require_whole()
        network, plan = self._request.network, self._request.plan
        ruled = network.species != network._counted
        rows = slice(plan.counts.start, plan.counts.start + len(plan.row_by_name) if ruled else plan.counts.stop)
        state = np.concatenate([batch.read(rows) for _, batch in self._parts]).view(np.float64)
        if ruled:
            values = dict(zip(plan.row_by_name, state.T, strict=True)) | {"time": self.time}
            columns = [evaluate(network._expand(symbol(name), name), values) for name in network.species]
            state = np.stack([np.broadcast_to(column, len(state)) for column in columns], axis=1)
        coords = {"cell": np.arange(len(state)), "species": list(network.species)}
        return xarray.DataArray(state if ruled else state.astype(np.int64), coords, ("cell", "species"), name="counts")

    @property
    def seed(self) -> int:
        """The seed, given or drawn."""
        return self._request.seed

    @property
    def backend(self) -> str:
        """Where the cells are: "cpu" or "cuda"."""
        return self._backend

    @property
    def firings(self) -> int:
        """How many reactions have fired in all."""
        return self._firings

    def __repr__(self) -> str:
        return f"Population of {self._request.cells:,} cells at time {self.time:g} (seed {self.seed}, {self.backend})"

    def _require_whole(self) -> None:
        if self._broken:
            raise SimulationError(
                "An advance failed or was interrupted, so the cells are at unequal times. Start anew."
            )

    def _run(self, request: Request, schedules: list[list[Entry]]) -> None:
        self._require_whole()
        self._mark += 1
        self._broken, abandoned = True, Event()

        def run_part(part: tuple[Task, Batch], schedule: list[Entry]) -> int:
            task, batch = part
            batch.assign(write_orders(request, task, schedule, self._mark))
            return int(advance(request, batch, task.unfinished, lambda _: not abandoned.is_set())[Tally.FIRINGS])

        with ThreadPoolExecutor(self._threads) as executor:
            try:
                self._firings += sum(executor.map(run_part, self._parts, schedules))
            finally:
                abandoned.set()
        self._request, self._broken = request, False


def _load(request: Request, backends: list[Backend]) -> list[tuple[Task, Batch]]:
    least, most = backends[0].batch_sizes(request.plan)
    size = min(most, max(least, -(-request.cells // len(backends))))
    tasks = [
        Task(Block(range(1), range(request.cells)[first : first + size])) for first in range(0, request.cells, size)
    ]
    return [
        (task, backends[0].load(request.plan, np.empty((0, request.plan.rows), np.int64), task.fresh)) for task in tasks
    ]

"""`Population`: cells that are advanced step by step, for a controller outside them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from gpussa.engine.backends.choice import choose_backends
from gpussa.engine.backends.interface import DeviceError
from gpussa.engine.lowering.rows import leaf, rows_read
from gpussa.engine.request import Request, check_lengths, make_request
from gpussa.engine.scheduling import driver
from gpussa.engine.scheduling.placement import LEAST_GPU_CELLS
from gpussa.engine.scheduling.run_state import starting_state
from gpussa.engine.scheduling.tasks import Task
from gpussa.engine.scheduling.threads import ThreadPool
from gpussa.engine.scheduling.work import NoRoom
from gpussa.engine.state.blocks import Block
from gpussa.engine.state.layout import Row
from gpussa.engine.state.stored import lay_out, name_rows
from gpussa.errors import ModelError, SimulationError, notify
from gpussa.model.evaluation import evaluate
from gpussa.model.network import Network, require_network
from gpussa.model.quantities import Integers, is_count, real
from gpussa.model.settings import Division, PerCell, Setting, Steps, check_settings, timeline
from gpussa.runs import advice
from gpussa.system.memory import require_room

if TYPE_CHECKING:
    import xarray


class Population:
    """Cells that keep their state, on the device if there is one, between calls of `advance`.

    The arguments are those of `simulate`, and with the same seed so are the exact method's counts. A copy, or a pickled
    population, is a twin that goes on with the same bits.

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
        initial: Mapping[str, float | PerCell] | None = None,
        start: float = 0.0,
        division: Division | None = None,
        method: Literal["exact", "leap"] = "exact",
        tolerance: float | None = None,
        stream: int | None = None,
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
            method=method,
            tolerance=tolerance,
            stream=stream,
        )
        request = replace(request, times=np.empty(0), record=(), retained=True)
        require_room({"Use fewer cells, or simulate, which does not store them": 8 * request.cells * request.plan.rows})
        self._firings = 0
        self._where: dict[str, Any] = {"backend": backend, "threads": threads}
        advice.before_run(request)
        self._load(request, starting_state(request).tasks)

    def advance(self, until: float, *, parameters: Mapping[str, float | Steps | PerCell] | None = None) -> None:
        """Set `parameters` now, to stay in force, and then run to the absolute time `until`."""
        request, now = self._request, self.time
        end = real(until, "The time to advance to", finite=True)
        if end < now:
            raise ModelError(f"advance takes an absolute time, and the cells are at {now:g}, past {end:g}.")
        settings = check_settings(request.network, parameters, None)
        check_lengths(settings, request.cells)
        self._run(self._next_request(end, settings), self._tasks)

    @property
    def time(self) -> float:
        """The time that all cells have reached."""
        return self._request.end

    @property
    def counts(self) -> "xarray.DataArray":
        """Every cell's counts now, over (cell, species)."""
        import xarray

        network, plan = self._request.network, self._request.plan
        names, rows = tuple(dict.fromkeys([*network.species, *network.rates])) or network._reported, plan.row_by_name
        plain = all(name in network.initial and name not in network.rates for name in names)
        last = len(Row) + len(network.initial) if plain else plan.rows
        words = self._read(slice(len(Row), last)).view(np.float64)
        values = {name: words[:, row - len(Row)] for name, row in rows.items() if row < last} | {"time": self.time}
        for drift in plan.drifts:
            name = next(name for name in network.rates if rows[name] == drift.row)
            own = {leaf(row).name: words[:, row - len(Row)] for row in rows_read([drift.value])}
            values[name] = evaluate(drift.value, own | {"time": self.time})
        columns = [values[name] if name in rows else evaluate(network._quantity(name, name), values) for name in names]
        state = np.stack([np.broadcast_to(column, len(words)) for column in columns], axis=1)
        whole = plain and all(name in network._moving or is_count(values[name]).all() for name in names)
        coords = {"cell": np.arange(len(state)), "species": list(names)}
        return xarray.DataArray(state.astype(np.int64) if whole else state, coords, ("cell", "species"), name="counts")

    @property
    def seed(self) -> int:
        """The seed, given or drawn."""
        return self._request.seed

    @property
    def backend(self) -> str:
        """Where the cells are: "cpu" or "cuda"."""
        return self._backends[0].name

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

    def __getstate__(self) -> dict[str, Any]:
        request, cells = self._request, name_rows(self._request.plan, self._read(slice(None)))
        return {"_request": request, "_firings": self._firings, "_where": self._where, "cells": cells}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: value for name, value in state.items() if name != "cells"})
        request = self._next_request(self.time, {})
        everything = Block(range(1), range(request.cells))
        self._load(request, [Task(everything, request.cells, lay_out(request.plan, state["cells"]))])

    def _next_request(self, end: float, settings: Mapping[str, Setting]) -> Request:
        """Steps that are still to come stay in force, unless their parameter is set anew."""
        last, coming = self._request, dict[str, dict[float, float]]()
        for time, name, value in timeline(last.settings, last.reaches[-1])[1]:
            coming.setdefault(name, {})[time] = value
        settings = {**{name: Steps(values) for name, values in coming.items()}, **settings}
        return replace(last, end=end, settings=settings, round=last.round + 1, last_end=self.time)

    def _load(self, request: Request, tasks: list[Task]) -> None:
        chooses = self._where["backend"] == "auto"
        on_cpu = self._where | {"backend": "cpu"}
        for where in [on_cpu] if chooses and request.cells < LEAST_GPU_CELLS else [self._where, on_cpu]:
            self._backends, self._broken = choose_backends(**where, devices=None), False
            try:
                return self._run(request, tasks)
            except DeviceError as error:
                if chooses and self.backend != "cpu":
                    notify(f"Running on the CPU. {error}")
                elif isinstance(error, NoRoom):
                    raise ModelError(f"{request.cells:,} cells do not fit in memory. Use fewer.") from None
                else:
                    raise
        return None

    def _run(self, request: Request, tasks: list[Task]) -> None:
        self._require_whole()
        self._broken, state = True, replace(starting_state(request), tasks=list(tasks))
        driver.run(request, state, ThreadPool(request, self._backends), checkpoint=None, progress=False)
        self._tasks = sorted(state.retained, key=lambda task: task.block.cells.start)
        self._request, self._firings, self._broken = request, self._firings + state.totals.firings, False
        advice.after_run(request, state.totals, {})

    def _read(self, rows: slice) -> Integers:
        self._require_whole()
        return np.concatenate([task.resident.read(rows) for task in self._tasks if task.resident])

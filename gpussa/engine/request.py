"""A checked request: everything that decides a run's answer, and nothing about where it runs."""

import copy
import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gpussa.engine.codegen.direct.method import Direct
from gpussa.engine.codegen.leap.method import Leap
from gpussa.engine.lowering.lower import lower
from gpussa.engine.lowering.plan import Direction, Dividing, Method, Plan, Structure
from gpussa.engine.state.layout import CHECK_INTERVAL, FEW_LIMBS, FIRST_CAPACITY, LATE_CHECK_INTERVAL, Limbs
from gpussa.errors import ModelError
from gpussa.model.bins import Bins, Extent, binning, check_bins
from gpussa.model.expression import Expr
from gpussa.model.names import excerpt, name_list, require_known
from gpussa.model.network import Network
from gpussa.model.quantities import Reals, counts, positive, real, time_grid, whole
from gpussa.model.rounding import reaches
from gpussa.model.settings import (
    Division,
    PerCell,
    Setting,
    check_division,
    check_settings,
    split_species,
)
from gpussa.model.sweeps import check_sweep, sweep_shape
from gpussa.version import STREAM_VERSION

METHODS: dict[str, type[Method]] = {"exact": Direct, "leap": Leap}
DEFAULT_TOLERANCE, _LOOSEST = 0.03, 0.5
MAX_CELLS = 2**62

PERIOD, AGE = "division period", "division age"  # not identifiers, so no user's name can clash with them


@dataclass
class Room:
    """How many entries each cell's queues are given. It grows as a run finds out, and changes no result."""

    capacity: int = FIRST_CAPACITY


@dataclass(frozen=True, eq=False)
class Request:
    network: Network
    times: Reals
    start: float
    end: float
    cells: int
    seed: int
    settings: Mapping[str, Setting]
    sweep: Mapping[str, Reals]
    keep: int
    record: tuple[str, ...]
    histogram: Mapping[str, Bins]
    covariance: bool
    stop: str | None
    division: Division | None
    method: str = "exact"
    tolerance: float | None = None
    count_firings: bool = False
    common_noise: bool = False
    tapped: tuple[Expr, ...] = ()  # read from every cell at every sample, and not summed
    scored: tuple[Direction, ...] = ()  # the scores to carry, which are tapped after those
    extents: Mapping[str, Extent] = field(default_factory=dict)  # of automatic histograms, as found so far
    real: frozenset[str] = frozenset()  # species that have turned out not to be counts
    limbs: Limbs = FEW_LIMBS
    stream: int = STREAM_VERSION
    logged: bool = False  # for a replay
    # For a Population, whose cells are retained: how many requests came before, and when the last one ended.
    retained: bool = False
    round: int = 0
    last_end: float | None = None
    queues: Room = field(default_factory=Room)

    @property
    def begins(self) -> float:
        """When the settings come into force."""
        return self.start if self.last_end is None else self.last_end

    @cached_property
    def reaches(self) -> Reals:
        """For each sample, or else for the end, the last instant that comes before it."""
        return _reaches((self.times if len(self.times) else np.array([self.end])).tobytes(), self.start)

    @cached_property
    def plan(self) -> Plan:
        return lower(self.structure)

    @property
    def structure(self) -> Structure:
        network, division = self.network, self.division
        fixed = [name for name in network.initial if name not in network._moving]
        real = {*self.real, *network.rates, *(division.halve if division else ())}
        elapsed = self.times[self.times > self.start][:1] - self.start
        return Structure(
            network,
            METHODS[self.method],
            record=tuple(network._quantity(text, "record") for text in self.record),
            histograms=tuple(network._quantity(text, "histogram") for text in self.histogram),
            binnings=tuple(map(binning, self.histogram.values())),
            tapped=self.tapped,
            scored=self.scored,
            covariance=self.covariance,
            stop=None if self.stop is None else network._quantity(self.stop, "stop"),
            division=None if division is None else self._dividing(division),
            real=frozenset(name for name in fixed if name in real or self.retained or self.logged),
            count_firings=self.count_firings,
            logged=self.logged,
            limbs=self.limbs,
            stream=self.stream,
            check_interval=LATE_CHECK_INTERVAL if (elapsed < abs(self.start) * 2**-28).any() else CHECK_INTERVAL,
        )

    @property
    def integrated(self) -> list[str]:
        """The rate rules that have no closed form in the plan."""
        closed = {drift.row for drift in self.plan.drifts}
        return [name for name in self.network._slopes if self.plan.row_by_name[name] not in closed]

    def _dividing(self, division: Division) -> Dividing:
        when = None if division.when is None else self.network._quantity(division.when, "when")
        return Dividing(when, division.halve, bool(when and when.names & {*self.split, *division.halve}))

    @cached_property
    def split(self) -> list[str]:
        """The species whose molecules are shared out at division."""
        return split_species(self.network, self.division) if self.division else []

    @property
    def slots(self) -> int:
        """Of `width` words for one sweep point: the samples, one more, and any for the firings by reaction."""
        return len(self.times) + 1 + (-(-len(self.network.reactions) // self.width) if self.count_firings else 0)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return sweep_shape(self.sweep)

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def width(self) -> int:
        """Words of sums for one sweep point and sample."""
        return self.plan.observation.bins_offset + sum(top + 2 for top in self.last_bins)

    @cached_property
    def last_bins(self) -> list[int]:
        return [
            len(self.extent(name).room) - 1 if isinstance(bins, str) else bins if isinstance(bins, int) else len(bins)
            for name, bins in self.histogram.items()
        ]

    def extent(self, histogram: str) -> Extent:
        return self.extents.get(histogram, Extent())

    @cached_property
    def all_settings(self) -> dict[str, Setting]:
        if self.division is None or self.division.period is None:
            return dict(self.settings)
        return {**self.settings, PERIOD: self.division.period, AGE: self.division.age}

    @cached_property
    def per_cell(self) -> dict[str, PerCell]:
        return {name: value for name, value in self.all_settings.items() if isinstance(value, PerCell)}

    @property
    def has_unequal_cells(self) -> bool:
        return bool(self.per_cell) or any(value.draws for value in self.network._starts.values())

    def unobserved(self, tapped: tuple[Expr, ...] = (), scored: tuple[Direction, ...] = ()) -> "Request":
        """The same cells, with nothing summed or kept."""
        bare = replace(self, record=(), histogram={}, keep=0, covariance=False, count_firings=False)
        return replace(bare, tapped=tapped, scored=scored)

    def keywords(self) -> dict[str, Any]:
        """The arguments of simulate, after the network, that make this request."""
        same = ("times", "start", "cells", "seed", "keep", "covariance", "stop", "division", "stream")
        return {name: getattr(self, name) for name in same} | {
            "parameters": {name: value for name, value in self.settings.items() if name in self.network.parameters},
            "initial": {name: value for name, value in self.settings.items() if name in self.network.initial},
            "sweep": copy.copy(self.sweep),
            "record": list(self.record),
            "histogram": dict(self.histogram),
            **({"count_firings": True} if self.count_firings else {}),
            **({"common_noise": True} if self.common_noise else {}),
            **({"method": self.method, "tolerance": self.tolerance} if self.tolerance else {}),
        }

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "plan"}


@lru_cache(maxsize=4)
def _reaches(times: bytes, start: float) -> Reals:
    return reaches(np.frombuffer(times), start)


def make_request(
    network: Network,
    times: object,
    *,
    cells: object,
    seed: object,
    start: object,
    parameters: object = None,
    initial: object = None,
    division: object = None,
    sweep: object = None,
    keep: object = 0,
    record: object = None,
    histogram: object = None,
    covariance: bool = False,
    stop: object = None,
    count_firings: bool = False,
    common_noise: bool = False,
    method: object = "exact",
    tolerance: object = None,
    stream: object = None,
) -> Request:
    begin = real(start, "start", finite=True)
    grid = time_grid(times, begin)
    settings = check_settings(network, parameters, initial)
    if stop is not None and not isinstance(stop, str):
        raise ModelError(f"stop must be the text of a condition, such as 'X == 0', not {excerpt(stop)}.")
    request = Request(
        network=network,
        times=grid,
        start=begin,
        end=float(grid[-1]),
        cells=whole(cells, "cells", 1),
        seed=secrets.randbits(63) if seed is None else whole(seed, "seed", 0),
        settings=settings,
        sweep=check_sweep(network, sweep, settings),
        keep=whole(keep, "keep", 0),
        record=network._reported if record is None else _check_record(network, record),
        histogram={
            name_list([name], "histogram")[0]: check_bins(name, bins)
            for name, bins in network._by_name(histogram, "histogram").items()
        },
        covariance=bool(covariance),
        stop=stop,
        division=check_division(network, division),
        count_firings=bool(count_firings),
        common_noise=bool(common_noise),
        method=require_known(method, METHODS, "method", "a method"),
        stream=STREAM_VERSION if stream is None else whole(stream, "stream", 1),
        tolerance=_check_tolerance(method, tolerance),
    )
    if request.cells * request.points > MAX_CELLS or request.seed.bit_length() > 1024:
        raise ModelError("A run can have at most 2^62 cells over all sweep points, and a seed of 1024 bits.")
    if request.stream > STREAM_VERSION:
        raise ModelError(f"This gpussa has the random streams 1 to {STREAM_VERSION}, not {stream}. Upgrade it.")
    if request.keep > request.cells:
        raise ModelError(f"keep={request.keep} is more than cells={request.cells}. Keep fewer, or run more.")
    check_lengths(request.all_settings, request.cells)
    for name, values in [*request.sweep.items(), *((n, v.values) for n, v in request.per_cell.items() if not v._drawn)]:
        if name in network._moving:
            counts(values, name)
    return request


def _check_tolerance(method: object, tolerance: object) -> float | None:
    if method == "exact":
        if tolerance is not None:
            raise ModelError("The exact method has no tolerance. Remove it, or ask for method='leap' (--method leap).")
        return None
    value = DEFAULT_TOLERANCE if tolerance is None else positive(tolerance, "tolerance")
    if value > _LOOSEST:
        raise ModelError(
            f"tolerance is a share, {_LOOSEST} at most, not {value:g}. The default is {DEFAULT_TOLERANCE}."
        )
    return value


def check_lengths(settings: Mapping[str, Setting], cells: int) -> None:
    for name, value in settings.items():
        if isinstance(value, PerCell) and not value._drawn and len(value.values) != cells:
            raise ModelError(f"PerCell gives {name} {len(value.values)} values for {cells} cells. Give one a cell.")


def _check_record(network: Network, record: object) -> tuple[str, ...]:
    names = tuple(map(network._name, name_list(record, "record")))
    if not names or len(set(names)) < len(names):
        raise ModelError(f"record must list one or more species or expressions, each once, not {excerpt(record)}.")
    return names

"""A run's progress in a file: NumPy arrays and one JSON header in a zip archive, and never a pickle."""

import json
import time
import zipfile
import zlib
from dataclasses import dataclass, replace
from hashlib import blake2b
from typing import Any, NoReturn

import numpy as np

from gpussa.engine.request import Request
from gpussa.engine.tasks import Block, Task
from gpussa.engine.totals import Totals, empty_totals, shapes
from gpussa.errors import ModelError, notify
from gpussa.model.description import describe
from gpussa.model.quantities import Reals
from gpussa.version import STREAM_VERSION, VERSION
from gpussa.writing import PathLike, replacing, require_writable

FORMAT = 1
# Saves come this often, or less often if they would take more than a hundredth of the time.
INTERVAL_SECONDS = 3.0

_DAMAGE = (OSError, EOFError, KeyError, TypeError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error)


@dataclass
class State:
    totals: Totals
    tasks: list[Task]


def starting_state(request: Request) -> State:
    everything = Block(range(request.points), range(request.cells))
    return State(empty_totals(request, everything), [Task(everything)])


class Checkpoint:
    def __init__(self, path: PathLike) -> None:
        self._path = require_writable(path)
        self._due = time.monotonic() + INTERVAL_SECONDS
        self._header: dict[str, Any] | None = None
        self._arrays: dict[str, Any] = {}
        self._warned = False
        if self._path.exists():
            self._read()

    def resume(self, request: Request, *, seed_given: bool) -> tuple[Request, State]:
        if self._header is None:
            return request, starting_state(request)
        header = self._header
        request = request if seed_given else replace(request, seed=int(header["seed"]))
        if request.cells < header["cells"]:
            self._refuse(f"holds {header['cells']:,} cells, more than the {request.cells:,} asked for")
        ours = _fingerprint(request, header["cells"])
        if different := [name for name in ours if ours[name] != header["experiment"].get(name)]:
            self._refuse(f"is from another experiment: it differs in {', '.join(different)}")
        try:
            stored = self._state(request, header)
        except _DAMAGE as error:
            self._refuse(f"is damaged ({error})")
        state = starting_state(request)
        state.totals.add(stored.totals)
        extension = Task(Block(range(request.points), range(header["cells"], request.cells)))
        return request, State(state.totals, stored.tasks + [extension] * bool(extension.fresh))

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, request: Request, state: State) -> None:
        """A failure is reported and the run goes on, since stopping would lose more."""
        began, totals = time.monotonic(), state.totals
        header = {
            "gpussa_checkpoint": FORMAT,
            "version": VERSION,
            "stream_version": STREAM_VERSION,
            "experiment": _fingerprint(request, request.cells),
            "seed": str(request.seed),
            "cells": request.cells,
            "counters": [totals.uncarried, totals.firings, totals.progress],
            "backends": sorted(totals.backends),
            "tasks": [
                [
                    t.block.points.start,
                    t.block.points.stop,
                    t.block.cells.start,
                    t.block.cells.stop,
                    t.started,
                    len(t.running),
                ]
                for t in state.tasks
            ],
        }
        arrays: dict[str, Any] = {
            "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
            "running": np.concatenate([np.empty(0, np.int64), *(task.running.ravel() for task in state.tasks)]),
            "carries": np.empty(0, np.int64) if totals.carries is None else totals.carries,
            **{name: getattr(totals, name) for name in ("sums", "paths", "stop_times")},
        }
        try:
            with replacing(self._path) as file:
                np.savez(file, **arrays)
            self._warned = False
        except (OSError, ModelError) as error:
            if not self._warned:
                notify(f"The checkpoint was not saved, and the last good one is kept: {error}")
            self._warned = True
        self._due = time.monotonic() + max(INTERVAL_SECONDS, 100 * (time.monotonic() - began))

    def _read(self) -> None:
        try:
            with zipfile.ZipFile(self._path) as archive:
                for name in archive.namelist():
                    with archive.open(name) as member:
                        self._arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member, allow_pickle=False)
                if archive.testzip():
                    raise ValueError("a checksum is wrong")
            header = json.loads(self._arrays["header"].tobytes())
            newer = header["gpussa_checkpoint"] > FORMAT
        except Exception as error:  # a damaged archive can raise nearly anything
            self._refuse(f"is damaged or is not a gpussa checkpoint ({error})")
        if newer:
            self._refuse(f"has format {header['gpussa_checkpoint']}, newer than this gpussa reads", "Upgrade gpussa")
        if header["stream_version"] != STREAM_VERSION:
            reason = f"has random stream version {header['stream_version']}, and this gpussa has {STREAM_VERSION}"
            self._refuse(reason, f"Finish it with gpussa {header['version']}")
        self._header = header

    def _state(self, request: Request, header: dict[str, Any]) -> State:
        arrays, block = self._arrays, Block(range(request.points), range(header["cells"]))
        names = ("sums", "paths", "stop_times")
        sums, paths, stops = (
            arrays[name].reshape(shape) for name, shape in zip(names, shapes(request, block), strict=True)
        )
        carries = arrays["carries"].reshape(sums.shape) if arrays["carries"].size else None
        uncarried, firings, progress = header["counters"]
        totals = Totals(block, sums, paths, stops, carries, uncarried, firings, progress, set(header["backends"]))
        lengths = [entry[5] for entry in header["tasks"]]
        states = np.split(arrays["running"].reshape(sum(lengths), request.plan.rows), np.cumsum(lengths, dtype=int))
        tasks = [
            Task(Block(range(*entry[:2]), range(*entry[2:4])), entry[4], running)
            for entry, running in zip(header["tasks"], states[:-1], strict=True)
        ]
        self._arrays = {}
        return State(totals, tasks)

    def _refuse(self, reason: str, remedy: str = "Give another file name to start afresh") -> NoReturn:
        raise ModelError(f"The checkpoint {self._path} {reason}. It was left untouched. {remedy}.") from None


def _fingerprint(request: Request, cells: int) -> dict[str, str]:
    """A digest of each part of the experiment, as it applies to the first `cells` cells."""
    own = [value.values for value in request.per_cell.values()]
    digests = {}
    parts: dict[str, Any] = {"network": request.network, **request.keywords()}
    for name, value in parts.items():
        arrays: list[Reals] = []
        value = dict(sorted(value.items())) if name in ("parameters", "initial") else value
        digest = blake2b(json.dumps(describe(value, arrays)).encode(), digest_size=16)
        for array in arrays:
            digest.update((array[:cells] if any(array is other for other in own) else array).astype("<f8").tobytes())
        digests[name] = digest.hexdigest()
    del digests["cells"]
    return digests

"""The file: NumPy arrays and one JSON header in a zip archive, and never a pickle. The header names every part."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from gpussa.engine.moments.totals import Totals, shapes
from gpussa.engine.request import Request
from gpussa.engine.scheduling.run_state import RunState
from gpussa.engine.scheduling.tasks import Task
from gpussa.engine.state.blocks import Block
from gpussa.engine.state.stored import capacity_of, lay_out, name_rows, widened
from gpussa.model.quantities import Integers
from gpussa.system.writing import replacing
from gpussa.version import VERSION

FORMAT = 2


def write(path: Path, request: Request, experiment: dict[str, str], state: RunState) -> None:
    totals, plan = state.totals, request.plan
    capacity = max([0, *(capacity_of(plan, task.running) for task in state.tasks)])
    named = [name_rows(plan, widened(plan, task.running, capacity)) for task in state.tasks if len(task.running)]
    header = {
        "gpussa_checkpoint": FORMAT,
        "version": VERSION,
        "stream_version": request.stream,
        "experiment": experiment,
        "seed": str(request.seed),
        "cells": request.cells,
        "counters": [totals.uncarried, totals.firings, totals.progress],
        "backends": sorted(totals.backends),
        "sections": sections(request),
        "rows": list(plan.stored),
        "queues": dict.fromkeys(plan.queue_words, capacity),
        "limbs": request.limbs,
        "real": sorted(request.real),
        "extents": request.extents,
        "dropped": totals.dropped,
        "damped": totals.damped,
        "tasks": [[*_ends(task.block), task.started, len(task.running)] for task in state.tasks],
    }
    running = [np.column_stack(list(rows.values())).ravel() for rows in named]
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "running": np.concatenate([np.empty(0, np.int64), *running]),
        "carries": np.empty(0, np.int64) if totals.carries is None else totals.carries,
        **{name: getattr(totals, name) for name in ("sums", "paths", "stop_times")},
    }
    with replacing(path) as file:
        np.savez(file, **arrays)


def sections(request: Request) -> dict[str, int]:
    """The words in each part of one sample's sums, in order."""
    observation = request.plan.observation
    return observation.sections | {"bins": request.width - observation.bins_offset}


def read(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member, allow_pickle=False)
        if archive.testzip():
            raise ValueError("a checksum is wrong")
    return json.loads(arrays["header"].tobytes()), arrays


def unpack(request: Request, header: dict[str, Any], arrays: dict[str, Any]) -> RunState:
    block = Block(range(request.points), range(header["cells"]))
    sums_shape, paths_shape, stops_shape = shapes(request, block)

    def in_our_order(words: Integers) -> Integers:
        theirs = header["sections"]
        parts = dict(zip(theirs, np.split(words, np.cumsum(list(theirs.values()))[:-1], -1), strict=True))
        return np.concatenate([parts[name] for name, size in sections(request).items() if size], -1).reshape(sums_shape)

    sums, paths, stops = in_our_order(arrays["sums"]), arrays["paths"], arrays["stop_times"]
    carries = in_our_order(arrays["carries"]) if arrays["carries"].size else None
    uncarried, firings, progress = header["counters"]
    totals = Totals(block, sums, paths.reshape(paths_shape), stops.reshape(stops_shape), carries, uncarried, firings)
    totals.progress, totals.dropped, totals.backends = progress, header.get("dropped", 0), set(header["backends"])
    totals.damped.update(header.get("damped", {}))
    lengths = [entry[5] for entry in header["tasks"]]
    rows, queues = header["rows"], header.get("queues", {})
    ends = np.cumsum([len(rows), *queues.values()])
    words, *places = np.split(arrays["running"].reshape(sum(lengths), ends[-1]), ends[:-1], axis=1)
    named = dict(zip(rows, words.T, strict=True)) | dict(zip(queues, places, strict=True) if sum(lengths) else ())
    states = lay_out(request.plan, named)
    tasks = [
        Task(Block(range(*entry[:2]), range(*entry[2:4])), entry[4], running)
        for entry, running in zip(header["tasks"], np.split(states, np.cumsum(lengths, dtype=int))[:-1], strict=True)
    ]
    return RunState(totals, tasks)


def _ends(block: Block) -> tuple[int, ...]:
    return block.points.start, block.points.stop, block.cells.start, block.cells.stop

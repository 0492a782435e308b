"""When a run is saved, and whether a file may be gone on from."""

import time
from collections.abc import Set
from dataclasses import replace
from typing import Any, NoReturn

from gpussa.engine.request import Request
from gpussa.engine.scheduling.checkpoints import archive, format_1
from gpussa.engine.scheduling.checkpoints.experiment import fingerprint
from gpussa.engine.scheduling.run_state import RunState, starting_state
from gpussa.engine.scheduling.tasks import Task
from gpussa.engine.state.blocks import Block
from gpussa.engine.state.layout import ALL_LIMBS, Limbs
from gpussa.errors import ModelError, notify
from gpussa.model.bins import Extent
from gpussa.system.writing import PathLike, require_writable
from gpussa.version import STREAM_VERSION

# Saves come this often, or less often if they would take more than a hundredth of the time.
INTERVAL_SECONDS = 3.0
_BYTES_AN_INTERVAL = 2**24  # of cells, which a save also takes off their GPU


class Checkpoint:
    def __init__(self, path: PathLike) -> None:
        self._path = require_writable(path)
        self._due = time.monotonic() + INTERVAL_SECONDS
        self._experiment: dict[str, str] = {}
        self._warned = False

    def resume(self, request: Request, given: Set[str]) -> tuple[Request, RunState]:
        if not self._path.exists():
            return request, starting_state(request)
        header, arrays = self._read()
        request, old = request if "seed" in given else replace(request, seed=int(header["seed"])), header["format"] == 1
        if request.cells < header["cells"]:
            self._refuse(f"holds {header['cells']:,} cells, more than the {request.cells:,} asked for")
        theirs = header["experiment"]
        ours = format_1.fingerprint(request, header) if old else fingerprint(request, header["cells"])
        if different := [name for name in ours | theirs if ours.get(name) != theirs.get(name)]:
            self._refuse(f"is from another experiment: it differs in {', '.join(different)}")
        if "stream" in given and request.stream != header["stream_version"]:
            self._refuse(f"has random stream {header['stream_version']}, not {request.stream}", "Remove stream=")
        real, limbs = frozenset(header.get("real", request.real)), Limbs(*header.get("limbs", ALL_LIMBS))
        extents = {name: Extent(*own) for name, own in header.get("extents", {}).items()}
        request = replace(request, real=real, limbs=limbs, extents=extents, stream=header["stream_version"])
        state = starting_state(request)
        try:
            stored = archive.unpack(request, *(format_1.migrate(request, header, arrays) if old else (header, arrays)))
        except format_1.UnknownOrder as error:
            self._refuse(f"does not say which parameter is which, and {error} cannot be told apart by their values")
        except (IndexError, KeyError, TypeError, ValueError) as error:
            self._refuse(f"is damaged ({error})")
        state.totals.add(stored.totals)
        extension = Task(Block(range(request.points), range(header["cells"], request.cells)))
        return request, RunState(state.totals, stored.tasks + [extension] * bool(extension.fresh))

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, request: Request, state: RunState) -> None:
        """A failure is reported and the run goes on, since stopping would lose more."""
        self._experiment = self._experiment or fingerprint(request, request.cells)
        began = time.monotonic()
        try:
            archive.write(self._path, request, self._experiment, state)
            self._warned = False
        except (OSError, ModelError) as error:
            if not self._warned:
                notify(f"The checkpoint was not saved, and the last good one is kept: {error}")
            self._warned = True
        moved = sum(task.running.nbytes for task in state.tasks)
        pause = max(INTERVAL_SECONDS, 100 * (time.monotonic() - began), INTERVAL_SECONDS * moved / _BYTES_AN_INTERVAL)
        self._due = time.monotonic() + pause

    def _read(self) -> tuple[dict[str, Any], dict[str, Any]]:
        try:
            header, arrays = archive.read(self._path)
            number = header["format"] = int(header["gpussa_checkpoint"])
        except Exception as error:  # a damaged archive can raise nearly anything
            self._refuse(f"is damaged or is not a gpussa checkpoint ({error})")
        if number > archive.FORMAT:
            self._refuse(f"has format {number}, newer than this gpussa reads", "Upgrade gpussa")
        if not 1 <= header["stream_version"] <= STREAM_VERSION:
            reason = f"has random stream version {header['stream_version']}, and this gpussa has {STREAM_VERSION}"
            self._refuse(reason, f"Finish it with gpussa {header['version']}")
        return header, arrays

    def _refuse(self, reason: str, remedy: str = "Give another file name to start afresh") -> NoReturn:
        raise ModelError(f"The checkpoint {self._path} {reason}. It was left untouched. {remedy}.") from None

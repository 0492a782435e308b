"""Digests that tell one experiment from another, so that a checkpoint goes on only with its own."""

import json
from hashlib import blake2b
from typing import Any

import numpy as np

from gpussa.engine.request import Request
from gpussa.engine.state.schedule import cell_values
from gpussa.model.description import describe, is_custom
from gpussa.model.parser import parse
from gpussa.model.printer import text
from gpussa.model.quantities import Reals

_CHUNK = 2**20


def fingerprint(request: Request, cells: int) -> dict[str, str]:
    """A digest of each part of the experiment, as it applies to the first `cells` cells."""
    # Only in a sweep and among histograms does the order of a dict decide anything.
    digests = {
        name: digest(request, cells, value, sort_keys=name not in ("sweep", "histogram"))
        for name, value in parts(request).items()
    }
    for name, value in request.per_cell.items():
        if is_custom(value):  # nothing identifies it but the values that it gives
            tails = 2.0 ** -np.arange(2, 40, 0.25)
            drawn = blake2b(digest_size=16)
            drawn.update(np.asarray(value._quantiles(np.r_[tails, np.arange(1, 4096) / 4096, 1 - tails]), "<f4").data)
            for first in range(0, cells, _CHUNK):
                indices = np.arange(first, min(cells, first + _CHUNK))
                drawn.update(cell_values(request.seed, name, value, indices).astype("<f4").data)
            digests[f"the distribution of {name}"] = drawn.hexdigest()
    return digests


def parts(request: Request) -> dict[str, Any]:
    found = {"network": describe(request.network, [], without=("labels", "_origin")), **request.keywords()}
    # What labels and unread compartments stand for matters only where the request uses them.
    texts = [*request.record, *request.histogram, request.stop, request.division and request.division.when]
    used = {name for item in texts if item for name in parse(item, "record").names} - {*request.network._known, "pi"}
    if used:
        found["names"] = {name: text(request.network._quantity(name, "record")) for name in sorted(used)}
    del found["cells"], found["stream"]
    return found | {name: dict(sorted(found[name].items())) for name in ("parameters", "initial")}


def digest(request: Request, cells: int, value: object, *, sort_keys: bool) -> str:
    own, arrays = [setting.values for setting in request.per_cell.values()], list[Reals]()
    found = blake2b(json.dumps(describe(value, arrays), sort_keys=sort_keys).encode(), digest_size=16)
    for array in arrays:
        found.update((array[:cells] if any(array is other for other in own) else array).astype("<f8").tobytes())
    return found.hexdigest()

"""Model values as plain data for JSON, and back. Stored files depend on these keys."""

from collections.abc import Container, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from gpussa.model.event import Event
from gpussa.model.network import Network
from gpussa.model.origin import Origin
from gpussa.model.quantities import Reals
from gpussa.model.reaction import Reaction
from gpussa.model.settings import Division, PerCell, Steps
from gpussa.model.sweeps import Paired

_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Network, Reaction, Event, Division, Origin)}
# Left out where they are empty, so that what does not use them is described, and digested, as it always was.
_OPTIONAL = ("burst", "delay", "then", "when", "halve", "rates", "labels", "_origin")


def describe(value: Any, arrays: list[Reals], *, without: Container[str] = ()) -> Any:
    """`value` as lists, dicts, numbers and text. Arrays are appended to `arrays`, and named by position.

    `without` names fields of its own to leave out.
    """
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"$": "array", "index": len(arrays) - 1}
    if isinstance(value, Steps):
        return {"$": "Steps", "values": list(map(list, value.values.items()))}
    if isinstance(value, PerCell):
        if value._drawn:
            return _describe_distribution(value)
        return {"$": "PerCell", "values": describe(value.values, arrays)}
    if type(value).__name__ in _KINDS:
        given = {field.name: getattr(value, field.name) for field in fields(value) if field.init}
        empty = [name for name in _OPTIONAL if given.get(name) in (None, (), {}, Origin())]
        given = {name: item for name, item in given.items() if name not in empty and name not in without}
        return {"$": type(value).__name__, **describe(given, arrays)}
    if isinstance(value, Paired):
        return {"$": "Paired", "columns": describe(list(value.items()), arrays)}
    if isinstance(value, Mapping):
        return {name: describe(item, arrays) for name, item in value.items()}
    return [describe(item, arrays) for item in value] if isinstance(value, list | tuple) else value


def restore(data: Any, arrays: list[Reals]) -> Any:
    if isinstance(data, list):
        return [restore(item, arrays) for item in data]
    if not isinstance(data, dict):
        return data
    parts = {name: restore(item, arrays) for name, item in data.items() if name != "$"}
    match data.get("$"):
        case None:
            return parts
        case "array":
            return arrays[parts["index"]]
        case "Paired":
            return Paired(parts["columns"])
        case "Steps":
            return Steps(dict(parts["values"]))
        case "PerCell":
            return PerCell(parts["values"])
        case "distribution":
            family = distribution_family(parts["name"])
            if family is None:
                return f"the distribution {parts['name']}, which cannot be stored: pass it again"
            return PerCell(family(*parts["args"], **parts["keywords"]))
        case "Network":
            return _KINDS["Network"](**{"_origin": Origin()} | parts)
        case kind:
            return _KINDS[kind](**parts)


def distribution_family(name: str) -> Any:
    import scipy.stats

    family = vars(scipy.stats).get(name)
    return family if isinstance(family, scipy.stats.rv_continuous | scipy.stats.rv_discrete) else None


def is_custom(value: PerCell) -> bool:
    """Whether it draws from a distribution that its name in scipy.stats and its arguments do not determine."""
    if not value._drawn:
        return False
    family = getattr(value.values, "dist", None)
    ours = distribution_family(str(getattr(family, "name", "")))
    return ours is None or type(ours) is not type(family) or any(map(np.ndim, value.values.args))


def _describe_distribution(value: PerCell) -> dict[str, Any]:
    given = value.values
    family = getattr(given, "dist", None)
    name = str(getattr(family, "name", ""))
    if not is_custom(value):
        keywords = {key: float(item) for key, item in given.kwds.items()}
        return {"$": "distribution", "name": name, "args": list(map(float, given.args)), "keywords": keywords}
    # Enough to show what it was like, though not to build it again.
    quantiles = [f"{q:.12g}" for q in value._quantiles(np.linspace(0.005, 0.995, 100))]
    return {"$": "distribution", "name": f"<{type(given).__name__}>", "quantiles": quantiles}

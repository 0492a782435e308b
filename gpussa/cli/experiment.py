"""From a command's flags to the experiment: its loop, settings, times and division."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gpussa
from gpussa.cli.model import ModelFile
from gpussa.cli.options import by_role, number, pairs, per_cell, settable, sweep_values
from gpussa.errors import ModelError, notify


def load(given: dict[str, Any]) -> "tuple[gpussa.Network, dict[str, Any]]":
    """The network, and the keywords that say what happens to each cell."""
    plant, values = ModelFile(given).load()
    network, settings = settings_of(close_loop(plant, given), values, given)
    return network, by_role(network, settings) | {
        "division": division_of(given),
        "start": given["start"],
        "stop": given["stop"],
    }


def population_of(network: "gpussa.Network", given: dict[str, Any]) -> dict[str, Any]:
    from gpussa.model.sweeps import Paired

    sweep = {
        settable(network, name, "--sweep"): sweep_values(text)
        for name, text in pairs(given["sweep"], "--sweep").items()
    }
    if given["paired"] and len(set(map(len, sweep.values()))) != 1:
        raise ModelError("--paired needs --sweep lists of one length. Give each name one value for each point.")
    return {"sweep": Paired(sweep) if given["paired"] else sweep} | {
        name: given[name] for name in ("common_noise", "method", "tolerance")
    }


@contextmanager
def machines(given: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The keywords that say where cells run."""
    where = {name: given[name] for name in ("backend", "threads", "progress")}
    where["devices"] = given["devices"] and [number(device, "--devices") for device in given["devices"].split(",")]
    if (address := given["scheduler"]) is None:
        yield where
        return
    try:
        from distributed import Client
    except ImportError:
        raise ModelError("--scheduler needs Dask. Install gpussa with its extra 'dask'.") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise ModelError(
            f"No Dask scheduler answers at {address} ({error}). Start one with 'dask scheduler'."
        ) from None
    with client:
        yield where | {"client": client}


def sample_times(start: float, until: float, points: int) -> Any:
    import numpy as np

    from gpussa.system.memory import require_room

    if not (-np.inf < start < until < np.inf or (points == 1 and np.isfinite(until) and start == until)):
        raise ModelError(f"--until must be finite and after the start, {start:g}, not {until:g}.")
    require_room({"Ask for fewer --points": 100.0 * points})
    # Dividing last makes round times exact: 0.3, where steps of 0.1 would give 0.30000000000000004.
    return np.append(start + (until - start) * np.arange(points - 1) / max(1, points - 1), until)


def close_loop(plant: "gpussa.Network", given: dict[str, Any]) -> "gpussa.Network":
    from gpussa.control.controllers import ANTITHETIC_NAMES
    from gpussa.model.quantities import positive

    flags = {name: given[name] for name in ("actuate", "measure", "set_point")}
    if all(value is None for value in flags.values()):
        return plant
    if None in flags.values():
        raise ModelError("To close the loop, give all of --actuate, --measure and --set-point.")
    set_point, prefix = positive(flags.pop("set_point"), "--set-point"), ""
    while taken := [prefix + name for name in ANTITHETIC_NAMES if prefix + name in plant._known]:
        prefix, clash = prefix + "c_", taken
    if prefix:
        names = ", ".join(prefix + name for name in ANTITHETIC_NAMES)
        notify(f"The model already has {', '.join(clash)}, so the controller's names are {names}.")
    if f"{prefix}mu" in pairs(given["settings"], "--set"):
        raise ModelError(
            f"--set-point already sets {prefix}mu, to the set point times {prefix}theta. Set that instead."
        )
    loop = gpussa.antithetic(plant, **flags, mu=set_point, prefix=prefix)
    return loop.replace(parameters={f"{prefix}mu": f"{set_point!r} * {prefix}theta"})


def settings_of(
    network: "gpussa.Network", set_values: dict[str, float], given: dict[str, Any]
) -> "tuple[gpussa.Network, dict[str, Any]]":
    settings: dict[str, Any] = {settable(network, name, "--set"): value for name, value in set_values.items()}
    steps: dict[str, dict[float, float]] = defaultdict(dict)
    for change, value in pairs(given["changes"], "--at", "TIME:NAME=VALUE").items():
        time, colon, name = change.partition(":")
        if not colon:
            raise ModelError(f"--at takes TIME:NAME=VALUE, as in 25:k2=6, not '{change}={value}'.")
        steps[settable(network, name.strip(), "--at")][number(time, "--at")] = number(value, "--at")
    events = list(network.events)
    for name, values in steps.items():
        if given.get("until") is not None and max(values) > given["until"] and not given.get("stationary"):
            notify(f"The run ends at {given['until']:g}, before --at changes {name} at {max(values):g}.")
        if name in network.initial:
            events += [gpussa.Event(f"time >= {time!r}", {name: value}) for time, value in sorted(values.items())]
        else:
            settings[name] = gpussa.Steps(({given["start"]: settings[name]} if name in settings else {}) | values)
    for name, path in pairs(given["steps"], "--steps", "NAME=FILE").items():
        if (ours := settable(network, name, "--steps")) in steps:
            raise ModelError(f"{name} has --steps and also --at. Remove one of them.")
        measured = gpussa.Steps(path).values
        before = {given["start"]: settings[ours]} if ours in settings and min(measured) > given["start"] else {}
        settings[ours] = gpussa.Steps(before | dict(measured))
    for name, value in pairs(given["unequal"], "--per-cell", "NAME=DISTRIBUTION").items():
        if (ours := settable(network, name, "--per-cell")) in settings:
            raise ModelError(f"{name} has --per-cell and also --set, --at or --steps. Remove one of them.")
        settings[ours] = per_cell(value, "--per-cell")
    return network.replace(events=events) if len(events) > len(network.events) else network, settings


def division_of(given: dict[str, Any]) -> "gpussa.Division | None":
    if given["division"] is None and given["divide_when"] is None:
        if given["age"] or given["unsplit"] or given["halve"]:
            raise ModelError("--age, --unsplit and --halve need --division PERIOD or --divide-when CONDITION.")
        return None
    period, age = (
        text and (per_cell(text, flag) if "(" in text else number(text, flag))
        for text, flag in ((given["division"], "--division"), (given["age"], "--age"))
    )
    return gpussa.Division(
        period, age=age or 0, when=given["divide_when"], unsplit=given["unsplit"], halve=given["halve"]
    )

"""Results as NetCDF files, which xarray can also open by itself. docs/large-runs.md describes the format."""

import io
import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from gpussa.errors import ModelError, one_line
from gpussa.model.description import describe, restore
from gpussa.model.quantities import Reals
from gpussa.model.sweeps import sweep_shape
from gpussa.results.arrays import SHARED, Arrays, labelled
from gpussa.results.run import FIXED_DIMENSIONS, Run
from gpussa.results.solution import Snapshot, Solution
from gpussa.system.writing import PathLike, replacing

FORMAT, SOLUTION_FORMAT = 2, 1


def write_netcdf(run: Run, arrays: Arrays, path: PathLike) -> None:
    given: list[Reals] = []
    attributes = {
        "gpussa_format": FORMAT,
        "seed": str(run.request["seed"]),
        "firings": str(run.firings),
        "backend": run.backend,
        "versions": json.dumps(run.versions),
        "network": json.dumps(describe(run.network, given)),
        "request": json.dumps(describe(run.request, given)),
        "per_cell": json.dumps(run.per_cell),
    }
    variables = {f"request_{at}": xarray.DataArray(array, dims=f"request_{at}_index") for at, array in enumerate(given)}
    # In one file, dimensions of unequal length need names of their own, and no dimension may share a variable's name.
    private = {"stop_time": {"cell": "every_cell"}}
    for key in arrays:
        if "histogram" in key:
            private[key] = {name: f"{key[key.index('histogram') :]}_{name}" for name in ("count", "bin", "low", "high")}
    variables |= {key: xarray.DataArray(arrays[key], dims=f"{key}_index") for key in arrays if key.startswith("edges")}
    own = [
        name
        for names in (*(part.values() for part in private.values()), *(v.dims for v in variables.values()))
        for name in names
    ]
    taken = (*FIXED_DIMENSIONS, *arrays, *variables, *map(str, own))
    swept = {old: new for old, new in zip(run.swept_labels(), run.swept_labels(taken), strict=True) if old != new}
    for key, values in arrays.items():
        if values.size and key not in variables:
            array = labelled(run, arrays, key)
            renamed = {old: new for old, new in (private.get(key, {}) | swept).items() if old in array.coords}
            variables[key] = array.rename(renamed).drop_vars("every_cell", errors="ignore")
    _write(variables, attributes, path)


def write_solution(solution: Solution, path: PathLike) -> None:
    """The moments and the marginal distributions, for any reader; and each time's states, one time after another."""
    snapshots, request = solution._snapshots, solution.request | {"times": None}
    attributes = {
        "gpussa_format": FORMAT,
        "gpussa_solution": SOLUTION_FORMAT,
        "network": json.dumps(describe(solution.network, [])),
        "request": json.dumps(describe(request, [])),
        "columns": json.dumps(solution._columns),
        "constants": json.dumps([own.constants for own in snapshots]),
    }
    variables: dict[str, Any] = {name: getattr(solution, name) for name in ("mean", "var", "error", "stopped")}
    for at, name in enumerate(solution.request["record"]):
        with suppress(ModelError):
            variables[f"probability_{at}"] = solution.probability(name).rename(count=f"probability_{at}_count")
    variables["states"] = ("time", [len(own.states) for own in snapshots])
    variables["state_probability"] = ("state", np.concatenate([own.probabilities for own in snapshots]))
    if solution._columns:
        variables["state_counts"] = (("state", "column"), np.concatenate([own.states for own in snapshots]))
    _write(variables, attributes, path)


def _read_solution(attributes: dict[Any, Any], stored: dict[str, Any], times: Reals) -> Solution:
    network, request = (restore(json.loads(attributes[name]), []) for name in ("network", "request"))
    ends, weights = np.cumsum(stored["states"])[:-1], stored["state_probability"]
    states = np.split(stored.get("state_counts", np.empty((len(weights), 0), np.int32)), ends)
    constants, errors, stopped = (
        json.loads(attributes["constants"]),
        stored["error"].tolist(),
        stored["stopped"].tolist(),
    )
    snapshots = list(map(Snapshot, states, np.split(weights, ends), constants, errors, stopped))
    return Solution(network, request | {"times": times}, json.loads(attributes["columns"]), snapshots)


def _write(variables: dict[str, Any], attributes: dict[str, Any], path: PathLike) -> None:
    dataset = xarray.Dataset(variables, attrs=attributes)
    encoding = {key: {"_FillValue": None, "fletcher32": True} for key in variables}
    # HDF5 does not recover from a full disk, so it writes to memory and we write the file.
    image = io.BytesIO()
    dataset.to_netcdf(image, engine="h5netcdf", encoding=encoding)
    with replacing(path) as file:
        file.write(image.getbuffer())


def read_netcdf(path: PathLike) -> tuple[Run, Arrays] | Solution:
    source = Path(path).expanduser()
    if not source.is_file():
        raise ModelError(f"There is no file {path}. Check the name and the folder.")
    try:
        with source.open("rb") as file, xarray.open_dataset(file, engine="h5netcdf", decode_cf=False) as dataset:
            number = int(dataset.attrs["gpussa_format"])
            if number <= FORMAT:
                beside = {
                    name for own in dataset.data_vars.values() for name in own.attrs.get("coordinates", "").split()
                }
                stored = {str(key): dataset[key].to_numpy() for key in dataset.data_vars if key not in beside}
                if "gpussa_solution" in dataset.attrs:
                    return _read_solution(dataset.attrs, stored, dataset["time"].to_numpy())
                return _unpack(dataset.attrs, stored)
    except Exception as error:  # a damaged file can raise nearly anything
        raise ModelError(
            f"{path} is damaged or is not a gpussa result ({one_line(error)}). "
            "Only results that were saved as .nc can be opened; read a CSV with pandas."
        ) from None
    raise ModelError(f"{path} has format {number}, newer than this gpussa reads. Upgrade gpussa.")


def _unpack(attributes: dict[Any, Any], stored: dict[str, Any]) -> tuple[Run, Arrays]:
    given = [stored.pop(f"request_{at}") for at in range(sum(key.startswith("request_") for key in stored))]
    network, request = (restore(json.loads(attributes[name]), given) for name in ("network", "request"))
    versions, per_cell = json.loads(attributes["versions"]), tuple(json.loads(attributes["per_cell"]))
    request.setdefault("stream", 1)
    run = Run(network, request, int(attributes["firings"]), str(attributes["backend"]), versions, per_cell)
    swept = len(sweep_shape(request["sweep"]))
    arrays = {
        key: values
        if key.startswith(SHARED)
        else values.reshape(math.prod(values.shape[:swept]), *values.shape[swept:])
        for key, values in stored.items()
    }
    if not request["keep"]:  # NetCDF cannot hold an empty dimension
        points, *rest = arrays["mean"].shape
        arrays |= {key: np.empty((points, 0, *rest)) for key in ("trajectories", "time_average")}
        arrays |= {f"per_cell_{at}": np.empty(0) for at in range(len(per_cell))}
    if request.get("count_firings") and not network.reactions:
        arrays["firings_by_reaction"] = np.empty((len(arrays["mean"]), 0), np.int64)
    return run, arrays

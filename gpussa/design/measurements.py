"""Single-cell data, checked against a network and sorted by what was measured, when, and under which condition."""

import os
from typing import Any, NamedTuple

import numpy as np

from gpussa.errors import ModelError
from gpussa.model.names import excerpt, suggestion
from gpussa.model.network import Network
from gpussa.model.quantities import MAX_COUNT, Integers, Reals
from gpussa.system.tables import read_table

Condition = tuple[tuple[str, float], ...]  # parameters and their values


class Sample(NamedTuple):
    time: float
    species: tuple[str, ...]
    counts: Integers  # over (cell, species)


Measurements = dict[Condition, list[Sample]]


def read_measurements(network: Network, data: Any, start: float) -> Measurements:
    known = ["time", *dict.fromkeys([*network.species, *network.rules]), *network.parameters]
    spellings = {name: name for name in known} | {
        own: name for name, own in network.labels.items() if name in network._known and own not in network._known
    }

    def meant(header: str) -> str | None:
        alike = {name for spelling, name in spellings.items() if spelling.casefold() == header.casefold()}
        return spellings.get(header) or (alike.pop() if len(alike) == 1 else None)

    if isinstance(data, str | os.PathLike):
        table = read_table(data, meant)
        owner, headers, rows, columns = str(data), table.names, table.rows, [np.array(own) for own in table.columns]
        if not headers:
            raise ModelError(f"{owner} has no header. Name its columns in the first row: time, and each species.")
        where = f"{owner}, row {table.header_row},"
    elif hasattr(data, "columns"):
        owner, where, headers, rows = (
            "The data",
            "The data",
            [str(name).strip() for name in data.columns],
            list(data.index),
        )
        columns = [_numbers(data.iloc[:, at]) for at in range(len(headers))]
    else:
        raise ModelError(f"data must be a DataFrame or the path of a CSV file, not {excerpt(data)}.")
    named: dict[str, Reals] = {}
    for header, column in zip(headers, columns, strict=True):
        if not header:
            raise ModelError(
                f"{owner}, row {rows[np.isnan(column).argmin()]}, has a value in a column with no name. Name it or "
                "remove it."
            )
        if (name := meant(header)) is None:
            raise ModelError(
                f"{where} has the column {excerpt(header)}, which is not time, a species or a parameter. Rename it "
                f"or remove it.{suggestion(header, known)}"
            )
        if named.setdefault(name, column) is not column:
            raise ModelError(f"{where} has two columns for {name}. Remove one.")
    return _sorted(network, named, owner, rows, start)


def _numbers(column: Any) -> Reals:
    import pandas

    values = pandas.to_numeric(column, errors="coerce")
    bad = (values.isna() & column.notna() & (column.astype(str).str.strip() != "")).to_numpy() | (
        column.dtype.kind in "mM"
    )
    if bad.any():
        raise ModelError(
            f"The data, row {column.index[bad.argmax()]}, has {excerpt(column.iloc[bad.argmax()])} for "
            f"{column.name}. Give a number."
        )
    return np.asarray(values.to_numpy(np.float64, na_value=np.nan))


def _sorted(network: Network, columns: dict[str, Reals], owner: str, rows: list[Any], start: float) -> Measurements:
    varying = [name for name in columns if name in network.parameters]
    species = [name for name in columns if name not in (*varying, "time")]
    counts = np.column_stack([np.empty((len(rows), 0)), *(columns[name] for name in species)])
    measured = ~np.isnan(counts)
    if not (used := measured.any(axis=1)).any():
        raise ModelError(f"{owner} has no count of any species. Give a column for each measured one, and a row a cell.")

    def require(name: str, sound: Any, remedy: str) -> None:
        if (bad := np.logical_and(used, ~sound)).any():
            value = columns[name][bad.argmax()]
            raise ModelError(
                f"{owner}, row {rows[bad.argmax()]}, has {'nothing' if np.isnan(value) else f'{value:.12g}'} for "
                f"{name}. {remedy}"
            )

    times = columns.get("time", np.full(len(rows), np.inf))
    require("time", times >= start, f"Give a time from {start:g} on, or inf for the stationary state.")
    for name in varying:
        require(name, np.isfinite(columns[name]), "Give every cell its condition.")
    for name, own in zip(species, counts.T, strict=True):
        require(
            name,
            np.isnan(own) | ((own >= 0) & (own <= MAX_COUNT) & (own == np.floor(own))),
            "A count is a whole number of molecules, 0 or more.",
        )
    order = np.argsort(species)
    keys = np.column_stack([*(columns[name] for name in sorted(varying)), times, measured[:, order]])[used]
    distinct, places = np.unique(keys, axis=0, return_inverse=True)
    found: Measurements = {}
    for at, key in enumerate(distinct.tolist()):
        chosen = order[np.array(key[len(varying) + 1 :], bool)]
        own = counts[used][places.ravel() == at][:, chosen].astype(np.int64)
        sample = Sample(key[len(varying)], tuple(species[column] for column in chosen), own[np.lexsort(own.T)])
        found.setdefault(tuple(zip(sorted(varying), key, strict=False)), []).append(sample)
    return found

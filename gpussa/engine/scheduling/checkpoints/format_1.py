"""Migrating format 1, which holds each cell as a bare copy of the rows of gpussa 0.1.

Those were: the head; counts; parameters; the rows of the unrolled reactions; for each event its saved values, its
trigger's value and whether it is pending; rows that can be computed again; the areas; and the tree.
"""

from itertools import permutations
from typing import Any

import numpy as np

from gpussa.engine.lowering.channels import rewrite_law
from gpussa.engine.lowering.lower import Lowering
from gpussa.engine.lowering.tree import tabled_reactions
from gpussa.engine.request import Request
from gpussa.engine.scheduling.checkpoints.experiment import digest, parts
from gpussa.engine.state.schedule import start_values
from gpussa.errors import notify
from gpussa.model.description import is_custom
from gpussa.model.quantities import Integers, Reals
from gpussa.model.settings import timeline

_HEAD = (
    *("", "generator_0", "generator_1", "generator_2", "generator_3", "firings", "point", "index", "slot", "change"),
    *("", "time", "wait", "deadline", "", "settled", "checked", "integrated", "stop_time", "", "period", "age"),
    *("divisions", "window_start", "window_guess", "window_length"),
)
_MOST_REORDERED_RULES = 6


class UnknownOrder(Exception):
    """Its message lists the parameters."""


def fingerprint(request: Request, header: dict[str, Any]) -> dict[str, str]:
    cells = header["cells"]
    digests = {name: digest(request, cells, value, sort_keys=False) for name, value in parts(request).items()}
    # What a file's stoichiometry was made from became the last rules, in an order that differed between processes.
    network = parts(request)["network"]
    rules = list(network["rules"].items())
    for tail in permutations(rules[-_MOST_REORDERED_RULES:]):
        network["rules"] = dict([*rules[:-_MOST_REORDERED_RULES], *tail])
        if digest(request, cells, network, sort_keys=False) == header["experiment"].get("network"):
            return digests | {"network": header["experiment"]["network"]}
    return digests


def migrate(request: Request, header: dict[str, Any], arrays: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    if custom := [name for name, value in request.per_cell.items() if is_custom(value)]:
        notify(
            f"This older checkpoint knows only 100 quantiles of the distribution of {', '.join(custom)}. They match, "
            "and the run goes on. If you have changed that distribution, give another file name to start afresh."
        )
    lengths = [entry[5] for entry in header["tasks"]]
    named = {"index": np.empty(0, np.int64)}
    if sum(lengths):
        states = np.split(arrays["running"].reshape(sum(lengths), -1), np.cumsum(lengths))
        tasks = [_name_rows(request, running) for running in states if len(running)]
        named = {name: np.concatenate([task[name] for task in tasks]) for name in tasks[0]}
    observation = request.plan.observation
    integers, reals = len(observation.integers), len(observation.reals)
    sections = {
        "integer sums": integers,
        **dict.fromkeys(("low products", "high products"), observation.products(integers)),
        "real sums": 67 * reals,
        "real products": 132 * observation.products(reals),
        "bins": sum(top + 2 for top in request.last_bins),
    }
    running = np.column_stack(list(named.values()))
    return header | {"rows": list(named), "sections": sections}, arrays | {"running": running}


def _name_rows(request: Request, states: Integers) -> dict[str, Integers]:
    network, lowering = request.network, Lowering(request.structure)
    tabled, before = set(tabled_reactions(lowering.reactions)), lowering.rows.total
    for at, reaction in enumerate(lowering.reactions):
        if at not in tabled:
            rewrite_law(reaction, lowering.rows)
    rates, values = len(lowering.rows.start_values), len(network._starts)

    named = {name: states[:, row] for row, name in enumerate(_HEAD) if name}
    named["change"] = named["change"] - (values + 2 * bool(request.division) + rates + len(network.events))
    named |= {f"value {name}": states[:, row] for row, name in enumerate(network._counted, len(_HEAD))}
    words = states[:, len(_HEAD) + len(network._counted) : len(_HEAD) + values]
    order = _parameter_order(request, named, words.view(np.float64))
    named |= {f"value {name}": words[:, at] for name, at in zip(network.parameters, order, strict=True)}
    row = len(_HEAD) + values + lowering.rows.total - before
    for number, event in enumerate(network.events):
        row += len(event.assignments) + 2
        named[f"trigger {number}"] = states[:, row - 2]
        if not np.isin(states[:, row - 2].view(np.float64), (0, 1)).all():
            raise ValueError("a trigger is neither true nor false")
    areas = [name for name in request.plan.stored if name.startswith("area ")]
    tree = 2 << max(1, (len(tabled) - 1).bit_length()) if tabled else 0
    return named | {name: states[:, row] for row, name in enumerate(areas, states.shape[1] - tree - len(areas))}


def _parameter_order(request: Request, named: dict[str, Integers], columns: Reals) -> list[int]:
    """Which column holds each parameter. The order was that of any equal network that the process had run before."""
    from scipy.optimize import linear_sum_assignment

    network = request.network
    names, starts = list(network.parameters), start_values(request, named["point"], named["index"])
    expected = {name: np.broadcast_to(starts[request.plan.row_by_name[name]], len(columns)) for name in names}
    for at, (_, name, value) in enumerate(timeline(request.settings, request.start)[1]):
        expected[name] = np.where(named["change"] > at, value, expected[name])

    def misfits(name: str) -> Reals:
        """For each column, the share of cells whose value is unexplained. Infinity rules the column out."""
        given = [event._assignments[name] for event in network.events if name in event.assignments]
        fits = np.isclose(columns, expected[name][:, None], rtol=1e-12, atol=0)
        fits |= np.isin(columns, [value.value for value in given if value.op == "number"])
        share: Reals = 1 - fits.mean(axis=0)
        return share if any(value.op != "number" for value in given) else np.where(share > 0, np.inf, 0.0)

    def best(costs: Reals) -> tuple[float, list[int]]:
        try:
            rows, order = linear_sum_assignment(costs)
        except ValueError:
            return np.inf, []
        return float(costs[rows, order].sum()), list(order)

    if not names:
        return []
    costs = np.array(list(map(misfits, names)))
    least, order = best(costs)
    if np.isinf(least):
        raise ValueError("its parameters have values that this experiment cannot give them")
    if costs.trace() <= least + 1e-9:
        return list(range(len(names)))  # nothing speaks against the network's own order
    unsure = []
    for at, name in enumerate(names):
        without = costs.copy()
        without[at, (columns == columns[:, [order[at]]]).all(axis=0)] = np.inf
        # An event's value can equal another parameter's by chance, so where the own order is possible ask for more.
        if best(without)[0] <= least + 1e-9 or (least > 0 and np.isfinite(costs.trace()) and order[at] != at):
            unsure.append(name)
    if unsure:
        raise UnknownOrder(", ".join(unsure))
    return order

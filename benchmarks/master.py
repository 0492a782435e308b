"""The master equation's time and memory, beside SciPy's solvers on a box that was chosen by hand."""

import multiprocessing
import sys
import time
import tracemalloc

import numpy as np
import pandas
import scipy.sparse
from reporting import best, machine, publish, table
from scipy.sparse.linalg import expm_multiply, spsolve
from small_networks import CASES
from workloads import SHARED

import gpussa
from gpussa.model.evaluation import evaluate
from gpussa.model.reaction import stochastic_law

PATIENCE = 120
# For each case, the range of each count that is not 0 or 1.
BOXES = [
    {"X1": range(18), "X2": range(42), "Z1": range(40), "Z2": range(16)},
    {"X1": range(20), "X2": range(70), "Z1": range(40), "Z2": range(40)},
    {"X1": range(18), "X2": range(55)},
    {"M": range(45)},
    {"M": range(52, 156), "P": range(1430, 2620)},
    {"U": range(5400), "V": range(1850)},
]
REFERENCES = {"paper's loop through": "antithetic", "Hill loop through": "hill"}


def generator(network, box, values):
    """Firings that would leave the box are left out."""
    ranges = [box.get(name, range(2)) for name in network.species]
    shape = np.array([len(own) for own in ranges])
    places = np.indices(shape).reshape(len(shape), -1)
    counts = {name: row + float(own.start) for name, row, own in zip(network.species, places, ranges, strict=True)}
    sources, targets, rates = [], [], []
    for reaction in network.reactions:
        rate = evaluate(network._expand(stochastic_law(reaction), ""), values | counts) * np.ones(shape.prod())
        moved = places + np.array([[network._changes(reaction).get(name, 0)] for name in network.species])
        inside = np.flatnonzero(((moved >= 0) & (moved < shape[:, None])).all(axis=0) & (rate > 0))
        sources += [inside, inside]
        targets += [np.ravel_multi_index(moved[:, inside], shape), inside]
        rates += [rate[inside], -rate[inside]]
    entries = np.concatenate(rates), (np.concatenate(targets), np.concatenate(sources))
    return scipy.sparse.csr_array(entries, (shape.prod(),) * 2), counts


def on_a_box(network, request, box):
    began, values = time.perf_counter(), dict(network.parameters)
    matrix, counts = generator(network, box, values)
    if request["times"][-1] == np.inf:
        kept = np.flatnonzero(counts["On"] + counts["Off"] == 1 if "On" in counts else np.ones(matrix.shape[0]))
        matrix, pinned = matrix[kept][:, kept].tocsc(), len(kept) // 2 if "P" in box else 0
        others = np.arange(len(kept)) != pinned
        spsolve(matrix[others][:, others], -matrix[others][:, [pinned]].toarray())
    else:
        now = np.all([counts[name] == network.initial[name] for name in counts], axis=0).astype(float)
        if "parameters" in request:
            now = expm_multiply(matrix, now, 0, 25, 26)[-1]
            expm_multiply(generator(network, box, values | {"k2": 6})[0], now, 0, 25, 26)
        else:
            expm_multiply(matrix * request["times"][-1], now)
    return time.perf_counter() - began


def scipy_time(*case):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            spent = pool.apply_async(on_a_box, case).get(PATIENCE)
        except multiprocessing.TimeoutError:
            return f"over {PATIENCE}"
        except MemoryError:
            return "out of memory"
        return f"{min(pool.starmap(on_a_box, [case] * 3)) if spent < 2 else spent:.3g}"


def check_against_reference(name, solution):
    for file in (f"disturbance-{file}.csv" for part, file in REFERENCES.items() if part in name):
        expected = pandas.read_csv(SHARED / "reference" / file, index_col="time").loc[solution.mean.time]
        mean, error = expected.filter(like="-mean").to_numpy(), expected.filter(like="-sd").to_numpy() / 2000
        assert (abs(solution.mean - mean) <= 5 * error + 1e-5).all()  # one reference is of 4 million cells


def measure(name, box):
    network, request, target = CASES[name]
    tracemalloc.start()
    solution = gpussa.master_equation(network, **request)
    memory = tracemalloc.get_traced_memory()[1] / solution.states
    tracemalloc.stop()
    check_against_reference(name, solution)
    spent = best(1 if target > 5 else 3, solve=lambda: gpussa.master_equation(network, **request))["solve"]
    size = np.prod([len(own) for own in box.values()]) * (2 if "On" in network.species else 1)
    row = [name, target, f"{spent:.3g}", f"{solution.states:,}", scipy_time(network, request, box), f"{size:,}"]
    print(row, f"{memory:,.0f} bytes a state", file=sys.stderr, flush=True)
    return row


if __name__ == "__main__":
    rows = [measure(name, box) for name, box in zip(CASES, BOXES, strict=True)]
    head = ["Seconds", "Target", "gpussa", "States", "SciPy", "Its box"]
    publish("docs/master-equation.md", "master", f"{table(head, rows)}\n\n{machine()}.")

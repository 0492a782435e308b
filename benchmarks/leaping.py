"""Leaping against our exact method, for accuracy and speed, and beside COPASI and GillesPy2."""

import sys
import warnings
from contextlib import closing

import numpy as np
from high_counts import MODELS
from peers import Peer, PeerFailed
from reporting import publish, seconds, table
from workloads import SHARED, Workload, for_peers

import gpussa

SECONDS = 30  # of one core, for each method on each model
PATIENCE = 30


def timed(network, times, method):
    def run(cells):
        results.append(gpussa.simulate(network, times, cells=cells, seed=1, method=method, backend="cpu", threads=1))

    results = []
    run(8)
    cells = int(np.clip(8 * SECONDS / seconds(lambda: run(8)), 16, 200_000)) // 8 * 8
    return seconds(lambda: run(cells)) / cells, results[-1]


def worst(ours, theirs, error):
    """The largest relative difference among those that the cells can measure to 5%, with its standard error."""
    usable = (error < 0.05) & np.isfinite(ours / theirs)
    if not usable.any():
        return "-"
    gap = np.where(usable, abs(ours / theirs - 1), 0)
    at = np.unravel_index(np.where(usable, gap - 2 * error, -np.inf).argmax(), gap.shape)
    return f"{gap[at]:.1%} ± {error[at]:.1%}"


def peer_time(name, network, times):
    with closing(Peer(name, PATIENCE)) as peer:
        try:
            peer.ask(model=for_peers(Workload("", network, times[-1], len(times) + 1, 1)) | {"leap": True})
            once = peer.ask(configuration="leap", cells=2, seed=1)["seconds"]
            cells = int(np.clip(4 / once, 2, 1000))
            return f"{peer.ask(configuration='leap', cells=cells, seed=2)['seconds'] / cells * 1e3:,.3g}"
        except PeerFailed as why:
            return str(why)


def measure(name, network, times):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        (slow, exact), (fast, leap) = (timed(network, times, method) for method in ("exact", "leap"))
    named = {word.strip(",.") for notice in heard for word in str(notice.message).split()}
    species = [name for name in exact.mean.species.values if name not in named]
    (m0, v0), (m1, v1) = (
        (r.mean.sel(species=species).values, r.var.sel(species=species).values) for r in (exact, leap)
    )
    inverse = 1 / exact.cells + 1 / leap.cells
    means, variances = worst(m1, m0, np.sqrt(v0 * inverse) / m0), worst(v1, v0, np.sqrt((2 + v0 / m0**2) * inverse))
    peers = [peer_time(peer, network, times) for peer in ("copasi", "gillespy2")]
    return [name, f"{slow * 1e3:,.3g}", f"{fast * 1e3:,.3g}", f"**{slow / fast:,.1f}**", means, variances, *peers]


if __name__ == "__main__":
    erk = gpussa.load(SHARED / "models" / "net" / "erk_activation.net"), [150, 200, 300]
    rows = []
    for name, model in (MODELS | {"erk_activation.net": erk}).items():
        with np.errstate(all="ignore"):
            rows.append(measure(name, *model))
        print(rows[-1], file=sys.stderr, flush=True)
    head = ["Milliseconds a cell", "Exact", "Leap", "Gain", "Worst mean", "Worst variance", "COPASI", "GillesPy2"]
    publish("docs/leaping.md", "leaping", table(head, rows))

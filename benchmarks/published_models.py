"""The published models' means, beside those of another simulator that reads the same files for itself."""

import json
import subprocess
import warnings

import numpy as np
from peers import PYTHON
from reporting import publish, table
from scipy import stats
from workloads import SHARED

import gpussa

PEER_CELLS = 400
UNTIL = {"repressilator": 100, "vilar": 5, "hsp90": 1, "ubiquitin": 5000, "schlogl": 5, "lac": 21_000, "volterra": 5}

# It gives amounts, whatever the file's species are measured in.
PEER = """
import json, os, sys, warnings
os.environ["BNGSIM_ALLOW_UNSUPPORTED_CONSTRUCTS"] = "1"  # one file has a broken declaration of the render package
import bngsim, numpy
warnings.simplefilter("ignore")
file, until, cells, *names = sys.argv[1:]
model = (bngsim.Model.from_antimony if file.endswith(".ant") else bngsim.Model.from_sbml)(file)
runs = bngsim.Simulator(model, method="ssa").run_replicates(int(cells), t_span=(0, float(until)), n_points=5, seed=1)
print(json.dumps([numpy.asarray(run.as_roadrunner(names))[1:].tolist() for run in runs]))
"""


def compare(file, **options):
    until = next((time for word, time in UNTIL.items() if word in file.name), 10)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpussa.Notice)
        network = gpussa.load(file, **options)
    names = [name for name in network.species if name not in network.constant]
    ours = gpussa.simulate(network, np.linspace(0, until, 5)[1:], cells=4000, seed=1, record=names)
    label = file.name + "".join(f", with {name} constant" for name in options.get("constant", ()))
    reply = subprocess.run(
        [PYTHON, "-c", PEER, file, str(until), str(PEER_CELLS), *names], capture_output=True, text=True
    )
    if reply.returncode:
        return label, until, "-", f"bngsim: {reply.stderr.strip().splitlines()[-1][:200]}"
    theirs = np.array(json.loads(reply.stdout.splitlines()[-1]))
    spread = np.maximum(ours.std, theirs.std(axis=0))
    error = spread * np.sqrt(1 / PEER_CELLS + 1 / ours.cells) + 1e-9 * (1 + abs(ours.mean))
    worst = float(abs((theirs.mean(axis=0) - ours.mean) / error).max())
    return label, until, f"{worst:.1f}", "agrees" if worst < stats.norm.isf(1e-3 / 2 / error.size) else "**differs**"


def main():
    files = sorted(path for path in (SHARED / "models").glob("*") if path.suffix in (".xml", ".ant"))
    if not files:
        print(f"Left out: the published models, since {SHARED / 'models'} has none")
        return
    rows = [compare(file) for file in files]
    rows += [compare(file, constant=["ES"]) for file in files if "schlogl" in file.name]
    publish(
        "docs/model-files.md",
        "published models",
        table(["File", "Until", "Worst score", "Against bngsim"], sorted(rows)),
    )


if __name__ == "__main__":
    main()

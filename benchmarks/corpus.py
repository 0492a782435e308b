"""How many curated BioModels run, why the others do not, and whether `ode` agrees with libroadrunner on them.

Each is loaded with scale="auto" and split="all", and 2 cells run to time 100 or for 10,000 firings.
Give the numbers of some models to try those alone.
"""

import json
import re
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from reporting import publish, table
from workloads import SHARED

import gpussa
from gpussa.engine.backends.cpu.backend import CpuBackend, usable_cores
from gpussa.engine.request import make_request
from gpussa.engine.state.blocks import Block, Portion
from gpussa.engine.state.faults import first_fault
from gpussa.engine.state.launch import write_launch
from gpussa.engine.state.layout import ALL_LIMBS, Counter, Row

PATIENCE = 120  # seconds for one model
TIMES = np.linspace(0, 100, 11)
CAUSES = {
    "no closed form": "A rate rule with no closed form (`ode` runs it)",
    "has propensity -": "A law that turns negative, and is not a net rate",
    "has propensity|no finite bound|gives NaN|is NaN": "A law or value that is NaN or infinite, as at a count of 0",
    r"delay\(\)": "`delay()` inside a formula",
    "round to 0": "Amounts too far apart for any one scale",
    "marked fast|algebraic": "Fast reactions and algebraic rules",
    "stoichiometry|not a whole number of molecules": "Stoichiometry that varies, or has too many digits",
    "would set|past the limit|starts at -": "A count that would be negative or too large",
    "no value|no kinetic law": "A missing value or law",
}
REFERENCE = """
import json, sys, numpy, roadrunner
roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
runner = roadrunner.RoadRunner(sys.argv[1])
runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-10, float(sys.argv[3])
runner.integrator.maximum_num_steps, runner.integrator.maximum_time_step = 10**6, 0.05
print(json.dumps(numpy.array(runner.simulate(0, 100, 11, json.loads(sys.argv[2]))).tolist()))
"""


def run_briefly(network):
    """simulate has no cap on firings, so this drives one batch itself."""
    request = make_request(network, TIMES, cells=2, seed=1, start=0)
    request = replace(request, real=frozenset(network.initial), limbs=ALL_LIMBS)  # so that it is never outgrown
    plan, capacity = request.plan, 2**14
    batch = CpuBackend(budget=1000 * plan.step_cost).load(plan, np.empty((0, plan.width(capacity)), np.int64), 2)
    batch.assign(write_launch(request, Portion(Block(range(1), range(2))), capacity))
    while True:
        counters, states = batch.advance(), batch.read(slice(None))
        if counters[Counter.FAULTS]:
            raise first_fault(request, states)
        if counters[Counter.FINISHED] == 2 or counters[Counter.FIRINGS] + states[:, Row.FIRINGS].sum() >= 10_000:
            return


def compare(path, network):
    """With rounding undone, each species must be within 0.1% of its largest amount in libroadrunner."""
    scale, names = network._origin.scale, [name for name in network.species if name != "time_"]
    with (
        mock.patch("gpussa.formats.sbml_reader.nearest", lambda expr: expr),
        mock.patch("gpussa.model.network.counts", return_value=0),
    ):
        smooth = gpussa.load(path, scale="auto", split="all")
    if not names:
        return "has no species to compare"
    command = [sys.executable, "-c", REFERENCE, path, json.dumps(names), str(1e-12 / scale)]
    peer = subprocess.run(command, capture_output=True, text=True, check=False)
    if peer.returncode:
        return "libroadrunner fails"
    theirs = np.array(json.loads(peer.stdout.splitlines()[-1])) * scale
    try:
        ours = gpussa.ode(smooth, TIMES, record=names).to_numpy()
    except (gpussa.ModelError, gpussa.SimulationError) as error:
        return f"fails: {error}"
    worst = (abs(ours - theirs) / (abs(theirs).max(axis=0) + 1e-6)).max()
    return "agrees" if worst < 1e-3 else f"differs by {worst:.2%}"


def try_model(path):
    warnings.simplefilter("ignore")
    try:
        network = gpussa.load(path, scale="auto", split="all")
        run_briefly(network)
    except (gpussa.ModelError, gpussa.SimulationError) as error:
        return {"refused": str(error).removeprefix(str(path))}
    print(json.dumps({"ode": "takes over two minutes"}), flush=True)
    return {"ode": compare(path, network)}


def outcome(path):
    """In a process of its own, so that a crash or a hang is seen as one."""
    command = [sys.executable, __file__, "--one", path]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=False)
        lines = [json.dumps({"crash": done.stderr[-400:]})] if done.returncode else done.stdout.splitlines()
    except subprocess.TimeoutExpired as expired:
        lines = (expired.stdout or b'{"crash": "hangs"}').decode().splitlines()
    print(path.stem, lines[-1][:400], file=sys.stderr, flush=True)
    return json.loads(lines[-1])


def main():
    wanted = [int(word) for word in sys.argv[1:] if word.isdigit()]
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(usable_cores()) as executor:
        with tarfile.open(SHARED / "corpora" / "biomodels-odd.tar.xz") as archive:
            archive.extractall(folder, filter="data")
        paths = {int(path.stem[5:]): path for path in sorted(Path(folder).rglob("BIOMD*.xml"))}
        numbers = wanted or list(paths)
        found = dict(zip(numbers, executor.map(outcome, map(paths.get, numbers)), strict=True))
    causes, odes = defaultdict(list), defaultdict(list)
    for model, result in found.items():
        if "ode" in result:
            causes["**Runs**"].append(model)
            odes[re.sub(r":.*| by .*", "", result["ode"])].append(model)
        else:
            known = (cause for pattern, cause in CAUSES.items() if re.search(pattern, result.get("refused", "")))
            causes["A crash or a hang" if "crash" in result else next(known, "Other refusals")].append(model)
    rows = [[cause, len(models), f"{len(models) / len(found):.1%}"] for cause, models in causes.items()]
    text = table([f"Of {len(found)} models", "Models", "Share"], sorted(rows, key=lambda row: -row[1]))
    rows = [[kind, len(models), ", ".join(map(str, models)) * (len(models) < 15)] for kind, models in odes.items()]
    text += "\n\n" + table(["Of those that run, `ode`", "Models", "Which"], sorted(rows, key=lambda row: -row[1]))
    if wanted:
        print(text)
    else:
        publish("docs/model-files.md", "corpus", text)


if __name__ == "__main__":
    print(json.dumps(try_model(sys.argv[2]))) if "--one" in sys.argv else main()

"""Runs other simulators, in their own environment. It answers one JSON request a line, and does not import gpussa.

Each peer offers its configurations as functions from (cells, seed) to a function that gives the final counts
over (cell, species). Only the first is timed: building, compiling and collecting are left out.
"""

import importlib.metadata
import json
import os
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np


def rebop(model):
    from rebop import Gillespie

    built = Gillespie()
    for reaction in model["reactions"]:
        rate = reaction["law"] if reaction["rate"] is None else reaction["rate"]
        built.add_reaction(rate, reaction["reactants"], reaction["products"])
    core = built.gillespie  # the public run builds an xarray for each cell, and is many times slower
    used = {name for reaction in model["reactions"] for name in reaction["reactants"] + reaction["products"]}
    core.set_init({name: count for name, count in model["initial"].items() if name in used})

    def run(sparse, cells, seed):
        runs = [
            core.run(model["until"], model["samples"] - 1, params={}, seed=seed * 10**6 + cell, sparse=sparse)[1]
            for cell in range(cells)
        ]
        return lambda: [[one[name][-1] if name in used else n for name, n in model["initial"].items()] for one in runs]

    return {"sparse": partial(run, True)} | ({"dense": partial(run, False)} if len(used) <= 100 else {})


def bngsim(model):
    import bngsim

    def run(simulator, cells, seed):
        runs = simulator.run_replicates(cells, t_span=(0, model["until"]), n_points=model["samples"], seed=seed)

        def finals():
            column = {name.removesuffix("()"): at for at, name in enumerate(runs[0].species_names)}
            return [np.asarray(one.species)[-1, [column[name] for name in model["initial"]]] for one in runs]

        return finals

    if all(reaction["rate"] is not None for reaction in model["reactions"]):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.net").write_text(net_file(model))
            loaded = bngsim.Model.from_net(Path(folder, "model.net"))
    else:
        loaded = bngsim.Model.from_sbml_string(model["sbml"])
    return {
        name: partial(run, bngsim.Simulator(loaded.clone(), method="ssa", codegen=codegen))
        for name, codegen in {"compiled": None, "interpreted": False}.items()
    }


def net_file(model):
    place = {name: str(at) for at, name in enumerate(model["initial"], 1)}

    def side(names):
        return ",".join(place[name] for name in names) or "0"

    sections = {
        "parameters": [f"k{at} {reaction['rate']!r}" for at, reaction in enumerate(model["reactions"])],
        "species": [f"{name}() {count}" for name, count in model["initial"].items()],
        "reactions": [f"{side(r['reactants'])} {side(r['products'])} k{at}" for at, r in enumerate(model["reactions"])],
    }
    return "".join(
        f"begin {title}\n" + "".join(f"{at} {line}\n" for at, line in enumerate(lines, 1)) + f"end {title}\n"
        for title, lines in sections.items()
    )


def libroadrunner(model):
    import roadrunner

    runner = roadrunner.RoadRunner(model["sbml"])
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.timeCourseSelections = list(model["initial"])

    def run(cells, seed):
        runner.integrator.seed = seed
        finals = []
        for _ in range(cells):
            runner.reset()
            finals.append(np.array(runner.simulate(0, model["until"], model["samples"]))[-1])
        return lambda: finals

    return {"gillespie": run}


def gillespy2(model):
    import gillespy2

    built = gillespy2.Model(name="benchmark")
    built.add_species([gillespy2.Species(name=name, initial_value=count) for name, count in model["initial"].items()])
    built.add_parameter(gillespy2.Parameter(name="unused", expression="1"))
    built.add_reaction(
        [
            gillespy2.Reaction(
                name=f"r{at}",
                reactants={name: reaction["reactants"].count(name) for name in reaction["reactants"]},
                products={name: reaction["products"].count(name) for name in reaction["products"]},
                propensity_function=reaction["law"].replace("^", "**"),
            )
            for at, reaction in enumerate(model["reactions"])
        ]
    )
    built.timespan(np.linspace(0, model["until"], model["samples"]))

    def run(solver, cells, seed):
        runs = solver.run(number_of_trajectories=cells, seed=seed)
        return lambda: [[one[name][-1] for name in model["initial"]] for one in runs]

    name, kind = ("leap", gillespy2.TauLeapingCSolver) if model.get("leap") else ("C++", gillespy2.SSACSolver)
    return {name: partial(run, kind(model=built, variable=False))}


def copasi(model):
    """Its adaptive method, which leaps where it can."""
    import basico

    basico.new_model(name="benchmark", quantity_unit="#")
    for name, count in model["initial"].items():
        basico.add_species(name, initial_concentration=count)
    for at, reaction in enumerate(model["reactions"]):
        basico.add_reaction(f"r{at}", f"{' + '.join(reaction['reactants'])} -> {' + '.join(reaction['products'])}")
        basico.set_reaction_parameters(f"(r{at}).{'k1' if reaction['reactants'] else 'v'}", value=reaction["rate"])
    options = {"duration": model["until"], "intervals": model["samples"] - 1, "automatic": False, "max_steps": 10**9}

    def run(cells, seed):
        runs = [
            basico.run_time_course(method="adaptivesa", use_seed=True, seed=seed * 10**6 + cell, **options)
            for cell in range(cells)
        ]
        return lambda: [one.iloc[-1][list(model["initial"])] for one in runs]

    return {"leap": run}


def numba(model):
    """Not a product: the plain scalar loop that a careful person would write for the paper's network alone."""
    import numba

    rates = tuple(reaction["rate"] for reaction in model["reactions"])

    @numba.njit
    def ensemble(cells, seed, times):
        random = np.random
        random.seed(seed)
        gamma1, k2, gamma2, mu, theta, eta, k = rates
        sums, finals = np.zeros((len(times), 2, 4)), np.zeros((cells, 4))
        for cell in range(cells):
            x1 = x2 = z1 = z2 = now = 0.0
            slot = 0
            while slot < len(times):
                laws = (gamma1 * x1, k2 * x1, gamma2 * x2, mu, theta * x2, eta * z1 * z2, k * z1)
                total = sum(laws)
                now -= np.log(1 - random.random()) / total
                while slot < len(times) and times[slot] < now:
                    for at, count in enumerate((x1, x2, z1, z2)):
                        sums[slot, 0, at] += count
                        sums[slot, 1, at] += count * count
                        finals[cell, at] = count
                    slot += 1
                target, fired = random.random() * total - laws[0], 0
                while target >= 0 and fired < 6:
                    fired += 1
                    target -= laws[fired]
                x1 += (fired == 6) - (fired == 0)
                x2 += (fired == 1) - (fired == 2)
                z1 += (fired == 3) - (fired == 5)
                z2 += (fired == 4) - (fired == 5)
        return sums, finals

    def run(cells, seed):
        finals = ensemble(cells, seed, np.linspace(0, model["until"], model["samples"]))[1]
        return lambda: finals

    run(1, 1)
    return {"scalar": run}


def main():
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # peers print
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # GillesPy2 looks for scons
    warnings.simplefilter("ignore")
    peer = {function.__name__: function for function in (rebop, bngsim, libroadrunner, gillespy2, copasi, numba)}[
        sys.argv[1]
    ]
    for request in map(json.loads, sys.stdin):
        if "model" in request:
            configurations = peer(request["model"])
            reply = {
                "configurations": list(configurations),
                "version": importlib.metadata.version(sys.argv[1].replace("copasi", "python-copasi")),
            }
        else:
            began = time.perf_counter()
            collect = configurations[request["configuration"]](request["cells"], request["seed"])
            reply = {"seconds": time.perf_counter() - began, "finals": np.array(collect(), float).tolist()}
        print(json.dumps(reply), file=replies, flush=True)


if __name__ == "__main__":
    main()

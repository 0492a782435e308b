"""What derivatives, tuning and fitting cost, and whether their errors are honest."""

import warnings

import numpy as np
from reporting import best, machine, publish, seconds, table
from small_networks import TELEGRAPH, telegraph_cells
from workloads import DISTURBANCE

import gpussa
from gpussa import Network, Reaction
from gpussa.paper.networks import antithetic_loop

ONE_CORE = {"backend": "cpu", "threads": 1}
REPEATS = 200


def coverage(scores):
    """For each column, the share of 95% intervals that hold the truth."""
    return ", ".join(f"{share:.1%}" for share in (abs(np.array(scores)) < 1.96).mean(axis=0))


def derivatives():
    loop = antithetic_loop()

    def run(**options):
        return lambda: gpussa.simulate(loop, np.linspace(0, 50, 11), cells=100_000, seed=1, **ONE_CORE, **options)

    times = best(5, plain=run(), derived=run(sensitivity=list(loop.parameters)))
    ratio = times["derived"] / times["plain"]
    yield "All seven derivatives of the paper's loop, against a plain run", "2.5 times", f"{ratio:.2f} times"

    rates = {"-> M": "a", "M -> M + P": "b", "M ->": "c", "P ->": "d"}
    gene = Network([Reaction(e, rate=r) for e, r in rates.items()], parameters={"a": 2, "b": 10, "c": 0.25, "d": 1})
    truth, scores = [39.9705, 7.9941, -318.0728, -79.9213], []  # from the closed form of E[P(30)]
    for seed in range(REPEATS):
        found = gpussa.simulate(gene, [30], cells=2000, seed=seed, record=["P"], sensitivity=list("abcd")).sensitivity
        scores.append(((found.mean - truth) / found.sem).to_numpy().ravel())
    yield f"A gene's four derivatives: 95% intervals that hold the truth, of {REPEATS}", "90 to 99%", coverage(scores)

    found, request = [], {"after": 30, "until": 400, "seed": 1, "record": ["X2"], "sensitivity": ["k"], **ONE_CORE}
    gpussa.stationary(loop, cells=200, **request)
    spent = seconds(lambda: found.append(gpussa.stationary(loop, cells=110_000, **request).sensitivity))
    value, error = found[0].var.item(), found[0].var_sem.item()
    measured = f"{value:.3f} ± {error / value:.2%} in {spent:.1f} s"
    yield "Stationary d Var(X2) / dk, which is 2.776", "1% in 10 s", measured


def tuning():
    reactions = [Reaction("X1 ->", rate=3), Reaction("X1 -> X1 + X2", rate="k2"), Reaction("X2 ->", rate=1)]
    plant = Network(reactions, parameters={"k2": 3})
    loop, times = gpussa.antithetic(plant, actuate="X1", measure="X2", mu=3, proportional=1), np.linspace(0, 50, 101)
    bounds, options = {"k": (0.05, 10), "kp": (0.1, 30)}, {"record": ["X2"], "parameters": DISTURBANCE}

    def cost(result):
        return ((result.mean - 3) ** 2 + 0.02 * result.var).mean(["time", "species"])

    def true_cost(gains):
        return cost(gpussa.simulate(loop.replace(parameters=gains), times, cells=10**6, seed=2, **options)).item()

    grid = {name: np.geomspace(*ends, 30) for name, ends in bounds.items()}
    swept = gpussa.simulate(loop, times, cells=8000, seed=1, sweep=grid, **options)
    point = cost(swept).isel(cost(swept).argmin(...))
    found, request = [], {"objective": cost, "vary": bounds, "seed": 1, **options, **ONE_CORE}
    spent = seconds(lambda: found.append(gpussa.tune(loop, times, **request)))
    gap = true_cost(found[0].parameters) / true_cost({name: point[name].item() for name in bounds}) - 1
    yield "`tune`'s objective, against the best of a 30 x 30 sweep of 8000 cells", "+2%", f"{gap:+.2%}"
    yield "Its firings, against the sweep's", "10%", f"{found[0].firings / swept.firings:.1%}, in {spent:.1f} s"


def fitting():
    guess, truth = TELEGRAPH.replace(parameters={"on": 1, "off": 1, "r": 5}), TELEGRAPH.parameters
    request = {"vary": {"on": (1e-3, 10), "off": (1e-3, 10), "r": (1, 100)}, **ONE_CORE}
    for method in ("likelihood", "moments"):
        fits = []

        def run(seed, method=method, fits=fits):
            fits.append(gpussa.fit(guess, telegraph_cells(seed), method=method, seed=seed, **request))

        spent = np.median([seconds(lambda seed=seed: run(seed)) for seed in range(REPEATS)])
        scores = [[(one.parameters[name] - truth[name]) / one.errors[name] for name in truth] for one in fits]
        yield f"A fit by {method}, median", "2 s", f"{spent:.2f} s"
        yield f"Its 95% intervals that hold the truth, of {REPEATS} data sets", "90 to 99%", coverage(scores)


if __name__ == "__main__":
    warnings.simplefilter("default")
    rows = [row for part in (derivatives, tuning, fitting) for row in part()]
    publish("docs/design.md", "design", f"{table(['What', 'Target', 'Measured'], rows)}\n\n{machine()}.")

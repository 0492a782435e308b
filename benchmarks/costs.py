"""What everything but the hot loop costs: sizes, threads, features, memory, compiling and starting."""

import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from reporting import best, machine, publish, seconds, table
from workloads import paper_job, ring

import gpussa
from gpussa.engine.backends.choice import Unusable, gpu
from gpussa.engine.backends.cpu.backend import usable_cores

JOB = paper_job()
PRELUDE = (
    f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\nfrom workloads import *\njob = paper_job()\n"
)
CLUSTER = "Client(n_workers=2, threads_per_worker=1, host='127.0.0.1', dashboard_address=None)"


def child(script, **options):
    return subprocess.Popen([sys.executable, "-c", PRELUDE + script], text=True, stdout=subprocess.PIPE, **options)


def on_cpu(**options):
    return lambda: JOB.run(**{"backend": "cpu"} | options)


def sizes():
    places = {"One thread": {"threads": 1}, f"{usable_cores()} threads": {}}
    places |= {} if isinstance(gpu(0), Unusable) else {"GPU": {"backend": "cuda"}}
    rows = []
    for cells in 10 ** np.arange(7):
        times = best(
            3 if cells > 10**4 else 9, **{name: on_cpu(cells=cells, **place) for name, place in places.items()}
        )
        rows.append([f"{cells:,}", *(f"{value * 1e3:,.1f} ms" for value in times.values())])
    return table(["Cells of the paper's loop, 501 samples", *places], rows)


def features():
    # The sweep's points are all but equal, so that it fires as the plain run does.
    sweep = {"k": np.linspace(1, 1.001, 50), "eta": np.linspace(50, 50.001, 50)}
    times = best(
        5,
        plain=on_cpu(cells=250_000, threads=1),
        sweep=on_cpu(cells=100, threads=1, sweep=sweep),
        histogram=on_cpu(cells=250_000, threads=1, histogram={"X2": 40}),
    )
    yield (
        "A 50 x 50 sweep of 100 cells, against a plain run",
        "1.5 times",
        f"{times['sweep'] / times['plain']:.2f} times",
    )
    yield "A histogram, against a plain run", "1.5 times", f"{times['histogram'] / times['plain']:.2f} times"


def threads():
    script = "for _ in sys.stdin: job.run(cells=100_000, threads=1, backend='cpu'); print(flush=True)"
    with child(script, stdin=subprocess.PIPE) as one, child(script, stdin=subprocess.PIPE) as two:

        def processes():
            for process in (one, two):
                print(file=process.stdin, flush=True)
            for process in (one, two):
                process.stdout.readline()

        times = best(9, processes=processes, threads=on_cpu(cells=200_000, threads=2))
    yield "Two threads' throughput, against two processes", "90%", f"{times['processes'] / times['threads']:.0%}"


def compiling():
    def new_network(constant):
        extra = gpussa.Reaction("X1 ->", propensity=f"{constant} * gamma1 * X1")
        network = JOB.network.replace(reactions=[extra, *JOB.network.reactions[1:]])
        return seconds(lambda: gpussa.simulate(network, [0, 1e-3], cells=16, backend="cpu"))

    yield "Compiling a new network of the paper's size", "0.2 s", f"{min(map(new_network, range(2, 11))):.2f} s"
    large = [
        seconds(lambda n=n: gpussa.simulate(ring(n), [1e-3], cells=8, backend="cpu")) for n in (2500, 5000, 10_000)
    ]
    yield (
        "From 2,500, 5,000 and 10,000 reactions to the first firing",
        "10 s",
        ", ".join(f"{t:.1f}" for t in large) + " s",
    )


def processes(folder):
    def command(*words):
        return lambda: subprocess.run([sys.executable, "-m", "gpussa", *words], check=True, stdout=subprocess.DEVNULL)

    times = best(7, paper=command("paper", "-o", folder), help=command("--help"))
    yield "`gpussa paper`, the whole process", "3 s", f"{times['paper']:.1f} s"
    yield "`gpussa --help`", "0.3 s", f"{times['help']:.2f} s"
    yield "`gpussa paper all`", "60 s", f"{seconds(command('paper', 'all', '-o', folder)):.0f} s"
    listening = "import signal; signal.signal(2, signal.default_int_handler)\n"  # a background job ignores Ctrl-C
    with child(
        listening + "print(flush=True); job.run(cells=10**9, backend='cpu')", stderr=subprocess.DEVNULL
    ) as process:
        process.stdout.readline()
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        yield "From Ctrl-C to the end of the process", "1 s", f"{seconds(process.wait):.2f} s"


def memory():
    def peak(cells, options):
        script = f"from distributed import Client; job.run(cells={cells}, backend='cpu', {options})\n"
        with child(script + "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])") as process:
            return int(process.stdout.read()) / 1000

    if sys.platform == "linux":
        yield (
            "Peak memory at 100,000 and 1,000,000 cells",
            "50 MB apart",
            f"{peak(10**5, ''):.0f}, {peak(10**6, ''):.0f} MB",
        )
        peaks = [f"{peak(cells, f'client={CLUSTER}'):.0f}" for cells in (10**6, 10**7)]
        yield "The caller's, with Dask, at 1,000,000 and 10,000,000", "flat", ", ".join(peaks) + " MB"


def large_runs(folder):
    from distributed import Client

    from gpussa.engine.scheduling.checkpoints.checkpoint import Checkpoint

    cells = int(36 * 200_000 / best(3, run=on_cpu(cells=200_000, threads=2))["run"])
    path, saves, save = Path(folder, "run.checkpoint"), [], Checkpoint.save
    Checkpoint.save = lambda *args: saves.append(seconds(lambda: save(*args)))
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        times = best(
            1,
            local=on_cpu(cells=cells, threads=2),
            dask=on_cpu(cells=cells, client=client),
            saved=on_cpu(cells=cells, threads=2, checkpoint=path),
        )
    slower = {name: f"{value / times['local'] - 1:+.0%}" for name, value in times.items()}
    yield f"Two Dask workers, against two threads, on a {times['local']:.0f} s run", "+15%", slower["dask"]
    share = f"{sum(saves) / times['saved']:.2%} in {len(saves)} saves (the whole run: {slower['saved']})"
    yield "Checkpoints on the same run", "2%", share


def main():
    with tempfile.TemporaryDirectory() as folder:
        parts = features(), threads(), compiling(), processes(folder), memory(), large_runs(folder)
        rows = [print(row, file=sys.stderr, flush=True) or row for part in parts for row in part]
    publish(
        "docs/performance.md", "costs", f"{table(['What', 'Target', 'Measured'], rows)}\n\n{sizes()}\n\n{machine()}."
    )


if __name__ == "__main__":
    main()

"""Every comparison and the benchmark on a real device, as text for a bug report. It fails if there is no device."""

import subprocess
import sys

from costs import best
from reporting import ROOT, machine, table
from workloads import workloads

from gpussa.engine.backends.choice import Unusable, gpu


def run(*words):
    print(f"\n$ python -m {' '.join(words)}", flush=True)
    return subprocess.run([sys.executable, "-m", *words], cwd=ROOT, stderr=subprocess.STDOUT).returncode


def main():
    print(f"----- gpussa GPU report: paste from here -----\n{machine()}")
    run("gpussa", "info")
    if isinstance(found := gpu(0), Unusable):
        sys.exit(f"\nFAILED: {found.reason}")
    failed = run("pytest", "-q", "-m", "gpu", "--require-gpu", "--tb=short")
    rows = []
    for workload in workloads():
        cells = 1 if workload.cells == 1 else 32 * workload.cells
        results = {backend: workload.run(backend=backend, cells=cells) for backend in ("cpu", "cuda")}
        same = results["cpu"].mean.equals(results["cuda"].mean) and results["cpu"].var.equals(results["cuda"].var)
        failed = failed or not same
        times = best(2, **{b: lambda b=b, w=workload, n=cells: w.run(backend=b, cells=n) for b in results})
        costs = [f"{time / results['cpu'].firings * 1e9:.3f}" for time in times.values()]
        rows.append([workload.name, f"{cells:,}", *costs, "yes" if same else "NO"])
    print("\n" + table(["Nanoseconds per firing", "Cells", "All cores", found.description, "Same bits"], rows))
    print(f"\n{'FAILED' if failed else 'PASSED'}\n----- to here -----")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()

"""The 100 stochastic cases of the SBML Test Suite, at a million cells each."""

import sys
import warnings

from reporting import ROOT, publish
from workloads import SHARED

sys.path.insert(0, str(ROOT / "tests"))
from distrib_cases import agrees
from test_references import case_agrees

CELLS = 10**6
DRAWS = 10  # of the 50 that cases 40 to 100 repeat. The tests run them all, with fewer cells

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    failed = []
    for case in range(1, 101):
        passed = case_agrees(SHARED, case, CELLS) if case < 40 else agrees(SHARED, case, CELLS, until=DRAWS)
        print(case, passed, file=sys.stderr, flush=True)
        failed += [str(case)] * (not passed)
    text = f"At {CELLS:,} cells, {100 - len(failed)} of the SBML Test Suite's 100 stochastic cases pass. "
    text += f"Cases 40 to 100 repeat a draw 50 times, and run here for the first {DRAWS}."
    publish("docs/model-files.md", "suite", text + f" These do not: {', '.join(failed)}." * bool(failed))

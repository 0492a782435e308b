"""Timing, and putting measured tables into the manual, where each figure stands once."""

import datetime
import platform
import re
import sys
import time
from pathlib import Path

import numpy as np
import psutil

import gpussa
from gpussa.engine.backends.cpu.backend import CpuBackend, usable_cores

ROOT = Path(__file__).resolve().parents[1]


def machine():
    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    return (
        f"{named[1] if named else platform.processor()} ({CpuBackend().description}), {usable_cores()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; Python {platform.python_version()}, "
        f"gpussa {gpussa.__version__}; {datetime.date.today()}"
    )


def table(head, rows):
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [head, ["---"] * len(head), *rows])


def publish(file, section, text):
    """Print `text` and, unless --print-only was given, put it between the file's markers for `section`."""
    print(text, end="\n\n", flush=True)
    if "--print-only" not in sys.argv:
        begin, end = f"<!-- {section} -->\n", f"\n<!-- end of {section} -->"
        before, rest = (ROOT / file).read_text().split(begin)
        (ROOT / file).write_text(before + begin + text + end + rest.split(end)[1])


def seconds(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def best(rounds, **actions):
    """The least time of each action, interleaved."""
    times = np.array([[seconds(action) for action in actions.values()] for _ in range(rounds)])
    return dict(zip(actions, times.min(axis=0), strict=True))

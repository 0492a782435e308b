"""python doomed_run.py SIGNAL LAUNCH DELAY run ...: the command, which gets SIGNAL DELAY seconds after that launch.

The next launch waits for the signal, so the run cannot finish first, however fast the processor or slow the disk.
"""

import itertools
import os
import sys
import threading

import gpussa.runs.execution
from gpussa.cli.main import main
from gpussa.engine.backends.cpu.backend import CpuBackend, CpuBatch
from gpussa.engine.scheduling.checkpoints.checkpoint import Checkpoint

death, last_launch, delay, *command = sys.argv[1:]
killer = threading.Timer(float(delay), os.kill, [os.getpid(), int(death)])
launches, advance = itertools.count(), CpuBatch.advance


def advance_until_killed(batch):
    launch = next(launches)
    if launch == int(last_launch):
        killer.start()
    elif launch > int(last_launch):
        killer.join()
    return advance(batch)


CpuBatch.advance = advance_until_killed
# Short launches, with a save after each.
gpussa.runs.execution.choose_backends = lambda *_, **__: [CpuBackend(budget=10**6)]
Checkpoint.is_due = lambda _: True
main(command)

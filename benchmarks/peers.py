"""Other simulators, each in a process of the peers' environment."""

import json
import os
import select
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil

NAMES = ("rebop", "bngsim", "libroadrunner", "gillespy2")
PYTHON = Path(os.environ.get("PEER_ENVIRONMENT", Path(__file__).parents[1] / ".venv-peers"), "bin", "python")


class PeerFailed(Exception):
    pass


class Peer:
    def __init__(self, name, patience):
        if not PYTHON.exists():
            raise SystemExit(f"{PYTHON} is missing. Run 'make bench', which installs the peers.")
        self.name, self._patience = name, patience
        command = [PYTHON, Path(__file__).with_name("peer_worker.py"), name]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, start_new_session=True
        )

    def ask(self, **request):
        print(json.dumps(request), file=self._process.stdin, flush=True)
        if not select.select([self._process.stdout], [], [], self._patience)[0]:
            self._kill()
            raise PeerFailed(f"over {self._patience:g} s")
        if not (line := self._process.stdout.readline()):
            raise PeerFailed("failed")
        return json.loads(line)

    def close(self):
        self._kill()
        self._process.communicate()

    def _kill(self):
        if self._process.poll() is None:
            # GillesPy2's solver leaves the process group, and would go on running beside later measurements.
            own = psutil.Process(self._process.pid)
            for process in [own, *own.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()

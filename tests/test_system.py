"""Progress where nobody watches, and limits on memory."""

import subprocess
import sys

import pytest

from gpussa import ModelError
from gpussa.system import memory, progress


@pytest.mark.parametrize(
    ("seconds", "words"), [(1, "1 second"), (90, "90 seconds"), (2.8e7, "324 days"), (1e11, "3,169 years")]
)
def test_a_duration_is_in_a_unit_that_people_use(seconds, words):
    assert progress.duration(seconds) == words


@pytest.mark.parametrize(("wanted", "done", "lines"), [(None, 1, 1), (None, 500, 0), (False, 1, 0)])
def test_a_long_run_with_no_terminal_gets_a_plain_line(monkeypatch, capsys, wanted, done, lines):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    bar = progress.Progress(1000, "cells", wanted)
    bar.show(0)
    for elapsed in (6, 7):
        monkeypatch.setattr(progress.Progress, "elapsed", elapsed)
        bar.show(done)
    assert capsys.readouterr().err == "gpussa: 0.10% of 1,000 cells after 6 seconds, 100 minutes left\n" * lines


def test_a_containers_limit_on_memory_counts(monkeypatch, tmp_path):
    (limit := tmp_path / "memory.max").write_text("max")
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", [limit])
    memory.require_room({"Ask for less": 3e8})
    limit.write_text("200000000")
    with pytest.raises(ModelError, match=r"needs 0\.3 GB .* 0\.2 GB\. Ask for less"):
        memory.require_room({"Ask for less": 3e8, "Not this": 1})


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_a_limit_on_the_process_counts():
    script = (
        "import resource; from gpussa.system.memory import require_room;"
        "resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9)); require_room({'Ask for less': 1e9})"
    )
    assert (
        "Ask for less"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False).stderr
    )

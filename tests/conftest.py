import importlib.util
import os
import shlex
import shutil
import signal
import sys
import types
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings
from strict_cupy import Machine

import gpussa.runs.execution
from gpussa.cli.main import main
from gpussa.engine.backends import choice
from gpussa.engine.backends.cpu.backend import CpuBackend

# A job in the background ignores Ctrl-C and passes that on, and several tests send one.
signal.signal(signal.SIGINT, signal.default_int_handler)
os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=200)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--require-gpu", action="store_true", help="Fail the tests marked gpu if there is no device.")


def missing(reason):
    """Skip on a developer's machine, but never in CI."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        missing("the folder ../shared, with the reference data and published models, is absent")
    return folder


@pytest.fixture
def stand_in(monkeypatch, tmp_path_factory):
    """Two pretend devices, behind the real CUDA back end."""
    if not shutil.which("c++"):
        missing("there is no C++ compiler to build the kernel for the host")
    if "cupy" not in sys.modules and importlib.util.find_spec("cupy") is None:
        placeholder = types.ModuleType("cupy")
        placeholder.__spec__ = importlib.machinery.ModuleSpec("cupy", None)
        monkeypatch.setitem(sys.modules, "cupy", placeholder)
    machine = Machine(tmp_path_factory.getbasetemp())
    for module in ("backend", "device_thread"):
        monkeypatch.setattr(f"gpussa.engine.backends.cuda.{module}.cupy", machine.cupy)
    choice._proven.cache_clear()
    choice._device_count.cache_clear()
    yield machine
    choice._proven.cache_clear()
    choice._device_count.cache_clear()


@pytest.fixture(params=["stand-in", pytest.param("device", marks=pytest.mark.gpu)])
def cuda(request):
    """Makes backend="cuda" work: once through the stand-in, and once on a real device if there is one."""
    if request.param == "stand-in":
        request.getfixturevalue("stand_in")
    elif isinstance(found := choice.gpu(0), choice.Unusable):
        (pytest.fail if request.config.getoption("--require-gpu") else pytest.skip)(f"no GPU: {found.reason}")


@pytest.fixture
def cpu_variant(monkeypatch):
    """Makes simulate use CPU back ends with other lanes, batch sizes or budgets."""

    def use(threads=1, **fields):
        monkeypatch.setattr(gpussa.runs.execution, "choose_backends", lambda *_, **__: [CpuBackend(**fields)] * threads)

    return use


@pytest.fixture
def command(tmp_path, monkeypatch):
    shutil.copytree(Path(gpussa.__file__).with_name("examples"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def command(line, fails=False):
        outcome = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert bool(outcome.exit_code) == fails, outcome.output
        return outcome

    return command


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client

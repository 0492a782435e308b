"""The manual's examples, the notebooks and the wheel all work."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import nbclient
import nbformat
import pytest
from click.testing import CliRunner

from gpussa.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = {path.name: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *(ROOT / "docs").glob("*.md"))}


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", PAGES[page])


@pytest.mark.parametrize("page", sorted(page for page in PAGES if blocks(page, "python")))
def test_python_examples(page, tmp_path):
    """As a reader would run them: in one script, in an empty folder."""
    script = "\n".join(blocks(page, "python"))
    subprocess.run([sys.executable, "-W", "error::UserWarning:__main__", "-c", script], cwd=tmp_path, check=True)


@pytest.mark.parametrize("page", sorted(page for page in PAGES if "\ngpussa " in "\n".join(["", *blocks(page, "sh")])))
def test_command_examples(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "gpussa" / "examples", tmp_path, dirs_exist_ok=True)
    shutil.copy(tmp_path / "antithetic_loop.ant", tmp_path / "model.xml")
    monkeypatch.chdir(tmp_path)
    lines = [line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("gpussa ")]
    assert lines
    for line in lines:
        outcome = CliRunner().invoke(main, shlex.split(line)[1:], catch_exceptions=False)
        assert outcome.exit_code == 0, outcome.output


def test_the_reference_is_current():
    assert runpy.run_path(ROOT / "docs" / "reference.py")["page"]().split() == PAGES["reference.md"].split(), (
        "make docs"
    )


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for target in re.findall(r"\]\(([^)#:]+)[#)]", text):
            assert ((ROOT if page == "README.md" else ROOT / "docs") / target).exists(), f"{page}: {target}"


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=tmp_path, timeout=300)
    assert any("image/png" in output.get("data", ()) for cell in notebook.cells for output in cell.get("outputs", ()))


def test_a_notebook_shows_tables_and_each_figure_once(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    sources = [
        "import gpussa; (birth := gpussa.Network([gpussa.Reaction('-> X', rate=1, name='<b>')]))",
        "(result := gpussa.simulate(birth, [0, 1], progress=False))",
        "result.plot()",
        "figure = result.plot()",
    ]
    notebook = nbclient.execute(nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources))), tmp_path)
    (network,), (result,), (returned,), (assigned,) = (
        [output.data for output in cell.outputs if "data" in output] for cell in notebook.cells
    )
    assert "&lt;b&gt;: -&gt; X</td>" in network["text/html"]
    assert "mean</th>" in result["text/html"]
    assert "image/png" in returned.keys() & assigned.keys()


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, ROOT], check=True
    )  # by way of the sdist
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name.split("/")[0].split("-")[0] for name in wheel.namelist()} == {"gpussa"}
        assert {"gpussa/py.typed", "gpussa/examples/antithetic_loop.ant"} <= set(wheel.namelist())
        wheel.extractall(tmp_path)
    script = (
        "import gpussa.cli.main, gpussa.engine.backends.cuda.source as cuda; assert cuda.kernel_file('gillespie.cu')\n"
        "print(gpussa.__file__); gpussa.cli.main.main(['paper', '--cells', '100'])"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert (tmp_path / printed.splitlines()[0]).is_relative_to(tmp_path)
    assert (tmp_path / "out" / "disturbance.png").exists()

"""What is public keeps working for good. Run this file to add new names to data/interface.json."""

import dataclasses
import doctest
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpussa
from gpussa.cli.main import main
from gpussa.system.display import Shown

RECORD = Path(__file__).with_name("data") / "interface.json"


def parameters(name, function):
    for at, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name != "self" and not parameter.name.startswith("_"):
            place = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else f"position {at}"
            default = "required" if parameter.default is parameter.empty else f"default {parameter.default!r}"
            yield f"{name}({parameter.name}): {place}, {default}"


def promises():
    for name in gpussa.__all__:
        item = getattr(gpussa, name)
        yield name + "".join(
            f" is a {base.__name__}" for base in getattr(item, "__bases__", ()) if base not in (object, Shown)
        )
        if name not in ("ModelError", "Notice", "Report", "Equilibrium", "Fit", "Tuning"):
            yield from parameters(name, item)
        fields = [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
        for part in {*vars(item), *fields} if inspect.isclass(item) else ():
            if not part.startswith("_"):
                yield f"{name}.{part}"
                if inspect.isfunction(member := vars(item).get(part)):
                    yield from parameters(f"{name}.{part}", member)
    for name, command in main.commands.items():
        yield f"gpussa {name}"
        for option in command.params:
            default = option.default if isinstance(option.default, str | int | float) and option.default else None
            form = "required" if option.required else f"default {default!r}"
            for flag in option.opts + option.secondary_opts:
                yield f"gpussa {name} {flag}: {'repeated, ' * option.multiple}{form}"
                yield from (f"gpussa {name} {flag} {choice}" for choice in getattr(option.type, "choices", ()))


def recorded_names():
    return [line for line in json.loads(RECORD.read_text()) if re.fullmatch(r"\w+( is a \w+)*", line)]


def test_nothing_public_is_removed_or_changed():
    now = set(promises())
    now |= {re.sub(r"default .*", "required", line) for line in now}  # gaining a default breaks no call
    now |= {line.replace("repeated, ", "") for line in now}  # nor does a flag that may now be repeated
    assert set(json.loads(RECORD.read_text())) - now == set()


def test_everything_new_is_recorded():
    recorded = set(json.loads(RECORD.read_text()))
    assert set(promises()) - recorded == set(), "run python tests/test_interface.py"


def test_the_package_shows_its_public_names_and_no_others():
    script = "import gpussa, json; print(json.dumps([name for name in vars(gpussa) if name[0] != '_']))"
    folder = Path(gpussa.__file__).parent
    exposed = json.loads(subprocess.check_output([sys.executable, "-c", script]))
    assert [name for name in exposed if not any(folder.glob(f"{name}*"))] == [], "only modules of its own"
    assert not {path.stem for path in folder.iterdir()} & set(gpussa.__all__), "a module would hide a function"
    assert {name for name in dir(gpussa) if name[0] != "_"} == {line.split()[0] for line in recorded_names()}
    assert sorted(name for names in gpussa._HOMES.values() for name in names) == sorted(gpussa.__all__)


@pytest.mark.parametrize("name", gpussa.__all__)
def test_every_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(getattr(gpussa, name), name, globs={"gpussa": gpussa, "np": np}):
        runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0


if __name__ == "__main__":
    earlier = json.loads(RECORD.read_text()) if RECORD.exists() else []
    RECORD.write_text(json.dumps(sorted({*earlier, *promises()}), indent=0) + "\n")

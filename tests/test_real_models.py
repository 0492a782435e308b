"""Models in concentrations, with labels, and from BioNetGen."""

import math
import subprocess
import sys
import tarfile
import warnings

import numpy as np
import pytest
from click.testing import CliRunner
from evidence import mean_agrees
from hypothesis import given, settings
from hypothesis import strategies as st
from test_formats import SAVED_AS, sbml

import gpussa
from gpussa import ModelError, Notice, load, loads, simulate
from gpussa.cli.main import main
from gpussa.model.evaluation import evaluate
from gpussa.model.reaction import stochastic_law

AVOGADRO = 6.02214076e23
TWO_ROOMS = "compartment c = 8, n = 2; species A in c = 500.5, B in n = 100; J: A => B; c * k * A^2; k = 0.01"
pytestmark = pytest.mark.filterwarnings("ignore:.*(rounded|The scale is):gpussa.errors.Notice")


def laws(network, **counts):
    state = network._start_values(0.0, counts) | {"time": 0.0}
    return [float(evaluate(network._expand(stochastic_law(r), "it"), state)) for r in network.reactions]


def test_a_volume_keeps_concentrations_and_the_ratios_of_compartments():
    network, per_nanomolar = loads(TWO_ROOMS, volume="100fL", units="nM"), AVOGADRO * 1e-22
    start = network._start_values(0.0, {})
    assert (start["A"], start["B"]) == (round(500.5 * per_nanomolar), round(100 * per_nanomolar / 4))
    assert laws(network) == pytest.approx([0.01 * start["A"] ** 2 / per_nanomolar])


def in_nanomoles(text):
    unit = '<unit kind="mole" exponent="1" scale="-9" multiplier="1"/>'
    definition = f'<unitDefinition id="nmol"><listOfUnits>{unit}</listOfUnits></unitDefinition>'
    return (
        sbml(text)
        .replace("<model ", '<model substanceUnits="nmol" volumeUnits="litre" ')
        .replace(
            "<listOfCompartments>", f"<listOfUnitDefinitions>{definition}</listOfUnitDefinitions><listOfCompartments>"
        )
    )


def test_declared_units_are_read_and_shown():
    assert loads(in_nanomoles(TWO_ROOMS), volume=1e-13) == loads(TWO_ROOMS, volume=1e-13, units="nM")
    with pytest.raises(ModelError, match=r"nmol, largest compartment 8 L.*--volume 1fL;"):
        loads(in_nanomoles(TWO_ROOMS.replace("500.5", "0.01")))
    with pytest.warns(Notice, match="one molecule.*nmol"):
        loads(in_nanomoles(TWO_ROOMS))
    with pytest.raises(ModelError, match="--units nM"):
        loads(TWO_ROOMS, volume=1e-15)


def test_an_automatic_scale():
    assert loads("A => ; A; A = 7", scale="auto").initial == {"A": 7}
    assert loads("A => ; A; A = 2e-9", scale="auto")._start_values(0.0, {})["A"] == 1000


def test_fractional_stoichiometry_keeps_the_rate_equations():
    text = "A => 0.5 B; A; A = 1; B = 0"
    with pytest.raises(ModelError, match="--scale"):
        loads(text)
    with pytest.warns(Notice, match="2 times over"):
        network = loads(text, scale=1000)
    assert network.reactions[0].equation == "2 A -> B"
    assert mean_agrees(simulate(network, [1], cells=2000, seed=1), "B", 500 * (1 - math.exp(-1)))


def test_labels_are_shown_and_accepted(shared):
    network = load(shared / "models" / "BIOMD0000000507_toggle.xml")
    result = simulate(network, [0, 1], cells=5, seed=1, initial={"U": 3})
    assert result.mean.sel(species="species_1", time=0) == 3
    shown = {text.get_text() for text in result.plot().findobj(lambda item: hasattr(item, "get_text"))}
    assert {"U", "V", "IPTG"} <= shown
    assert "species_1" not in repr(result)


def test_show_says_what_a_run_needs():
    outcome = CliRunner().invoke(main, ["show", "-"], input=TWO_ROOMS.replace("500.5", "0.01") + '; A is "LacI"')
    assert outcome.exit_code == 0
    assert all(word in outcome.output for word in ("LacI", "--volume 1fL --units nM", "A -> B", "0.01"))


@pytest.mark.parametrize("name", ["-", "/dev/stdin"])
def test_the_command_reads_a_pipe_and_sets_a_missing_value(name):
    command = [sys.executable, "-m", "gpussa", "run", name, "--until", "2", "--points", "2", "--set", "k=3"]
    table = subprocess.run(command, input="=> X; k; X = 0", text=True, capture_output=True, check=True).stdout
    assert float(table.splitlines()[-1].split(",")[1]) == pytest.approx(6, abs=0.5)


@pytest.mark.parametrize("number", [899, 967])
def test_a_level_2_file_with_the_layout_namespace(shared, number):
    with tarfile.open(shared / "corpora" / "biomodels-odd.tar.xz") as archive, warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        member = next(member for member in archive if member.name.endswith(f"0{number}.xml"))
        assert loads(archive.extractfile(member).read().decode(), scale="auto").reactions


NET = """# Créé à la main
begin parameters
    1 k    2.0  # Constant
    2 Km   k*5  # ConstantExpression
end parameters
begin functions
    1 slow() k/(1+Total)
end functions
begin species
    1 A(x) 10
    2 @cell::$E() 4
    3 A(x!1).A(x!1) 3
end species
begin reactions
    1 1,1 3 0.5*k #_R1
    2 3 1,1 slow
    3 1,2 2 Sat k Km
    4 1,2 2,3 MM k Km
    5 1 0 Hill k Km 2
    6 2 1,2 k
end reactions
begin groups
    1 Total 1,2*3
end groups
"""


def test_a_net_file_by_hand():
    network, b = loads(NET), 10 - 10 - 4
    free = (b + math.sqrt(b * b + 4 * 10 * 10)) / 2
    assert laws(network) == pytest.approx([90, 3 * 2 / 17, 2 * 40 / 20, 2 * 4 * free / (10 + free), 1, 8])
    assert (network.constant, network.labels["S3"]) == (("S2",), "A(x!1).A(x!1)")
    assert simulate(network, [0], cells=1).mean.sel(species="Total") == 16


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_net_file_as_people_save_it(tmp_path, form):
    (tmp_path / "model.txt").write_bytes(SAVED_AS[form](NET))
    assert load(tmp_path / "model.txt") == loads(NET)


def test_rules_need_bionetgen_first():
    with pytest.raises(ModelError, match="generate_network"):
        loads("begin model\nbegin reaction rules\nA() -> 0 k\nend reaction rules\nend model\n")


SIDE = st.lists(st.integers(1, 4), max_size=3)


@settings(max_examples=60)
@given(
    st.lists(st.tuples(SIDE, SIDE, st.floats(1e-9, 1e9)), min_size=1, max_size=5), st.sampled_from([" ", "\t", "   "])
)
def test_any_net_of_mass_action_is_read(reactions, gap):
    def side(numbers):
        return ",".join(map(str, numbers)) or "0"

    lines = ["begin species", *(f"{n} X{n}() {n + 4}" for n in range(1, 5)), "end species", "begin reactions"]
    lines += [gap.join([str(at), side(a), side(b), repr(k)]) for at, (a, b, k) in enumerate(reactions, 1)]
    expected = [k * math.prod(math.perm(n + 4, a.count(n)) for n in set(a)) for a, _, k in reactions]
    assert laws(loads("\n".join([*lines, "end reactions"]))) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::gpussa.errors.Notice")
@given(st.integers(0, len(NET) - 1), st.integers(0, 9), st.text("0123456789,*$@#()-. \nkE", max_size=4))
def test_a_damaged_net_file_loads_or_is_refused(at, cut, inserted):
    try:
        outcome = loads(NET[:at] + inserted + NET[at + cut :])
    except ModelError as error:
        outcome = str(error)
    assert isinstance(outcome, gpussa.Network) or outcome.endswith((".", "?"))


def test_a_rule_based_network_follows_its_rate_equations(shared):
    network = load(shared / "models" / "net" / "egfr_net.net")
    cells, solution = simulate(network, [1], cells=16, seed=1), gpussa.ode(network, [1])
    abundant = solution.species[(solution[0] > 20) & (cells.std[0] > 0)]
    assert len(abundant) > 2
    assert all(mean_agrees(cells, name, solution.sel(species=name)) for name in np.array(abundant))

"""Reading and writing SBML and Antimony."""

import math
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from evidence import assert_poisson, within_chance
from models import everything, from_laws, random_network

import gpussa
from gpussa import Event, ModelError, Notice, SimulationError, load, save, simulate
from gpussa.formats.antimony_text import antimony_to_sbml
from gpussa.paper.networks import antithetic_loop

DECAY = '// Zerfall à 5 µs – “schnell”\nJ: A => ; k * A\nA = 10; k = 2\nA is "Protéine"\n'  # noqa: RUF001


@pytest.fixture
def read(tmp_path):
    def read(content, name="model", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(tmp_path / name, **options)

    return read


def sbml(antimony):
    return antimony_to_sbml(antimony, Path())


def at_start(network, *expressions, **request):
    return simulate(network, [0], cells=1, record=expressions or None, **request).mean.values.ravel().tolist()


def law_at_start(network):
    return at_start(network, *(f"0 * {at} + {r.propensity}" for at, r in enumerate(network.reactions)))


def test_concentrations_compartments_and_rules(read):
    network = read("""
        compartment C = 4; species A in C = 2.5, $S in C = 1, T in C; substanceOnly species B in C; B = 3 * k
        k = 2; T := A + S; J: S + A => B; C * k * A * S
    """)
    assert dict(zip(network.species, at_start(network), strict=True)) == {"A": 10, "S": 4, "T": 14, "B": 6}
    assert (law_at_start(network), network.constant) == ([20], ("S",))
    assert at_start(network, "A", "B", parameters={"C": 2, "k": 1}) == [5, 3]


def test_a_boundary_species_with_a_rule_can_be_a_reactant(read):
    network = read("species $S; S := 2 * time; J: S => X; S; X = 0")
    assert_poisson(simulate(network, [3], cells=50_000, seed=1, histogram={"X": 25}), "X", 9)


def test_functions_local_parameters_and_conversion_factors(read):
    text = sbml("function f(x, k)\n x * k^2\nend\nJ: A => B; f(k, A); A = 3; B = 0; k = 1; two = 2")
    local = '<listOfLocalParameters><localParameter id="k" value="5"/></listOfLocalParameters></kineticLaw>'
    network = read(
        text.replace("</kineticLaw>", local).replace('<species id="B"', '<species conversionFactor="two" id="B"')
    )
    assert (law_at_start(network), network.reactions[0].equation) == ([45], "A -> 2 B")
    assert network.parameters["J_k"] == 5
    with pytest.raises(ModelError, match="two follows the rule"):
        at_start(network, parameters={"two": 3})


def test_the_mathml_functions(read):
    x = 0.3
    expected = {
        "ln(x) + log10(x) + log(2, 8) + root(3, -8) + sqrt(x)": math.log(x) + math.log10(x) + 3 - 2 + x**0.5,
        "sec(x) + 2 * csc(x) + 3 * cot(x)": 1 / math.cos(x) + 2 / math.sin(x) + 3 / math.tan(x),
        "sech(x) + 2 * csch(x) + 3 * coth(x)": 1 / math.cosh(x) + 2 / math.sinh(x) + 3 / math.tanh(x),
        "arcsec(1/x) + 2 * arccsc(1/x) + 3 * arccot(1/x)": math.acos(x) + 2 * math.asin(x) + 3 * math.atan(x),
        "arcsech(x) + 2 * arccsch(x) + 3 * arccoth(1/x)": math.acosh(1 / x) + 2 * math.asinh(1 / x) + 3 * math.atanh(x),
        "ceil(x) + factorial(4) + quotient(-7, 2) + rem(7, 4) + max(x, 1, 2) + pi + exponentiale": 27
        + math.pi
        + math.e,
        "piecewise(1, xor(x > 0, x < 1), 2, implies(x > 1, false), 3) + x - 1 - 2e-1": 1.1,
    }
    network = read("species A = 0; x = 0.3\n" + "".join(f"y{at} := {text}\n" for at, text in enumerate(expected)))
    assert at_start(network, *(f"y{at}" for at in range(len(expected)))) == pytest.approx(
        list(expected.values()), 1e-14
    )


MODULE = "model source(P)\n  J: => P; k; k = 2\nend\n"
USE = "model main()\n species X = 0; a: source(X); b: source(X); b.k = 3\nend\n"


def test_modules_and_imports_are_flattened(read, tmp_path):
    (tmp_path / "my part.ant").write_text(MODULE, "utf-16")
    for text in (MODULE + USE, 'import "my part.ant"\n' + USE):
        assert law_at_start(read(text)) == [2, 3]


def hierarchical():
    import antimony

    antimony.loadAntimonyString(MODULE + USE.replace("; b.k = 3", ""))
    return antimony.getCompSBMLString("main")


def linking(source):
    text = hierarchical()
    before, after = text.split("<comp:listOfModelDefinitions>")[0], text.split("</comp:listOfModelDefinitions>")[1]
    link = f'<comp:externalModelDefinition comp:id="source" comp:source="{source}" comp:modelRef="source"/>'
    return f"{before}<comp:listOfExternalModelDefinitions>{link}</comp:listOfExternalModelDefinitions>{after}"


def test_hierarchical_sbml_is_flattened(read, tmp_path):
    (tmp_path / "parts.xml").write_text(hierarchical(), "utf-16")
    for text in (hierarchical(), linking("parts.xml")):
        assert law_at_start(read(text)) == [2, 2]


@pytest.mark.parametrize(("options", "expected"), [("", 0), (", t0=false", 7)])
def test_a_trigger_that_is_true_at_the_start(read, options, expected):
    assert at_start(read(f"species X = 0; at X < 1{options}: X = 7")) == [expected]


def test_a_reversible_law_keeps_its_noise(read):
    with pytest.warns(Notice, match="'J' is reversible"):
        network = read("J: -> X; 10 - X; X = 0")
    assert_poisson(simulate(network, [20], cells=50_000, seed=1, histogram={"X": 25}), "X", 10)


@pytest.mark.parametrize(
    ("reaction", "laws"),
    [
        ("A -> B; 2 * (3 * A - 5 * B) / (1 + A + B)", [24 / 7, 20 / 7]),
        ("A -> B; -(B - A * 3)", [12, 2]),
        ("A -> B; 6 * A * (1 - B / (A * 2))", [24, 6]),
        ("2 A -> B; A * (A - 1) / 2 - 3 * B", [6, 6]),
        ("2 A -> B; 3 * A * (A - 1) / 2", [18]),
        ("2 A -> ; 3 * A * (A - 1) / 2", [18]),
        ("2 A -> B; A^2 - A", [12]),
    ],
)
def test_which_laws_are_split(read, reaction, laws):
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        network = read(f"J: {reaction}; A = 4; B = 2")
    assert law_at_start(network) == pytest.approx(laws)
    assert len(notices) == len(laws) - 1


def test_an_unsplit_law_that_turns_negative_is_an_error(read):
    with pytest.warns(Notice, match="--split all"):
        network = read("J: A => B; A - B; A = 3; B = 0")
    with pytest.raises(SimulationError, match=r"'J' has propensity -1.*--split all"):
        simulate(network, [100], cells=1)


def test_a_scale_converts_amounts_laws_and_events(read):
    text = "J: 2 A => ; 3 * A^2; A = 0.5; at A < 0.2: A = 0.3"
    with pytest.raises(ModelError, match=r"species 'A' starts at 0\.5.*--scale"):
        read(text)
    network = read(text, scale=100)
    assert (at_start(network), law_at_start(network)) == ([50], [75])
    assert simulate(network, [9], seed=1, keep=1000).trajectories.min() == 20
    with pytest.warns(Notice, match="A from 3.5 to 4"):
        assert at_start(read("J: A => ; A; A = 0.5", scale=7)) == [4]


def test_a_placeholder_gets_a_notice_and_can_be_held(read):
    text = "J: Source => X; 5; Source = 1; X = 0"
    with pytest.warns(Notice, match="--constant Source"):
        assert simulate(read(text), [9], seed=1).mean.sel(species="X") == 1
    assert simulate(read(text, constant=["Source"]), [9], seed=1).mean.sel(species="X") > 40


SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "latin-1": lambda text: text.replace("UTF-8", "ISO-8859-1").encode("latin-1", "replace"),
    "no-break spaces": lambda text: text.replace(" k ", "\xa0k\xa0").encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines first": lambda text: ("\n \n" + text.rstrip()).encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("convert", [str, sbml], ids=["antimony", "sbml"])
def test_a_file_as_people_save_it(read, form, convert):
    network = read(SAVED_AS[form](convert(DECAY)), "mon modèle.final")
    assert network == read(DECAY)
    assert (dict(network.initial), law_at_start(network)) == ({"A": 10}, [20])


def test_faults_that_leave_the_meaning_clear(read):
    text = sbml(DECAY)
    for attribute in (
        ' constant="false"',
        ' boundaryCondition="false"',
        ' size="1"',
        ' stoichiometry="1"',
        ' reversible="false"',
    ):
        assert attribute in text
        text = text.replace(attribute, "")
    assert law_at_start(read(text.replace("<listOfSpecies>", "<listOfRules/><listOfSpecies>"))) == [20]


def doubling_functions(count):
    lines = [f"function f{n}(x)\n f{n - 1}(x) + f{n - 1}(x + 1)\nend" for n in range(1, count)]
    return "\n".join(["function f0(x)\n x\nend", *lines, f"J: => A; f{count - 1}(A); A = 0"])


def doubling_modules(count):
    return "model m0()\n => A; 1\nend\n" + "".join(
        f"model m{n}()\n a: m{n - 1}(); b: m{n - 1}()\nend\n" for n in range(1, count)
    )


ALGEBRAIC = '<listOfRules><algebraicRule id="balance"><math xmlns="http://www.w3.org/1998/Math/MathML"><ci>k</ci></math></algebraicRule></listOfRules><listOfReactions>'
REFUSED = {
    "algebraic rule 'balance'": lambda: sbml(DECAY).replace("<listOfReactions>", ALGEBRAIC),
    "reaction 'J' uses a delay": lambda: "J: A => ; delay(A, 1); A = 1",
    "reaction 'J' has no kinetic law": lambda: "J: A => ; ; A = 1",
    "reaction 'J' is marked fast": lambda: (
        sbml(DECAY)
        .replace("version2", "version1")
        .replace('version="2"', 'version="1"')
        .replace("reversible=", 'fast="true" reversible=')
    ),
    "requires the SBML package 'qual'": lambda: sbml(DECAY).replace(
        " level=", ' xmlns:qual="http://www.sbml.org/sbml/level3/version1/qual/version1" qual:required="true" level='
    ),
    "parameter 'k' has no value": lambda: "J: A => ; k * A; A = 1",
    "moves 1.5 of A": lambda: "J: 1.5 A => ; A; A = 3",
    "'E'.*exact moment": lambda: DECAY + "E: at sin(time) == 0.5: A = 9",
    "model, line 3: Antimony": lambda: "A = 1\n\nJ: A => ; (k * \n",
    r"model, line \d+: the XML is broken": lambda: sbml(DECAY).replace("</listOfSpecies>", ""),
    r"model, line \d+: .*listOfReactons": lambda: sbml(DECAY).replace("listOfReactions", "listOfReactons"),
    r"model, line \d+: .*initialConcentration": lambda: sbml(DECAY).replace(
        'Concentration="10"', 'Concentration="10,5"'
    ),
    "not SBML": lambda: "<html></html>",
    "empty": lambda: " \n",
    "archive": lambda: b"PK\x03\x04",
    "never resolves": lambda: sbml(DECAY).replace("<sbml", '<!DOCTYPE sbml [<!ENTITY e SYSTEM "other.txt">]><sbml'),
    "refers to http:.*never fetches": lambda: linking("http://model.invalid/parts.xml"),
    "import model.*circle": lambda: 'import "model"\n',
    "refers to https.*never fetches": lambda: 'import "https://model.invalid/a.ant"\n',
    "nested more than 1,000 levels": lambda: sbml(DECAY).replace(
        "<ci> k </ci>", "<apply><abs/>" * 10**5 + "<cn>1</cn>" + "</apply>" * 10**5
    ),
    "more than 10,000 terms": lambda: sbml(DECAY).replace("<ci> k </ci>", "<ci> k </ci>" * 10**5),
    "more than 2,000 operators": lambda: "J: => A; " + "(" * 10**5 + "1" + ")" * 10**5,
    "functions expand": lambda: doubling_functions(60),
    "expands to more than 100,000": lambda: doubling_functions(17),
    "modules or functions": lambda: doubling_modules(60),
}


@pytest.mark.parametrize("complaint", REFUSED)
def test_what_is_refused(read, complaint):
    with pytest.raises(ModelError, match=complaint):
        read(REFUSED[complaint]())


def test_a_missing_or_huge_file(tmp_path):
    with pytest.raises(ModelError, match="no such file"):
        load(tmp_path / "absent.xml")
    with (tmp_path / "huge.xml").open("wb") as file:
        file.truncate(10**8 + 1)
    with pytest.raises(ModelError, match="limit of 100 MB"):
        load(tmp_path / "huge.xml")


ODD = from_laws(
    "-> α @ lambda * (2 + sin(pi * time)) * (at > 0)",  # noqa: RUF001
    "α + S -> cell @ total * α",  # noqa: RUF001
    parameters={"lambda": 1 / 3, "at": "2 * lambda"},
    initial={"S": "9 * lambda"},
    constant=["S"],
    rules={"total": "S + cell"},
    species=["total"],
    events=[Event("cell > 2", {"cell": 0, "lambda": 2}, priority=1, persistent=False, at_start=False)],
)


@pytest.mark.filterwarnings("ignore:.*which its law ignores:gpussa.errors.Notice")
@pytest.mark.parametrize("network", [*map(random_network, range(6)), everything()[0], ODD], ids=range(8))
def test_save_then_load_gives_the_same_results(tmp_path, network):
    request = {"times": [1, 5], "cells": 100, "seed": 1}
    expected = simulate(network, **request)
    for name in ("saved.xml", "saved.ant"):
        save(network, tmp_path / name)
        assert simulate(load(tmp_path / name), **request).mean.equals(expected.mean)


def test_what_we_save_is_valid_and_keeps_every_digit(tmp_path):
    import libsbml

    save(ODD, tmp_path / "saved.xml")
    document = libsbml.readSBMLFromString((tmp_path / "saved.xml").read_text())
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0
    assert load(tmp_path / "saved.xml").parameters["lambda"] == 1 / 3


def test_libroadrunner_loads_what_we_save_and_agrees(tmp_path):
    """In a process of its own, since it brings another LLVM and another libsbml."""
    script = """
import sys, numpy, roadrunner
runner = roadrunner.RoadRunner(sys.argv[1])
runner.setIntegrator("gillespie")
runner.integrator.seed, runner.integrator.variable_step_size = 1, False
finals = [(runner.reset(), numpy.array(runner.simulate(0, 3, 2))[-1, 1:])[1] for _ in range(4000)]
numpy.save(sys.argv[2], finals)
"""
    for network in (antithetic_loop(), random_network(3)):
        save(network, tmp_path / "saved.xml")
        subprocess.run([sys.executable, "-c", script, tmp_path / "saved.xml", tmp_path / "finals.npy"], check=True)
        theirs, ours = np.load(tmp_path / "finals.npy"), simulate(network, [3], cells=100_000, seed=1)
        assert theirs.min() >= 0
        assert within_chance((theirs.mean(axis=0) - ours.mean[0]) / (ours.std[0] * math.sqrt(1 / 4000 + 1e-5)))


@pytest.mark.filterwarnings("ignore:.*consumes ES:gpussa.errors.Notice")
def test_the_published_models_run(shared):
    files = [path for path in (shared / "models").iterdir() if path.suffix in (".xml", ".ant")]
    means = {path.name: simulate(load(path), [1, 5], cells=16, seed=1).mean for path in files}
    assert len(means) >= 11
    assert all(np.isfinite(mean).all() and mean.diff("time").any() for mean in means.values())
    assert means["BIOMD0000000012_repressilator.ant"].equals(means["BIOMD0000000012_repressilator.xml"])


def test_the_shipped_loop_is_the_papers():
    examples = Path(gpussa.__file__).with_name("examples")
    request = {"times": [20, 30], "cells": 50, "seed": 1}
    expected = simulate(antithetic_loop(), parameters={"k2": gpussa.Steps({25: 6})}, **request)
    assert simulate(load(examples / "antithetic_loop.ant"), **request).mean.equals(expected.mean)
    assert all(load(path).reactions for path in examples.glob("*.ant"))

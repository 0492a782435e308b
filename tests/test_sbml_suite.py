"""The SBML Test Suite's cases of events, rate rules and draws."""

import tarfile

import numpy as np
import pandas as pd
import pytest
from distrib_cases import agrees

import gpussa

pytestmark = pytest.mark.filterwarnings("ignore::gpussa.errors.Notice")


@pytest.mark.parametrize("case", range(40, 101))
def test_draws(shared, case):
    assert agrees(shared, case, 10_000)


def test_the_test_of_draws_notices_a_wrong_distribution(shared):
    assert not agrees(shared, 40, 10_000, distort=1.03)


@pytest.mark.parametrize("part", range(4))
def test_semantic_cases(shared, tmp_path, part):
    with tarfile.open(shared / "corpora" / "sbml-semantic.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    cases, wrong = sorted(tmp_path.rglob("*-settings.txt")), []
    assert len(cases) == 61
    for file in cases[part::4]:
        settings = dict(line.split(":") for line in file.read_text().splitlines() if ":" in line)
        expected = pd.read_csv(next(file.parent.glob("*-results.csv")), index_col=0, skipinitialspace=True)
        model = max(file.parent.glob("*.xml"))
        network, concentrations = gpussa.load(model), settings["concentration"].replace(",", " ").split()
        record = [f"{name} / {compartment_of(model, name)}" if name in concentrations else name for name in expected]
        cell = gpussa.simulate(network, expected.index, cells=1, seed=1, record=record).mean
        for found in (cell, gpussa.ode(network, expected.index, record=record)):
            if not np.allclose(found, expected, float(settings["relative"]), float(settings["absolute"])):
                wrong.append(file.parent.name)
    assert wrong == []


def compartment_of(path, species):
    import libsbml

    document = libsbml.readSBMLFromFile(str(path))
    return document.getModel().getSpecies(species).getCompartment()

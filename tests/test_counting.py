"""A filling finds its chemical potential exactly, or with little noise and an honest error bar."""

import numpy as np
import pytest
from scipy import optimize

import parallel_neq as neq
from parallel_neq.model.levels import BlochHamiltonian
from parallel_neq.solver import counting

from . import dense
from .support import ANDERSON, cli, graphene, problem_of, slow, under_mpirun, write_input
from .test_materials import matrix_of

LEVEL, ERROR = "initial_chemical_potential_eV", "initial_chemical_potential_error_eV"


def doped(cells, filling=0.5, kelvin=300, seed=0, **sections):
    electrons = {"chemical_potential_eV": None, "filling": filling, "temperature_K": kelvin}
    numerics = {"trace": "random", "realizations": 4, "seed": seed}
    sections |= {"pulse": [], "output": {"moments": 16}}
    return graphene(cells, electrons=electrons, numerics=numerics, **sections)


@pytest.fixture
def with_noise(monkeypatch):
    """Count a small sample as a large one would be."""
    monkeypatch.setattr(counting, "_FREE_OPERATIONS", 0)
    monkeypatch.setattr(counting, "_EXACT_WORTH", 0)


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"sample": {"boundary": ["periodic", "open"]}},
        {"disorder": [ANDERSON, {"kind": "vacancies", "concentration": 0.1}]},
    ],
)
def test_the_repeating_piece_has_the_levels_of_the_whole_sample(sections):
    sample = problem_of(graphene((5, 3), **sections)).sample
    bloch = BlochHamiltonian.of(sample, np.zeros(3))
    present = sample.present(np.arange(sample.grid.size))
    matrix = matrix_of(sample)[np.ix_(present, present)]
    levels = np.sort(bloch.levels(np.arange(bloch.count)), axis=None)
    np.testing.assert_allclose(levels, np.linalg.eigvalsh(matrix), atol=1e-10)


@pytest.mark.parametrize("kelvin", [0, 30, 300])
def test_a_clean_semimetal_is_not_doped(kelvin):
    result = neq.dos(doped((120, 70), kelvin=kelvin))
    assert abs(result[LEVEL]) < 1e-4 and result[ERROR] == 0 and not result.summary["notes"]


def test_a_count_with_noise_has_an_honest_error_bar(with_noise):
    case = {"cells": (20, 12), "kelvin": 1000, "disorder": [ANDERSON]}
    energies = np.linalg.eigvalsh(matrix_of(problem_of(doped(**case)).sample))
    exact = optimize.brentq(lambda mu: dense.fermi(energies, 1000, mu).mean() - 0.5, -1, 1)
    results = [neq.dos(doped(**case, seed=seed)) for seed in range(16)]
    levels, errors = (np.array([result[name] for result in results]) for name in (LEVEL, ERROR))
    assert 0.5 < np.sqrt(np.mean(((levels - exact) / errors) ** 2)) < 1.6
    # The same 32 vectors on all sites would have this noise in the number, at least.
    filled = dense.fermi(energies, 1000, exact)
    plain = np.sqrt(0.2 * len(energies) / 32) / (np.sum(filled - filled**2) / 0.08617)
    assert np.std(levels) < plain / 2
    assert "No other error bar includes that" in results[0].summary["notes"][0]


def test_a_count_with_noise_stays_in_the_gap(with_noise):
    np.savetxt("gap.txt", [1, -1, -1, 1])
    disorder = [{"kind": "file", "path": "gap.txt"}, ANDERSON | {"strength_eV": 0.3}]
    for seed in range(4):
        result = neq.dos(doped((20, 12), seed=seed, disorder=disorder))
        assert abs(result[LEVEL]) < 0.2 and not any("count" in n for n in result.summary["notes"])


@slow
@under_mpirun
@pytest.mark.parametrize("disorder, cells", [([], (9, 7)), ([ANDERSON], (40, 26))])
def test_the_count_is_the_same_on_any_layout(disorder, cells):
    alone = neq.dos(write_input(doped(cells, 0.3, 3000, disorder=disorder)))
    cli("dos", "in.toml", "--groups", 2, ranks=3)
    assert neq.load("in.dos.h5")[LEVEL] == pytest.approx(alone[LEVEL], abs=1e-8)
    assert (alone[ERROR] > 0) == bool(disorder)

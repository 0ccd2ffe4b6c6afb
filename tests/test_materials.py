"""Lattices, hopping laws, disorder, magnetic fields and models of one's own."""

import sys

import ase
import numpy as np
import pytest
from scipy import integrate, signal

import parallel_neq as neq

from . import dense
from .support import ANDERSON, HBAR, REFERENCE, ROOT, SCATTERING, execute, graphene, long, slow
from .test_engines import problem_of

TIGHT = {"tolerance": 1e-5}


def matrix_of(sample):
    """A sample's hoppings and disorder as a dense matrix, without the cell's on-site energies."""
    sites = np.arange(sample.grid.size)
    kinds, reached = sample.bonds(sites)
    matrix = np.diag(sample.onsite(sites) + 0j)
    np.add.at(
        matrix,
        (np.nonzero(kinds >= 0)[0], reached[kinds >= 0]),
        sample.hoppings_and_vectors(kinds[kinds >= 0])[0],
    )
    return matrix


def test_density_of_states_has_the_moments_of_the_lattice():
    """<E^2> = 3 t^2 + W^2 / 12, for three neighbours and Anderson disorder of strength W."""
    config = graphene((40, 24), disorder=[ANDERSON], numerics={"trace": "random"})
    result = neq.dos(config)
    energies, density = result["dos/energy_eV"], result["dos/density_per_eV"]
    assert integrate.trapezoid(density, energies) == pytest.approx(1, abs=1e-4)
    second = integrate.trapezoid(density * energies**2, energies)
    assert second == pytest.approx(3 * 2.71**2 + 2**2 / 12, rel=0.01)


def test_landau_levels_go_as_the_square_root_of_n():
    """E_n = hbar v sqrt(2 n e B / hbar), with hbar v = 3 t a / 2 for the bond length a."""
    quantum = 4.135667697e5 / (48 * 28 * 2.46**2 * np.sqrt(3))
    config = graphene(
        (48, 28),
        sample={"magnetic_field_T": 2 * quantum},
        numerics={"trace": "random", "realizations": 8},
        output={"moments": 4096},
    )
    result = neq.dos(config)
    energies, density = result["dos/energy_eV"], result["dos/density_per_eV"]
    peaks = energies[signal.find_peaks(density, height=2e-3)[0]]
    first = 1.5 * 2.71 * dense.BOND * np.sqrt(2 * 2 * quantum * 1e-5 / HBAR)
    np.testing.assert_allclose(peaks[peaks > -0.01][:5], first * np.sqrt(np.arange(5)), atol=0.006)


def test_a_periodic_sample_names_its_allowed_fields():
    """6576.03 T puts one flux quantum through the 3 by 2 cells."""
    with pytest.raises(neq.InputError, match=r"multiples of 6576\.03 T.* 0 and 6576\.03"):
        neq.dos(graphene(sample={"magnetic_field_T": 1000}))


def test_a_magnetic_field_equals_the_symmetric_gauge():
    lattice = dense.graphene((3, 2), (False, False))
    starts = lattice.positions[lattice.i]
    lattice.hoppings = lattice.hoppings * np.exp(
        0.5j * 2e-2 / HBAR * np.cross(starts, lattice.vectors)[:, 2]
    )

    def circular(t):  # its handedness tells the sign of the field
        size = 0.05 * np.pi * HBAR / 2.46 / np.sqrt(2) / np.cosh((t - 3) / (0.5673 * 1.5))
        return size * np.array([np.sin(2.5 * t / HBAR), -np.cos(2.5 * t / HBAR), 0])

    config = graphene(
        sample={"boundary": "open", "magnetic_field_T": 2000},
        pulse={"ellipticity": 1, "polarization_deg": 0, "fwhm_fs": 1.5},
    )
    dense.assert_matches(neq.run(config), dense.solve(lattice, (circular, 6)), 1e-3)


def test_every_ring_of_an_oblique_torus_holds_the_same_flux():
    vectors = [[2.46, 0, 0], [1.23, 2.13, 0], [0, 0, 9]]
    atoms = ase.Atoms("C2", [[0.3, 0.2, 1], [1.53, 0.91, 1]], cell=vectors, pbc=True)
    atoms.write("cell.xyz")
    tesla = 3 * 4.135667697e5 / (2.46 * 2.13 * 49)
    sample = {"structure": "cell.xyz", "cells": [7, 7], "magnetic_field_T": tesla}
    matrix = matrix_of(problem_of({"sample": sample}).sample) / 2.71
    np.testing.assert_allclose(matrix, matrix.conj().T, atol=1e-12)
    # Of the 93 closed walks of six steps, six go round a ring.
    walks = np.diag(np.linalg.matrix_power(matrix, 6))
    np.testing.assert_allclose(walks, 87 + 6 * np.cos(2 * np.pi * 3 / 49), atol=1e-9)


def test_vacancies_remove_sites():
    config = graphene(
        (4, 2), disorder=[{"kind": "vacancies", "concentration": 0.3}], numerics=TIGHT
    )
    sample = problem_of(config).sample
    positions, box = dense.graphene_atoms((4, 2))
    lattice = dense.from_positions(positions[sample.present(np.arange(32))], box, (True, True))
    result = neq.run(config)
    assert sample.counts == (result["sites"], len(lattice.bonds) // 2)
    assert result["sites"] == len(lattice.positions) < 32
    dense.assert_matches(result, dense.solve(lattice, dense.sech_pulse()))


def test_a_puddle_is_a_gaussian_that_wraps_round():
    puddle = {"kind": "puddles", "strength_eV": 2, "concentration": 1 / 384, "range_angstrom": 7}
    values = problem_of(graphene((12, 8), disorder=[puddle])).sample.onsite(np.arange(384))
    positions, box = dense.graphene_atoms((12, 8))
    centre = positions[np.argmax(np.abs(values))]
    images = [centre + np.array([x, y, 0]) @ box for x in (-2, -1, 0, 1, 2) for y in (-1, 0, 1)]
    shape = sum(np.exp(-np.sum((positions - image) ** 2, axis=1) / 98) for image in images)
    np.testing.assert_allclose(values / values[np.argmax(shape)], shape / shape.max(), atol=1e-7)
    assert 0 < np.abs(values).max() <= 1.01


def test_anderson_disorder_is_uniform_and_uncorrelated():
    values = problem_of(
        graphene((200, 200), numerics={"trace": "random"}, disorder=[ANDERSON])
    ).sample.onsite(np.arange(160_000))
    counts, _ = np.histogram(values, 10, (-1, 1))
    assert counts.sum() == 160_000 and np.abs(counts - 16_000).max() < 500
    assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 0.01


def test_a_slater_koster_bilayer_matches_the_dense_solver():
    positions, box = dense.graphene_atoms((2, 1))
    positions = np.vstack([positions, positions + np.array([0, dense.BOND, 3.35])])

    def law(vector):
        r = np.linalg.norm(vector)
        pi, sigma = (
            -2.71 * np.exp(-(r - 1.42) * 3.37 / 1.42),
            0.48 * np.exp(-(r - 3.35) * 3.37 / 1.42),
        )
        return pi + (sigma - pi) * (vector[2] / r) ** 2

    lattice = dense.from_positions(positions, box, (True, True), law, cutoff=4)
    model = neq.Model.from_atoms(ase.Atoms("C16", positions, cell=box, pbc=True))
    hopping = {"law": "slater-koster", "cutoff_angstrom": 4}
    config = graphene((1, 1), sample={"lattice": None}, hopping=hopping, numerics=TIGHT)
    dense.assert_matches(neq.run(config, model=model), dense.solve(lattice, dense.sech_pulse()))


def test_isolated_atoms_and_dimers_match_the_dense_solver():
    positions = np.array([[0, 0, 0], [1.4, 0.2, 0], [9, 0, 0], [20, 0, 0], [20.5, 1.3, 0]])
    lattice = dense.from_positions(positions, np.eye(3), (False, False))
    answer = dense.solve(lattice, dense.sech_pulse(5.0))
    config = graphene(
        (1, 1), sample={"lattice": None, "area_angstrom2": 1}, pulse={"photon_energy_eV": 5}
    )
    result = neq.run(config, model=neq.Model.from_atoms(ase.Atoms("C5", positions)))
    dense.assert_matches(result, answer, 1e-3)


def test_a_bulk_crystal_with_complex_hoppings_matches_the_dense_solver():
    vectors = np.array([[3, 0, 0], [1, 2.5, 0], [0.5, 0.4, 3]])
    centres = np.array([[0, 0, 0], [1, 0.7, 1.2]])
    hoppings = [
        (0, 1, (0, 0, 0), -1),
        (0, 1, (-1, 0, 1), 0.4j),
        (1, 1, (0, 1, 0), 0.3 - 0.2j),
        (0, 0, (0, 0, 2), 0.5),
    ]
    cells, bonds = (2, 2, 3), []
    for cell in np.ndindex(cells):
        for m, n, shift, value in hoppings:
            i, j = (2 * np.ravel_multi_index(c, cells, "wrap") for c in (cell, np.add(cell, shift)))
            vector = centres[n] + shift @ vectors - centres[m]
            bonds += [(i + m, j + n, vector, value), (j + n, i + m, -vector, np.conj(value))]
    lattice = dense.Lattice(np.zeros((24, 3)), bonds, np.tile([0.6, -0.6], 12), 30)
    model = neq.Model.from_hoppings(vectors, centres, hoppings, [0.6, -0.6])
    result = neq.run(graphene(cells, sample={"lattice": None}, numerics=TIGHT), model=model)
    dense.assert_matches(result, dense.solve(lattice, dense.sech_pulse()))


@pytest.mark.parametrize(
    "hoppings, words",
    [
        ([(0, 1, (1, 0), 1), (1, 0, (-1, 0), 2)], "Hermitian"),
        ([(0, 0, (0, 0), 1)], "on-site"),
        ([(0, 2, (0, 0), 1)], "from 0 to 1"),
        ([(0, 1, (0, 0), np.nan)], "finite"),
    ],
)
def test_bad_hoppings_are_refused(hoppings, words):
    with pytest.raises(neq.InputError, match=words):
        neq.Model.from_hoppings(np.eye(2), [[0, 0], [0.5, 0.5]], hoppings)


@slow
def test_the_euler_scheme_relaxes_to_a_users_target():
    def target(energies, time):
        return dense.fermi(energies, 1500, 0.4)

    answer = dense.solve(dense.graphene((3, 2)), dense.sech_pulse(), target=(8, target))
    config = graphene(numerics={"scheme": "euler", "time_step_fs": 0.01})
    result = neq.run(config, targets=[neq.Target(target, 8)])
    assert result["energy_gain_eV"] == pytest.approx(answer["energy_gain_eV"], rel=0.01)


@slow
def test_a_users_potential_target_and_observables_match_the_dense_solver():
    def potential(positions, time):
        return 0.3 * np.sin(3 * time) * np.cos(positions[:, 0])

    def target(energies, time):
        return dense.fermi(energies, 1500, 0.05 * time)

    lattice, pulse = dense.graphene((3, 2)), dense.sech_pulse()
    answer = dense.solve(lattice, pulse, scattering=10, target=(8, target), potential=potential)
    result = neq.run(
        graphene(relaxation=[SCATTERING], numerics=TIGHT),
        potential=neq.Potential(potential, 0.3),
        targets=[neq.Target(target, 8)],
        observables={
            "dipole": neq.Observable(onsite=lambda positions, time: positions[:, 0]),
            "kinetic": neq.Observable(bonds=lambda vectors, hoppings, time: hoppings, units="eV"),
        },
    )
    dense.assert_matches(result, answer, 2e-4)
    dipole = 2 * lattice.positions[:, 0] @ np.diag(answer["rho"]).real
    kinetic = 2 * np.vdot(lattice.hamiltonian(pulse[0](pulse[1])), answer["rho"]).real
    assert result["observables/dipole"][-1] == pytest.approx(dipole, rel=1e-5)
    assert result["observables/kinetic"][-1] == pytest.approx(kinetic, rel=1e-5)


def test_the_npg_cell_equals_the_reference_structure():
    from ase.io import read

    cell, atoms = (
        problem_of({"sample": {"lattice": "npg"}}).sample.grid.cell,
        read(REFERENCE / "npg_cell.xyz"),
    )
    np.testing.assert_allclose(cell.positions, atoms.positions, atol=1e-7)
    np.testing.assert_allclose(cell.vectors, atoms.cell, atol=1e-7)


@long
@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem
)
def test_examples_run(path):
    assert any(char.isdigit() for char in execute([sys.executable, path]).stdout)

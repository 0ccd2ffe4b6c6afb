"""The position matrix between Wannier functions, against the length gauge."""

import numpy as np
import pytest
from scipy import integrate

import parallel_neq as neq

from . import dense
from .audit.checks import AMPERE_PER_METRE
from .audit.length_gauge import evolve
from .audit.materials import dipoles
from .support import (
    E2_OVER_HBAR,
    HBAR,
    SCATTERING,
    SHARED,
    assert_same,
    graphene,
    long,
    needs_public_files,
    slow,
    under_mpirun,
)
from .test_parallel import assert_layouts_agree


def flake(**sections):
    """Four cells of a random Wannier model: its dense sample, and its input."""
    material = dipoles(np.random.default_rng(5), ".")
    sample = material.config["sample"] | {"lattice": None, "wannier": "drawn_tb.dat"}
    return material.reference, graphene(sample=sample, **sections)


@long
def test_the_current_and_the_work_equal_those_of_the_length_gauge():
    reference, config = flake(
        relaxation=[SCATTERING], output={"current": True, "snapshots": 2, "map_pixels": [2, 1]}
    )
    result, (light, _) = neq.run(config), dense.sech_pulse()
    exact, _ = evolve(reference, light, result["series/time_fs"], 2000, 0.1, [SCATTERING])
    current = result["series/current_A_per_m"] * result["area_angstrom2"] * AMPERE_PER_METRE
    np.testing.assert_allclose(current, exact["current"], 0, 3e-3 * np.abs(current).max())
    assert result["work_eV"] == pytest.approx(exact["work_eV"], rel=1e-3)
    power = np.sum(current * result["series/electric_field_V_per_angstrom"], axis=1)
    work = integrate.simpson(power, x=result["series/time_fs"])
    assert work == pytest.approx(result["work_eV"], rel=3e-3)
    mapped = result["maps/current_A_per_m"][-1].mean(axis=(0, 1))
    np.testing.assert_allclose(mapped, result["series/current_A_per_m"][-1], 0.02)


def test_the_conductivity_includes_the_off_diagonal_positions():
    reference, config = flake(pulse=[], conductivity={"broadening_eV": 0.4, "spacing_eV": 0.5})
    result = neq.conductivity(config)
    matrix, _, currents = reference.operators(0.0, lambda t: np.zeros(3))
    energies, basis = np.linalg.eigh(matrix)
    j, f = HBAR * basis.conj().T @ currents @ basis, dense.fermi(energies, 2000, 0.1)
    gaps = energies[:, None] - energies
    weights = np.einsum("anm,bmn,nm->abnm", j, j, (f - f[:, None]) / (gaps + np.eye(12)))
    photons = result["conductivity/photon_energy_eV"]
    exact = np.array([np.sum(weights / (0.4 - 1j * (e + gaps)), (2, 3)) for e in photons])
    found = result["conductivity/sigma_S"][0] / E2_OVER_HBAR * result["area_angstrom2"] / 2
    axes = found.shape[-1]
    np.testing.assert_allclose(found, exact[:, :axes, :axes], 0, 3e-3 * np.abs(exact).max())


@slow
@needs_public_files
def test_boron_nitride_against_wannierberri():
    """WannierBerri 26.11 gave these microsiemens, on the same k-points and with the same width."""
    real = np.array([11.551, 16.215, 52.779, 125.493, 56.5, 29.287, 28.543, 49.393, 25.595])
    imaginary = np.array([0, -23.914, -59.707, 21.425, 55.957, 42.473, 23.82, 34.22, 46.662])
    path = SHARED / "data" / "wannier" / "hbn_xatu" / "hBN_tb.dat"
    config = graphene(
        (12, 12),
        sample={"lattice": None, "wannier": str(path), "position_matrix": True},
        electrons={"temperature_K": 300, "chemical_potential_eV": -1.5},
        pulse=[],
        conductivity={"highest_eV": 16, "spacing_eV": 2, "broadening_eV": 1},
    )
    found = 1e6 * neq.conductivity(config)["conductivity/sigma_S"][0, :, 0, 0]
    np.testing.assert_allclose(found, real + 1j * imaginary, 0, 3e-3 * real.max())


def test_random_vectors_agree_with_the_exact_trace_on_both_engines():
    _, config = flake(numerics={"trace": "random"}, output={"current": True})
    config["sample"] |= {"cells": [5, 4], "boundary": "periodic"}
    result, exact = neq.run(config), neq.run(config, settings={"numerics.trace": "exact"})
    assert result["absorption"] == pytest.approx(
        exact["absorption"], abs=3 * result["absorption_error"]
    )
    config["numerics"] |= {"realizations": 2, "time_step_fs": 0.5}
    assert_same(neq.run(config, engine="petsc"), neq.run(config))


@under_mpirun
def test_three_ranks_agree_with_one():
    _, config = flake(numerics={"trace": "random", "realizations": 2, "time_step_fs": 0.7})
    config["sample"] |= {"cells": [5, 4], "boundary": "periodic"}
    assert_layouts_agree(config, 3, [("fused", 1)])


def test_a_sample_with_no_position_matrix_is_refused():
    with pytest.raises(neq.InputError, match="position_matrix needs a wannier"):
        neq.run(graphene(sample={"position_matrix": True}))

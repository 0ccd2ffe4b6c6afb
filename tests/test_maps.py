"""Maps of carriers, currents and the density of states, against dense matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parallel_neq as neq
from parallel_neq.model.pixels import Pixels

from . import dense
from .support import ANDERSON, SCATTERING, graphene, problem_of, slow

ONSITE = np.random.default_rng(1).uniform(-0.5, 0.5, 32) + np.tile([1, -1, -1, 1], 8)
LATTICE = dense.graphene((4, 2), onsite=ONSITE)


def gapped(**sections):
    np.savetxt("onsite.txt", ONSITE)
    return graphene((4, 2), disorder=[{"kind": "file", "path": "onsite.txt"}], **sections)


def by_pixel(values):
    """Sum the 32 sites over 2 x 2 pixels, each of two cells by one."""
    return values.real.reshape(2, 2, 2, 4).sum(axis=(1, 3))


@slow
@pytest.mark.parametrize("engine", ["fused", "petsc"])
def test_carriers_and_currents_follow_the_dense_state(engine):
    output = {"snapshots": 2, "moments": 256, "map_pixels": [2, 2]}
    result = neq.run(gapped(relaxation=[SCATTERING], output=output), engine=engine)
    vector_potential, end = pulse = dense.sech_pulse()
    rho = dense.solve(LATTICE, pulse, scattering=10)["rho"]
    energies, basis = np.linalg.eigh(LATTICE.hamiltonian(vector_potential(end)))
    above = (basis * (energies > 0)) @ basis.conj().T
    below, density = np.eye(32) - above, 2 * 4 / LATTICE.area
    for name, matrix in ("electrons", above @ rho @ above), ("holes", below - below @ rho @ below):
        found = result[f"maps/{name}_per_cm2"]
        np.testing.assert_allclose(found[-1], 1e16 * density * by_pixel(np.diag(matrix)), 3e-3)
        np.testing.assert_allclose(found.mean(axis=(1, 2)), result[f"carriers/{name}_per_cm2"])
    currents = [by_pixel(np.diag(j @ rho)) for j in LATTICE.currents(vector_potential(end))]
    expected = 1.602176634e6 * density * np.stack(currents, 2)
    found = result["maps/current_A_per_m"][-1]
    np.testing.assert_allclose(found[..., :2], expected, 0, 3e-3 * np.abs(expected).max())
    np.testing.assert_allclose(found.mean(axis=(0, 1)), result["series/current_A_per_m"][-1])


def test_maps_count_the_same_carriers_where_there_is_no_gap():
    config = graphene((6, 4), disorder=[ANDERSON], output={"snapshots": 2, "moments": 64})
    plain, mapped = neq.run(config), neq.run(config, settings={"output.map_pixels": [3, 1]})
    for name in "carriers/electrons_per_cm2", "carriers/holes_per_cm2":
        np.testing.assert_allclose(mapped[name], plain[name], 5e-3)


def test_the_local_density_of_states():
    levels = [-1.5, 0.0, 2.8]
    output = {"moments": 128, "map_pixels": [2, 2], "map_energies_eV": levels}
    result = neq.dos(gapped(output=output))
    bounds = result.points[0].details["numerics"]["bounds"]
    width = np.pi * (bounds["highest"] - bounds["lowest"]) / 2 / 128
    energies, basis = np.linalg.eigh(LATTICE.hamiltonian())
    for level, found in zip(levels, result["ldos/density_per_eV"], strict=True):
        weights = np.exp(-0.5 * ((energies - level) / width) ** 2) / np.sqrt(2 * np.pi) / width
        np.testing.assert_allclose(found, by_pixel(np.abs(basis) ** 2 @ weights) / 8, 0, 2e-5)


@settings(max_examples=25)
@given(*[st.integers(1, 5)] * 4, st.sampled_from(["open", "periodic"]))
def test_pixels_of_whole_cells_are_equal(n1, n2, wide, high, boundary):
    sample = {"lattice": "graphene", "cells": [n1 * wide, n2 * high], "boundary": boundary}
    grid = problem_of({"sample": sample}).sample.grid
    pixels, sites = Pixels(grid, (n1, n2)), np.arange(grid.size)
    assert list(np.bincount(pixels.of(sites))) == [4 * wide * high] * (n1 * n2)
    offsets = grid.positions(sites) - pixels.centres.reshape(-1, 3)[pixels.of(sites)]
    assert np.all(np.abs(offsets[:, :2]) <= np.array([wide * 1.23, high * 1.5 * dense.BOND]) + 1e-6)


def test_a_molecule_is_cut_along_its_own_extent():
    with open("chain.xyz", "w") as stream:
        stream.write("6\n\n" + "".join(f"C {1.4 * n - 50} 7 0\n" for n in range(6)))
    grid = problem_of({"sample": {"structure": "chain.xyz"}}).sample.grid
    assert list(Pixels(grid, (3, 1)).of(np.arange(6))) == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"output.map_pixels": [2]}, "output.map_pixels"),
        ({"output.map_pixels": [0, 2]}, "output.map_pixels"),
        ({"output.map_pixels": [9, 9]}, "81 pixels for 24 sites"),
        ({"output.map_pixels": [2, 2]}, "needs output.snapshots"),
        ({"output.map_energies_eV": [1.0]}, "needs map_pixels"),
        (
            {
                "sample.cells": [512, 512],
                "numerics.trace": "random",
                "output": {"map_pixels": [1024, 1024], "snapshots": 10_000},
            },
            "memory.*Lower output.map_pixels",
        ),
    ],
)
def test_bad_requests_name_their_key(changes, words):
    with pytest.raises(neq.InputError, match=words):
        neq.run(graphene(), settings=changes)


def test_in_a_magnetic_field_the_noisy_currents_of_equilibrium_are_kept_apart():
    sections = {
        "sample": {"boundary": "open", "magnetic_field_T": 8000},
        "pulse": {"fwhm_fs": 0.3},
        "output": {"snapshots": 2, "moments": 16, "map_pixels": [2, 2], "current": True},
    }
    exact = neq.run(graphene((4, 2), **sections))["maps/current_A_per_m"]
    result = neq.run(graphene((4, 2), numerics={"trace": "random", "realizations": 96}, **sections))
    for name, expected in ("current", exact - exact[0]), ("equilibrium_current", exact[0]):
        found, error = result[f"maps/{name}_A_per_m"], result[f"maps/{name}_error_A_per_m"]
        assert np.all(np.abs(found - expected) <= 4 * error + 1e-6 * np.abs(exact).max())
    assert "in equilibrium" in result.summary["notes"][-1]

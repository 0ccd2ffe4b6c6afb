"""Carriers by valley, spin, layer and element, against full matrices and selection rules."""

import json
from itertools import product

import ase.build
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parallel_neq as neq
from parallel_neq.model import crystal

from . import dense, semiconductor
from .support import (
    ANDERSON,
    HBAR,
    REFERENCE,
    cli,
    graphene,
    long,
    problem_of,
    slow,
    stop_every,
    under_mpirun,
)
from .test_noise import assert_honest

VALLEYS = REFERENCE / "momentum" / "valleys.toml"
EXPECTED = json.loads((REFERENCE / "momentum" / "expected.json").read_text())["valleys.toml"]
K = 4 * np.pi / (3 * 2.46)
HEXAGONAL = [[2.46, 0.0], [1.23, 2.1304225]]
CIRCULAR = {"envelope": "gaussian", "fwhm_fs": 2.0, "ellipticity": 1, "gamma": 0.01}


def parts(result, kind, carrier="electrons"):
    """The parts at the last snapshot. They must sum to the whole at every snapshot."""
    values, whole = (result[f"carriers/{carrier}{by}_per_cm2"] for by in (f"_by_{kind}", ""))
    np.testing.assert_allclose(values.sum(axis=1), whole, 0, 1e-10 * np.abs(whole).max())
    return values[-1]


def gapped(sample, kinds=("valley",), **sections):
    """A honeycomb of B and N with a gap of 1.8 eV, under circular light."""
    return {
        "sample": sample,
        "hopping": {"onsite_eV": {"B": 0.9, "N": -0.9}},
        "electrons": {"temperature_K": 1000},
        "pulse": [CIRCULAR | {"photon_energy_eV": 2.0}],
        "numerics": {"trace": "exact"},
        "output": {"snapshots": 2, "moments": 128, "carriers_by": list(kinds)},
    } | sections


def honeycomb(repeats=(1, 1), rattle=0.0, cells=(1, 1), **sample):
    """The `[sample]` of a structure file with that honeycomb."""
    atoms = ase.io.read(REFERENCE / "momentum" / "honeycomb.xyz").repeat((*repeats, 1))
    atoms.rattle(rattle, seed=1)
    atoms.write(name := f"sheet{len(atoms)}.extxyz")
    return {"structure": name, "elements": ["B", "N"], "cells": list(cells)} | sample


def with_valleys(config, **valleys):
    config["output"]["valleys_per_angstrom"] = valleys or {"K": [K, 0], "Kp": [-K, 0]}
    return config


def assert_matches_the_reference(result):
    electrons = EXPECTED["carriers/electrons_per_cm2"]
    for kind in "valley", "element":
        expected = EXPECTED[f"carriers/electrons_by_{kind}_per_cm2"]
        np.testing.assert_allclose(parts(result, kind), expected, 0, 0.01 * electrons)


@slow
def test_the_reference_matches():
    assert_matches_the_reference(neq.run(VALLEYS))


@slow
@under_mpirun
@pytest.mark.parametrize("engine", ["fused", "petsc"])
def test_the_reference_matches_on_three_ranks_through_a_stop(engine, monkeypatch):
    with monkeypatch.context() as patch:
        stop_every(40, patch)
        assert neq.run(VALLEYS, "out.h5").status == "stopped"
    cli("run", VALLEYS, "-o", "out.h5", "--engine", engine, ranks=3, timeout=1200)
    assert_matches_the_reference(neq.load("out.h5"))


@pytest.mark.parametrize("relaxation", [[], [semiconductor.RECOMBINATION]])
def test_a_weight_on_sites_equals_the_full_density_matrix(relaxation):
    def weight(positions):
        return np.cos(np.asarray(positions)[:, 0] / 3 + np.asarray(positions)[:, 1]) ** 2

    output = {"snapshots": 2, "moments": 512}
    config = semiconductor.flake(relaxation, [{"after_fs": 15 * len(relaxation)}], output=output)
    result, lattice = neq.run(config, carriers_by={"own": weight}), semiconductor.LATTICE
    light = semiconductor.light_of(config)
    rho = dense.solve(lattice, light, **semiconductor.dense_channels(relaxation))["rho"]
    energies, basis = np.linalg.eigh(lattice.hamiltonian(light[0](light[1])))
    for carrier, side, matrix in ("electrons", 1, rho), ("holes", -1, np.eye(8) - rho):
        projector = basis * (side * energies > 0) @ basis.conj().T
        on_sites = 2e16 / lattice.area * np.diag(projector @ matrix @ projector).real
        expected = [
            on_sites @ weight(lattice.positions),
            on_sites @ (1 - weight(lattice.positions)),
        ]
        np.testing.assert_allclose(parts(result, "own", carrier), expected, 5e-3)


def bloch_electrons(count, light):
    """The momenta of the gapped honeycomb, and the electrons at each after `light`, per cm^2."""
    vectors = np.array(HEXAGONAL)
    momenta = np.indices((count, count)).reshape(2, -1).T / count @ np.linalg.inv(vectors).T
    momenta, bonds = 2 * np.pi * momenta, vectors.sum(axis=0) / 3 - [[0, 0], *vectors]

    def bands(time):
        hopping = -2.71 * np.exp(1j * (momenta + light(time) / HBAR) @ bonds.T).sum(axis=1)
        rows = [[0.9 + 0 * hopping, hopping], [hopping.conj(), -0.9 + 0 * hopping]]
        return np.linalg.eigh(np.transpose(rows, (2, 0, 1)))

    states = bands(0)[1][..., :1]
    for time in np.arange(0.01, 8, 0.02):
        energies, basis = bands(time)
        phases = np.exp(-0.02j * energies / HBAR)[..., None]
        states = basis @ (phases * (basis.conj().swapaxes(1, 2) @ states))
    excited = np.abs(np.sum(bands(8)[1][..., 1].conj() * states[..., 0], axis=1)) ** 2
    return momenta, excited * 2e16 / (count**2 * np.linalg.det(vectors))


@pytest.mark.parametrize(
    "valleys, photon",
    [
        ({"Kp": [-K, 0], "K": [K, 0]}, 3.0),
        ({"far": [2 * K, 0], "Gamma": [0, 0], "K": [K, 0]}, 2.0),
    ],
)
def test_valleys_equal_the_sum_over_the_nearest_momenta(valleys, photon):
    config = with_valleys(gapped(honeycomb(cells=(24, 24))), **valleys)
    config["pulse"][0] |= {"photon_energy_eV": photon, "polarization_deg": 0}

    def light(time):
        size = 0.01 * np.pi * HBAR / 2.46 * np.exp(-2 * np.log(2) * (time / 2 - 2) ** 2) / 2**0.5
        return size * np.array([np.sin(photon * time / HBAR), -np.cos(photon * time / HBAR)])

    momenta, electrons = bloch_electrons(24, light)
    images = np.mgrid[-2:3, -2:3].reshape(2, -1).T @ np.linalg.inv(HEXAGONAL).T * 2 * np.pi
    apart = momenta[:, None, None] - np.array(list(valleys.values()))[:, None] - images
    nearest = np.linalg.norm(apart, axis=3).min(axis=2).argmin(axis=1)
    result = neq.run(config, settings={"electrons.temperature_K": 500, "output.moments": 1024})
    expected = np.bincount(nearest, electrons, len(valleys))
    np.testing.assert_allclose(parts(result, "valley"), expected, 0, 0.005 * electrons.sum())
    assert result.points[0].quantities["carriers/holes_by_valley_per_cm2"].labels == tuple(valleys)


def test_a_snapshot_has_the_valleys_of_its_crystal():
    """The hopping is constant, so displacing the atoms changes only their coupling to the light."""
    primitive = neq.run(with_valleys(gapped(honeycomb(cells=(6, 6)))))
    snapshot = with_valleys(gapped(honeycomb((3, 2), 0.05, (2, 3))))
    with pytest.raises(neq.InputError, match=r"supercell or a snapshot.*crystal_vectors_angstrom"):
        neq.run(snapshot)
    with pytest.raises(neq.InputError, match="do not repeat with the vectors"):
        neq.run(snapshot, settings={"sample.crystal_vectors_angstrom": [[0, 2.46], [2.13, 1.23]]})
    result = neq.run(snapshot, settings={"sample.crystal_vectors_angstrom": HEXAGONAL})
    name = "carriers/electrons_polarization_by_valley"
    assert primitive[name][-1] < -0.8
    assert result[name][-1] == pytest.approx(primitive[name][-1], abs=0.02)


def test_valleys_do_not_depend_on_the_gauge_of_a_magnetic_field():
    """Swapping the cell's two vectors turns the Landau gauge, and leaves the sample."""
    found = []
    for order in [0, 1, 2], [1, 0, 2]:
        atoms = ase.io.read(REFERENCE / "momentum" / "honeycomb.xyz")
        atoms.set_cell(atoms.cell[order])
        atoms.write("cell.extxyz")
        sample = {"structure": "cell.extxyz", "elements": ["B", "N"], "cells": [4, 4]}
        sample |= {"boundary": "open", "magnetic_field_T": 3000}
        found.append(parts(neq.run(with_valleys(gapped(sample))), "valley"))
    np.testing.assert_allclose(*found, 1e-6)
    assert abs(np.diff(found[0])) > 1e-3 * found[0].sum()


@pytest.mark.parametrize("helicity", [1, -1])
def test_circular_light_picks_one_valley_and_one_spin_of_mos2(helicity):
    """The valence band's top is spin up at K and spin down at Kp, 0.15 eV above the other spin."""
    pulse = CIRCULAR | {"photon_energy_eV": 1.59, "fwhm_fs": 25, "gamma": 1e-3}
    config = {
        "sample": {"lattice": "mos2", "cells": [6, 6]},
        "pulse": [pulse | {"ellipticity": helicity}],
        "electrons": {"temperature_K": 400},
        "numerics": {"trace": "exact", "time_step_fs": 0.2},
        "output": {"snapshots": 2, "moments": 256, "carriers_by": ["valley", "spin", "element"]},
    }
    result = neq.run(config)
    for carrier in "electrons", "holes":
        valley, spin = (
            result[f"carriers/{carrier}_polarization_by_{k}"][-1] for k in ("valley", "spin")
        )
        assert (valley, spin) == pytest.approx((helicity, helicity), abs=0.01)
        assert parts(result, "element", carrier).shape == (1,)


def test_layers_count_from_below_even_where_ripples_exceed_their_spacing():
    lower = ase.build.graphene(vacuum=20).repeat((40, 2, 1))
    upper = lower.copy()
    upper.translate([1.23, 0.71, 3.35])
    atoms = upper + lower
    atoms.positions[:, 2] += 4 * np.sin(2 * np.pi * atoms.get_scaled_positions()[:, 0])
    atoms.write("bilayer.extxyz")
    config = graphene((1, 1), sample={"lattice": None, "structure": "bilayer.extxyz"})
    config["hopping"] = {"law": "slater-koster", "cutoff_angstrom": 5.0}
    config["output"] = {"carriers_by": ["layer"]}
    assert problem_of(config).sample.crystal.layers.tolist() == [1] * 160 + [0] * 160


@pytest.mark.parametrize(
    "sample",
    [{"lattice": "bilayer", "cells": [3, 3]}, {"lattice": "twisted-bilayer", "twist_deg": 21.8}],
)
def test_the_layers_of_a_bilayer_equal_a_weight_on_its_sites(sample):
    config = graphene((1, 1), sample=sample, pulse={"fwhm_fs": 0.5, "polarization_deg": None})
    config["pulse"][0] |= {"direction": [1, 0, 1], "gamma": 0.2}
    config["output"] = {"snapshots": 2, "moments": 32, "carriers_by": ["layer", "valley", "spin"]}
    result = neq.run(config, carriers_by={"lower": lambda positions: positions[:, 2] < 1})
    np.testing.assert_allclose(parts(result, "layer"), parts(result, "lower"), 1e-9)
    assert parts(result, "layer")[0] != pytest.approx(parts(result, "layer")[1], rel=1e-4)
    # Time reversal gives both valleys the same thermal carriers.
    assert result["carriers/electrons_polarization_by_valley"][0] == pytest.approx(0, abs=1e-6)
    assert result["carriers/holes_polarization_by_spin"] == pytest.approx(0, abs=1e-9)


def test_elements_come_in_the_order_of_the_input_and_sum_to_the_maps():
    guests = {"kind": "substitution", "element": "C", "concentration": 0.3}
    config = gapped(honeycomb(cells=(3, 3), elements=["N", "B"]), ["element"], disorder=[guests])
    config["output"]["map_pixels"] = [1, 1]
    result = neq.run(config, "in.h5", carriers_by={"carbon": lambda sites: sites.element == "C"})
    assert parts(result, "element")[2] == pytest.approx(parts(result, "carbon")[0], rel=1e-9)
    assert parts(result, "element")[1] > parts(result, "element")[0]  # electrons sit on boron
    assert result.to_xarray("carriers").element.values.tolist() == ["N", "B", "C"]
    table = cli("show", "in.h5", "--csv", "carriers").stdout.splitlines()
    assert "holes_by_element_per_cm2_B" in table[0] and len(table) == 3


def test_a_large_sample_with_its_shorter_filter_equals_the_exact_trace():
    config = with_valleys(gapped(honeycomb(cells=(48, 48)), ["valley", "element"]))
    config["output"]["moments"] = 1024
    exact, random = neq.run(config), neq.run(config | {"numerics": {"realizations": 8}})
    for kind, carrier in product(["valley", "element"], ["electrons", "holes"]):
        name = f"carriers/{carrier}_by_{kind}"
        errors = random[f"{name}_error_per_cm2"][-1]
        assert np.all(
            np.abs(parts(random, kind, carrier) - parts(exact, kind, carrier)) < 4 * errors
        )
    assert not any("does not resolve" in note for note in random.summary["notes"])


def test_carriers_within_their_noise_claim_no_polarization():
    config = gapped(honeycomb(cells=(3, 3)), ["element", "layer"], numerics={"realizations": 4})
    result = neq.run(config, settings={"electrons.temperature_K": 300})
    assert result["carriers/electrons_polarization_by_element_error"][0] >= 1
    assert any("a single layer" in note for note in result.summary["notes"])


@long
def test_carriers_by_kind_are_honest():
    config = with_valleys(
        gapped(honeycomb(cells=(6, 6)), ["valley", "element"], disorder=[ANDERSON])
    )
    config["pulse"][0] |= {"fwhm_fs": 1.0, "gamma": 0.1}
    config |= {"relaxation": [semiconductor.AUGER], "electrons": {"temperature_K": 4000}}
    names = [f"carriers/{name}" for name in ("electrons_by_valley", "holes_by_element")]
    names = {f"{name}_per_cm2": f"{name}_error_per_cm2" for name in names}
    polarization = "carriers/electrons_polarization_by_valley"
    assert_honest(neq.run, config, names | {polarization: f"{polarization}_error"})


@pytest.mark.parametrize(
    "settings, weight, words",
    [
        ({"output.carriers_by": ["valley"], "output.snapshots": 0}, None, "needs snapshots"),
        ({"output.carriers_by": ["Spin", "spin"]}, None, "twice"),
        ({"output.carriers_by": ["spin"], "electrons.spin_degeneracy": 1}, None, "sample.spinors"),
        ({"output.valleys_per_angstrom": {"K": [K, 0]}}, None, "two valleys or more"),
        ({"output.valleys_per_angstrom": {"A": [K, 0], "B": [-2 * K, 0]}}, None, "too close"),
        ({}, lambda positions: positions[:, 0], "from 0 to 1"),
        ({}, lambda positions, time: 1, r"f\(positions\)"),
    ],
)
def test_bad_kinds_are_refused(settings, weight, words):
    config = graphene(output={"snapshots": 2, "carriers_by": ["valley"]})
    with pytest.raises(neq.InputError, match=words):
        neq.run(config, settings=settings, carriers_by=weight and {"own": weight})


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([2, 3]))
def test_the_distance_between_momenta_is_isotropic_and_periodic_in_any_lattice(seed, dimensions):
    random = np.random.default_rng(seed)
    vectors = (3 * np.eye(3) + random.uniform(-1, 1, (3, 3)))[:dimensions]
    vectors[0] += random.integers(-3, 4) * vectors[1]
    small = 1e-3 * random.normal(size=dimensions) @ vectors / np.linalg.norm(vectors)
    shifted = small + random.integers(-3, 4, dimensions) @ crystal.reciprocal_vectors(vectors)
    assert crystal.distance_squared(shifted, vectors) == pytest.approx(small @ small, rel=1e-3)
    np.testing.assert_allclose(crystal.in_first_zone(shifted, vectors), small, 0, 1e-9)

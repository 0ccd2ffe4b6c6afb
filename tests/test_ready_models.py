"""The ready models against the bands of their sources, and their defaults and examples."""

from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from scipy import integrate, linalg, special

import parallel_neq as neq
from parallel_neq.cli.main import main
from parallel_neq.config.identity import input_identity
from parallel_neq.config.inputs import read_study
from parallel_neq.config.ready_models import READY_MODELS
from parallel_neq.config.schema import SampleKeys
from parallel_neq.model import neutrality
from parallel_neq.model.bands import band_energies
from parallel_neq.model.commensurate import nearest_twist

from .support import ANDERSON, assert_same, graphene, problem_of, stop_every

SQRT3 = np.sqrt(3)
# Wave vectors are in units of 1 / a, for the lattice constant a of one layer.
GAMMA, K, M = np.array([[0, 0], [4 * np.pi / 3, 0], [np.pi, np.pi / SQRT3]])
ANYWHERE = np.random.default_rng(1).uniform(-4, 4, (12, 2))
CARBON = 2.46
SMALL = {
    "hbn": {"cells": [3, 3]},
    "mos2": {"cells": [3, 3]},
    "bilayer": {"cells": [3, 3]},
    "twisted-bilayer": {"cells": [1, 1], "twist_deg": 21.8},
}


def built(lattice, twist_deg=None, **tables):
    sample = {"lattice": lattice} | ({"twist_deg": twist_deg} if twist_deg else {})
    return problem_of({"sample": sample} | tables)


def bands(problem, wave_vectors, constant):
    """The energies, (points, bands), at Cartesian wave vectors in units of 1 / `constant`."""
    cell = problem.sample.grid.cell
    reduced = np.atleast_2d(wave_vectors) / constant @ cell.vectors[:, :2].T / (2 * np.pi)
    return band_energies(cell, reduced)


def honeycomb_factor(k):
    """|f(k)|, the modulus of the sum of exp(i k . d) over the three bonds of an atom."""
    x, y = np.cos(k[:, 0] / 2), np.cos(SQRT3 * k[:, 1] / 2)
    return np.sqrt(1 + 4 * x * y + 4 * x**2)


def quick(lattice, **sections):
    config = graphene(pulse={"fwhm_fs": 0.3}, **sections)
    config["sample"] = {"lattice": lattice} | SMALL[lattice]
    del config["electrons"]["chemical_potential_eV"]
    return config


# Boron nitride: Galvani et al., Phys. Rev. B 94, 125303 (2016)


def test_boron_nitride_has_the_two_bands_of_galvani():
    problem = built("hbn")
    upper = np.hypot(3.625, 2.30 * honeycomb_factor(ANYWHERE))
    np.testing.assert_allclose(bands(problem, ANYWHERE, 2.5), np.c_[-upper, upper], atol=1e-10)
    assert np.ptp(bands(problem, K, 2.5)) == pytest.approx(7.25)
    assert problem.sample.grid.cell.elements == {"B": 1, "N": 1}
    assert problem.sample.grid.cell.onsite == pytest.approx([3.625, -3.625])


@pytest.mark.parametrize("boron", ["B", "b"])
def test_one_changed_energy_keeps_the_other_defaults_and_moves_the_neutrality(boron):
    problem = built("hbn", hopping={"onsite_eV": {boron: 2.375}})
    half_gap = np.hypot(3.0, 2.30 * 3)
    np.testing.assert_allclose(bands(problem, GAMMA, 2.5)[0] + 0.625, [-half_gap, half_gap])
    assert problem.neutrality == problem.initial.chemical_potential == pytest.approx(-0.625)


# MoS2: Liu, Shan, Yao, Yao and Xiao, Phys. Rev. B 88, 085433 (2013), with the GGA parameters

E1, E2, T0, T1, T2, T11, T12, T22 = 1.046, 2.104, -0.184, 0.401, 0.507, 0.218, 0.338, 0.057
LAMBDA = 0.073


def liu_matrix(k):
    """The paper's nearest-neighbour H(k) without spin, for d_z2, d_xy and d_x2-y2."""
    a, b, cos, sin = k[0] / 2, SQRT3 * k[1] / 2, np.cos, np.sin
    h0 = E1 + 2 * T0 * (cos(2 * a) + 2 * cos(a) * cos(b))
    h1 = -2 * SQRT3 * T2 * sin(a) * sin(b) + 2j * T1 * (sin(2 * a) + sin(a) * cos(b))
    h2 = 2 * T2 * (cos(2 * a) - cos(a) * cos(b)) + 2j * SQRT3 * T1 * cos(a) * sin(b)
    h11 = E2 + 2 * T11 * cos(2 * a) + (T11 + 3 * T22) * cos(a) * cos(b)
    h22 = E2 + 2 * T22 * cos(2 * a) + (3 * T11 + T22) * cos(a) * cos(b)
    h12 = SQRT3 * (T22 - T11) * sin(a) * sin(b) + 4j * T12 * sin(a) * (cos(a) - cos(b))
    return np.array([[h0, h1, h2], [h1.conjugate(), h11, h12], [*np.conj([h2, h12]), h22]])


def test_mos2_has_the_bloch_matrix_of_liu_for_each_spin():
    cell = built("mos2").sample.grid.cell
    l_z = np.array([[0, 0, 0], [0, 0, 2j], [0, -2j, 0]])
    for k in ANYWHERE:
        matrix = np.diag(cell.onsite + 0j)
        values = cell.bonds.hopping * np.exp(1j * cell.bond_vectors[:, :2] @ k / 3.19)
        np.add.at(matrix, (cell.bonds.source, cell.bonds.target), values)
        expected = np.kron(liu_matrix(k), np.eye(2)) + LAMBDA / 2 * np.kron(l_z, np.diag([1, -1]))
        np.testing.assert_allclose(matrix, expected, atol=1e-12)


def test_mos2_has_the_tabulated_levels_and_a_valence_band_split_by_two_lambda():
    at_gamma, at_k, at_m = bands(built("mos2"), [GAMMA, K, M], 3.19)
    split = np.array([-LAMBDA, LAMBDA])
    np.testing.assert_allclose(at_gamma[:2], E1 + 6 * T0)
    np.testing.assert_allclose(at_gamma[2:], np.repeat(E2 + 3 * (T11 + T22) + split, 2))

    centre = E2 - 1.5 * (T11 + T22)
    np.testing.assert_allclose(at_k[:2], centre - 3 * SQRT3 * T12 + split)
    np.testing.assert_allclose(at_k[2:4], E1 - 3 * T0)
    np.testing.assert_allclose(at_k[4:], centre + 3 * SQRT3 * T12 + split)

    f1 = (E1 + E2) / 2 - T0 - 1.5 * T11 + T22 / 2
    f2 = np.hypot(E1 - E2 - 2 * T0 + 3 * T11 - T22, 8 * T2) / 2
    spinless = np.sort([f1 - f2, E2 + T11 - 3 * T22, f1 + f2])
    # At M the coupling acts only in second order, which lambda^2 / (the nearest spacing) bounds.
    shift = LAMBDA**2 / np.diff(spinless).min()
    np.testing.assert_allclose(at_m, np.repeat(spinless, 2), atol=shift)


def test_mos2_counts_each_spin_once_and_is_neutral_in_the_middle_of_its_gap():
    problem = built("mos2")
    valence = E2 - 1.5 * (T11 + T22) - 3 * SQRT3 * T12 + LAMBDA
    assert problem.neutrality == pytest.approx((valence + E1 - 3 * T0) / 2)
    assert problem.spin == 1


# The bilayers: Moon and Koshino, Phys. Rev. B 87, 205404 (2013)


def moon_koshino(lateral, height):
    """The matrix element in eV of two p_z orbitals, so far apart in and out of the plane."""
    distance, length = np.hypot(lateral, height), 0.184 * CARBON
    pi = -2.7 * np.exp((CARBON / SQRT3 - distance) / length)
    sigma = 0.48 * np.exp((3.35 - distance) / length)
    return (pi * lateral**2 + sigma * height**2) / distance**2


def lattice_sum(k, offset):
    """The sum of t(d) exp(i k . d) over d = `offset` + all lattice vectors, within the cutoff."""
    steps = np.mgrid[-6:7, -6:7].reshape(2, -1).T
    d = CARBON * steps @ [[1, 0], [1 / 2, SQRT3 / 2]] + offset[:2]
    distance = np.hypot(np.hypot(*d.T), offset[2])
    d = d[(distance > 0.1) & (distance < 5.7)]
    return moon_koshino(np.hypot(*d.T), offset[2]) @ np.exp(1j * d @ k / CARBON)


BOND = CARBON * np.array([1 / 2, 1 / (2 * SQRT3), 0])
DIRAC_POINT = lattice_sum(K, np.zeros(3)).real


def test_the_bernal_bilayer_has_the_bands_of_moon_and_koshino():
    atoms = np.array([0, 1, 1, 2])[:, None] * BOND + np.outer([0, 0, 1, 1], [0, 0, 3.35])
    matrices = [[[lattice_sum(k, j - i) for j in atoms] for i in atoms] for k in ANYWHERE]
    found = bands(built("bilayer"), ANYWHERE, CARBON)
    np.testing.assert_allclose(found, np.linalg.eigvalsh(matrices), atol=1e-10)


def test_two_bernal_bands_touch_at_the_neutrality_energy_and_two_are_split_by_gamma_1():
    problem = built("bilayer")
    gamma_1 = lattice_sum(K, np.array([0, 0, 3.35])).real
    assert gamma_1 == pytest.approx(0.34, abs=0.005)
    expected = DIRAC_POINT + np.array([-gamma_1, 0, 0, gamma_1])
    np.testing.assert_allclose(bands(problem, K, CARBON)[0], expected)
    assert problem.neutrality == pytest.approx(DIRAC_POINT)


def test_with_a_fast_decay_the_bernal_bands_are_those_of_gamma_0_and_gamma_1_alone():
    problem = built("bilayer", hopping={"decay": 100})
    root = np.hypot(0.24, 2.7 * honeycomb_factor(ANYWHERE))
    expected = np.c_[-root - 0.24, -root + 0.24, root - 0.24, root + 0.24]
    np.testing.assert_allclose(bands(problem, ANYWHERE, CARBON), expected, atol=1e-7)
    assert problem.neutrality == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    "asked, angle, atoms",
    [
        (21.8, 21.787, 28),
        (38, 38.213, 28),
        (27.8, 27.796, 52),
        (13.2, 13.174, 76),
        (9.4, 9.430, 148),
        (3.9, 3.890, 868),
        (1.05, 1.050, 11_908),
        (1.08, 1.085, 11_164),
    ],
)
def test_a_twist_goes_to_the_nearest_commensurate_angle(asked, angle, atoms):
    twist = nearest_twist(asked)
    assert (twist.angle_deg, twist.atoms) == (pytest.approx(angle, abs=6e-4), atoms)


@pytest.mark.parametrize("angle, atoms", [(21.7868, 28), (38.2132, 28), (27.7958, 52)])
def test_the_twisted_cell_holds_two_whole_honeycombs_at_that_angle(angle, atoms):
    problem = built("twisted-bilayer", angle)
    cell = problem.sample.grid.cell
    assert len(cell) == atoms
    assert cell.area == pytest.approx(atoms / 4 * CARBON**2 * SQRT3 / 2)
    assert f"taken as {angle} degrees" in problem.notes[0].text
    is_nearest = np.isclose(np.linalg.norm(cell.bond_vectors, axis=1), CARBON / SQRT3)
    sources, (x, y, _) = cell.bonds.source[is_nearest], cell.bond_vectors[is_nearest].T
    assert np.bincount(sources).tolist() == [3] * atoms
    turned = (np.degrees(np.arctan2(y, x)) - 30 + 1) % 60 - 1
    np.testing.assert_allclose(turned, angle * (sources >= atoms // 2), atol=1e-4)


def layer_matrix(k):
    """H(k) of one layer, for its sublattices A and B."""
    own, across = lattice_sum(k, np.zeros(3)), lattice_sum(k, BOND)
    return np.array([[own, across], [across.conjugate(), own]])


def continuum_levels(k, angle_deg):
    """The four levels nearest to the Dirac point, from the Bloch waves of the two layers.

    The lower layer's wave k couples to the upper layer's k + G - G', where G takes K to an
    equivalent corner and G' is G turned. The element is the hopping's Fourier transform at k + G.
    """
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    turn = np.array([[cos, -sin], [sin, cos]])
    corners = 2 * np.pi * np.array([[0, 0], [-1, 1 / SQRT3], [-1, -1 / SQRT3]])
    moire = corners - corners @ turn.T
    waves = k + np.mgrid[-2:3, -2:3].reshape(2, -1).T @ moire[1:]
    r = np.linspace(0, 12, 601)
    weights = 2 * np.pi * r * moon_koshino(r, 3.35) / (CARBON**2 * SQRT3 / 2)
    coupling = np.zeros((2 * len(waves), 2 * len(waves)), complex)
    for corner, kick in zip(corners, moire, strict=True):
        q = np.linalg.norm(waves + corner, axis=1) / CARBON
        transform = integrate.simpson(special.j0(np.outer(q, r)) * weights, x=r)
        reached = np.linalg.norm(waves[:, None] + kick - waves, axis=2) < 1e-9
        phases = np.array([1, np.exp(1j * corner @ BOND[:2] / CARBON)])
        coupling += np.kron(transform[:, None] * reached, np.outer(phases, phases.conj()))
    lower, upper = (linalg.block_diag(*map(layer_matrix, own)) for own in (waves, waves @ turn))
    levels = np.linalg.eigvalsh(np.block([[lower, coupling], [coupling.conj().T, upper]]))
    return levels[2 * len(waves) - 2 : 2 * len(waves) + 2]


def test_a_twist_lowers_the_fermi_velocity_as_in_the_continuum_model():
    """At 6 degrees it falls by 12 %. The cell folds both valleys onto K, so the levels double."""
    problem, beside = built("twisted-bilayer", 6.009), K + np.array([0, 1e-3])
    at_k, found = bands(problem, [K, beside], CARBON)[:, 180:184]
    _, below, above, _ = continuum_levels(beside, 6.009)
    opening = found[2:].mean() - found[:2].mean()
    assert opening == pytest.approx(above - below, rel=2e-3)
    one_layer = np.ptp(np.linalg.eigvalsh(layer_matrix(beside)))
    assert opening / one_layer == pytest.approx(0.88, abs=0.01)
    assert problem.neutrality == pytest.approx(at_k.mean(), abs=2e-4)
    assert problem.neutrality == pytest.approx((below + above) / 2, abs=2e-4)


def test_the_neutrality_of_a_large_cell_is_that_of_all_its_levels():
    problem = built("twisted-bilayer", 5.09)
    levels = bands(problem, K, CARBON)[0]
    assert len(levels) == 508 > neutrality._MOST_DENSE_ORBITALS
    assert problem.neutrality == pytest.approx(levels[253:255].mean(), abs=1e-8)


def test_layers_without_coupling_are_neutral_at_the_dirac_point_of_one():
    short = {"cutoff_angstrom": 1.85}
    assert built("twisted-bilayer", 5.09, hopping=short).neutrality == pytest.approx(0, abs=1e-8)


# All models


@pytest.mark.parametrize("lattice", SMALL)
def test_a_stored_input_and_a_continued_run_give_the_same_result(lattice, monkeypatch):
    config = quick(lattice, disorder=[ANDERSON], numerics={"trace": "random", "realizations": 2})
    expected = neq.run(config)
    assert expected["initial_chemical_potential_eV"] == problem_of(config).neutrality
    stored = expected.points[0].input
    with monkeypatch.context() as patch:
        stop_every(5, patch)
        assert neq.run(config, "out.h5").status == "stopped"
    assert_same(neq.run(stored, "out.h5"), expected)


@pytest.mark.parametrize("lattice", SMALL)
def test_a_carrier_density_counts_from_the_neutrality_energy(lattice):
    """The electrons beyond the neutral filling, summed over the sample's own k-points."""
    config = quick(lattice, electrons={"carrier_density_per_cm2": 1e14})
    problem, mu = problem_of(config), neq.run(config)["initial_chemical_potential_eV"]
    cell, count = problem.sample.grid.cell, config["sample"]["cells"][0]
    levels = band_energies(cell, np.mgrid[:count, :count, :1].reshape(3, -1).T / count)
    filled = special.expit((mu - levels) / problem.initial.thermal_energy).mean()
    neutral, spin = (1 / 3, 1) if lattice == "mos2" else (1 / 2, 2)
    assert spin * (filled - neutral) * len(cell) / cell.area * 1e16 == pytest.approx(1e14, rel=1e-3)


def test_each_point_of_a_sweep_has_the_cell_and_the_neutrality_of_its_twist():
    result = neq.run(quick("twisted-bilayer", sweep={"sample.twist_deg": [21.8, 27.8]}))
    for point, angle, atoms in zip(result.points, [21.8, 27.8], [28, 52], strict=True):
        assert point.summary["sites"] == atoms
        assert point["initial_chemical_potential_eV"] == built("twisted-bilayer", angle).neutrality


def test_a_point_is_known_by_what_differs_from_the_defaults_of_its_model():
    def identity(lattice, **tables):
        config = read_study({"sample": {"lattice": lattice}} | tables, {}).points[0]
        return input_identity(config, Path(), None)

    assert identity("graphene") == {"sample.lattice": "graphene"}
    assert identity("hbn", hopping={"strength_eV": 2.3}) == {"sample.lattice": "hbn"}
    # These are graphene's defaults, but not those of the other models.
    assert identity("hbn", hopping={"strength_eV": 2.71})["hopping.strength_eV"] == 2.71
    at_zero = {"chemical_potential_eV": 0}
    assert identity("mos2", electrons=at_zero)["electrons.chemical_potential_eV"] == 0


@pytest.mark.parametrize(
    "sample, hopping, message",
    [
        ({"lattice": "twisted-bilayer"}, {}, "needs twist_deg"),
        ({"lattice": "bilayer", "twist_deg": 5}, {}, 'needs lattice = "twisted-bilayer"'),
        ({"lattice": "twisted-bilayer", "twist_deg": 0}, {}, "twist_deg.* 0"),
        ({"lattice": "twisted-bilayer", "twist_deg": 60}, {}, "twist_deg.* 60"),
        ({"lattice": "twisted-bilayer", "twist_deg": 0.3}, {}, "over 30,000 atoms"),
        ({"lattice": "mos2"}, {"strength_eV": 2.0}, "published hoppings"),
        ({"lattice": "mos2"}, {"strength_eV": 2.71}, "published hoppings"),
        ({"lattice": "hbn"}, {"onsite_eV": {"C": 1.0}}, "onsite_eV.*C"),
        ({"lattice": "hbn", "zeeman_field_T": 1.0}, {}, "zeeman_field_T"),
    ],
)
def test_keys_that_do_not_fit_the_model_are_refused(sample, hopping, message):
    with pytest.raises(neq.InputError, match=message):
        problem_of({"sample": sample, "hopping": hopping})


def test_a_constant_hopping_out_to_the_cutoff_of_a_bilayer_is_noted():
    notes = built("bilayer", hopping={"law": "constant"}).notes
    assert any("Lower hopping.cutoff_angstrom" in note.text for note in notes)


def test_the_schema_offers_every_ready_model():
    words, _ = get_args(SampleKeys.model_fields["lattice"].annotation)
    assert set(get_args(words)) == set(READY_MODELS)


@pytest.mark.parametrize("lattice", READY_MODELS)
def test_init_writes_a_valid_example_of_each_model(lattice):
    assert main(["init", "--lattice", lattice]) == 0
    problem = problem_of(Path("input.toml"))
    assert read_study(Path("input.toml"), {}).points[0].sample.lattice == lattice
    assert [note.text for note in problem.notes if "twist_deg" not in note.text] == []

"""Elements, atoms that own orbitals, spins, doping, and light from any side."""

import runpy
from pathlib import Path

import ase
import ase.build
import numpy as np
import pytest
from scipy import optimize

import parallel_neq as neq

from . import dense
from .audit.materials import BOHR_MAGNETON, CELL, hermitian_blocks, write_tb
from .support import ANDERSON, ROOT, assert_same, cli, graphene, problem_of, write_input
from .test_materials import matrix_of

NITRIDE = {"onsite_eV": {"B": 3.3, "n": -1.4}, "pair_strength_eV": {"N-B": 2.3}}
VACANCIES = {"kind": "vacancies", "concentration": 0.2}


def nitride(**sections):
    """Write a cell of boron nitride, and return an input that repeats it."""
    positions, box = dense.graphene_atoms((1, 1))
    ase.Atoms("BNNB", positions, cell=box, pbc=True).write("bn.xyz", parallel=False)
    return {"sample": {"structure": "bn.xyz", "elements": ["B", "N"], "cells": [3, 3]}} | sections


def metal_and_sulfur():
    """Two orbitals on the first atom and one on the second, which lies beyond the cell."""
    centres = np.repeat([[0, 0, 0], [0, 0, 0], [4.3, 1, 0]], 2, axis=0)
    blocks = hermitian_blocks(np.random.default_rng(0), 6, 0.3)
    sample = {"cells": [30, 20], "atoms": ["Mo", "S"], "spinors": "interleaved"}
    return sample, neq.Model.from_matrices(CELL[:2], centres, blocks)


def by_cell(disorder, quantity):
    """A method of `Sample` on all sites of `metal_and_sulfur`, as (cells, orbitals)."""
    sample, model = metal_and_sulfur()
    sample = problem_of({"sample": sample, "disorder": [disorder]}, model).sample
    return getattr(sample, quantity)(np.arange(3600)).reshape(600, 6)


def test_boron_nitride_has_its_gap_and_band_width():
    """E = (e_B + e_N) / 2 +- sqrt((e_B - e_N)^2 / 4 + |t f|^2), with f = 0 at K and 3 at Gamma."""
    done = cli("bands", write_input(nitride(hopping=NITRIDE)), "--kpoints", kpoints())
    at_gamma, at_k = np.loadtxt(done.stdout.splitlines())[:, -4:]
    np.testing.assert_allclose(at_k[1:3], [-1.4, 3.3], atol=1e-5)
    assert at_gamma[-1] == pytest.approx(0.95 + np.hypot(2.35, 3 * 2.3), abs=1e-5)


def kpoints():
    np.savetxt("k.txt", [[0, 0, 0], [1 / 3, 0, 0]])
    return "k.txt"


def test_elements_that_are_treated_alike_get_a_note():
    assert "B, N, which are all treated alike" in neq.dos(nitride()).summary["notes"][0]
    assert not neq.dos(nitride(hopping=NITRIDE)).summary["notes"]


@pytest.mark.parametrize(
    "sections, words",
    [
        ({"hopping": {"onsite_eV": {"Al": 1.0}}}, "onsite_eV names Al"),
        ({"hopping": {"pair_strength_eV": {"B-C": 1.0}}}, "pair_strength_eV names C"),
        ({"hopping": {"pair_strength_eV": {"BN": 1.0}}}, 'like "B-N"'),
        ({"hopping": {"pair_strength_eV": {"B-N": 1.0, "N-B": 2.0}}}, "a pair twice"),
        ({"disorder": [VACANCIES | {"elements": ["S"]}]}, "it has B, N"),
        ({"disorder": [{"kind": "vacancies", "at_angstrom": [[0, 0, 9]]}]}, "leave out its z"),
        ({"disorder": [VACANCIES | {"at_angstrom": [[0, 0]]}]}, "exactly one of"),
        ({"electrons": {"filling": 0.5, "chemical_potential_eV": 1}}, "only one of"),
    ],
)
def test_bad_elements_and_defects_are_refused(sections, words):
    with pytest.raises(neq.InputError, match=words):
        problem_of(nitride(**sections))


@pytest.mark.parametrize("disorder, quantity", [(VACANCIES, "present"), (ANDERSON, "onsite")])
def test_spins_always_go_together_and_atoms_when_asked(disorder, quantity):
    single, whole = (by_cell(disorder | {"on": on}, quantity) for on in ("orbitals", "atoms"))
    np.testing.assert_array_equal(single[:, ::2], single[:, 1::2])
    assert np.any(single[:, 0] != single[:, 2])
    np.testing.assert_array_equal(whole, whole[:, [0, 0, 0, 0, 4, 4]])
    assert abs(np.corrcoef(whole[:, 0], whole[:, 4])[0, 1]) < 0.15


@pytest.mark.parametrize("orbitals", [[0, 0, 1, 1, 2, 2], [0, 1, 2, 0, 1, 2]])
def test_a_win_file_gives_the_atoms_and_the_spins_are_paired(orbitals):
    centres = np.array([[0.2, 0, 0], [-0.4, 0.3, 0], [1.5, 1.1, 0]])[orbitals]
    levels = {(0, 0): np.diag(np.array([-1.0, 0.5, 2.0])[orbitals])}
    write_tb("w_tb.dat", levels, [{(0, 0): np.diag(along)} for along in centres.T])
    Path("w.win").write_text("spinors = t\nbegin atoms_cart\nMo 0 0 0\nS 1.5 1 0\nend atoms_cart\n")

    def presence(**keys):
        sample = {"wannier": "w_tb.dat", "cells": [10, 10]}
        sample = problem_of({"sample": sample, "disorder": [VACANCIES | keys]}).sample
        return sample.present(np.arange(600)).reshape(100, 6).T

    def alike(rows):
        return np.all(rows[:, None] == rows, axis=2)

    is_sulfur = np.equal(orbitals, 2)
    assert np.array_equal(alike(presence()), np.equal.outer(orbitals, orbitals))
    assert np.array_equal(alike(presence(on="atoms")), np.equal.outer(is_sulfur, is_sulfur))
    assert np.array_equal(presence(elements=["S"]).all(axis=1), ~is_sulfur)


def test_vacancies_take_only_the_listed_element():
    present = by_cell(VACANCIES | {"on": "atoms", "elements": ["s"]}, "present")
    assert present[:, :4].all()
    assert 1 - present[:, 4:].mean() == pytest.approx(0.2, abs=0.05)


def test_a_placed_defect_takes_the_nearest_atom_of_its_element():
    point = 7 * CELL[0] + 3 * CELL[1]
    placed = {"at_angstrom": [point.tolist()], "elements": ["S"]}
    present = by_cell({"kind": "vacancies"} | placed, "present")
    assert np.argwhere(~present).tolist() == [[6 * 20 + 3, 4], [6 * 20 + 3, 5]]
    shifts = by_cell({"kind": "substitution", "element": "Se", "shift_eV": 0.5} | placed, "onsite")
    np.testing.assert_array_equal(shifts, 0.5 * ~present)


def test_random_substitutions_equal_a_file_of_those_elements():
    hopping = {"onsite_eV": {"N": -1.4}, "pair_strength_eV": {"C-N": 2.2, "N-N": 1.5}}
    doped = {"kind": "substitution", "element": "N", "concentration": 0.3}
    config = graphene((3, 2), hopping=hopping, disorder=[doped])
    elements = problem_of(config).sample.site_labels(np.arange(24)).element
    assert 3 < np.sum(elements == "N") < 12
    positions, box = dense.graphene_atoms((3, 2))
    model = neq.Model.from_atoms(ase.Atoms(elements, positions, cell=box, pbc=True))
    listed = graphene((1, 1), sample={"lattice": None, "elements": ["C", "N"]}, hopping=hopping)
    expected = neq.run(listed, model=model)["absorption"]
    assert neq.run(config)["absorption"] == pytest.approx(expected, rel=1e-3)


def test_a_zeeman_field_splits_and_polarizes_the_spins():
    blocks = {shift: -np.eye(2) for shift in (1, -1)}
    model = neq.Model.from_matrices([[3.0]], np.zeros((2, 1)), blocks)
    sample = {"lattice": None, "spinors": "blocked", "zeeman_field_T": 3000, "g_factor": 2.5}

    def by_spin(vectors, hoppings, time):
        return hoppings * vectors.source.spin

    result = neq.run(
        graphene((12, 1), sample=sample, numerics={"time_step_fs": 1}),
        model=model,
        observables={
            "spin": neq.Observable(lambda at, time: at.spin),
            "kinetic": neq.Observable(bonds=by_spin),
        },
    )
    band, splitting = -2 * np.cos(np.arange(12) * np.pi / 6), 2.5 * BOHR_MAGNETON * 3000 / 2
    excess = dense.fermi(band + splitting, 2000, 0.1) - dense.fermi(band - splitting, 2000, 0.1)
    assert result["observables/spin"][0] == pytest.approx(excess.sum(), rel=1e-4)
    assert result["observables/kinetic"][0] == pytest.approx(band @ excess, abs=1e-4)


def test_a_potential_can_tell_elements_and_orbitals_apart():
    def gap(at, time):
        assert np.array_equal(at.element == "B", np.isin(at.orbital, [0, 3]))
        return np.where(at.element == "B", 3.3, -1.4)

    quick = graphene((3, 3), numerics={"time_step_fs": 0.02})
    own = neq.run(quick | nitride(), potential=neq.Potential(gap, 3.3))
    keyed = neq.run(quick | nitride(hopping={"onsite_eV": NITRIDE["onsite_eV"]}))
    assert own["absorption"] == pytest.approx(keyed["absorption"], rel=1e-4)


def exact_chemical_potential(config, electrons, kelvin):
    energies = np.linalg.eigvalsh(matrix_of(problem_of(config).sample))
    return optimize.brentq(lambda mu: dense.fermi(energies, kelvin, mu).sum() - electrons, -9, 9)


@pytest.mark.parametrize("trace", ["exact", "random"])
def test_a_filling_finds_its_chemical_potential(trace):
    electrons = {"chemical_potential_eV": None, "filling": 0.4}
    config = graphene((6, 4), electrons=electrons, disorder=[ANDERSON], numerics={"trace": trace})
    result, level = neq.run(config), exact_chemical_potential(config, 0.4 * 96, 2000)
    assert result["initial_chemical_potential_error_eV"] == 0
    assert result["initial_chemical_potential_eV"] == pytest.approx(level, abs=1e-6)
    if trace == "exact":
        assert result["series/electrons"][0] == pytest.approx(2 * 0.4 * 96, abs=1e-3)


def test_a_carrier_density_counts_from_neutrality():
    area = 24 * 2.46**2 * np.sqrt(3) * 1e-16
    electrons = {"chemical_potential_eV": None, "carrier_density_per_cm2": -7 / area}
    result = neq.run(graphene((6, 4), electrons=electrons))
    assert result["series/electrons"][0] == pytest.approx(96 - 7, rel=1e-5)


def test_noise_does_not_push_a_filling_out_of_the_gap():
    electrons = {"filling": 0.5, "temperature_K": 300}
    config = nitride(hopping=NITRIDE, electrons=electrons, conductivity={"broadening_eV": 1})
    assert -0.5 < neq.conductivity(config)["initial_chemical_potential_eV"] < 2.4


def test_a_nanotube_along_z_absorbs_as_one_along_x():
    def absorbed(tube, cells, **light):
        sample, pulse = {"lattice": None, "area_angstrom2": 100}, {"polarization_deg": None} | light
        model = neq.Model.from_atoms(tube)
        return neq.run(graphene(cells, sample=sample, pulse=pulse), model=model)["absorption"]

    upright = ase.build.nanotube(5, 0, vacuum=5)
    lying = ase.Atoms("C20", upright.positions[:, [2, 0, 1]], pbc=[True, False, False])
    lying.cell = upright.cell.lengths()[[2, 0, 1]]
    assert absorbed(upright, (1, 1, 12), polarization=[0, 0, 2]) == pytest.approx(
        absorbed(lying, (12, 1), polarization=[1, 0, 0]), rel=1e-6
    )
    circular = {"ellipticity": 1, "polarization": [0, 0, 1], "direction": [0, 1, 0]}
    assert absorbed(upright, (1, 1, 12), **circular) == pytest.approx(
        absorbed(lying, (12, 1), ellipticity=1, polarization_deg=0), rel=1e-6
    )


def test_light_along_z_is_the_default():
    config = graphene(pulse={"ellipticity": 0.5})
    assert_same(neq.run(config, settings={"pulse.direction": [0, 0, 5]}), neq.run(config))
    with pytest.raises(neq.InputError, match="perpendicular"):
        problem_of(
            graphene(
                pulse={"polarization_deg": None, "polarization": [1, 0, 1], "direction": [1, 0, 0]}
            )
        )


def test_the_mos2_input_has_its_direct_gap_and_vacancies_put_levels_in_it():
    script = runpy.run_path(str(ROOT / "inputs" / "mos2_vacancies.py"))
    model = script["model"]()
    centre, corner = model.bands([[0, 0], [2 / 3, 1 / 3]])
    # The edges at K of the same parameters in tmdybinding, whose layer is 0.2 % thinner.
    np.testing.assert_allclose(corner[6:8], [-0.967, 0.884], 0, 0.01)
    assert centre[6] < corner[6] and centre[7] > corner[7]
    clean, damaged = neq.dos(script["INPUT"], model=model, settings={"sample.cells": [9, 9]}).points
    in_gap = np.abs(clean["dos/energy_eV"]) < 0.7
    assert clean["dos/density_per_eV"][in_gap].max() < 1e-3
    assert damaged["dos/density_per_eV"][in_gap].max() > 0.03


def test_the_moire_input_has_two_whole_layers():
    script = runpy.run_path(str(ROOT / "inputs" / "graphene_on_nitride.py"))
    sample = problem_of(script["INPUT"], script["model"](5)).sample
    assert sample.grid.size == 9 * 2 * (5**2 + 6**2)

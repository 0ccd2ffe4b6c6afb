"""Other programs' models, each compared with the bands that its own library gives."""

import bz2
import gzip
import lzma
import sys
from pathlib import Path

import h5py  # noqa: F401  # after pybinding, it would bind to the HDF5 library of netCDF4
import numpy as np
import pybinding as pb
import pytest
import pythtb
import sisl
from hypothesis import given, settings
from hypothesis import strategies as st
from pybinding.repository import graphene as pb_graphene
from pybinding.repository import group6_tmd, phosphorene
from scipy import linalg, sparse

import parallel_neq as neq
from parallel_neq.formats.importers import sisl_files
from parallel_neq.model.bands import band_energies
from parallel_neq.notes import SECOND_RELEASE

from .audit.materials import CELL, hermitian_blocks
from .support import ROOT, assert_same, cli, graphene, long, problem_of, write_input

KPOINTS = np.vstack([[0, 0], [1 / 3, 2 / 3], np.random.default_rng(1).random((6, 2))])
EXACT = 1e-8  # eV
ONE = np.eye(1)


def cell_of(model):
    return problem_of({"sample": {}}, model).sample.grid.cell


def pybinding_bands(model, vectors):
    """pybinding's own bands at `KPOINTS`. Its Bloch sums have the opposite sign of k."""
    bands = []
    for k in -KPOINTS @ (2 * np.pi * np.linalg.pinv(vectors).T):
        model.set_wave_vector(k)
        bands.append(linalg.eigvalsh(model.hamiltonian.toarray()))
    return bands


def chiral_lattice():
    """A lattice with neither inversion nor time reversal, so that k and -k differ."""
    lattice = pb.Lattice([0.25, 0], [0.125, 0.2165])
    lattice.add_sublattices(("A", [0, 0], [[0.5, 0.2j], [-0.2j, 1]]), ("B", [0.1, 0.07], -0.5))
    lattice.add_hoppings(
        ([0, 0], "A", "B", [[-1], [0.3j]]),
        ([-1, 0], "A", "B", [[-0.8], [0.1]]),
        ([0, 1], "B", "B", 0.2j),
        ([1, -1], "A", "A", [[0.1j, 0.2], [0.05, 0]]),
    )
    return lattice


PYBINDING = {
    "MoS2": lambda: group6_tmd.monolayer_3band("MoS2"),
    "phosphorene": lambda: phosphorene.monolayer_4band(5),
    "chiral": chiral_lattice,
}


@pytest.mark.parametrize("name", PYBINDING)
def test_pybinding_lattices_and_models_keep_their_bands(name):
    lattice = PYBINDING[name]()
    model = pb.Model(lattice, pb.translational_symmetry(), pb.force_double_precision())
    expected = pybinding_bands(model, np.array(lattice.vectors, float))
    for given_ in lattice, model:
        np.testing.assert_allclose(
            neq.Model.from_pybinding(given_).bands(KPOINTS), expected, 0, EXACT
        )


@pytest.mark.parametrize("name", PYBINDING)
def test_pybinding_bonds_are_those_of_its_flake(name):
    """Bands would not change if every bond led to the opposite cell."""
    lattice = PYBINDING[name]()
    models = [pb.Model(lattice, part) for part in (pb.primitive(4, 4), pb.translational_symmetry())]
    flake, *others = (cell_of(neq.Model.from_pybinding(one)) for one in (*models, lattice))
    known = np.column_stack([flake.bond_vectors, flake.bonds.hopping])
    for cell in others:
        bonds = np.column_stack([cell.bond_vectors, cell.bonds.hopping])
        assert np.abs(bonds[:, None] - known).max(axis=2).min(axis=1).max() < 1e-4


def test_pybinding_gives_angstrom_and_elements():
    cell = cell_of(neq.Model.from_pybinding(PYBINDING["MoS2"]()))
    assert cell.area == pytest.approx(3.19**2 * np.sqrt(3) / 2)
    assert cell.elements == {"Mo": 1}
    assert not cell_of(neq.Model.from_pybinding(pb_graphene.monolayer())).elements


def test_a_pybinding_flake_keeps_its_modifiers():
    model = pb.Model(
        pb_graphene.monolayer(),
        pb.rectangle(1.2),
        pb_graphene.constant_magnetic_field(300),
        pb_graphene.mass_term(0.3),
        pb.force_double_precision(),
    )
    expected = linalg.eigvalsh(model.hamiltonian.toarray())
    np.testing.assert_allclose(neq.Model.from_pybinding(model).bands([0])[0], expected, 0, EXACT)


def kane_mele():
    vectors = [[1, 0], [0.5, np.sqrt(3) / 2]]
    model = pythtb.tb_model(2, 2, vectors, [[1 / 3, 1 / 3], [2 / 3, 2 / 3]], nspin=2)
    model.set_onsite([[0.4, 0.1, 0.05, 0.2], -0.4])
    for n, shift in enumerate([[0, 0], [0, -1], [-1, 0]]):
        model.set_hop([-1, 0.2j * np.cos(2 * n), 0.2j * np.sin(2 * n), 0], 0, 1, shift)
    for shift in [1, 0], [-1, 1], [0, -1]:
        model.set_hop([0, 0, 0, 0.15j], 0, 0, shift)
        model.set_hop([0, 0, 0, -0.15j], 1, 1, shift)
    return model


def test_a_spinful_pythtb_model_and_its_pieces_keep_their_bands():
    sheet = kane_mele()
    model = neq.Model.from_pythtb(sheet, unit_angstrom=2.5)
    np.testing.assert_allclose(model.bands(KPOINTS), sheet.solve_all(KPOINTS).T, 0, EXACT)
    cell = cell_of(model)
    assert np.linalg.norm(cell.bond_vectors, axis=1).max() == pytest.approx(2.5)
    assert (cell.spin_degeneracy, cell.area) == (1, pytest.approx(2.5**2 * np.sqrt(3) / 2))

    ribbon = sheet.cut_piece(3, 0)
    found = neq.Model.from_pythtb(ribbon).bands(KPOINTS[:, :1])
    np.testing.assert_allclose(found, ribbon.solve_all(KPOINTS[:, :1]).T, 0, EXACT)
    flake = ribbon.cut_piece(2, 1)
    np.testing.assert_allclose(
        neq.Model.from_pythtb(flake).bands([0])[0], flake.solve_all(), 0, EXACT
    )


def bond_rows(cell):
    """Every bond's vector and hopping, in a fixed order."""
    rows = np.column_stack([cell.bond_vectors, cell.bonds.hopping.real, cell.bonds.hopping.imag])
    return rows[np.lexsort(rows.round(6).T)]


@pytest.mark.parametrize("axes", [[0], [1], [0, 1]])
@pytest.mark.parametrize("count", [3, 4, 7])
def test_a_glued_pythtb_piece_has_the_bonds_of_the_crystal(axes, count):
    piece = kane_mele()
    for axis in axes:
        piece = piece.cut_piece(count, axis, glue_edgs=True)
    model = neq.Model.from_pythtb(piece)
    cell, crystal = cell_of(model), cell_of(neq.Model.from_pythtb(kane_mele()))
    copies = count ** len(axes)
    np.testing.assert_allclose(bond_rows(cell), bond_rows(crystal).repeat(copies, 0), atol=1e-9)
    assert cell.area == pytest.approx(copies * crystal.area)
    expected = piece.solve_all() if len(axes) == 2 else piece.solve_one([0.3])
    k = [0] if len(axes) == 2 else [0.3]
    np.testing.assert_allclose(model.bands(k)[0], expected, 0, EXACT)
    assert all(note.corrects == SECOND_RELEASE for note in model._notes) and model._notes


def pythtb_chain(*hoppings):
    chain = pythtb.tb_model(1, 1, [[2.0]], [[0.0], [0.5]])
    for hopping in hoppings:
        chain.set_hop(*hopping)
    return chain


@pytest.mark.parametrize("count", [2, 3, 9])
def test_open_pythtb_pieces_stay_open(count):
    far_reaching = pythtb_chain((-1, 0, 1, [0]), (-1, 1, 0, [1]), (0.3, 0, 0, [2]))
    for model, repeats in (kane_mele(), 1), (far_reaching, 0):
        imported = neq.Model.from_pythtb(model.cut_piece(count, 0))
        assert sum(cell_of(imported).repeats) == repeats and not imported._notes


@pytest.mark.parametrize("places", [[0, 2], [-0.5, 0.5, 1.9, 3.3], [0, 1, 2, 3]])
def test_a_pythtb_molecule_at_whole_coordinates_is_not_glued(places):
    molecule = pythtb.tb_model(0, 1, [[1.0]], np.transpose([places]))
    for orbital in range(1, len(places)):
        molecule.set_hop(-1, orbital - 1, orbital)
    assert not any(cell_of(neq.Model.from_pythtb(molecule)).repeats)


def test_glued_edges_are_found_despite_a_weak_bond_and_vacancies():
    ring = pythtb_chain((-1, 0, 1, [0]), (-0.2, 1, 0, [1])).cut_piece(8, 0, glue_edgs=True)
    ring.set_hop(-0.01, 15, 0, mode="reset")
    cell = cell_of(neq.Model.from_pythtb(ring.remove_orb([4, 7])))
    np.testing.assert_allclose(np.linalg.norm(cell.bond_vectors, axis=1), 1)


def test_a_glued_piece_that_is_too_short_is_not_guessed_at():
    with pytest.raises(neq.InputError, match=r"glued.*sample\.cells"):
        neq.Model.from_pythtb(kane_mele().cut_piece(2, 0, glue_edgs=True))
    chain = pythtb.tb_model(1, 1, [[2.0]], [[0.0]])
    chain.set_hop(-1, 0, 0, [1])
    assert "too short" in neq.Model.from_pythtb(chain.cut_piece(2, 0, True))._notes[0].text


def sisl_graphene(overlap=None, spin="unpolarized"):
    """Graphene in sisl. With a `spin`, each element gets random spin-dependent terms."""
    atoms = sisl.geom.graphene(2.46 / np.sqrt(3))
    hamiltonian = sisl.Hamiltonian(atoms, orthogonal=overlap is None, spin=spin)
    count, random = hamiltonian.dim - (overlap is not None), np.random.default_rng(2)
    for i in range(2):
        for near, energy, shared in zip(
            atoms.close(i, R=(0.1, 1.5)), (0, -2.71), (1, overlap), strict=True
        ):
            for j in near:
                values = energy * (np.arange(count) < 2) + (count > 1) * random.normal(
                    0, 0.2, count
                )
                hamiltonian[i, j] = values if overlap is None else [*values, shared]
    return (hamiltonian + hamiltonian.transpose(conjugate=True)) / 2 if count > 1 else hamiltonian


def sisl_bands(hamiltonian):
    spins = [{"spin": 0}, {"spin": 1}] if hamiltonian.spin.is_polarized else [{}]
    return [
        np.sort(np.concatenate([hamiltonian.eigh([*k, 0], **spin) for spin in spins]))
        for k in KPOINTS
    ]


@pytest.mark.parametrize("spin", ["unpolarized", "polarized", "non-colinear", "spin-orbit"])
@pytest.mark.parametrize("overlap", [None, 0.129])
def test_sisl_keeps_its_bands_with_any_spin_and_overlap(spin, overlap):
    hamiltonian = sisl_graphene(overlap, spin)
    model = neq.Model.from_sisl(hamiltonian)
    error = np.abs(model.bands(KPOINTS) - sisl_bands(hamiltonian)).max()
    assert error <= max(model.band_error_eV, EXACT)
    assert model.band_error_eV < (1e-3 if overlap else 1e-300)
    assert cell_of(model).spin_degeneracy == (2 if spin == "unpolarized" else 1)
    assert cell_of(model).elements == {"C": 2}


def test_sisl_graphene_absorbs_like_the_lattice():
    config = graphene((9, 9), sample={"lattice": None})
    a, b = np.array([[1.5, -0.5 * np.sqrt(3)], [1.5, 0.5 * np.sqrt(3)]]) * 2.46 / np.sqrt(3)
    hoppings = [(0, 1, shift, -2.71) for shift in [(0, 0), (-1, 0), (0, -1)]]
    own = neq.Model.from_hoppings([a, b], [0 * a, (a + b) / 3], hoppings)
    imported = neq.Model.from_sisl(sisl_graphene())
    assert_same(neq.run(config, model=imported), neq.run(config, model=own), 1e-7)


def read_file(name, **keys):
    """The cell of a sample.hamiltonian, and its notes as one text."""
    problem = problem_of({"sample": {"hamiltonian": str(name), **keys}})
    return problem.sample.grid.cell, " ".join(note.text for note in problem.notes)


def assert_has_bands(cell, hamiltonian):
    found = band_energies(cell, np.pad(KPOINTS, [(0, 0), (0, 1)]))
    np.testing.assert_allclose(found, sisl_bands(hamiltonian), 0, cell.band_error)


def compress(name, ending):
    library = {".gz": gzip, ".bz2": bz2, ".xz": lzma}[ending]
    Path(name + ending).write_bytes(library.compress(Path(name).read_bytes()))
    Path(name).unlink()
    return name + ending


@pytest.mark.parametrize("compression", ["", ".gz", ".bz2", ".xz"])
@pytest.mark.parametrize("name", ["graphene.TSHS", "graphene.HSX", "graphene.nc", "graphene.ham"])
def test_each_format_is_read_plain_and_compressed(name, compression):
    hamiltonian = sisl_graphene(0.1)
    hamiltonian.write(name)
    cell, words = read_file(compress(name, compression) if compression else name)
    assert_has_bands(cell, hamiltonian)
    assert "moves the bands by up to" in words
    assert cell.elements == ({} if "TSHS" in name else {"C": 2})
    assert ("sample.atoms" in words) == ("TSHS" in name)


@pytest.mark.parametrize("spin", ["polarized", "non-colinear", "spin-orbit"])
@pytest.mark.parametrize("name", ["graphene.TSHS", "graphene.HSX", "graphene.nc"])
def test_each_siesta_format_keeps_its_spin(name, spin):
    hamiltonian = sisl_graphene(0.1, spin)
    hamiltonian.write(name)
    cell, _ = read_file(name)
    assert_has_bands(cell, hamiltonian)
    assert cell.spin_degeneracy == 1


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("name", ["run.TSHS", "run.HSX", "run.nc"])
def test_an_fdf_leads_to_its_matrices_and_names_the_elements(name, compressed):
    hamiltonian = sisl_graphene(0.1)
    (folder := Path("folder")).mkdir()
    hamiltonian.geometry.write(folder / "atoms.fdf")
    (folder / "in.fdf").write_text("SystemLabel run\n%include atoms.fdf\n")
    with pytest.raises(neq.InputError, match=r"no run\.HSX.*SaveHS"):
        read_file("folder/in.fdf")
    hamiltonian.write(folder / name)
    if compressed:
        compress(f"folder/{name}", ".gz")
    cell, _ = read_file(compress("folder/in.fdf", ".xz") if compressed else "folder/in.fdf")
    assert_has_bands(cell, hamiltonian)
    assert cell.elements == {"C": 2}


def test_a_compressed_file_is_the_same_input():
    sisl_graphene(0.1).write("g.TSHS")
    first = neq.dos({"sample": {"hamiltonian": "g.TSHS", "cells": [3, 3]}}, "out.h5")
    again = neq.dos(
        {"sample": {"hamiltonian": compress("g.TSHS", ".gz"), "cells": [3, 3]}}, "out.h5"
    )
    assert_same(first, again)


def test_sisls_placeholder_elements_are_not_used():
    folder = ROOT / "tests" / "faults" / "tshs_elements"
    named, words = read_file(folder / "acet.TSHS", atoms=["C", "C", "H", "H"])
    whole = read_file(folder / "acet.HSX")[0]
    assert named.elements == whole.elements == {"C": 2, "H": 2} and "sample.atoms" not in words
    np.testing.assert_allclose(named.onsite, whole.onsite, atol=1e-5)
    for name, elements in ("acet.TSHS", {}), ("acet.HSX", whole.elements):
        model = neq.Model.from_sisl(sisl.get_sile(folder / name).read_hamiltonian())
        assert cell_of(model).elements == elements


def test_sisls_placeholder_positions_are_refused_or_noted():
    path = ROOT / "tests" / "faults" / "dftb_matrices" / "hamreal1.dat"
    with pytest.raises(neq.InputError, match="real geometry"):
        neq.Model.from_sisl(sisl.get_sile(path).read_hamiltonian())
    hamiltonian = sisl_graphene()
    hamiltonian.geometry.xyz[:] = 0
    assert "at the origin" in neq.Model.from_sisl(hamiltonian)._notes[0].text


def test_an_element_that_is_guessed_from_a_label_is_noted():
    hamiltonian = sisl_graphene(0.1)
    hamiltonian.atoms.replace_atom(hamiltonian.atoms[0], sisl.Atom(6, tag="Carbon"))
    hamiltonian.write("g.HSX")
    assert "species Carbon, which is taken as" in read_file("g.HSX")[1]


@pytest.mark.parametrize(
    "name, words",
    [
        ("w_hr.dat", "sample.wannier"),
        ("w_tb.dat.gz", "sample.wannier"),
        ("hamreal2.dat", "no positions"),
        ("lead.TSGF", "Model.from_sisl"),
        ("model.rham", "Model.from_sisl"),
        ("old.HSX", "SIESTA 5"),
    ],
)
def test_other_formats_are_refused_with_the_way_that_works(name, words):
    # A .HSX of SIESTA 4 starts with a Fortran record of four sizes, and not with a version.
    np.array([16, 2, 18, 1, 8, 16], np.int32).tofile(name)
    with pytest.raises(neq.InputError, match=words):
        read_file(name)


def test_netcdf_is_named_if_it_is_missing(monkeypatch):
    Path("run.nc").touch()
    monkeypatch.setattr(sisl_files, "find_spec", lambda name: None)
    with pytest.raises(neq.InputError, match=r"netCDF4.*extra `sisl`"):
        read_file("run.nc")


def at_gamma(whole):
    """The Hamiltonian as SIESTA saves it from the Gamma point alone: H(k = 0), in one cell."""
    atoms = whole.geometry.copy()
    atoms.set_nsc([1, 1, 1])
    overlap = None if whole.orthogonal else whole.Sk(format="csr")
    return sisl.Hamiltonian.fromsp(atoms, whole.Hk(format="csr"), overlap)


def far_reaching(count, overlaps=None):
    """A honeycomb of `count` by `count` cells, with hoppings to the third neighbours."""
    atoms = sisl.geom.graphene(atoms=sisl.Atom(6, R=3.0))
    hamiltonian = sisl.Hamiltonian(atoms, orthogonal=overlaps is None)
    values = [0, -2.7, -0.3, -0.2]
    values = values if overlaps is None else list(zip(values, overlaps, strict=True))
    hamiltonian.construct([(0.1, 1.5, 2.5, 2.9), values])
    return hamiltonian.tile(count, 0).tile(count, 1)


@pytest.mark.parametrize("whole", [sisl_graphene().tile(4, 0).tile(4, 1), far_reaching(3)])
def test_bonds_that_the_gamma_point_has_folded_are_unfolded(whole):
    np.testing.assert_allclose(
        neq.Model.from_sisl(at_gamma(whole)).bands(KPOINTS), sisl_bands(whole), 0, EXACT
    )


@pytest.mark.parametrize("whole", [far_reaching(1, [1, 0.1, 0.01, 0.005]), far_reaching(2)])
def test_a_gamma_point_in_a_small_cell_is_named_as_the_cause(whole):
    with pytest.raises(neq.InputError, match=r"Gamma point alone.*k-grid"):
        neq.Model.from_sisl(at_gamma(whole))


def test_a_cell_with_no_vacuum_and_no_bonds_to_others_is_noted():
    assert "Gamma point" in neq.Model.from_sisl(at_gamma(sisl_graphene()))._notes[0].text


@long
def test_files_that_cannot_be_used_get_status_2():
    sisl_graphene(0.4).write("close.TSHS")
    Path("cut.TSHS").write_bytes(Path("close.TSHS").read_bytes()[:200])
    skewed = sisl_graphene()
    skewed[0, 1] = -2.0
    skewed.write("skewed.TSHS")
    for name, words in {
        "close.TSHS": "overlap is not positive",
        "skewed.TSHS": "not Hermitian",
        "cut.TSHS": "sisl reads no Hamiltonian",
    }.items():
        assert words in cli("plan", write_input({"sample": {"hamiltonian": name}}), status=2).stderr


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sisl", None)
    with pytest.raises(neq.InputError, match="extra `sisl`"):
        problem_of({"sample": {"hamiltonian": "any.TSHS"}})


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([0, 0.01]))
def test_matrices_give_the_bands_of_their_sum(seed, size, overlapping):
    random = np.random.default_rng(seed)
    hamiltonian, overlap = (hermitian_blocks(random, size, scale) for scale in (1, overlapping))
    overlap[0, 0] += np.eye(size)
    model = neq.Model.from_matrices(
        CELL[:2],
        random.random((size, 3)),
        {shift: sparse.csr_matrix(block) for shift, block in hamiltonian.items()},
        overlap if overlapping else None,
    )

    def at(blocks, k):
        return sum(block * np.exp(2j * np.pi * k @ shift) for shift, block in blocks.items())

    expected = [linalg.eigvalsh(at(hamiltonian, k), at(overlap, k)) for k in KPOINTS]
    np.testing.assert_allclose(model.bands(KPOINTS), expected, 0, max(model.band_error_eV, EXACT))


@pytest.mark.parametrize(
    "hamiltonian, overlap, words",
    [
        ({1: ONE}, None, "Hamiltonian is not Hermitian"),
        ({0: ONE}, {0: ONE, 1: 0.1 * ONE}, "overlap is not Hermitian"),
        ({0: ONE}, {0: ONE, 1: 0.6 * ONE, -1: 0.6 * ONE}, "not positive"),
        ({0: ONE}, {1: 0.1 * ONE, -1: 0.1 * ONE}, "its diagonal is given"),
        ({0: np.eye(2)}, None, "there are 1 orbitals"),
        ({0.5: ONE}, None, "whole numbers"),
        ({(0, 1): ONE, (0, -1): ONE}, None, "no cell vector"),
        ({0: np.nan * ONE}, None, "finite"),
        ([ONE], None, "must map shifts"),
    ],
)
def test_bad_matrices_are_refused(hamiltonian, overlap, words):
    with pytest.raises(neq.InputError, match=words):
        neq.Model.from_matrices([[3.0]], [[0.0]], hamiltonian, overlap)


def test_a_large_cell_with_overlaps_is_refused():
    blocks = {0: sparse.eye(1001)}
    with pytest.raises(neq.InputError, match="The limits are 1,000 orbitals"):
        neq.Model.from_matrices([[2002.0]], 2 * np.arange(1001)[:, None], blocks, blocks)


@pytest.mark.parametrize("library", ["sisl", "pybinding", "pythtb"])
def test_an_object_of_another_kind_is_refused(library):
    with pytest.raises(neq.InputError, match=f"from_{library} takes"):
        getattr(neq.Model, f"from_{library}")("graphene")

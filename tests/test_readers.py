"""Structure files and Wannier90 models, as people really save them."""

import gzip
import json
import re
from contextlib import suppress
from pathlib import Path

import ase.io
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parallel_neq as neq
from parallel_neq.formats.readers.kpoints import read_kpoints
from parallel_neq.formats.readers.onsite import read_onsite
from parallel_neq.formats.readers.waveform import read_waveform
from parallel_neq.model.bands import band_energies

from .support import SHARED, cli, needs_public_files, write_input
from .test_engines import problem_of

DATA = SHARED / "data"
DUMP = """ITEM: TIMESTEP
0
ITEM: NUMBER OF ATOMS
2
ITEM: BOX BOUNDS xy xz yz pp pp pp
-2.23 1.46 -1.23
0 2.13 0
0 10 0
ITEM: ATOMS id type xs ys zs
2 1 0.666667 0.333333 0.9999
1 1 0 0 0.0001
"""
DATA_FILE = """a title

2 atoms
2 atom types
0 2.46 xlo xhi
0 2.13 ylo yhi
-5 5 zlo zhi
-1.23 0 0 xy xz yz

Masses

1 1.008
2 12.011

Atoms # full

2 7 2 0.0 1.23 0.71 0 0 0 0
1 7 2 0.0 0 0 0 0 0 0

Velocities

1 0 0 0
2 0 0 0
"""
XYZ = """2
Lattice="2.46 0 0 -1.23 2.13 0 0 0 10" Properties=species:S:1:q:R:1:pos:R:3 pbc="T T F"
C 0.1 0 0 0
C 0.1 1.23 0.71 0
"""
POSCAR = """sheet
2.0
1.23 0 0
-0.615 1.065 0
0 0 5
2
Selective dynamics
Direct
0 0 0 T T F
0.666667 0.333333 0 T T F
"""
CIF = """data_sheet
_cell_length_a 2.46
_cell_length_b 2.4596
_cell_length_c 10
_cell_angle_alpha 90
_cell_angle_beta 90
_cell_angle_gamma 120.005
loop_
_atom_site_label
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
C1 0 0 0
C2 0.666667 0.333333 0
"""
STRUCTURES = {"s.dump": DUMP, "s.data": DATA_FILE, "s.xyz": XYZ, "POSCAR": POSCAR, "s.cif": CIF}

# A chain with H(k) = 0.5 - 2 cos(k a) + 0.2 cos(2 k a); the outer shell has a degeneracy of two.
SHELLS = [(-2, 0.2), (-1, -1.0), (0, 0.5), (1, -1.0), (2, 0.2)]
WANNIER = {
    "w_hr.dat": "title\n1\n5\n2 1 1 1 2\n" + "".join(f"{r} 0 0 1 1 {h} 0.0\n" for r, h in SHELLS),
    "w.win": "Spinors : .TRUE\nBegin Unit_Cell_Cart\nBohr ! unit\n"
    "4 0 0\n0 20 0\n0 0 20\nEnd Unit_Cell_Cart\n",
    "w_centres.xyz": "2\ncentres\nX 0.1 0.2 0.3\nC 0 0 0\n",
    "w_wsvec.dat": "## title\n" + "".join(f"{r} 0 0 1 1\n1\n0 0 0\n" for r, _ in SHELLS),
    "w_tb.dat": "title\n2.116708842 0 0\n0 9 0\n0 0 9\n1\n5\n2 1 1 1 2\n"
    + "".join(f"\n{r} 0 0\n1 1 {h} 0.0\n" for r, h in SHELLS)
    + "".join(f"\n{r} 0 0\n1 1 0.1 0 0.2 0 0.3 0\n" for r, _ in SHELLS),
}
TABLES = {
    "v.txt": ("# eV\n0.1\n-0.2\n", read_onsite),
    "a.txt": ("0 0 0\n1 0 0.1\n2 0.1 0\n3 0 0\n", lambda path: read_waveform(path, 0, 0)),
    "k.kpt": ("2\n0 0 0 1\n0.5 0 0 1\n", read_kpoints),
}
SAVED_AS = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "blank lines": lambda text: (text + "\n  \n\n").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
}


def sample_of(key, name, **keys):
    return problem_of({"sample": {key: str(name), **keys}}).sample


def write(files):
    for name, text in files.items():
        Path(name).write_text(text)


@pytest.mark.parametrize("saved", SAVED_AS)
@pytest.mark.parametrize("name", STRUCTURES)
def test_every_format_gives_graphene(name, saved):
    Path(name).write_bytes(SAVED_AS[saved](STRUCTURES[name]))
    sample = sample_of("structure", name, cells=[3, 2])
    assert sample.counts == (12, 18)
    np.testing.assert_allclose(
        np.linalg.norm(sample.grid.cell.bond_vectors, axis=1), 1.42, atol=2e-3
    )


@pytest.mark.parametrize(
    "form, name",
    [("extxyz", "s.xyz"), ("vasp", "s.vasp"), ("cif", "s.cif"), ("lammps-data", "s.lmp")],
)
def test_files_that_ase_writes_are_read(form, name):
    from ase.build import graphene

    atoms = graphene(vacuum=5).repeat((3, 4, 1))
    atoms.pbc = True
    ase.io.write(name, atoms, format=form)
    assert sample_of("structure", name).counts == (24, 36)


@pytest.mark.parametrize(
    "name, old, new", [("s.dump", "0.666667", "0.6"), ("s.xyz", "1.23 0.71", "1.1 0.71")]
)
def test_a_frame_is_picked_from_either_end(name, old, new):
    write({name: STRUCTURES[name] + STRUCTURES[name].replace(old, new)})
    x = [sample_of("structure", name, frame=n).grid.cell.positions[1, 0] for n in (0, -2, 1, -1)]
    assert x[0] == x[1] != x[2] == x[3]
    with pytest.raises(neq.InputError, match="frames 0 to 1"):
        sample_of("structure", name, frame=2)


def test_hydrogen_is_dropped_and_unlisted_elements_are_refused(caplog):
    write({"m.xyz": "4\n\nC 0 0 0\nN 1.4 0 0\nH -1 0 0\nC 2.8 0 0\n", "s.dump": DUMP})
    with pytest.raises(neq.InputError, match=r"atom 2 is N.*sample\.elements"):
        sample_of("structure", "m.xyz")
    assert sample_of("structure", "m.xyz", elements=["C", "n"]).counts == (3, 2)
    assert "Dropped 1 hydrogen" in caplog.text
    with pytest.raises(neq.InputError, match="is Si"):
        sample_of("structure", "s.dump", types={"1": "Si"})


@pytest.mark.parametrize(
    "files, sample, words",
    [
        ({"s.dump": DUMP[:-16]}, {"structure": "s.dump"}, "s.dump, line 10.*truncated"),
        ({"s.xyz": XYZ[:-8]}, {"structure": "s.xyz"}, "s.xyz, line 4"),
        ({"POSCAR": POSCAR[:-26]}, {"structure": "POSCAR"}, "POSCAR, line 9.*truncated"),
        ({"s.cif": CIF[:-12]}, {"structure": "s.cif"}, "s.cif, up to line 14.*truncated"),
        ({"s.data": DATA_FILE[:150]}, {"structure": "s.data"}, "s.data, line"),
        (
            {"s.xyz": XYZ.replace("1.23 0.71", "2.45 0")},
            {"structure": "s.xyz"},
            "atoms 1 and 2 coincide",
        ),
        ({"s.xyz": "2\n\nC 0 0 0\nC 3 0 0"}, {"structure": "s.xyz"}, "cutoff_angstrom.*no bonds"),
        ({"s.xyz": "2\n\nC 0 0 0\nC 1 0 0"}, {"structure": "s.xyz", "cells": [2, 1]}, "no cell"),
        ({"s.data": DATA_FILE.replace("xz yz", "yz")}, {"structure": "s.data"}, "s.data, line 8"),
        ({"POSCAR": POSCAR.replace("sheet", "Si")}, {"structure": "POSCAR"}, "is Si"),
        ({}, {"structure": "gone.xyz"}, "gone.xyz: No such file"),
        ({"w_hr.dat": WANNIER["w_hr.dat"]}, {"wannier": "w_hr.dat"}, "w.win.*write_xyz.*wsvec"),
        ({"w_tb.dat": WANNIER["w_tb.dat"][:-40]}, {"wannier": "w_tb.dat"}, "w_tb.dat, line"),
        (
            WANNIER | {"w_hr.dat": WANNIER["w_hr.dat"].replace("-1.0", "-1.1", 1)},
            {"wannier": "w_hr.dat"},
            "w_hr.dat, line 6 and line 8.*not Hermitian",
        ),
    ],
)
def test_faults_name_the_file_and_the_place(files, sample, words):
    write(files)
    with pytest.raises(neq.InputError, match=words):
        problem_of({"sample": sample})


def test_a_table_follows_its_heading():
    write({"a.csv": "Run 2\nA_y;t (fs);A_x\n" + "".join(f"0.2;{t};0.1\n" for t in range(5))})
    beam = read_waveform(Path("a.csv"), 0, 0)
    np.testing.assert_allclose(beam.vector_potential(np.array([1.5])), [[0.1, 0.2, 0]])
    write({"a.csv": "N/A,0,0\n" + "".join(f"{t},0,0\n" for t in range(5))})
    with pytest.raises(neq.InputError, match="line 1"):
        read_waveform(Path("a.csv"), 0, 0)


def test_a_potential_of_the_wrong_length_is_refused():
    write({"v.txt": "1\n2\n3\n"})
    config = {"sample": {"lattice": "graphene"}, "disorder": [{"kind": "file", "path": "v.txt"}]}
    with pytest.raises(neq.InputError, match=r"v\.txt has 3 values, but the sample has 4"):
        problem_of(config)
    write({"v.txt": "1,5\n2,5\n3,5\n4,5\n"})
    with pytest.raises(neq.InputError, match=r"v\.txt, line 1.*decimal points"):
        problem_of(config)


@pytest.mark.parametrize("saved", SAVED_AS)
@pytest.mark.parametrize("name", ["w_hr.dat", "w_tb.dat"])
def test_a_wannier_model_has_its_bands_however_it_was_saved(name, saved):
    for file, text in WANNIER.items():
        Path(file).write_bytes(SAVED_AS[saved](text))
    cell, k = sample_of("wannier", name).grid.cell, np.linspace(0, 0.5, 7)
    bands = band_energies(cell, np.outer(k, [1, 0, 0]))[:, 0]
    np.testing.assert_allclose(
        bands, 0.5 - 2 * np.cos(2 * np.pi * k) + 0.2 * np.cos(4 * np.pi * k), atol=1e-12
    )
    assert cell.vectors[0, 0] == pytest.approx(2.1167088) and cell.spin_degeneracy == 1
    assert cell.positions.tolist() == [[0.1, 0.2, 0.3]]
    assert len(sample_of("wannier", name, threshold_eV=0.15).grid.cell.bonds) == 2


def test_wsvec_shares_a_hopping_among_images():
    images = WANNIER["w_wsvec.dat"].replace("\n2 0 0 1 1\n1\n", "\n2 0 0 1 1\n2\n0 1 0\n")
    write(
        WANNIER | {"w_wsvec.dat": images.replace("\n-2 0 0 1 1\n1\n", "\n-2 0 0 1 1\n2\n0 -1 0\n")}
    )
    cell = sample_of("wannier", "w_hr.dat").grid.cell
    assert band_energies(cell, np.array([[0, 0.5, 0]]))[0, 0] == pytest.approx(0.5 - 2)


JUNK = [
    "",
    "-1",
    "0",
    "1e999",
    "nan",
    "1e30",
    "99999999999999999999",
    "x",
    "\n",
    "1.5",
    "#",
    "é",
    "\0",
]


@pytest.mark.parametrize("name", [*STRUCTURES, *WANNIER, *TABLES])
@settings(max_examples=80)
@given(st.data())
def test_a_mangled_file_gives_a_result_or_a_clear_error(name, data):
    text = TABLES[name][0] if name in TABLES else (STRUCTURES | WANNIER)[name]
    pieces = re.split(r"(\s+)", text)
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(pieces) - 1))
        pieces[at] = data.draw(st.sampled_from(JUNK))
    text = "".join(pieces)
    write(
        WANNIER | {name: text[: data.draw(st.sampled_from([None, len(text) * at // len(pieces)]))]}
    )
    with suppress(neq.InputError):
        if name in TABLES:
            assert TABLES[name][1](Path(name)) is not None
            return
        key = "structure" if name in STRUCTURES else "wannier"
        cell = sample_of(key, name if name in STRUCTURES or "_tb" in name else "w_hr.dat").grid.cell
        assert np.isfinite(cell.bond_vectors).all() and np.isfinite(cell.bonds.hopping).all()


@needs_public_files
@pytest.mark.parametrize(
    "name, sites, bonds",
    [
        ("lammps_dump/sheet_element_q.dump", 480, 720),
        ("lammps_dump/bilayer_triclinic_unsorted.lammpstrj", 256, 384),
        ("lammps_dump/cracked_sheet_unsorted.dump", 8948, 13383),
        ("lammps_data/primitive_triclinic.data", 2, 3),
        ("lammps_data/eight_types.data", 24, 36),
        ("xyz/gpumd_graphene.xyz", 8640, 12960),
        ("xyz/gnr_junction_with_H.xyz", 112, 149),
        ("poscar/graphene.POSCAR", 2, 3),
        ("poscar/graphene_md.CONTCAR", 2, 3),
        ("cif/graphene.cif", 2, 3),
    ],
)
def test_public_structures_have_their_sites_and_bonds(name, sites, bonds):
    assert sample_of("structure", DATA / name).counts == (sites, bonds)


@needs_public_files
def test_a_public_structure_that_overlaps_its_images_is_refused():
    path = DATA / "lammps_data/vmd_atomic.data"
    assert sample_of("structure", path, boundary="open").counts == (3936, 5815)
    with pytest.raises(neq.InputError, match=r"atoms \d+ and \d+ coincide"):
        sample_of("structure", path)


@needs_public_files
def test_public_wannier_models_are_read_or_name_their_missing_files():
    folder = DATA / "wannier"
    write_input({"sample": {"wannier": str(folder / "graphene_pz/graphene_hr.dat")}})
    printed = cli("bands", "in.toml", "--kpoints", folder / "graphene_pz/graphene_band.kpt").stdout
    expected = np.loadtxt(folder / "graphene_pz/graphene_band.dat")[:, 1].reshape(2, -1).T
    np.testing.assert_allclose(np.loadtxt(printed.splitlines()), expected, atol=1e-3)
    write_input({"sample": {"wannier": str(folder / "graphene_tbplas/graphene_hr.dat")}})
    assert json.loads(cli("plan", "in.toml", "--json").stdout)["sites"] == 8
    with pytest.raises(neq.InputError, match=r"_centres\.xyz.*_wsvec\.dat"):
        sample_of("wannier", folder / "graphene_8band/graphene_hr.dat")

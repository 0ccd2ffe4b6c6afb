"""A structure is read and bonded in parts, and no number depends on them or on the ranks.

Small limits make a few hundred atoms take the course of a large file.
"""

import errno
import gzip
import os
import shutil
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

import ase.build
import numpy as np
import pytest
from ase.neighborlist import neighbor_list
from hypothesis import given, settings
from hypothesis import strategies as st

import parallel_neq as neq
from parallel_neq.cli.arguments import parse
from parallel_neq.cli.commands import submit
from parallel_neq.errors import FileError
from parallel_neq.formats.readers import frames, scanner
from parallel_neq.host.sbatch_options import options_in
from parallel_neq.model import cell, parts
from parallel_neq.model.ranks import ALONE
from parallel_neq.model.split_cell import whole_cell
from parallel_neq.model.vacuum import widest_gap

from .support import (
    ANDERSON,
    EVERYTHING,
    ROOT,
    assert_same,
    execute,
    problem_of,
    slow,
    under_mpirun,
    write_input,
)
from .test_materials import matrix_of

FORMATS = "dump", "data", "xyz"
SAVED_AS = {
    "plain": str.encode,
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
}
HOPPING = {"law": "exponential", "onsite_eV": {"B": 1.5, "N": -0.5}}


@contextmanager
def in_small_parts(rows=16, buffer=333):
    with ExitStack() as stack:
        stack.enter_context(patch.object(cell, "MOST_COPIED_ORBITALS", 0))
        stack.enter_context(patch.object(parts, "PART_ROWS", rows))
        stack.enter_context(patch.object(scanner, "_BUFFER_BYTES", buffer))
        yield


def nitride(seed=1, cells=(12, 9)):
    """A shaken sheet in a tilted box that wraps it in height, with its atoms in no order."""
    atoms = ase.build.graphene("BN", a=2.5, vacuum=6).repeat((*cells, 1))
    atoms.positions[:, 2], atoms.pbc = 0, True
    atoms.rattle(0.04, seed=seed)
    atoms.wrap(eps=0)
    return atoms[np.random.default_rng(seed).permutation(len(atoms))]


def text_of(atoms, form):
    """The atoms as a file. In those of LAMMPS, ids give their order and the rows are shuffled."""
    order, names = np.random.default_rng(0).permutation(len(atoms)), atoms.get_chemical_symbols()
    vectors = [" ".join(map(str, vector)) for vector in atoms.cell]
    places = atoms.get_scaled_positions() if form == "dump" else atoms.positions
    rows = [" ".join(map(str, place)) for place in places]
    if form == "xyz":
        head = [str(len(atoms)), f'Lattice="{" ".join(vectors)}"']
        return "\n".join([*head, *map("{} {}".format, names, rows), ""])
    rows = [f"{7 * n + 3} {1 + (names[n] == 'N')} {rows[n]}" for n in order]
    if form == "dump":
        head = ["ITEM: NUMBER OF ATOMS", str(len(atoms)), "ITEM: BOX BOUNDS abc origin pp pp pp"]
        head += [*(f"{vector} 0" for vector in vectors), "ITEM: ATOMS id type xs ys zs"]
        return "\n".join([*head, *rows, ""])
    head = ["title", f"{len(atoms)} atoms", *map("{} {}vec".format, vectors, "abc"), "Atoms"]
    return "\n".join([*head, *rows, "", "Masses", "1 10.81", "2 14.007", ""])


def sheet_input(text, form, saved="plain", **sections):
    Path(f"s.{form}").write_bytes(SAVED_AS[saved](text))
    sample = {"structure": f"s.{form}", "elements": ["B", "N"]}
    sample |= {"types": {"1": "B", "2": "N"}} if form == "dump" else {}
    return sections | {"sample": sample | sections.get("sample", {}), "hopping": HOPPING}


@settings(max_examples=12)
@given(
    st.integers(0, 99),
    st.sampled_from(FORMATS),
    st.sampled_from(list(SAVED_AS)),
    st.integers(20, 150),
    st.integers(200, 3000),
    st.sampled_from([1.85, 2.7]),
)
def test_any_split_of_a_file_gives_its_atoms_and_bonds(seed, form, saved, rows, buffer, cutoff):
    atoms = nitride(seed)
    earlier_frame = text_of(nitride(cells=(3, 3)), form) * (form != "data")
    config = sheet_input(earlier_frame + text_of(atoms, form), form, saved)
    config["hopping"] = HOPPING | {"cutoff_angstrom": cutoff}
    with in_small_parts(rows, buffer):
        sample = problem_of(config).sample
        bounds, found = sample.clean_bounds, whole_cell(sample.grid.cell)
    assert sample.grid.cell.regions.count > 1
    np.testing.assert_allclose(found.positions[:, :2], atoms.positions[:, :2], atol=1e-9)
    assert np.ptp(found.positions[:, 2]) < 0.5
    assert list(found.onsite) == [HOPPING["onsite_eV"][name] for name in atoms.symbols]
    source, target, vectors = neighbor_list("ijD", atoms, cutoff)
    order = np.lexsort((target, source))
    assert np.array_equal(found.bonds.indices[:2], [source[order], target[order]])
    np.testing.assert_allclose(found.bond_vectors, vectors[order], atol=1e-9)
    whole = problem_of(config).sample
    assert sample.counts == whole.counts == (len(atoms), len(source) // 2)
    assert vars(bounds) == pytest.approx(vars(whole.clean_bounds), rel=1e-12)
    levels = np.linalg.eigvalsh(matrix_of(whole) + np.diag(found.onsite))
    assert bounds.lowest <= levels[0] and levels[-1] <= bounds.highest


@settings(max_examples=30)
@given(st.lists(st.lists(st.integers(-64, 64), max_size=9), min_size=1, max_size=5).filter(any))
def test_the_widest_gap_is_that_of_all_parts_together(heights):
    with in_small_parts(rows=4):
        pieces = parts.made(ALONE, len(heights), lambda n: np.outer(heights[n], [0, 0, 1.0]))
        gap = widest_gap(pieces, np.asarray, 32 * np.eye(3), 2)
    ordered = np.sort(np.concatenate(heights) % 32)
    gaps = np.diff(ordered, append=ordered[0] + 32)
    assert (gap.width, 32 * gap.start) == (gaps.max(), ordered[gaps.argmax()])


def spoiled(form, *numbers, change=lambda line: line + "x"):
    """An input whose file has these lines changed."""
    lines = text_of(nitride(), form).split("\n")
    for number in numbers:
        lines[number - 1] = change(lines[number - 1])
    return sheet_input("\n".join(lines), form, "Windows")


@pytest.mark.parametrize(
    "form, numbers, change, words",
    [
        *[(form, (200, 77), lambda s: s + "x", "line 77: expected") for form in FORMATS],
        ("dump", (150,), lambda s: s + " 1", "line 150: expected the 5 columns"),
        ("data", (150,), lambda s: s + " 1", "line 150: these 6 columns"),
        ("dump", (20, 190), lambda s: "5" + s[s.index(" ") :], "line 223: atom id 5 occurs twice"),
        ("dump", range(8, 224), lambda s: "1" + s[s.index(" ") :], "atom id 1 occurs twice"),
        ("dump", (2,), lambda s: "200", "line 208: there are more atoms"),
        ("xyz", (1,), lambda s: "10000000000", "line 218: the file ends"),
        ("xyz", (31, 141), lambda s: "B 1 1 5", "atoms 29 and 139 coincide"),
        ("xyz", (200, 90), lambda s: "Si" + s[1:], "atom 88 is Si"),
    ],
)
def test_the_first_fault_of_all_parts_is_named(form, numbers, change, words):
    with in_small_parts(), pytest.raises(neq.InputError, match=words):
        problem_of(spoiled(form, *numbers, change=change))


def test_numbers_that_numpy_does_not_parse_are_read_in_any_part():
    expected = problem_of(spoiled("data")).sample.grid.cell.positions
    with in_small_parts():
        sample = problem_of(spoiled("data", 99, change=lambda s: s + "D0 # a\n\n# b")).sample
    assert np.array_equal(whole_cell(sample.grid.cell).positions, expected)


@pytest.mark.parametrize(
    "sections, purpose",
    [
        ({"motion": {"frame_interval_fs": 1}}, "a motion"),
        ({"output": {"carriers_by": ["layer"]}}, "carriers_by"),
    ],
)
def test_what_needs_all_atoms_on_one_rank_has_a_limit(sections, purpose, monkeypatch):
    monkeypatch.setattr(frames, "MOST_WHOLE_ATOMS", 200)
    text = text_of(nitride(), "xyz")
    with in_small_parts():
        assert problem_of(sheet_input(text, "xyz")).sample.counts[0] == 216
        with pytest.raises(neq.InputError, match=f"limit of 200 for {purpose}"):
            problem_of(sheet_input(text, "xyz", **sections))


def test_submit_asks_for_as_much_memory_for_a_split_structure(capsys):
    config = sheet_input(text_of(nitride(), "dump"), "dump")
    arguments = ["submit", write_input(config), "--dry-run", "--nodes=2", "--ranks-per-node=4"]

    def mebibytes():
        assert submit(parse([*arguments, "--node-memory-gib=8"], is_root=True)) == 0
        return int(options_in(capsys.readouterr().out)["mem"].removesuffix("M"))

    whole = mebibytes()
    with in_small_parts():
        assert problem_of(config).sample.grid.cell.is_split
        assert mebibytes() == pytest.approx(whole, rel=0.01)


def test_a_lack_of_room_for_temporary_files_names_its_remedy(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    usage = shutil.disk_usage(".")._replace(free=2**30)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(neq.InputError, match=r"27\.9 GiB of temporary files.*TMPDIR"):
        frames.check_room(10**8, "s.dump", ALONE)
    monkeypatch.setattr(tempfile.SpooledTemporaryFile, "write", refuse)
    with in_small_parts(), pytest.raises(FileError, match=r"No space.*TMPDIR"):
        problem_of(spoiled("xyz"))


def on_ranks(ranks, program, status=0):
    """Run Python statements under mpirun, in small parts."""
    start = "import parallel_neq as neq, tests.test_large_structures as t\n"
    script = f"{start}with t.in_small_parts(32, 2000):\n    {program}"
    return execute([sys.executable, "-c", script], ranks, status, {"PYTHONPATH": str(ROOT)})


COMMAND = "from parallel_neq.cli.main import main; raise SystemExit(main({}))"


@under_mpirun
def test_three_ranks_give_the_numbers_and_notes_of_one():
    numerics = {"numerics": {"realizations": 1}, "output": {"moments": 32}}
    text = text_of(nitride(), "data")
    write_input(sheet_input(text, "data", "Windows", disorder=[ANDERSON], **numerics))
    done = on_ranks(3, COMMAND.format(["dos", "in.toml", "-o", "out.h5"]))
    assert_same(neq.load("out.h5"), neq.dos("in.toml"))
    assert done.stderr.count("does not state its boundary") == 1


@slow
@under_mpirun
@pytest.mark.parametrize("form", FORMATS)
def test_a_bad_line_on_another_rank_ends_all_with_one_message(form):
    write_input(spoiled(form, 200, 60))
    done = on_ranks(3, COMMAND.format(["dos", "in.toml"]), status=2)
    assert done.stderr.count("line 60: expected") == 1 and "Traceback" not in done.stderr


def wave(positions, time):
    return 0.02 * time * np.sin(2 * np.pi * positions[:, [1, 1, 1]] / (9 * 2.5 * 3**0.5 / 2))


def on_the_left(vectors, hoppings, time):
    return hoppings * (vectors.source.position[:, 0] < 5) * (vectors.target.position[:, 0] < 5)


PUDDLES = {"kind": "puddles", "strength_eV": 1, "concentration": 0.05, "range_angstrom": 3}
DEFECTS = [
    {"kind": "vacancies", "concentration": 0.05, "elements": ["N"]},
    {"kind": "substitution", "element": "C", "at_angstrom": [[5, 5], [9, 1]], "shift_eV": 1},
]
CASES = {
    "defects in a field": (
        "run",
        {
            "sample": {"boundary": ["periodic", "open"], "magnetic_field_T": 300},
            "disorder": [PUDDLES, *DEFECTS],
            "electrons": {"temperature_K": 5000, "filling": 0.45},
            "output": {"snapshots": 2, "map_pixels": [2, 2], "carriers_by": ["element"]},
        },
        {},
    ),
    "functions": (
        "run",
        {"output": {"snapshots": 0}},
        {
            "motion": neq.Motion(1.0, wave),
            "potential": neq.Potential(lambda at, time: 0.1 * (at.element == "B") * time, 1.0),
            "observables": {"left": neq.Observable(bonds=on_the_left)},
        },
    ),
    "a tiled sweep": ("dos", {"sample": {"cells": [2, 1]}, "sweep": {"disorder.seed": [1, 2]}}, {}),
    "transport": ("transport", {}, {}),
}


def compute(name, output=None, **options):
    command, _, functions = CASES[name]
    return getattr(neq, command)("in.toml", output, **functions, **options)


@slow
@under_mpirun
@pytest.mark.parametrize("name, saved", [*zip(CASES, SAVED_AS, strict=False)])
def test_a_split_structure_continues_on_other_ranks_to_the_same_result(name, saved):
    command, sections, _ = CASES[name]
    usual = {key: table for key, table in EVERYTHING[command].items() if key != "sample"}
    usual |= {"pulse": usual["pulse"][:1]} if usual["pulse"] else {}
    write_input(sheet_input(text_of(nitride(), "dump"), "dump", saved, **usual | sections))
    on_ranks(3, f"t.compute({name!r}, 'out.h5', groups=1, walltime_s=0)")
    assert neq.load("out.h5").status == "stopped"
    on_ranks(5, f"t.compute({name!r}, 'out.h5', groups=2)")
    assert_same(neq.load("out.h5"), compute(name), 1e-6)


@slow
@under_mpirun
def test_ranks_that_cannot_see_the_file_get_it_from_the_first():
    write_input(sheet_input(text_of(nitride(), "xyz"), "xyz", numerics={"realizations": 1}))
    hidden = "t.scanner._signature = lambda path: t.os.getpid()"
    on_ranks(3, f"{hidden}; neq.dos('in.toml', 'out.h5')")
    assert_same(neq.load("out.h5"), neq.dos("in.toml"))

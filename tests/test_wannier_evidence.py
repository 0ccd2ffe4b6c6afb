"""Wannier90 files that leave something unsaid or disagree, each compared with the clean model."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import parallel_neq as neq
from parallel_neq.notes import SECOND_RELEASE

from .support import ROOT, problem_of

FAULTS = ROOT / "tests" / "faults"
BUCKLED_BOND = np.sqrt(2.5**2 / 3 + 0.8**2)  # a lattice constant of 2.5, and a buckling of 0.8


def copied(case):
    shutil.copytree(FAULTS / case, ".", dirs_exist_ok=True)


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def read(name, electrons=None, **keys):
    """The problem, its notes as one text, and whether one of them corrects the last release."""
    problem = problem_of({"sample": {"wannier": name, **keys}, "electrons": electrons or {}})
    corrects = any(note.corrects >= SECOND_RELEASE for note in problem.notes)
    return problem, " ".join(note.text for note in problem.notes), corrects


def longest_bond(problem):
    """The length of the longest hopping above 1 eV. A centre in the wrong cell makes it longer."""
    cell = problem.sample.grid.cell
    return np.linalg.norm(cell.bond_vectors[np.abs(cell.bonds.hopping) > 1], axis=1).max()


def set_centre(function, place, jumps=0.0):
    """Rewrite a diagonal of the position matrix in sheet_tb.dat, with `jumps` in z at R != 0."""
    lines, shift = [], None
    for line in Path("sheet_tb.dat").read_text().splitlines():
        words = line.split()
        shift = words if len(words) == 3 else shift
        if len(words) == 8 and words[:2] == [str(function)] * 2:
            x, y, z = place if shift == ["0"] * 3 else (0, 0, jumps)
            line = f"{function} {function} {x} 0 {y} 0 {z} 0"
        lines.append(line + "\n")
    Path("sheet_tb.dat").write_text("".join(lines))


@pytest.mark.parametrize("absent", range(4))
def test_wrapped_centres_are_found_with_any_of_the_other_files(absent):
    copied("tb_centres_wrapped")
    for name in ["sheet_centres.xyz", "sheet_wsvec.dat", "sheet.win"][:absent]:
        Path(name).unlink()
    problem, _, corrects = read("sheet_tb.dat")
    assert longest_bond(problem) == pytest.approx(BUCKLED_BOND) and corrects


def test_the_hoppings_overrule_wrapped_centres_in_the_xyz_file():
    copied("tb_centres_wrapped")
    set_centre(2, [1.25, 0.72168784, 10.4])
    edit("sheet_centres.xyz", "10.40000000", "-9.60000000")
    problem, words, corrects = read("sheet_tb.dat")
    assert longest_bond(problem) == pytest.approx(BUCKLED_BOND)
    assert "Those of sheet_tb.dat are used" in words and not corrects
    assert longest_bond(read("sheet_hr.dat")[0]) == pytest.approx(BUCKLED_BOND)


@pytest.mark.parametrize("has_xyz", [True, False])
def test_a_centre_at_half_of_the_cell_is_no_average_of_both_branches(has_xyz):
    copied("tb_centres_wrapped")
    set_centre(1, [0, 0, 2.2], jumps=3.0)
    edit("sheet_centres.xyz", "9.60000000", "10.00000000")
    if not has_xyz:
        Path("sheet_centres.xyz").unlink()
    problem, _, corrects = read("sheet_tb.dat")
    assert longest_bond(problem) == pytest.approx(np.sqrt(2.5**2 / 3 + 0.4**2)) and corrects
    with pytest.raises(neq.InputError, match=r"position_matrix.*around the origin"):
        read("sheet_tb.dat", position_matrix=True)


def test_a_centre_far_from_its_projection_is_noted():
    copied("tb_centres_wrapped")
    Path("sheet_centres.xyz").unlink()
    set_centre(1, [0, 0, 0])
    assert "write_xyz" in read("sheet_tb.dat")[1]


def test_centres_of_another_run_are_not_used():
    copied("tb_centres_wrapped")
    set_centre(1, [0, 0, 0])
    set_centre(2, [1.25, 0.72168784, 0.8])
    for text, cause in ("2\nt\nX 0 0 0\nX 1 1 0\n", "same run"), ("1\nt\nX 0 0 0\n", "unchecked"):
        Path("sheet_centres.xyz").write_text(text)
        problem, words, corrects = read("sheet_tb.dat")
        assert longest_bond(problem) == pytest.approx(BUCKLED_BOND)
        assert cause in words and not corrects


def test_translated_centres_in_the_vacuum_are_refused():
    copied("tb_centres_wrapped")
    edit("sheet.win", "num_iter", "translate_home_cell = true\nnum_iter")
    edit("sheet_centres.xyz", "9.60000000", "0.31857895")
    with pytest.raises(neq.InputError, match="translate_home_cell"):
        read("sheet_hr.dat")
    assert longest_bond(read("sheet_tb.dat")[0]) == pytest.approx(BUCKLED_BOND)


@pytest.mark.parametrize("old, new", [("num_wann = 2", "num_wann = 4"), ("20.0000", "25.0000")])
def test_a_win_file_of_another_run_is_noted(old, new):
    copied("tb_centres_wrapped")
    edit("sheet.win", old, new)
    assert "same run" in read("sheet_tb.dat")[1]


def write_spinors(order, exchange, flag="spinors = true", projections="B:s\nN:s"):
    """Write a chain of two atoms with both spins, which `exchange` splits by twice its value."""

    def with_spin(block, spin):
        return np.kron(spin, block) if order == "blocked" else np.kron(block, spin)

    forward = with_spin([[0.1, 0], [-2, 0.2]], np.eye(2))
    home = with_spin([[0.5, -2], [-2, -0.5]], np.eye(2))
    home += with_spin(np.eye(2), exchange * np.diag([1, -1]))
    rows = [
        f"{shift} 0 0 {m + 1} {n + 1} {value} 0\n"
        for shift, block in {-1: forward.T, 0: home, 1: forward}.items()
        for (m, n), value in np.ndenumerate(block)
    ]
    Path("m_hr.dat").write_text("title\n4\n3\n1 1 1\n" + "".join(rows))
    Path("m.win").write_text(
        f"{flag}\nbegin unit_cell_cart\n3 0 0\n0 9 0\n0 0 9\nend unit_cell_cart\n"
        "begin atoms_cart\nB 0 0 0\nN 1.5 0 0\nend atoms_cart\n"
        f"begin projections\n{projections}\nend projections\n"
    )


@pytest.mark.parametrize("exchange", [0, 3])
@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("order", ["interleaved", "blocked"])
def test_the_order_of_spinors_is_found_without_centres(order, stated, exchange):
    write_spinors(order, exchange)
    problem, words, corrects = read("m_hr.dat", **{"spinors": order} if stated else {})
    cell, blocked = problem.sample.grid.cell, order == "blocked"
    assert cell.positions[:, 0].tolist() == ([0, 1.5, 0, 1.5] if blocked else [0, 0, 1.5, 1.5])
    assert cell.orbitals.spins.tolist() == ([1, 1, -1, -1] if blocked else [1, -1, 1, -1])
    assert f'"{order}"' in words and (corrects == blocked or exchange)


@pytest.mark.parametrize(
    "flag, projections", [("", "B:s\nN:s"), ("spinors = t", "B:s(u)\nN:s(u)\nB:s(d)\nN:s(d)")]
)
def test_blocked_spinors_find_their_sites_with_other_projections(flag, projections):
    write_spinors("blocked", 0, flag, projections)
    cell = read("m_hr.dat", spinors="blocked")[0].sample.grid.cell
    assert cell.positions[:, 0].tolist() == [0, 1.5, 0, 1.5]


def test_the_spins_of_a_magnet_on_one_atom_are_paired_by_their_hoppings():
    write_spinors("blocked", 3, projections="B:s;pz")
    assert read("m_hr.dat")[0].sample.grid.cell.orbitals.spins.tolist() == [1, 1, -1, -1]


def test_a_stated_order_wins_with_a_note():
    write_spinors("blocked", 0)
    assert 'fit "blocked" better' in read("m_hr.dat", spinors="interleaved")[1]


def name_channels(*seeds):
    """Copy one spin channel's files under each of `seeds`, and return the first model's name."""
    for seed in seeds:
        Path(seed).parent.mkdir(exist_ok=True)
        for ending in ".win", "_hr.dat", "_centres.xyz":
            shutil.copy(FAULTS / "spin_by_name" / f"wannier90.up{ending}", seed + ending)
    return f"{seeds[0]}_hr.dat"


@pytest.mark.parametrize(
    "seeds",
    [
        *([seed] for seed in ["wannier90.dn", "wannier90.2", "o_w90_down", "Fe_UP", "dw_Ni"]),
        *(["NiO-spin1"], ["cri3.spinup"], ["feup", "fedn"], ["WF2", "WF1"], ["up/w", "down/w"]),
    ],
)
def test_a_spin_channel_is_known_by_its_name(seeds):
    problem, words, corrects = read(name := name_channels(*seeds))
    assert problem.spin == 1 and "one spin channel" in words and corrects
    for stated in 1, 2:
        problem, _, corrects = read(name, {"spin_degeneracy": stated})
        assert problem.spin == stated and not corrects


@pytest.mark.parametrize(
    "seeds, doubted",
    [
        *(([seed], False) for seed in ["wannier90", "setup", "CuP", "MoS2", "WF1", "supercell.1"]),
        *((seeds, True) for seeds in (["run_1", "run_2"], ["sp.2", "sp.1"], ["spin_up/w"])),
    ],
)
def test_other_names_hold_both_spins(seeds, doubted):
    problem, words, corrects = read(name_channels(*seeds))
    assert problem.spin == 2 and ("spin" in words) == doubted and not corrects


def test_one_electron_per_state_means_one_spin_channel():
    name = name_channels("w")
    edit("w.win", "num_wann", "num_elec_per_state = 1\nnum_wann")
    assert read(name)[0].spin == 1


@pytest.mark.parametrize("in_win", [True, False])
@pytest.mark.parametrize("in_wsvec", [True, False, None])
def test_applied_images_are_recognized_from_any_of_the_files(in_win, in_wsvec):
    copied("images_applied")
    expected = read("bn_hr.dat")[0].sample.grid.cell.bonds
    if not in_win:
        edit("bn.win", "write_ndegen_applied = true", "")
    if not in_wsvec:
        edit("bn_wsvec.dat", "write_ndegen_applied=.true.", "")
    if in_wsvec is None:
        Path("bn_wsvec.dat").unlink()
    found = read("bn_hr.dat")[0].sample.grid.cell.bonds
    assert np.abs((found + expected * -1).hopping).max() < 1e-5


def test_degeneracies_win_over_write_ndegen_applied():
    copied("tb_centres_wrapped")
    edit("sheet.win", "num_iter", "write_ndegen_applied = true\nnum_iter")
    assert "degeneracies are used" in read("sheet_hr.dat")[1]
    Path("sheet_wsvec.dat").write_text("title\n0 0 0 1 1\n1\n0 0 0\n")
    with pytest.raises(neq.InputError, match="truncated"):
        read("sheet_hr.dat")

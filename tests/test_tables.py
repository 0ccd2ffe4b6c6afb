"""Tables of light and of on-site energies, as spreadsheets and scripts write them."""

from pathlib import Path

import numpy as np
import pytest

import parallel_neq as neq
from parallel_neq.formats.readers.onsite import read_onsite
from parallel_neq.formats.readers.waveform import read_waveform
from parallel_neq.notes import collecting

TIMES = np.linspace(0, 4, 81)
A, E = 0.01 * (1 - np.cos(TIMES)), -0.01 * np.sin(TIMES)
ZERO, COUNT = 0 * TIMES, np.arange(81)
ATOMIC_TIME, ATOMIC_FIELD = 0.024188843, 51.422067  # in fs, and in V / angstrom


def table(heading, *columns, between=",", point=".", end=""):
    """Write a.csv, with `between` as its separator, a decimal `point`, and `end` after each row."""
    rows = (
        between.join(f"{value:.9g}".replace(".", point) for value in row) + end
        for row in zip(*columns, strict=True)
    )
    Path("a.csv").write_text("\n".join([heading, *rows, ""]))
    return Path("a.csv")


@pytest.mark.parametrize(
    "heading, columns, options",
    [
        ("", (TIMES, ZERO, A), {"between": " ", "point": ","}),
        ("t;Ax;Ay", (TIMES, ZERO, A), {"between": ";", "point": ","}),
        ("# Time [ps]  A_y [V fs/nm]", (TIMES / 1e3, 10 * A), {"between": "  "}),
        (",time_fs,A_x,A_y", (COUNT, TIMES, ZERO, A), {}),
        ('"t","Ay","Ax","intensity"', (TIMES, A, ZERO, E**2), {}),
        ("t/s,Ex(t),Ey (MV/cm)", (TIMES * 1e-15, ZERO, 100 * E), {}),
        ("t\tEx\tEy\n(fs)\t(V/nm)\t(V/nm)", (TIMES, ZERO, 10 * E), {"between": "\t"}),
        ("t (a.u.),Ey (a.u.)", (TIMES / ATOMIC_TIME, E / ATOMIC_FIELD), {}),
        ("time_fs,Ey_V_per_angstrom", (TIMES, E), {}),
        ("t,Ax,Ay\nfs,V fs/nm,V fs/nm", (TIMES, ZERO, 10 * A), {}),
        ("\tt\tAx\tAy", (COUNT, TIMES, ZERO, A), {"between": "\t"}),
        ("Ay,Ax,t,", (A, ZERO, TIMES, COUNT), {}),
        (",t,Ay,Ax", (COUNT, TIMES, A), {"end": ","}),
        ("t,Ey,Ay", (TIMES - 2, E, A), {}),
        ("# time in ps, field in kV/cm\nt,Ex,Ey", (TIMES / 1e3, ZERO, 1e5 * E), {}),
        ("# Units: ps, MV/cm\n# 800 nm\nt Ex Ey", (TIMES / 1e3, ZERO, 100 * E), {"between": " "}),
        ("# atomic units\nt,Ey", (TIMES / ATOMIC_TIME, E / ATOMIC_FIELD), {}),
        ("# t in fs, E in a.u.\nt,Ey", (TIMES, E / ATOMIC_FIELD), {}),
        ("# field in kilovolts per centimetre\nt,Ey", (TIMES, 1e5 * E), {}),
        ("t,Ey/(kV/cm)", (TIMES, 1e5 * E), {}),
        ("t_fs,Ey_kV_cm", (TIMES, 1e5 * E), {}),
        ("t,E_y (kV cm^-1)", (TIMES, 1e5 * E), {}),
        ("# all in SI\nt,Ey", (TIMES * 1e-15, E * 1e10), {}),
        ("# a 30 fs pulse, field [V/nm]\nt,Ey", (TIMES, 10 * E), {}),
        ("# time in picoseconds", (TIMES / 1e3, ZERO, A), {}),
        ("# field in V/m\nt,Ey (V/nm)", (TIMES, 10 * E), {}),
        ("t,Ex (kV/cm),Ey", (TIMES, ZERO, 1e5 * E), {}),
        ("t,Ey(t) [kV/cm]", (TIMES, 1e5 * E), {}),
        ("t,Ax,Ay,status", (TIMES, ZERO, A), {"end": ",ok"}),
        ("t,Ax,Ay,remark", (TIMES, ZERO, A), {"end": ',"lamp on, shot #3"'}),
        ("t;Ax;Ay;;remark", (TIMES, ZERO, A), {"between": ";", "point": ",", "end": ";;lamp on"}),
        ("t Ax Ay status", (TIMES, ZERO, A), {"between": " ", "end": " ok"}),
        ("t,Ax,Ay", (TIMES, ZERO, A), {"end": "  # one, two"}),
    ],
)
def test_every_form_gives_the_same_light(heading, columns, options):
    beam = read_waveform(table(heading, *columns, **options), 0, 0)
    np.testing.assert_allclose(beam.vector_potential(TIMES), np.outer(A, [0, 1, 0]), 0, 1e-8)


def test_a_column_that_is_left_out_is_named():
    with collecting() as notes:
        read_waveform(table("t,Ax,Ay,phase", TIMES, ZERO, A, E), 0, 0)
    assert any("phase are not used" in note.text for note in notes)


@pytest.mark.parametrize(
    "heading, columns, words",
    [
        ("t (fs),Ex (gauss),Ey", (TIMES, ZERO, E), "unit 'gauss'"),
        ("electric field against time", (TIMES, ZERO, E), "does not say clearly"),
        ("", (COUNT, TIMES, ZERO, A), "may count the rows"),
        ("#N/A,0,0", (TIMES, ZERO, A), "line 1"),
        ("t,Ax,Ay\nN/A,N/A,0", (TIMES, ZERO, A), "line 2"),
        ("O.0,0,0", (TIMES + 1, ZERO, A), "line 1"),
        ("0;;0;0", (TIMES + 1, ZERO, A), "line 1"),
        ("t,Ax,Ax", (TIMES, ZERO, A), "twice"),
        ("t,Ay", (TIMES, A, ZERO), "does not say clearly"),
        ("# field in kV/cm", (TIMES, ZERO, E), "does not say clearly"),
        ("# field in arb. units\nt,Ex,Ey", (TIMES, ZERO, E), "unit 'arb.'"),
        ("# time in optical cycles\nt,Ex,Ey", (TIMES, ZERO, E), "cycles"),
        ("# field in statvolts\nt,Ex,Ey", (TIMES, ZERO, E), "unit 'statvolts'"),
        ("Time (ps),E (kV/cm)", (TIMES, E), "along x, y or z"),
        ("# time in us\nt,Ex,Ey", (TIMES, ZERO, E), "unit 'us'"),
        ("# field in 1e5 V/m\nt,Ex,Ey", (TIMES, ZERO, E), "unit '1e5 V/m'"),
        ("# peak 50 kV/cm\nt,Ex,Ey", (TIMES, ZERO, E), "V/A or kV/cm"),
        ("t,Ex (mV/cm),Ey", (TIMES, ZERO, E), "unit 'mV/cm'"),
        ("t,Ax,Ay\n-1,,0", (TIMES, ZERO, A), "line 2"),
    ],
)
def test_what_is_not_clear_is_refused(heading, columns, words):
    with pytest.raises(neq.InputError, match=words):
        read_waveform(table(heading, *columns), 0, 0)


@pytest.mark.parametrize("times", [np.arange(8.0), np.array([0, 1, 2, 2.01, 2.02, 3, 5, 9])])
def test_no_field_is_invented_beside_a_step(times):
    beam = read_waveform(table("", times, 0 * times, 1.0 * (np.arange(8) > 2)), 0, 0)
    values = beam.vector_potential(np.linspace(0, times[-1], 2000))[:, 1]
    assert np.all(np.diff(values) >= -1e-12) and values[-1] == pytest.approx(1)


@pytest.mark.parametrize(
    "text",
    [
        "3 0.3\n1 0.1\n2 -0.2\n",
        ",energy\n0,0.1\n1,-0.2\n2,0.3\n",
        "# V (meV)\n100\n-200\n300\n",
        "1;0,1\n2;-0,2\n3;0,3\n",
        "energy (meV),id\n300,3\n100,1\n-200,2\n",
        "Atom_ID\tx\tE_meV\n3\t0.5\t300\n1\t0.1\t100\n2\t0.2\t-200\n",
        ",site,onsite energy (eV)\n0,3,0.3\n1,1,0.1\n2,2,-0.2\n",
        "label,energy,remark\nsite A,0.1,\nsite B,-0.2,ok\nsite C,0.3,\n",
        "element,energy\nC,0.1\nN,-0.2\nC,0.3\n",
        "atom energy\nC1 0.1\nN2 -0.2\nC3 0.3\n",
        "# energies meV\n1 100\n2 -200\n3 300\n",
        "# energies in meV\nid,V\n1,100\n2,-200\n3,300\n",
        "id,energy\n,(meV)\n1,100\n2,-200\n3,300\n",
        "# disorder (seed 3), W = 0.5 eV\n0.1\n-0.2\n0.3\n",
    ],
)
def test_every_form_gives_the_same_on_site_energies(text):
    Path("v.txt").write_text(text)
    np.testing.assert_allclose(read_onsite(Path("v.txt")), [0.1, -0.2, 0.3])


@pytest.mark.parametrize("heading", ["energy ({})", "# on-site energies in {}", "# units: {}\nE"])
@pytest.mark.parametrize(
    "unit, size",
    [
        ("a.u.", 27.2114),
        ("Hartrees", 27.2114),
        ("Ryd", 13.6057),
        ("mRy", 0.0136057),
        ("kJ/mol", 0.0103643),
        ("kcal/mol", 0.0433641),
        ("cm^-1", 1.23984e-4),
    ],
)
def test_energies_are_converted_from_their_stated_unit(heading, unit, size):
    Path("v.txt").write_text(heading.format(unit) + "\n1.0\n-2.0\n")
    np.testing.assert_allclose(read_onsite(Path("v.txt")), [size, -2 * size], 1e-5)


@pytest.mark.parametrize(
    "text, words",
    [
        ("id,energy (eV)\n1,\n2,\n", "no energies"),
        ("id,energy (eV)\n1,0.1\n2,\n", "line 3"),
        ("energy (K)\n0.1\n0.2\n", "unit 'K'"),
        ("energy (furlong)\n0.1\n0.2\n", "unit 'furlong'"),
        ("energy (t)\n0.1\n0.2\n", "unit 't'"),
        ("# energies in units of t\n0.1\n0.2\n", "units of t"),
        ("# W = 50 meV\n0.1\n0.2\n", "eV or meV"),
        ("id,energy,shift\n1,0.1,0\n2,0.2,0\n", "energy or shift"),
        ("energy,layer\n250,1\n40,2\n", "ids or energies"),
    ],
)
def test_unclear_energies_are_refused(text, words):
    Path("v.txt").write_text(text)
    with pytest.raises(neq.InputError, match=words):
        read_onsite(Path("v.txt"))


def test_an_assumed_unit_is_named_and_so_is_an_overruled_one():
    with collecting() as notes:
        read_waveform(table("# field in V/m\nt,Ey (V/nm)", TIMES, E), 0, 0)
    said = " ".join(note.text for note in notes)
    assert "fs is assumed" in said and "though a comment says V/m" in said

"""Tables of light and of on-site energies, as spreadsheets and scripts write them."""

from pathlib import Path

import numpy as np
import pytest

import parallel_neq as neq
from parallel_neq.model.readers.tables import read_onsite
from parallel_neq.model.readers.waveform import read_waveform
from parallel_neq.notes import collecting

TIMES = np.linspace(0, 4, 81)
A, E = 0.01 * (1 - np.cos(TIMES)), -0.01 * np.sin(TIMES)
ZERO, COUNT = 0 * TIMES, np.arange(81)


def table(heading, *columns, between=",", point=".", end=""):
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
        ("t (a.u.),Ey (a.u.)", (TIMES / 0.024188843, E / 51.422067), {}),
        ("time_fs,Ey_V_per_angstrom", (TIMES, E), {}),
        ("t,Ax,Ay\nfs,V fs/nm,V fs/nm", (TIMES, ZERO, 10 * A), {}),
        ("\tt\tAx\tAy", (COUNT, TIMES, ZERO, A), {"between": "\t"}),
        ("Ay,Ax,t,", (A, ZERO, TIMES, COUNT), {}),
        (",t,Ay,Ax", (COUNT, TIMES, A), {"end": ","}),
        ("t,Ey,Ay", (TIMES - 2, E, A), {}),
    ],
)
def test_every_form_gives_the_same_light(heading, columns, options):
    beam = read_waveform(table(heading, *columns, **options), 0, 0)
    np.testing.assert_allclose(beam.vector_potential(TIMES), np.outer(A, [0, 1, 0]), 0, 1e-8)


def test_a_column_that_is_left_out_is_named():
    with collecting() as notes:
        read_waveform(table("t,Ax,Ay,phase", TIMES, ZERO, A, E), 0, 0)
    assert "phase" in notes[0].text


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
    ],
)
def test_on_site_energies(text):
    Path("v.txt").write_text(text)
    np.testing.assert_allclose(read_onsite(Path("v.txt")), [0.1, -0.2, 0.3])

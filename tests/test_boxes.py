"""A file's box, elements and timestamps are checked against the rest of the file."""

from pathlib import Path

import ase.build
import ase.io
import numpy as np
import pytest

import parallel_neq as neq
from parallel_neq.model.trajectory import AtomPaths

from . import dense
from .support import problem_of

CARBON = 12.011


def frame(positions, low, high, flags="pp pp pp", head="ITEM: TIMESTEP\n0", **columns):
    """One frame of a LAMMPS dump. `columns` come before x y z."""
    columns = {"id": range(1, len(positions) + 1), "type": [1] * len(positions)} | columns
    rows = zip(*columns.values(), *np.transpose(positions), strict=True)
    return "\n".join(
        [
            f"{head}\nITEM: NUMBER OF ATOMS\n{len(positions)}\nITEM: BOX BOUNDS {flags}",
            *(f"{a} {b}" for a, b in zip(low, high, strict=True)),
            f"ITEM: ATOMS {' '.join(columns)} x y z",
            *(" ".join(map(str, row)) for row in rows),
            "",
        ]
    )


def read(text, name="s.dump", sample=(), **sections):
    """Write `text`, if any, to a structure file. Return its sample, and its notes as one text."""
    if text:
        Path(name).write_text(text)
    problem = problem_of({"sample": {"structure": name, **dict(sample)}, **sections})
    return problem.sample, " ".join(note.text for note in problem.notes)


def sheet(cells=(4, 3)):
    """Graphene's positions and box sides. By default it has 48 atoms, and 72 bonds if periodic."""
    positions, box = dense.graphene_atoms(cells)
    return positions, np.diag(box)


@pytest.mark.parametrize("flags", ["pp pp pp", "pp pp ss", ""])
@pytest.mark.parametrize("seed", range(3))
def test_a_rippled_sheet_keeps_its_bonds_in_a_tight_box(flags, seed):
    positions, sides = sheet()
    height, phase = np.random.default_rng(seed).uniform(0.2, 0.8, 2)
    positions[:, 2] = height * np.sin(2 * np.pi * (positions[:, 0] / sides[0] + phase))
    low, high = positions[:, 2].min() - 1e-4, positions[:, 2].max() + 1e-4
    sample, _ = read(frame(positions, [0, 0, low], [*sides[:2], high], flags))
    assert sample.counts == (48, 72)
    assert np.ptp(sample.grid.cell.positions[:, 2] - positions[:, 2]) < 1e-9


def test_a_bilayer_keeps_its_spacing_in_a_tight_box():
    layer, sides = sheet()
    layer[:, 2] = np.random.default_rng(1).uniform(0, 0.1, len(layer))
    positions = np.vstack([layer, layer + np.array([0, 1.42, 3.35])])
    sample, _ = read(frame(positions, [0, 0, 0], [*sides[:2], positions[:, 2].max()]))
    assert sample.counts == (96, 144)
    assert np.ptp(sample.grid.cell.positions[:, 2]) == pytest.approx(3.45, abs=0.02)


@pytest.mark.parametrize("height", [3.35, 20])
def test_a_layer_that_the_box_has_wrapped_is_joined(height):
    positions, sides = sheet()
    positions[:, 2] = np.random.default_rng(1).uniform(-0.1, 0.1, len(positions)) % height
    sample, _ = read(frame(positions, [0, 0, 0], [*sides[:2], height]))
    assert sample.counts == (48, 72)


@pytest.mark.parametrize("edge", ["zigzag", "armchair"])
def test_the_edges_of_a_ribbon_are_not_bonded_across_a_tight_box(edge):
    ribbon = ase.build.graphene_nanoribbon(3, 4, edge, vacuum=8)
    ribbon.set_cell(ribbon.cell[[2, 0, 1]])
    ribbon.pbc = True, False, False
    ase.io.write("right.xyz", ribbon, parallel=False)
    ribbon.center(vacuum=0.1, axis=1)
    ribbon.pbc = True
    ase.io.write("tight.xyz", ribbon, parallel=False)
    sample, notes = read(None, "tight.xyz")
    assert sample.counts == read(None, "right.xyz")[0].counts and "taken as open" in notes
    with pytest.raises(neq.InputError, match="cannot be repeated"):
        read(None, "tight.xyz", {"cells": [1, 2]})
    assert "as sample.boundary asks" in read(None, "tight.xyz", {"boundary": "periodic"})[1]


@pytest.mark.parametrize(
    "columns, sites, words",
    [
        ({"element": "CCC", "mass": [CARBON, CARBON, 1.008]}, 2, "by its mass"),
        ({"typelabel": ["CA", "CA", "HA"], "mass": [CARBON, CARBON, 1.008]}, 2, "by its mass"),
        ({"element": "CCH", "mass": [CARBON, CARBON, 4.0]}, 2, "by its name"),
        ({"element": "CCH", "mass": [1, 1, 1]}, 2, "Dropped 1"),
        ({"element": "CCC"}, 3, "as LAMMPS does by default"),
        ({}, 3, "carbon is assumed"),
    ],
)
def test_all_clues_to_an_element_are_weighed(columns, sites, words):
    positions = [[5, 5, 5], [6.4, 5, 5], [3.9, 5, 5]]
    text = frame(positions, [0] * 3, [20] * 3, "ff ff ff", type=[1, 1, 2], **columns)
    sample, notes = read(text)
    assert sample.counts[0] == sites and words in notes


def cubic_positions(time):
    """Two atoms whose coordinates are cubics of the time in fs, so interpolation is exact."""
    return np.array([[5, 5, 5], [6.4, 5, 5]]) + np.outer([1, -1], [1e-2, 1e-3, 1e-4]) * (
        time ** np.arange(1, 4)
    )


def dump_of(times, head):
    """A dump of `cubic_positions` at `times`. head(t) gives the items that start each frame."""
    return "".join(frame(cubic_positions(t), [0] * 3, [20] * 3, "ff ff ff", head(t)) for t in times)


MOVING = {"hopping": {"law": "exponential"}, "motion": {"frame_interval_fs": 0.5}}
UNEVEN = np.array([0, 0.5, 1, 2, 2.25, 3, 4.5, 5])


@pytest.mark.parametrize(
    "head",
    [
        lambda t: f"ITEM: UNITS\nmetal\nITEM: TIME\n{t / 1e3}\nITEM: TIMESTEP\n{round(100 * t)}",
        lambda t: f"ITEM: TIME\n{t + 40}\nITEM: TIMESTEP\n{round(100 * t)}",
    ],
)
def test_uneven_frames_keep_their_own_times(head):
    sample, notes = read(dump_of(UNEVEN, head), **MOVING)
    paths = AtomPaths(sample.grid.cell.trajectory, np.arange(2), lambda block: block())
    for time in np.linspace(0, 5, 23):
        np.testing.assert_allclose(
            paths.at(time), cubic_positions(time) - cubic_positions(0), 0, 1e-9
        )
    assert "uneven" in notes


def test_uneven_steps_without_times_are_refused():
    with pytest.raises(neq.InputError, match="uneven: TIMESTEP"):
        read(dump_of(UNEVEN, lambda t: f"ITEM: TIMESTEP\n{round(100 * t)}"), **MOVING)
    rows = (f"2\nAtoms. Timestep: {step}\nC 0 0 0\nC 1.4 0 0\n" for step in (0, 10, 30))
    with pytest.raises(neq.InputError, match="uneven: TIMESTEP"):
        read("".join(rows), "s.xyz", **MOVING)


def test_the_frame_that_a_continued_run_repeats_is_used_once():
    text = dump_of([0, 0.5, 1, 1, 1.5], lambda t: f"ITEM: TIMESTEP\n{round(100 * t)}")
    sample, notes = read(text, **MOVING)
    assert sample.grid.cell.trajectory.duration == 1.5 and "repeats a frame" in notes


def test_a_box_that_moves_does_not_move_its_atoms():
    frames = (
        frame(
            cubic_positions(0), [0, 0, 4 - n % 2], [20, 20, 6], "ff ff ss", f"ITEM: TIMESTEP\n{n}"
        )
        for n in range(6)
    )
    trajectory = read("".join(frames), **MOVING)[0].grid.cell.trajectory
    assert np.abs(trajectory.read(0, 6)).max() < 1e-12

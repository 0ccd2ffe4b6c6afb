"""POSCAR, CONTCAR and XDATCAR files.

The lines are checked here, so that an error can name its line. ASE then applies the scale and
converts the coordinates.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...model.atoms import Timestamp
from ...notes import FIRST_RELEASE, note
from .elements import element_named
from .frames import Frame, Kind, LazyFrame, check_whole, pick_frame, through_ase
from .text import Lines

_CONFIGURATION = re.compile(r"configuration\s*=\s*(\d*)", re.IGNORECASE)


class _Header(NamedTuple):
    """The lines of a POSCAR above the coordinates."""

    rows: list[list[float]]  # the scale, and the cell vectors
    types: list[str]  # one for each atom


def read_poscar(path: Path, index: int) -> Frame:
    """Frame `index` of a POSCAR, CONTCAR or XDATCAR."""
    frames = list(poscar_frames(path))
    if len(frames) > 1 and index == -1:
        note(f"{path} is an XDATCAR, whose frames are all read.", corrects=FIRST_RELEASE)
    return pick_frame(frames, index, path)()


def _parsed(path: Path, header: _Header, mode: str, rows: list[list[float]]) -> Frame:
    """The frame with these coordinates. `mode` is the line that says Direct or Cartesian."""
    from ase.io.vasp import read_vasp

    text = ["C", *(" ".join(map(repr, row)) for row in header.rows), "C", str(len(rows)), mode]
    text += [" ".join(map(repr, row)) for row in rows]
    stream = io.StringIO("\n".join(text) + "\n")
    atoms = through_ase(str(path), lambda: read_vasp(stream), "Check the scale and the cell.")
    kinds = {name: Kind(name, element_named(name)) for name in set(header.types)}
    counted = _CONFIGURATION.search(mode)
    return replace(
        Frame.from_atoms(atoms, [kinds[name] for name in header.types]),
        stamp=Timestamp(step=float(counted[1]) if counted and counted[1] else None),
    )


def poscar_frames(path: Path) -> Iterator[LazyFrame]:
    """The frames of a file, in order. An XDATCAR repeats its header only if the cell changes."""
    lines = Lines(path, comments="!#")
    header = _header(lines, lines.title())
    while True:
        mode = lines.take("Direct or Cartesian")
        if mode[0] in "sS":  # Selective dynamics
            mode = lines.take("Direct or Cartesian")
        if not mode[0].isalpha():
            raise lines.error("expected Direct or Cartesian.")
        lines.require(len(header.types), f"{len(header.types):,} atoms in all")
        rows = [lines.numbers(3, "three coordinates", more=True) for _ in header.types]
        yield partial(_parsed, path, header, mode, rows)
        if not lines or not _CONFIGURATION.search(mode):
            return  # what follows the atoms of a POSCAR is their velocities
        if not _CONFIGURATION.search(lines.peek()):
            titled = not re.fullmatch(r"[\d.eE+]+", lines.peek())
            header = _header(lines, lines.take("a title") if titled else "")


def _header(lines: Lines, title: str) -> _Header:
    """Read the scale, the cell vectors and the species.

    VASP 4 has no line of species. Unless its `title` lists them, the types are 1, 2 and so on.
    """
    from ase.data import chemical_symbols

    scale = lines.take("the scale").split()
    three = len(scale) >= 3 and not any(word[0].isalpha() for word in scale[:3])
    rows = [lines.parse(scale, 3 if three else 1, "the scale")]
    rows += [lines.numbers(3, "a cell vector", more=True) for _ in range(3)]
    names = lines.take("species").split() if lines.peek()[:1].isalpha() else []
    words = [w for w in lines.take("the numbers of atoms").split() if not w[0].isalpha()]
    what = "a number of atoms for each species"
    counts = lines.integers(words, len(names or words) or 1, what, least=0)
    if not sum(counts):
        raise lines.error(f"expected {what}, but all are zero.")
    in_title = title.split()
    if not names and len(in_title) == len(counts) and set(in_title) <= set(chemical_symbols):
        names = in_title
    check_whole(sum(counts), str(lines.path), "this format")
    names = names or [str(n + 1) for n in range(len(counts))]
    return _Header(rows, np.repeat(names, counts).tolist())

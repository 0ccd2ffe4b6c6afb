"""POSCAR and CONTCAR files. ASE interprets them, once a check has named any faulty line."""

import io
from dataclasses import replace
from pathlib import Path

import numpy as np

from .frames import Frame, check_size, element_named, through_ase
from .text import Lines


def read_poscar(path: Path) -> Frame:
    """VASP 4 has no line of species. Unless its title lists them, the types are 1, 2 and so on."""
    from ase.data import chemical_symbols
    from ase.io.vasp import read_vasp

    lines = Lines(path, comments="!#")
    title = lines.title().split()
    scale = lines.take("the scale").split()
    three = len(scale) >= 3 and not any(word[0].isalpha() for word in scale[:3])
    head = [lines.parse(scale, 3 if three else 1, "the scale")]
    head += [lines.numbers(3, "a cell vector", more=True) for _ in range(3)]
    names = lines.take("species").split() if lines.peek()[:1].isalpha() else []
    words = [w for w in lines.take("the numbers of atoms").split() if not w[0].isalpha()]
    what = "a number of atoms for each species"
    counts = lines.whole(lines.parse(words, len(names or words) or 1, what), what, least=1)
    if not names and len(title) == len(counts) and set(title) <= set(chemical_symbols):
        names = title
    check_size(sum(counts), str(path))
    mode = lines.take("Direct or Cartesian")
    if mode[0] in "sS":
        mode = lines.take("Direct or Cartesian")
    if not mode[0].isalpha():
        raise lines.error("expected Direct or Cartesian.")
    lines.require(sum(counts), f"{sum(counts):,} atoms in all")
    rows = [lines.numbers(3, "three coordinates", more=True) for _ in range(sum(counts))]
    text = ["C", *(" ".join(map(repr, row)) for row in head), "C", str(len(rows)), mode]
    text += [" ".join(map(repr, row)) for row in rows]
    atoms = through_ase(str(path), lambda: read_vasp(io.StringIO("\n".join(text) + "\n")))
    types = np.repeat(names or [str(n + 1) for n in range(len(counts))], counts).tolist()
    return replace(Frame.from_atoms(atoms), types=types, elements=list(map(element_named, types)))

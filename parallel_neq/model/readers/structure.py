"""Structure files: find the format, read one frame, and choose the atoms that are sites."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..atoms import Structure
from .cif import read_cif
from .frames import Frame
from .lammps_data import read_data
from .lammps_dump import read_dump
from .poscar import read_poscar
from .text import open_text
from .xyz import read_xyz

log = logging.getLogger(__name__)
_FARTHEST = 1e8  # angstrom


@dataclass(frozen=True)
class Selection:
    """Which elements are sites, which are left out, and what element a numbered type is."""

    elements: Sequence[str]
    dropped: Sequence[str]
    types: Mapping[str, str]


def _detect(path: Path) -> str:
    """By content where that is distinctive, since names of such files vary freely."""
    with open_text(path) as stream:
        head = stream.read(2**16).lower()
    words = set(re.split(r"[._\-]", path.name.lower()))
    if re.match(r"\s*item:", head):
        return "lammps-dump"
    if re.search(r"^\s*\d+\s+atoms\b", head, re.MULTILINE) and re.search(r"\b(xlo|avec)\b", head):
        return "lammps-data"
    if "cif" in words or re.search(r"^\s*_cell_length_a", head, re.MULTILINE):
        return "cif"
    if words & {"poscar", "contcar", "vasp"} and not words & {"xyz", "extxyz"}:
        return "poscar"
    if words & {"xyz", "extxyz"}:
        return "xyz"
    if re.search(r"^\s*(direct|cartesian)", head, re.MULTILINE):
        return "poscar"
    if words & {"data", "lmp"}:
        return "lammps-data"
    if re.match(r"\s*\d+\s*\n", head):
        return "xyz"
    raise InputError(f"{path}: its format is not clear. Name it with sample.format.")


def read_structure(
    path: Path, selection: Selection, frame: int, form: str | None, atom_style: str | None
) -> Structure:
    form = form or _detect(path)
    if form == "lammps-dump":
        found = read_dump(path, frame)
    elif form == "xyz":
        found = read_xyz(path, frame)
    elif form == "cif":
        found = read_cif(path, frame)
    elif frame not in (0, -1):
        raise InputError(f"sample.frame = {frame}, but {path} has one frame. Leave it out.")
    else:
        found = read_poscar(path) if form == "poscar" else read_data(path, atom_style)
    return _select(str(path), found, selection)


def structure_from_atoms(atoms: Any, selection: Selection) -> Structure:
    return _select("model", Frame.from_atoms(atoms), selection)


def _select(name: str, frame: Frame, selection: Selection) -> Structure:
    def proper(symbols: Sequence[str]) -> list[str]:
        return [symbol.strip().capitalize() for symbol in symbols]

    if not (np.abs(np.vstack([frame.positions, frame.vectors])) < _FARTHEST).all():
        raise InputError(f"{name}: a coordinate is not finite, or beyond {_FARTHEST:g} angstrom.")
    if unknown := set(selection.types) - set(frame.types):
        present = ", ".join(sorted(set(frame.types)))
        log.warning("sample.types names %s, but %s has only %s.", min(unknown), name, present)
    pairs = zip(frame.types, frame.elements, strict=True)
    elements = np.array(proper([selection.types.get(kind, known or "C") for kind, known in pairs]))
    kept = np.isin(elements, proper(selection.elements))
    foreign = ~kept & ~np.isin(elements, proper(selection.dropped))
    if foreign.any():
        first = np.argmax(foreign)
        raise InputError(
            f"{name}: atom {frame.labels[first]} is {elements[first]}. List it in sample.elements "
            "to make it a site, or in sample.drop_elements to leave it out."
        )
    if not kept.any():
        raise InputError(f"{name} has no atoms of sample.elements. Check it and sample.types.")
    for element, count in zip(*np.unique(elements[~kept], return_counts=True), strict=True):
        word = "hydrogen" if element == "H" else element
        log.warning("Dropped %d %s atoms of %s.", count, word, name)
    unnamed = {kind for kind, known in zip(frame.types, frame.elements, strict=True) if not known}
    if len(unnamed - set(selection.types)) > 1:
        log.warning("%s names no elements: all types are carbon, unless sample.types says.", name)
    repeats = tuple(bool(r) for r in np.logical_and(frame.repeats, frame.vectors.any(axis=1)))
    return Structure(name, frame.positions[kept], frame.vectors, repeats, frame.labels[kept], kept)

"""Structure files: find the format, read its frames, and choose the atoms that are sites."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.atoms import Structure
from ...model.orbitals import Orbitals, symbol
from ...notes import FIRST_RELEASE, note
from .cif import read_cif
from .elements import HEAVY_HYDROGEN
from .frames import Frame, pick_frame
from .lammps_data import read_data
from .lammps_dump import dump_frames
from .poscar import poscar_frames, read_poscar
from .text import open_text
from .xyz import xyz_frames

_NAMES = {
    "xyz": {"xyz", "extxyz"},
    "poscar": {"poscar", "contcar", "xdatcar", "vasp"},
    "cif": {"cif"},
    "lammps-data": {"data", "lmp"},
}
_TRAJECTORY_READERS = {"lammps-dump": dump_frames, "xyz": xyz_frames, "poscar": poscar_frames}
_FARTHEST = 1e8  # angstrom


@dataclass(frozen=True)
class Selection:
    """Which elements are sites, which are left out, and what element a numbered type is."""

    elements: Sequence[str]
    dropped: Sequence[str]
    types: Mapping[str, str]


def _detect_format(path: Path) -> str:
    """A file's format: by its content where that is distinctive, since names vary freely."""
    with open_text(path) as stream:
        head = stream.read(2**16).lower()
    words = set(re.split(r"[._\-]", path.name.lower()))
    if re.match(r"\s*item:", head):
        return "lammps-dump"
    if re.search(r"^\s*\d+\s+atoms\b", head, re.MULTILINE) and re.search(r"\b(xlo|avec)\b", head):
        return "lammps-data"
    if re.search(r"^\s*(_cell_length_a|_atom_site_)", head, re.MULTILINE):
        return "cif"
    if re.match(r"\s*\d+\s*\n", head) and words & {"xyz", "extxyz"}:
        return "xyz"
    after_two_lines = "".join(head.split("\n", 2)[2:])
    if re.search(r"^\s*(direct|cartesian)", after_two_lines, re.MULTILINE):
        return "poscar"
    for form, names in _NAMES.items():
        if words & names:
            return form
    if re.match(r"\s*\d+\s*\n", head):
        return "xyz"
    raise InputError(f"{path}: its format is not clear. Name it with sample.format.")


def read_structure(
    path: Path, selection: Selection, frame: int, form: str | None, atom_style: str | None
) -> Structure:
    """The sites in one frame of a file. With no `form`, its format is detected."""
    form = form or _detect_format(path)
    if form == "cif":
        found = read_cif(path, frame)
    elif form == "poscar":
        found = read_poscar(path, frame)
    elif form in _TRAJECTORY_READERS:
        found = pick_frame(_TRAJECTORY_READERS[form](path), frame, path)()
    elif frame not in (0, -1):
        raise InputError(f"sample.frame = {frame}, but {path} has one frame. Leave it out.")
    else:
        found = read_data(path, atom_style)
    return _select_sites(str(path), found, selection)


def read_structures(path: Path, selection: Selection, form: str | None) -> Iterator[Structure]:
    """The sites in every frame of a trajectory, one frame at a time."""
    if (form := form or _detect_format(path)) not in _TRAJECTORY_READERS:
        raise InputError(
            f"motion needs a trajectory, but {path} is a {form} file. Give a LAMMPS dump, an XYZ "
            "file or an XDATCAR."
        )
    return (_select_sites(str(path), read(), selection) for read in _TRAJECTORY_READERS[form](path))


def structure_from_atoms(atoms: Any, selection: Selection) -> Structure:
    """The sites among an `ase.Atoms`."""
    return _select_sites("model", Frame.from_atoms(atoms), selection)


def _select_sites(name: str, frame: Frame, selection: Selection) -> Structure:
    """Keep the atoms of the selected elements. An element that is not listed at all is refused."""
    if not (np.abs(np.vstack([frame.positions, frame.vectors])) < _FARTHEST).all():
        raise InputError(f"{name}: a coordinate is not finite, or beyond {_FARTHEST:g} angstrom.")
    if unknown := set(selection.types) - set(frame.types):
        present = ", ".join(sorted(set(frame.types)))
        note(f"sample.types names {min(unknown)}, but {name} has only {present}.")
    wanted, dropped = ([*map(symbol, names)] for names in (selection.elements, selection.dropped))
    pairs = zip(frame.types, frame.elements, strict=True)
    elements = np.array([symbol(selection.types.get(kind, known or "C")) for kind, known in pairs])
    if (heavy := elements == HEAVY_HYDROGEN).any() and HEAVY_HYDROGEN not in wanted + dropped:
        note(
            f"{name} has {heavy.sum():,} atoms of heavy hydrogen, taken as H.",
            corrects=FIRST_RELEASE,
        )
        elements[heavy] = "H"
    kept = np.isin(elements, wanted)
    foreign = ~kept & ~np.isin(elements, dropped)
    if foreign.any():
        first = int(np.argmax(foreign))
        element = elements[first].replace("Of mass", "of mass")
        remedy = (
            "List it in sample.elements to make it a site, or in sample.drop_elements to leave "
            "it out."
        )
        if element != elements[first]:
            remedy = f"Name the element of type {frame.types[first]} in sample.types."
        elif frame.types[first] != element:
            remedy += f" If type {frame.types[first]} is another element, say so in sample.types."
        raise InputError(f"{name}: atom {frame.labels[first]} is {element}. {remedy}")
    if not kept.any():
        raise InputError(
            f"{name} has no atoms of sample.elements. Check that key, and sample.types."
        )
    for element, count in zip(*np.unique(elements[~kept], return_counts=True), strict=True):
        word = "hydrogen" if element == "H" else element
        note(f"Dropped {count} {word} atoms of {name}.")
    unnamed = {kind for kind, known in zip(frame.types, frame.elements, strict=True) if not known}
    if assumed := sorted(unnamed - set(selection.types)):
        note(
            f"{name} names no element for type {', '.join(assumed)}, so carbon is assumed. If "
            "that is wrong, name the element in sample.types."
        )
    for kind, remark in frame.remarks.items():
        if kind not in selection.types:
            note(
                f"{name}: {remark.text} If that is wrong, name the element in sample.types.",
                remark.corrects,
            )
    repeats = tuple(bool(r) for r in np.logical_and(frame.repeats, frame.vectors.any(axis=1)))
    return Structure(
        frame.positions[kept],
        frame.vectors,
        repeats,
        frame.labels[kept],
        name,
        Orbitals().with_elements(elements[kept]),
        kept,
        images=None if frame.images is None else frame.images[kept],
        unwrapped=frame.unwrapped,
        origin=frame.origin,
        stamp=frame.stamp,
        states_boundary=frame.states_boundary,
    )

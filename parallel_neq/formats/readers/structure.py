"""Structure files: find the format, read its frames, and choose the atoms that are sites."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.atoms import Structure
from ...model.orbitals import symbol
from ...model.ranks import ALONE, Ranks, collective
from ...model.split_table import SplitColumn, SplitTable, split_table, table_of
from ...notes import FIRST_RELEASE, note
from .cif import read_cif
from .elements import HEAVY_HYDROGEN
from .frames import Frame, LazyFrame, pick_frame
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
_TRAJECTORY_READERS: dict[str, Callable[[Path, Ranks], Iterator[LazyFrame]]] = {
    "lammps-dump": dump_frames,
    "xyz": xyz_frames,
    "poscar": lambda path, _: poscar_frames(path),
}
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
    if re.match(r"\s*\d+\s*\n", head) and words & _NAMES["xyz"]:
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
    path: Path,
    selection: Selection,
    frame: int,
    form: str | None,
    atom_style: str | None,
    ranks: Ranks = ALONE,
) -> Structure:
    """The sites in one frame of a file, shared by the `ranks`. With no `form`, it is detected."""
    form = form or _detect_format(path)
    if form in ("cif", "poscar"):
        found = (read_cif if form == "cif" else read_poscar)(path, frame)
        found = replace(found, atoms=split_table(ranks, found.atoms[0]).parts)
    elif form in _TRAJECTORY_READERS:
        found = pick_frame(_TRAJECTORY_READERS[form](path, ranks), frame, path)()
    elif frame not in (0, -1):
        raise InputError(f"sample.frame = {frame}, but {path} has one frame. Leave it out.")
    else:
        found = read_data(path, atom_style, ranks)
    return _select_sites(found, str(path), selection)


def read_structures(path: Path, selection: Selection, form: str | None) -> Iterator[Structure]:
    """The sites in every frame of a trajectory, one frame at a time and on this rank alone."""
    if (form := form or _detect_format(path)) not in _TRAJECTORY_READERS:
        raise InputError(
            f"motion needs a trajectory, but {path} is a {form} file. Give a LAMMPS dump, an XYZ "
            "file or an XDATCAR."
        )
    frames = _TRAJECTORY_READERS[form](path, ALONE)
    return (_select_sites(read(), str(path), selection) for read in frames)


def structure_from_atoms(atoms: Any, selection: Selection) -> Structure:
    """The sites among an `ase.Atoms`."""
    return _select_sites(Frame.from_atoms(atoms), "model", selection)


@collective
def _select_sites(frame: Frame, name: str, selection: Selection) -> Structure:
    """Keep the atoms of the selected elements. An element that is not listed at all is refused."""

    def census(atoms: np.ndarray) -> np.ndarray:
        if not (np.abs(np.vstack([atoms["position"], frame.vectors])) < _FARTHEST).all():
            raise InputError(
                f"{name}: a coordinate is not finite, or beyond {_FARTHEST:g} angstrom."
            )
        return np.bincount(atoms["species"], minlength=len(frame.kinds))

    def sites(atoms: np.ndarray) -> np.ndarray:
        chosen = atoms.compress(kept[atoms["species"]])
        chosen["species"] = np.searchsorted(symbols, elements)[chosen["species"]]
        return chosen

    counts = np.sum(frame.atoms.collect(census), axis=0)
    elements, kept = _elements(frame, counts, name, selection)
    symbols = np.unique(elements[kept])
    is_site = frame.atoms.map(lambda atoms: table_of(kept=kept[atoms["species"]]))
    repeats = tuple(bool(r) for r in np.logical_and(frame.repeats, frame.vectors.any(axis=1)))
    return Structure(
        frame.vectors,
        repeats,
        SplitTable(frame.atoms.map(sites)),
        tuple(symbols.tolist()),
        name,
        SplitColumn(SplitTable(is_site), "kept"),
        unwrapped=frame.unwrapped,
        origin=frame.origin,
        stamp=frame.stamp,
        states_boundary=frame.states_boundary,
    )


def _elements(
    frame: Frame, counts: np.ndarray, name: str, selection: Selection
) -> tuple[np.ndarray, np.ndarray]:
    """The element of each kind of atom, and whether it is a site. `counts` are the kinds' atoms."""
    types = [kind.type for kind in frame.kinds]
    if unknown := set(selection.types) - set(types):
        present = ", ".join(sorted(set(types)))
        note(f"sample.types names {min(unknown)}, but {name} has only {present}.")
    wanted, dropped = ([*map(symbol, names)] for names in (selection.elements, selection.dropped))
    named = (selection.types.get(kind, known or "C") for kind, known in frame.kinds)
    elements = np.array([*map(symbol, named)], str)
    if (heavy := elements == HEAVY_HYDROGEN).any() and HEAVY_HYDROGEN not in wanted + dropped:
        note(
            f"{name} has {counts[heavy].sum():,} atoms of heavy hydrogen, taken as H.",
            corrects=FIRST_RELEASE,
        )
        elements[heavy] = "H"
    kept = np.isin(elements, wanted)
    foreign = ~kept & ~np.isin(elements, dropped)
    if foreign.any():
        firsts = frame.atoms.collect(lambda atoms: atoms[foreign[atoms["species"]]][:1].copy())
        label, first = np.concatenate(firsts)[["label", "species"]][0]
        element = elements[first].replace("Of mass", "of mass")
        remedy = (
            "List it in sample.elements to make it a site, or in sample.drop_elements to leave "
            "it out."
        )
        if element != elements[first]:
            remedy = f"Name the element of type {types[first]} in sample.types."
        elif types[first] != element:
            remedy += f" If type {types[first]} is another element, say so in sample.types."
        raise InputError(f"{name}: atom {label} is {element}. {remedy}")
    if not kept.any():
        raise InputError(
            f"{name} has no atoms of sample.elements. Check that key, and sample.types."
        )
    for element in np.unique(elements[~kept]):
        word = "hydrogen" if element == "H" else element
        note(f"Dropped {counts[elements == element].sum()} {word} atoms of {name}.")
    unnamed = {kind for kind, known in frame.kinds if not known}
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
    return elements, kept

"""Plain tables: on-site energies, and k-points."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...notes import FIRST_RELEASE, note
from ...units import HARTREE
from .columns import Column, read_table
from .text import Lines

_ENERGIES = {
    "eV": 1,
    "meV": 1e-3,
    "Ry": HARTREE / 2,
    "Ha": HARTREE,
    "Hartree": HARTREE,
    "au": HARTREE,
}


def read_onsite(path: Path) -> np.ndarray:
    """An energy a row, perhaps after an id that orders the rows."""
    table = read_table(path, "one energy in eV, perhaps after an id", single=True)
    *ids, energies = table.values.T
    if len(ids) > 1 or (ids and (np.any(ids[0] % 1) or len(np.unique(ids[0])) < len(energies))):
        raise InputError(f"{path}: expected an energy a row, perhaps after an id of its own.")
    # A lone word above one column may be any title.
    unit = table.columns[-1].unit if table.columns else ""
    stated = re.findall(r"(?i)\b(mev|ry|ha|hartree)\b", table.heading.replace("_", " "))
    factor = Column("energy", stated[-1] if stated else unit * bool(ids)).factor(_ENERGIES, path)
    if factor != 1:
        note(f"{path} is read in the unit of its heading, {factor:g} eV.", corrects=FIRST_RELEASE)
    return factor * (energies[np.argsort(ids[0])] if ids else energies)


def read_kpoints(path: Path) -> np.ndarray:
    """Wannier90's _band.kpt: a count, then coordinates in the reciprocal cell and a weight."""
    lines = Lines(path, comments="#!")
    count = lines.count("the number of k-points") if len(lines.peek().split()) < 3 else len(lines)
    lines.require(count, f"{count} k-points")
    kpoints = [lines.numbers(3, "three coordinates of k", more=True) for _ in range(count)]
    if lines:
        lines.take("nothing")
        raise lines.error(f"the first line announces only {count} k-points. Correct it.")
    return np.array(kpoints)

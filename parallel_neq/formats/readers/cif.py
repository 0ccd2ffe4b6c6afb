"""CIF files, through ASE."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .frames import Frame, pick, through_ase
from .text import read_text


def _exact_thirds(block: Any) -> dict[str, list[Any]]:
    """With three digits or fewer, the images of a site at 1/3 would not coincide."""

    def exact(value: Any) -> Any:
        for digits in (2, 3) if isinstance(value, float) else ():
            sixths = round(6 * value)
            if (
                sixths % 3
                and value == round(value, digits)
                and abs(value - sixths / 6) < 10**-digits
            ):
                return sixths / 6
        return value

    symmetric = any(re.search("space_group|symmetry_", tag) for tag in block)
    if (
        not symmetric
        or block.get("_cell_angle_gamma") != 120
        or block.get_spacegroup(True).nsymop == 1
    ):
        return {}
    tags = [tag for tag in ("_atom_site_fract_x", "_atom_site_fract_y") if tag in block]
    return {tag: [exact(v) for v in np.ravel(np.array(block[tag], object))] for tag in tags}


def read_cif(path: Path, index: int) -> Frame:
    from ase.io.cif import CIFBlock, parse_cif

    text = read_text(path)
    where = f"{path}, up to line {len(text.splitlines())}"

    def in_proper_case(block: Any) -> Any:
        names = [tag for tag in ("_atom_site_label", "_atom_site_type_symbol") if tag in block]
        symbols: Any = {
            tag: [str(word).capitalize() for word in np.ravel(block[tag])] for tag in names
        }
        return CIFBlock(block.name, dict(block) | symbols | _exact_thirds(block))

    def read() -> list[Any]:
        with warnings.catch_warnings():
            # ASE only warns of a short row in a loop, and drops its atom.
            warnings.filterwarnings("error", ".*(Wrong number|Badly formed|Incomplete).*")
            blocks = map(in_proper_case, parse_cif(io.BytesIO(text.encode("ascii", "replace"))))
            return [block.get_atoms() for block in blocks if block.has_structure()]

    frames = through_ase(where, read, "Look for a missing value, or a truncated loop.")
    if not frames:
        raise InputError(f"{where}: found no atom sites. It needs a loop of _atom_site_ tags.")
    atoms = pick(frames, index, path)
    shares = [n for site in atoms.info.get("occupancy", {}).values() for n in site.values()]
    if any(isinstance(share, float) and share < 0.99 for share in shares):
        raise InputError(f"{path} has partly occupied sites. Give one ordered structure.")
    if atoms.cell.rank < 3:
        raise InputError(f"{where}: the cell's lengths or angles are missing.")
    return Frame.from_atoms(atoms)

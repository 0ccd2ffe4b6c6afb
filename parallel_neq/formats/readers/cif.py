"""CIF files, through ASE."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .frames import Frame, pick_frame, through_ase
from .text import read_text


def _exact_thirds(block: Any) -> dict[str, list[Any]]:
    """The fractional x and y of a hexagonal cell's sites, with 0.33 or 0.333 made exactly 1/3.

    Otherwise the symmetry images of such a site would not coincide, and it would count several
    times. The result is empty for a cell that is not hexagonal, or has no symmetry.
    """

    def exact(value: Any) -> Any:
        if not isinstance(value, float) or not (sixths := round(6 * value)) % 3:
            return value
        fits = (value == round(value, n) and abs(value - sixths / 6) < 10**-n for n in (2, 3))
        return sixths / 6 if any(fits) else value

    has_symmetry = any(re.search("space_group|symmetry_", tag) for tag in block)
    is_hexagonal = has_symmetry and block.get("_cell_angle_gamma") == 120
    if not is_hexagonal or block.get_spacegroup(True).nsymop == 1:
        return {}
    tags = [tag for tag in ("_atom_site_fract_x", "_atom_site_fract_y") if tag in block]
    return {tag: [exact(v) for v in np.ravel(np.array(block[tag], object))] for tag in tags}


def read_cif(path: Path, index: int) -> Frame:
    """Structure number `index` of a CIF file, with its symmetry operations applied."""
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
    atoms = pick_frame(frames, index, path)
    shares = [n for site in atoms.info.get("occupancy", {}).values() for n in site.values()]
    if any(isinstance(share, float) and share < 0.99 for share in shares):
        raise InputError(f"{path} has partly occupied sites. Give one ordered structure.")
    if atoms.cell.rank < 3:
        raise InputError(
            f"{where}: the cell's lengths or angles are missing. Give the three _cell_length_ and "
            "the three _cell_angle_ tags."
        )
    return Frame.from_atoms(atoms)

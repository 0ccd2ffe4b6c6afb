"""CIF files, through ASE."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .frames import Frame, pick, through_ase
from .text import read_text


def read_cif(path: Path, index: int) -> Frame:
    from ase.io.cif import CIFBlock, parse_cif

    text = read_text(path)
    where = f"{path}, up to line {len(text.splitlines())}"

    def in_proper_case(block: Any) -> Any:
        names = [tag for tag in ("_atom_site_label", "_atom_site_type_symbol") if tag in block]
        symbols: Any = {
            tag: [str(word).capitalize() for word in np.ravel(block[tag])] for tag in names
        }
        return CIFBlock(block.name, dict(block) | symbols)

    def read() -> list[Any]:
        with warnings.catch_warnings():
            # ASE only warns of a short row in a loop, and drops its atom.
            warnings.filterwarnings("error", ".*(Wrong number|Badly formed|Incomplete).*")
            blocks = map(in_proper_case, parse_cif(io.BytesIO(text.encode("ascii", "replace"))))
            return [block.get_atoms() for block in blocks if block.has_structure()]

    frames = through_ase(where, read)
    if not frames:
        raise InputError(f"{where}: found no atom sites. Is the file truncated?")
    atoms = pick(frames, index, path)
    shares = [n for site in atoms.info.get("occupancy", {}).values() for n in site.values()]
    if any(isinstance(share, float) and share < 0.99 for share in shares):
        raise InputError(f"{path} has partly occupied sites. Give one ordered structure.")
    if atoms.cell.rank < 3:
        raise InputError(f"{where}: the cell's lengths or angles are missing.")
    return Frame.from_atoms(atoms)

"""XYZ, POSCAR and CIF files. ASE interprets them, once a check has named any faulty line."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .frames import Frame, check_size, element_named, pick
from .text import Lines, open_text, read_text


def _through_ase(where: str, read: Callable[[], Any]) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read()
    except Exception as error:  # ASE's parsers raise all kinds
        raise InputError(f"{where}: cannot be read ({error!r}). Is it truncated?") from None


def _xyz_frames(path: Path) -> Iterator[tuple[int, int, list[str]]]:
    """The number of its comment line, the number of atoms, and the lines of each frame."""
    with open_text(path) as stream:
        numbered = enumerate(stream, 1)
        for number, line in numbered:
            if not line.strip("\x1a \t\n"):
                continue
            count = Lines(path, line, first=number).count("the number of atoms")
            check_size(count, f"{path}, line {number}")
            lines, found = [text for _, text in islice(numbered, 1)], 0
            while found < count and (following := next(numbered, None)):
                lines.append(following[1])
                found += bool(following[1].strip())
            yield number + 1, count, lines


def read_xyz(path: Path, index: int) -> Frame:
    first, count, text = pick(_xyz_frames(path), index, path)
    comment, lines = "".join(text[:1]), Lines(path, "".join(text[1:]), first=first + 1)
    lines.require(count, f"{count:,} atoms in all")
    vectors, repeats, species, position = _xyz_header(comment, f"{path}, line {first}")
    types, positions = [], []
    for _ in range(count):
        words = lines.take("an atom").split()
        positions.append(lines.parse(words[position:], 3, "an element and three coordinates"))
        types.append("".join(words[species[1] : species[1] + 1]) if species else "1")
    by_type = {kind: element_named(kind) for kind in set(types)}
    # Bare numbers are atomic numbers if carbon's is among them, and LAMMPS types otherwise.
    if (species and species[0] == "z") or "6" in by_type:
        from ase.data import chemical_symbols

        by_type |= {str(z): symbol for z, symbol in enumerate(chemical_symbols) if z}
    elements = [by_type[kind] for kind in types]
    return Frame(np.array(positions), vectors, repeats, types, elements, np.arange(count) + 1)


def _xyz_header(comment: str, where: str) -> tuple[np.ndarray, Any, tuple[str, int] | None, int]:
    """Cell, periodicity, the name and column of the species, and the column of x."""
    from ase.io.extxyz import key_val_str_to_dict

    if not re.search(r"\b(lattice|properties)\s*=", comment, re.IGNORECASE):
        return np.zeros((3, 3)), [False] * 3, ("species", 0), 1

    def read() -> tuple[np.ndarray, Any, tuple[str, int] | None, int]:
        # Some programs write the keys in another case, which ASE would pass over.
        plain = re.sub(r"\s*=\s*", "=", comment.lower())
        keys = key_val_str_to_dict(re.sub(r"\blattice=", "Lattice=", plain))
        vectors = np.array(keys.get("Lattice", np.zeros((3, 3))), float).reshape(3, 3).T
        flags = re.search(r"\bpbc=[\"'\[{]?([a-z01, ]+)", plain)
        words = flags[1].replace(",", " ").split()[:3] if flags else ["t"] * 3
        repeats = (
            [word[0] in "t1" for word in words] if len(words) == 3 else [words[0][0] in "t1"] * 3
        )
        fields = str(keys.get("properties", "species:s:1:pos:r:3")).split(":")
        starts = np.cumsum([0, *map(int, fields[2::3])])[:-1].tolist()
        columns = dict(zip(fields[::3], starts, strict=True))
        named = [(name, columns[name]) for name in ("species", "z", "type") if name in columns]
        return vectors, repeats, named[0] if named else None, columns["pos"]

    return _through_ase(where, read)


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
    atoms = _through_ase(str(path), lambda: read_vasp(io.StringIO("\n".join(text) + "\n")))
    types = np.repeat(names or [str(n + 1) for n in range(len(counts))], counts).tolist()
    return replace(Frame.from_atoms(atoms), types=types, elements=list(map(element_named, types)))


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

    frames = _through_ase(where, read)
    if not frames:
        raise InputError(f"{where}: found no atom sites. Is the file truncated?")
    atoms = pick(frames, index, path)
    shares = [n for site in atoms.info.get("occupancy", {}).values() for n in site.values()]
    if any(isinstance(share, float) and share < 0.99 for share in shares):
        raise InputError(f"{path} has partly occupied sites. Give one ordered structure.")
    if atoms.cell.rank < 3:
        raise InputError(f"{where}: the cell's lengths or angles are missing.")
    return Frame.from_atoms(atoms)

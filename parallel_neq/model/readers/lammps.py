"""LAMMPS dump and data files, in angstrom.

ASE takes type numbers for atomic numbers, cannot guess an atom style, and names no line in its
errors, so these are read here.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .frames import Frame, check_size, element_named, pick
from .text import Lines, open_text

_COORDINATES = [("x", "y", "z"), ("xu", "yu", "zu"), ("xs", "ys", "zs"), ("xsu", "ysu", "zsu")]
# For each atom style, the columns of the type and of x.
_STYLES = {"atomic": (1, 2), "charge": (1, 3), "full": (2, 4)}
_STYLES |= dict.fromkeys(("molecular", "bond", "angle"), (2, 3))
_HEADER_KEYWORD = re.compile(
    r"([xyz])lo \1hi|xy xz yz|[abc]vec|abc origin|\w+ types|extra \w+ per atom|[a-z]+s"
)


def _sorted_frame(
    lines: Lines, atoms: list[tuple[int, str, str, list[float]]], vectors: np.ndarray, repeats: list
) -> Frame:
    """Atoms in the order of their ids, which a parallel run shuffles."""
    ids, types, elements, positions = zip(*sorted(atoms), strict=True)
    labels = np.array(ids)
    if len(repeated := labels[1:][np.diff(labels) == 0]):
        raise lines.error(f"atom id {repeated[0]} occurs twice above.")
    return Frame(np.array(positions), vectors, repeats, types, elements, labels)


def _dump_frames(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The first line number and the lines of each frame."""
    frame: list[str] = []
    first, has_atoms = 1, False
    with open_text(path) as stream:
        for number, line in enumerate(stream, 1):
            if line.lstrip()[:5].upper() == "ITEM:":
                if has_atoms:
                    yield first, frame
                    frame, first = [], number
                has_atoms = line.upper().split()[1:2] == ["ATOMS"]
            frame.append(line)
    if any(map(str.strip, frame)):
        yield first, frame


def read_dump(path: Path, index: int) -> Frame:
    first, text = pick(_dump_frames(path), index, path)
    lines = Lines(path, "".join(text), first=first)
    count, box = 0, None
    while True:
        words = lines.take("ITEM: ATOMS").lower().split()
        if words[:4] == ["item:", "number", "of", "atoms"]:
            count = lines.count("the number of atoms")
        elif words[:3] == ["item:", "box", "bounds"]:
            box = _dump_box(lines, words[3:])
        elif words[:2] == ["item:", "units"]:
            if lines.take("the units").lower() not in ("metal", "real"):
                raise lines.error("lengths must be in angstrom: dump with units metal or real.")
        elif words[:2] == ["item:", "atoms"]:
            break
    names = words[2:]
    axes = next((axes for axes in _COORDINATES if set(axes) <= set(names)), None)
    if not count or box is None or axes is None:
        raise lines.error("a frame needs NUMBER OF ATOMS, BOX BOUNDS, and the columns x y z.")
    check_size(count, str(path))
    lines.require(count, f"{count:,} atoms in all")
    columns = [names.index(axis) for axis in axes]
    atoms = []
    for number in range(1, count + 1):
        words = lines.take("an atom").split()
        if len(words) != len(names):
            raise lines.error(f"expected the {len(names)} columns {' '.join(names)}.")
        row = dict(zip(names, words, strict=True))
        if "id" in row:
            number = lines.whole(lines.parse([row["id"]], 1, "an atom id"), "an atom id")[0]
        kind = row.get("type") or row.get("typelabel") or row.get("element", "1")
        element = element_named(row.get("element") or row.get("typelabel") or kind)
        if not element and "mass" in row:
            element = _element_of_mass(lines.parse([row["mass"]], 1, "a mass")[0])
        position = lines.parse([words[column] for column in columns], 3, "three coordinates")
        atoms.append((number, kind, element, position))
    if lines:
        lines.take("nothing")
        raise lines.error(f"there are more atoms than the {count:,} that the frame announces.")
    vectors, origin, repeats = box
    frame = _sorted_frame(lines, atoms, vectors, repeats)
    scaled = axes[0].startswith("xs")
    frame.positions[:] = frame.positions @ vectors if scaled else frame.positions - origin
    return frame


def _dump_box(lines: Lines, words: list[str]) -> tuple[np.ndarray, np.ndarray, list[bool]]:
    """Cell vectors, origin, and which axes are periodic."""
    flags = [word for word in words if re.fullmatch("[pfsm]{2}", word)]
    repeats = [flag == "pp" for flag in flags] if len(flags) == 3 else [True] * 3
    width = 4 if "abc" in words else 3 if "xy" in words else 2
    rows = np.array([lines.numbers(width, f"{width} numbers of the box") for _ in range(3)])
    if width == 4:
        return rows[:, :3], rows[:, 3], repeats
    xy, xz, yz = rows[:, 2] if width == 3 else (0, 0, 0)
    # A tilted box is written as the bounding box around it.
    low = rows[:, 0] - [min(0, xy, xz, xy + xz), min(0, yz), 0]
    high = rows[:, 1] - [max(0, xy, xz, xy + xz), max(0, yz), 0]
    return _tilted(high - low, xy, xz, yz), low, repeats


def _tilted(lengths: np.ndarray, xy: float, xz: float, yz: float) -> np.ndarray:
    return np.diag(lengths) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])


def _element_of_mass(mass: float) -> str:
    """Empty if none has it. Carbon's isotopes count as carbon."""
    from ase.data import atomic_masses, chemical_symbols

    if 11.9 < mass < 13.1 or abs(mass - 14.003) < 1e-3:
        return "C"
    nearest = int(np.argmin(np.abs(atomic_masses[1:] - mass))) + 1
    return chemical_symbols[nearest] if abs(atomic_masses[nearest] - mass) < 0.3 else ""


def read_data(path: Path, style: str | None) -> Frame:
    lines = Lines(path)
    lines.title()
    header: dict[str, list[float]] = {}
    sections: dict[str, list[tuple[int, list[str], str]]] = {}
    section = hint = ""
    while lines:
        content, _, comment = lines.take("data").partition("#")
        words = content.split()
        if not words:
            continue
        name = " ".join(word.lower() for word in words if word[0].isalpha())
        if words[0][0].isalpha() and not any(word[0] in "+-.0123456789" for word in words):
            section = name
            hint = comment.lower().strip() if name == "atoms" else hint
        elif section in ("atoms", "masses", "atom type labels"):
            sections.setdefault(section, []).append((lines.number, words, comment))
        elif not section:
            if not _HEADER_KEYWORD.fullmatch(name):
                raise lines.error(f"{content.strip()[:80]!r} is not a header line of a data file.")
            values = [word for word in words if not word[0].isalpha()]
            header[name] = lines.parse(values, len(values), "numbers before a keyword")

    def entry(name: str, count: int, default: list[float] | None = None) -> list[float]:
        values = header.get(name, default)
        if values is None or len(values) != count:
            raise lines.error(f"the file ends without a sound '{name}' line in its header.")
        return values

    count = lines.whole(entry("atoms", 1), "a number of atoms", least=1)[0]
    check_size(count, str(path))
    rows = sections.get("atoms", [])
    if len(rows) != count:
        lines.number = rows[-1][0] if rows else lines.number
        raise lines.error(f"found {len(rows):,} of {count:,} atoms. Is the file truncated?")
    if "avec" in header:
        vectors = np.array([entry(f"{axis}vec", 3) for axis in "abc"])
        origin = np.array(entry("abc origin", 3, [0, 0, 0]))
    else:
        edges = [entry("xlo xhi", 2), entry("ylo yhi", 2), entry("zlo zhi", 2, [-0.5, 0.5])]
        origin, far = np.array(edges).T
        vectors = _tilted(far - origin, *entry("xy xz yz", 3, [0, 0, 0]))

    elements = {}
    for lines.number, words, comment in sections.get("masses", []):
        by_mass = _element_of_mass(lines.parse(words[1:], 1, "a type and its mass")[0])
        # Unit masses are often mere placeholders, and a comment may name the element.
        placeholder = float(words[1]) == 1 and len(sections["masses"]) == 1
        named = element_named(comment) if len(comment.strip()) <= 2 else ""
        elements[words[0]] = by_mass if by_mass and not placeholder else named
    for _, words, _ in sections.get("atom type labels", []):
        kind, label = words[0], words[-1]
        known = elements.get(kind) or elements.get(label) or element_named(label)
        elements[kind] = elements[label] = known

    hinted = next((word for word in re.findall("[a-z]+", hint) if word in _STYLES), None)
    types = int(entry("atom types", 1, [2**31])[0])
    style = style or hinted or _guess_style(lines, rows, types, elements)
    type_column, x_column = _STYLES[style]
    atoms = []
    for lines.number, words, _ in rows:
        if len(words) != len(rows[0][1]) or len(words) - x_column not in (3, 6):
            raise lines.error(f"these {len(words)} columns do not fit atom style {style}.")
        number = lines.whole(lines.parse(words, 1, "an atom id"), "an atom id")[0]
        kind, position = words[type_column], lines.parse(words[x_column:], 3, "three coordinates")
        atoms.append((number, kind, elements.get(kind, ""), position))
    frame = _sorted_frame(lines, atoms, vectors, [True] * 3)
    frame.positions[:] -= origin
    return frame


def _guess_style(
    lines: Lines, rows: list[tuple[int, list[str], str]], types: int, labels: dict[str, str]
) -> str:
    """From the number of columns, and from which of them can hold types."""
    lines.number, width = rows[0][0], len(rows[0][1])

    def holds_types(column: int) -> bool:
        found = {word for _, words, _ in rows for word in words[column : column + 1]}
        return all(w in labels or (w.isdecimal() and 1 <= int(w) <= types) for w in found)

    fitting = [
        style
        for style in ("atomic", "charge", "molecular", "full")
        if width - _STYLES[style][1] in (3, 6) and holds_types(_STYLES[style][0])
    ]
    if len(fitting) == 1 or (fitting and all(words[1:2] == words[2:3] for _, words, _ in rows)):
        return fitting[0]
    raise lines.error(
        f"the atom style of these {width} columns is not clear. Name it with sample.atom_style."
    )

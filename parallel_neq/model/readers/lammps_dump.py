"""LAMMPS dump files."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...notes import note
from .frames import Frame, check_size, element_named, pick
from .lammps import Atom, element_of_mass, sorted_frame, tilted
from .text import Lines, open_text

_COORDINATES = [("x", "y", "z"), ("xu", "yu", "zu"), ("xs", "ys", "zs"), ("xsu", "ysu", "zsu")]


def _frames(path: Path) -> Iterator[tuple[int, list[str]]]:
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
    return _parsed(path, *pick(_frames(path), index, path))


def all_of_dump(path: Path) -> Iterator[Frame]:
    return (_parsed(path, *frame) for frame in _frames(path))


def _parsed(path: Path, first: int, text: list[str]) -> Frame:
    lines = Lines(path, "".join(text), first=first)
    count, box = 0, None
    while True:
        words = lines.take("ITEM: ATOMS").lower().split()
        if words[:4] == ["item:", "number", "of", "atoms"]:
            count = lines.count("the number of atoms")
        elif words[:3] == ["item:", "box", "bounds"]:
            box = _box(lines, words[3:])
        elif words[:2] == ["item:", "units"]:
            if lines.take("the units").lower() not in ("metal", "real"):
                raise lines.error("lengths must be in angstrom: dump with units metal or real.")
        elif words[:2] == ["item:", "atoms"]:
            break
    names = words[2:]
    # A two-dimensional run has no z.
    choices = [axes[:count] for count in (3, 2) for axes in _COORDINATES]
    axes = next((axes for axes in choices if set(axes) <= set(names)), None)
    if not count or box is None or axes is None:
        raise lines.error("a frame needs NUMBER OF ATOMS, BOX BOUNDS, and the columns x y z.")
    check_size(count, str(path))
    lines.require(count, f"{count:,} atoms in all")
    columns = [names.index(axis) for axis in axes]
    vectors, origin, repeats = box
    to_cells, atoms = np.linalg.pinv(vectors), []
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
            element = element_of_mass(lines.parse([row["mass"]], 1, "a mass")[0])
        position = lines.parse([*(words[column] for column in columns), "0"], 3, "coordinates")
        image = lines.parse([row.get(f"i{axis}", "0") for axis in "xyz"], 3, "image flags")
        if axes[0] == "x" and "xu" in row and "ix" not in row:
            unwrapped = [row.get(f"{axis}u", row.get(axis, "0")) for axis in "xyz"]
            image = list(np.subtract(lines.parse(unwrapped, 3, "coordinates"), position) @ to_cells)
        atoms.append(Atom(number, kind, element, position, image))
    if lines:
        lines.take("nothing")
        raise lines.error(f"there are more atoms than the {count:,} that the frame announces.")
    if not text[-1].endswith("\n"):
        note(f"{path} does not end with a line break, as a dump does: its last number may be cut.")
    frame = sorted_frame(lines, atoms, vectors, repeats)
    scaled = axes[0].startswith("xs")
    frame.positions[:] = frame.positions @ vectors if scaled else frame.positions - origin
    return frame


def _box(lines: Lines, words: list[str]) -> tuple[np.ndarray, np.ndarray, list[bool]]:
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
    return tilted(high - low, xy, xz, yz), low, repeats

"""LAMMPS dump files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path

import numpy as np

from ...model.atoms import Timestamp
from ...notes import note
from .frames import Frame, LazyFrame, check_size
from .lammps import Atom, sorted_frame, triclinic_vectors
from .lammps_elements import Species
from .text import Lines, open_text
from .text import number as parse_number

_FORMS = [("", "u"), ("s", "su")]  # of coordinates: plain or scaled, and wrapped or unwrapped
_TIME_UNITS = {"metal": 1e3, "real": 1.0}  # fs
_species = lru_cache(maxsize=1024)(Species)  # so that millions of atoms share a few


@dataclass(frozen=True)
class _Box:
    """The simulation box of one frame: its vectors, (3, 3), and its corner, in angstrom."""

    vectors: np.ndarray
    origin: np.ndarray
    repeats: list[bool]  # empty if the file does not say

    @cached_property
    def inverse(self) -> np.ndarray:
        return np.linalg.pinv(self.vectors)


def dump_frames(path: Path) -> Iterator[LazyFrame]:
    """The frames of a dump, in order. A frame ends with its ATOMS item."""
    frame: list[str] = []
    first, has_atoms = 1, False
    with open_text(path) as stream:
        for number, line in enumerate(stream, 1):
            if line.lstrip()[:5].upper() == "ITEM:":
                if has_atoms:
                    yield partial(_parsed, path, first, frame)
                    frame, first = [], number
                has_atoms = line.upper().split()[1:2] == ["ATOMS"]
            frame.append(line)
    if any(map(str.strip, frame)):
        yield partial(_parsed, path, first, frame)


def _parsed(path: Path, first: int, text: list[str]) -> Frame:
    """The frame in `text`, whose first line is line `first` of the file."""
    lines = Lines(path, "".join(text), first=first)
    count, box, stamp = 0, None, Timestamp()
    while True:
        words = lines.take("ITEM: ATOMS").lower().split()
        if words[:4] == ["item:", "number", "of", "atoms"]:
            count = lines.count("the number of atoms")
        elif words[:3] == ["item:", "box", "bounds"]:
            box = _box(lines, words[3:])
        elif words[:2] == ["item:", "timestep"]:
            stamp = stamp._replace(step=_number_if_any(lines))
        elif words[:2] == ["item:", "time"]:
            stamp = stamp._replace(time=_number_if_any(lines))
        elif words[:2] == ["item:", "units"]:
            if not (unit := _TIME_UNITS.get(lines.take("the units").lower())):
                raise lines.error("lengths must be in angstrom: dump with units metal or real.")
            stamp = stamp._replace(time_unit_fs=unit)
        elif words[:2] == ["item:", "atoms"]:
            break
    names = words[2:]
    if not count or box is None or not (axes := _coordinate_columns(names)):
        raise lines.error("a frame needs NUMBER OF ATOMS, BOX BOUNDS, and the columns x y z.")
    check_size(count, str(path))
    lines.require(count, f"{count:,} atoms in all")
    atoms = []
    for number in range(1, count + 1):
        words = lines.take("an atom").split()
        if len(words) != len(names):
            raise lines.error(f"expected the {len(names)} columns {' '.join(names)}.")
        atoms.append(_atom(lines, dict(zip(names, words, strict=True)), number, axes, box))
    lines.require_end(f"there are more atoms than the {count:,} that the frame announces.")
    if not text[-1].endswith("\n"):
        note(f"{path} does not end with a line break, as a dump does: its last number may be cut.")
    frame = sorted_frame(lines, atoms, box.vectors, box.repeats or [True] * 3)
    is_scaled = "s" in axes[0]
    return replace(
        frame,
        positions=frame.positions @ box.vectors if is_scaled else frame.positions - box.origin,
        unwrapped=tuple(axis.endswith("u") for axis in [*axes, ""][:3]),
        origin=box.origin,
        stamp=stamp,
        states_boundary=bool(box.repeats),
    )


def _number_if_any(lines: Lines) -> float | None:
    """The number on the next line. Programs that imitate a dump may leave it out."""
    try:
        return parse_number(lines.peek().split()[0])
    except (ValueError, IndexError):
        return None


def _coordinate_columns(names: list[str]) -> list[str]:
    """The names of the columns to read positions from. A two-dimensional run has no z."""
    wanted = "xyz" if any(f"z{form}" in names for forms in _FORMS for form in forms) else "xy"
    for forms in _FORMS:
        alike = [[axis + form for axis in wanted] for form in forms]
        mixed = [next((a + form for form in forms if a + form in names), "") for a in wanted]
        if columns := next((axes for axes in (*alike, mixed) if set(axes) <= set(names)), None):
            return columns
    return []


def _atom(lines: Lines, row: dict[str, str], number: int, axes: list[str], box: _Box) -> Atom:
    """The atom in one `row`, which maps column names to words. `number` serves if it has no id."""
    if "id" in row:
        number = lines.integers([row["id"]], 1, "an atom id")[0]
    species = _species(
        row.get("type") or row.get("typelabel") or row.get("element", "1"),
        lines.parse([row["mass"]], 1, "a mass")[0] if "mass" in row else None,
        row.get("element", ""),
        row.get("typelabel", ""),
        in_dump=True,
    )
    position = lines.parse([*(row[axis] for axis in axes), "0"], 3, "coordinates")
    image = lines.parse([row.get(f"i{axis}", "0") for axis in "xyz"], 3, "image flags")
    if axes[0] == "x" and "xu" in row and "ix" not in row:
        unwrapped = [row.get(f"{axis}u", row.get(axis, "0")) for axis in "xyz"]
        image = list(np.subtract(lines.parse(unwrapped, 3, "coordinates"), position) @ box.inverse)
    return Atom(number, species, position, image)


def _box(lines: Lines, words: list[str]) -> _Box:
    """Read the three lines after BOX BOUNDS. `words` are the rest of that line."""
    flags = [word for word in words if re.fullmatch("[pfsm]{2}", word)]
    repeats = [flag == "pp" for flag in flags] if len(flags) == 3 else []
    width = 4 if "abc" in words else 3 if "xy" in words else 2
    rows = np.array([lines.numbers(width, f"{width} numbers of the box") for _ in range(3)])
    if width == 4:
        return _Box(rows[:, :3], rows[:, 3], repeats)
    xy, xz, yz = rows[:, 2] if width == 3 else (0, 0, 0)
    # A tilted box is written as the bounding box around it.
    low = rows[:, 0] - [min(0, xy, xz, xy + xz), min(0, yz), 0]
    high = rows[:, 1] - [max(0, xy, xz, xy + xz), max(0, yz), 0]
    return _Box(triclinic_vectors(high - low, xy, xz, yz), low, repeats)

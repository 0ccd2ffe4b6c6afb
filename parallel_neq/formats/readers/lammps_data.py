"""LAMMPS data files."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from .frames import Frame, check_size
from .lammps import Atom, sorted_frame, triclinic_vectors
from .lammps_elements import Species
from .text import Lines

_Row = tuple[int, list[str], str]  # a line's number, its words, and its comment
# For each atom style, the columns of the type and of x.
_STYLES = {"atomic": (1, 2), "charge": (1, 3), "full": (2, 4)}
_STYLES |= dict.fromkeys(("molecular", "bond", "angle"), (2, 3))
_HEADER_KEYWORD = re.compile(
    r"([xyz])lo \1hi|xy xz yz|[abc]vec|abc origin|\w+ types|extra \w+ per atom|[a-z]+s"
)


def read_data(path: Path, style: str | None) -> Frame:
    """The atoms of a data file. With no atom `style`, the file's comment or its columns tell it."""
    lines = Lines(path)
    header, sections, hint = _read_sections(lines)

    def entry(name: str, count: int, default: list[float] | None = None) -> list[float]:
        values = header.get(name, default)
        if values is None or len(values) != count:
            raise lines.error(f"the header has no valid '{name}' line. Add or correct it.")
        return values

    count = lines.whole(entry("atoms", 1), "a number of atoms", least=1)[0]
    check_size(count, str(path))
    rows = sections.get("atoms", [])
    if len(rows) != count:
        lines.number = rows[-1][0] if rows else lines.number
        cause = "Is the file truncated?" if len(rows) < count else "Correct the header."
        raise lines.error(f"found {len(rows):,} atoms, where the header has {count:,}. {cause}")
    if "avec" in header:
        vectors = np.array([entry(f"{axis}vec", 3) for axis in "abc"])
        origin = np.array(entry("abc origin", 3, [0, 0, 0]))
    else:
        edges = [entry("xlo xhi", 2), entry("ylo yhi", 2), entry("zlo zhi", 2, [-0.5, 0.5])]
        origin, far = np.array(edges).T
        vectors = triclinic_vectors(far - origin, *entry("xy xz yz", 3, [0, 0, 0]))

    species = _species(lines, sections)
    hinted = next((word for word in re.findall("[a-z]+", hint) if word in _STYLES), None)
    types = int(entry("atom types", 1, [2**31])[0])
    style = style or hinted or _guess_style(lines, rows, types, species)
    type_column, x_column = _STYLES[style]
    atoms = []
    for lines.number, words, _ in rows:
        if len(words) != len(rows[0][1]) or len(words) - x_column not in (3, 6):
            raise lines.error(
                f"these {len(words)} columns do not fit atom style {style}. Correct the line, or "
                "name the file's style with sample.atom_style."
            )
        number = lines.integers(words, 1, "an atom id")[0]
        kind, position = words[type_column], lines.parse(words[x_column:], 3, "three coordinates")
        image = lines.parse(words[x_column + 3 :] or ["0"] * 3, 3, "three image flags")
        atoms.append(Atom(number, species.get(kind) or Species(kind), position, image))
    frame = sorted_frame(lines, atoms, vectors, [True] * 3)
    return replace(frame, positions=frame.positions - origin, origin=origin, states_boundary=False)


def _read_sections(lines: Lines) -> tuple[dict[str, list[float]], dict[str, list[_Row]], str]:
    """The header's numbers by keyword, the rows of each section, and the comment after `Atoms`."""
    lines.title()
    header: dict[str, list[float]] = {}
    sections: dict[str, list[_Row]] = {}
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
    return header, sections, hint


def _species(lines: Lines, sections: dict[str, list[_Row]]) -> dict[str, Species]:
    """The mass and the label of each type, under its number and under its label."""
    masses, comments = {}, {}
    for lines.number, words, comment in sections.get("masses", []):
        masses[words[0]] = lines.parse(words[1:], 1, "a type and its mass")[0]
        comments[words[0]] = comment.strip() if len(comment.strip()) <= 2 else ""
    species = {kind: Species(kind, masses[kind], label=comments[kind]) for kind in masses}
    for _, words, _ in sections.get("atom type labels", []):
        number, label = words[0], words[-1]
        for kind in number, label:
            species[kind] = Species(kind, masses.get(number, masses.get(label)), label=label)
    return species


def _guess_style(lines: Lines, rows: list[_Row], types: int, labels: dict[str, Species]) -> str:
    """The atom style, from the number of columns and from which of them can hold types."""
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

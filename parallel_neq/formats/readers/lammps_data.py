"""LAMMPS data files."""

import re
import string
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...model.atoms import atom_rows
from ...model.ranks import Ranks, collective
from .atom_rows import RowFormat, numbered
from .frames import Frame, check_room
from .lammps import ListedAtoms, sorted_frame, triclinic_vectors
from .lammps_elements import Species
from .scanner import LineChunk, Passage, Scanner
from .text import Lines, note_if_cut_short

_Row = tuple[int, list[str], str]  # a line's number, its words, and its comment
# For each atom style, the columns of the type and of x.
_STYLES = {"atomic": (1, 2), "charge": (1, 3), "full": (2, 4)}
_STYLES |= dict.fromkeys(("molecular", "bond", "angle"), (2, 3))
_HEADER_KEYWORD = re.compile(
    r"([xyz])lo \1hi|xy xz yz|[abc]vec|abc origin|\w+ types|extra \w+ per atom|[a-z]+s"
)


def read_data(path: Path, style: str | None, ranks: Ranks) -> Frame:
    """The atoms of a data file. With no atom `style`, the file's comment or its columns tell it."""
    lines = Lines(path, "")
    header, sections, rows, hint = _read_sections(lines)

    def entry(name: str, count: int, default: list[float] | None = None) -> list[float]:
        values = header.get(name, default)
        if values is None or len(values) != count:
            raise lines.error(f"the header has no valid '{name}' line. Add or correct it.")
        return values

    count = lines.whole(entry("atoms", 1), "a number of atoms", least=1)[0]
    if len(rows) != count:
        lines.number = rows.last_line or lines.number
        cause = "Is the file truncated?" if len(rows) < count else "Correct the header."
        raise lines.error(f"found {len(rows):,} atoms, where the header has {count:,}. {cause}")
    check_room(count, str(path), ranks)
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
    style = style or hinted or _guess_style(ranks, rows, types, species)
    frame = _atoms(ranks, rows, style, species, vectors, origin)
    return replace(frame, origin=origin, states_boundary=False)


@collective
def _atoms(
    ranks: Ranks,
    rows: Passage,
    style: str,
    species: dict[str, Species],
    vectors: np.ndarray,
    origin: np.ndarray,
) -> Frame:
    """The atoms in the rows of the section Atoms, with positions from the box's `origin`."""
    (type_column, x_column), width = _STYLES[style], len(_first_row(ranks, rows)[1])

    def check(lines: Lines, words: list[str], _: int) -> None:
        if len(words) != width or width - x_column not in (3, 6):
            raise lines.error(
                f"these {len(words)} columns do not fit atom style {style}. Correct the line, or "
                "name the file's style with sample.atom_style."
            )
        lines.integers(words, 1, "an atom id")
        lines.parse(words[x_column:], 3, "three coordinates")
        lines.parse(words[x_column + 3 :] or ["0"] * 3, 3, "three image flags")

    # If the width does not fit the style, `most` is 0, so that `check` refuses the first row.
    numbers, most = [0, *range(x_column, width)], len(rows) * (width - x_column in (3, 6))
    form = RowFormat(rows.path, numbers, [type_column], check, width, 0, most, "#")

    def parse(text: str, chunk: LineChunk) -> ListedAtoms:
        read = form.read(text, chunk)
        kinds, indices = numbered(read.words[type_column])
        images = read.vectors(numbers[4:] or [None] * 3)
        atoms = atom_rows(read.numbers[0], read.vectors(numbers[1:4]) - origin, indices, images)
        return ListedAtoms(atoms, [species.get(kind) or Species(kind) for kind in kinds])

    lines = Lines(rows.path, "").at(rows.last_line)
    return sorted_frame(lines, rows.parsed(ranks, parse), vectors, [True] * 3)


def _first_row(ranks: Ranks, rows: Passage) -> tuple[Lines, list[str]]:
    """Lines whose errors name the first of the rows, and that row's words. Collective."""

    def first(text: str, chunk: LineChunk) -> tuple[int, list[str]]:
        lines = Lines(rows.path, text + "\n", "#", chunk.first_line)
        words = lines.take("an atom").split()
        return lines.number, words

    start = replace(rows, chunks=rows.chunks[:1])
    [(number, words)] = start.parsed(ranks, first).collect(lambda found: found)
    return Lines(rows.path, "").at(number), words


def _is_heading(line: str) -> bool:
    """Whether a line starts a section."""
    words = line.partition("#")[0].split()
    return bool(words) and words[0][0].isalpha() and all(w[0] not in "+-.0123456789" for w in words)


def _read_sections(
    lines: Lines,
) -> tuple[dict[str, list[float]], dict[str, list[_Row]], Passage, str]:
    """The header's numbers, the rows on types by section, those of `Atoms`, and its comment.

    `lines` are left at the file's last line.
    """
    scanner = Scanner(lines.path, string.ascii_letters, _is_heading, "#")
    header: dict[str, list[float]] = {}
    sections: dict[str, list[_Row]] = {}
    atoms, section, hint = scanner.new_passage(), "", ""
    scanner.line()  # the title
    while line := scanner.line():
        lines.number, (content, _, comment) = scanner.number, line.strip().partition("#")
        words = content.split()
        name = " ".join(word.lower() for word in words if word[0].isalpha())
        if _is_heading(content):
            section = name
            hint = comment.lower().strip() if name == "atoms" else hint
            if name not in ("masses", "atom type labels"):
                scanner.take_rows(atoms if name == "atoms" else None)
        elif words and section:
            sections.setdefault(section, []).append((lines.number, words, comment))
        elif words:
            if not _HEADER_KEYWORD.fullmatch(name):
                raise lines.error(f"{content.strip()[:80]!r} is not a header line of a data file.")
            values = [word for word in words if not word[0].isalpha()]
            header[name] = lines.parse(values, len(values), "numbers before a keyword")
    note_if_cut_short(lines.path, scanner.unfinished)
    lines.number = scanner.last_line
    return header, sections, atoms, hint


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


@collective
def _guess_style(ranks: Ranks, rows: Passage, types: int, labels: dict[str, Species]) -> str:
    """The atom style, from the number of columns and from which of them can hold types."""

    def clues(text: str, _: LineChunk) -> list[bool]:
        """Whether columns 1 and 2 are equal, and whether each of them holds only types."""
        split = (line.partition("#")[0].split(None, 3) for line in text.split("\n"))
        pairs = [(*pair, "", "")[:2] for pair in {tuple(words[1:3]) for words in split}]
        columns = ({pair[column] for pair in pairs} - {""} for column in (0, 1))
        return [all(first == second for first, second in pairs), *map(are_types, columns)]

    def are_types(words: set[str]) -> bool:
        return all(w in labels or (w.isdecimal() and 1 <= int(w) <= types) for w in words)

    lines, words = _first_row(ranks, rows)
    are_equal, *hold_types = np.all(rows.parsed(ranks, clues).collect(list), axis=0)
    fitting = [
        style
        for style in ("atomic", "charge", "molecular", "full")
        if len(words) - _STYLES[style][1] in (3, 6) and hold_types[_STYLES[style][0] - 1]
    ]
    if len(fitting) == 1 or (fitting and are_equal):
        return fitting[0]
    raise lines.error(
        f"the atom style of these {len(words)} columns is not clear. Name it with "
        "sample.atom_style."
    )

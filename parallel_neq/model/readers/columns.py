"""A table of numbers, with the names and units of its columns if a heading gives them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from .text import Lines, number, read_text

_SPOILT = re.compile(
    r"#(n/a|value!|div/0!|ref!|num!|name\?)|n/a|na|none|null|\?+|\*+", re.IGNORECASE
)
_DECIMAL_COMMA = re.compile(r"[-+\u2212]?\d+(,\d+)?([eE][-+]?\d+)?")
_COUNTERS = {"", "#", "i", "n", "no", "nr", "id", "idx", "index", "row", "step", "unnamed:0"}


class Column(NamedTuple):
    """In lower case, but for the unit: mV is not MV."""

    name: str
    unit: str

    @property
    def counts_rows(self) -> bool:
        return self.name in _COUNTERS

    @property
    def is_time(self) -> bool:
        return self.name in ("t", "time")

    def factor(self, units: Mapping[str, float], path: Path) -> float:
        """Into the first of `units`, which is also the default."""
        unit = re.sub(r"[\s*\u00b7.]", "", self.unit).replace("_per_", "/").replace("_", "")
        unit = re.sub(r"(?i)(\u00c5|\u212b|\ufffd|ang(strom|stroem)?s?)$", "A", unit)
        same = [known for known in units if known.lower() == unit.lower()]
        if not unit or unit in units or len(same) == 1:
            return units[unit if unit in units else same[0] if same else next(iter(units))]
        raise InputError(
            f"{path}: the unit {self.unit!r} of column {self.name} is not clear. Use one of "
            f"{', '.join(units)}."
        )


@dataclass(frozen=True)
class Table:
    values: np.ndarray
    columns: list[Column]  # empty unless a heading has a name for each
    heading: str  # all that stands above the numbers


def read_table(path: Path, what: str, single: bool = False) -> Table:
    """With `single`, a row may be one number, which "1,5" could then be."""
    lines, rows, above = Lines(path, read_text(path)), list[list[float]](), list[str]()
    empty_cells = 0  # at the end of a row
    while lines:
        line = lines.take(what)
        spoilt = _SPOILT.fullmatch(_cells(line)[0]) if _cells(line) else None
        words = _cells(line if spoilt else line.partition("#")[0])
        if not rows and not spoilt and not _looks_like_a_row(words):
            above += [line] * bool(_cells(line.lstrip("#")))
        elif words:
            named = any(
                len(_titles(heading.rstrip(";,"))) == 2 for heading in above[-1:] if "," in heading
            )
            ambiguous = (
                single and not named and re.fullmatch(r"[-+]?\d+,\d+", line.replace('"', ""))
            )
            try:
                rows.append([number(word) for word in words])
                if len(words) != len(rows[0]) or ambiguous or re.search(r"\d;\s*;+\s*[-\d]", line):
                    raise ValueError(line)
            except ValueError:
                raise lines.error(
                    f"expected {what}, with decimal points, but found {line[:80]!r}."
                ) from None
            empty_cells = len(line) - len(line.rstrip(",;"))
    if not rows:
        raise lines.error(f"expected {what}, but the file has no numbers.")
    values = np.array(rows)
    fitting = filter(None, (_fitted(_titles(line), values, empty_cells) for line in above[::-1]))
    return Table(values, _columns(list(fitting)), " ".join(above))


def _cells(line: str) -> list[str]:
    """Commas part columns only where nothing else does; otherwise they are decimal commas."""
    words = line.replace('"', " ").replace(";", " ").replace(", ", " ").strip(", ").split()
    if len(words) == 1 and line.count('"') >= 4:
        words = re.findall(r'"([^"]*)"', line)
    if len(words) > 1 and all(map(_DECIMAL_COMMA.fullmatch, words)):
        return [word.replace(",", ".") for word in words]
    return [cell for word in words for cell in word.strip(",").split(",") if word != ","]


def _looks_like_a_row(words: list[str]) -> bool:
    """A title may hold a number, but a row with a spoilt cell is no heading."""

    def is_numeric(word: str) -> bool:
        return bool(re.fullmatch(r"(?i)[-+\u2212]?([\d.]\S*|nan|inf|[ol]\.\d\S*)", word))

    numeric = sum(map(is_numeric, words))
    return bool(words) and (is_numeric(words[0]) or 2 * numeric > len(words))


def _titles(heading: str) -> list[str]:
    text = heading.lstrip("#%! ").replace('"', "")
    separator = next((mark for mark in ";,\t" if mark in text.rstrip(";,")), None)
    if separator:
        return [title.strip() for title in text.split(separator)]
    return re.findall(r"[^\s(\[]*\s*[(\[].*?[)\]]|\S+", text.rstrip(";,"))


def _fitted(titles: list[str], values: np.ndarray, empty_cells: int) -> list[str] | None:
    """A title for each column of `values`, if the line has them."""
    width = values.shape[1]
    if len(titles) >= width and not any(titles[width + empty_cells :]):
        return titles[:width]
    # R, and pandas with tabs, leave the column that counts the rows without a title.
    if len(titles) == width - 1 > 1 and counts_rows_then_rises(values):
        return ["", *titles]
    return None


def counts_rows_then_rises(values: np.ndarray) -> bool:
    counted = np.all(np.diff(values[:, 0]) == 1) and values[0, 0] in (0, 1)
    return bool(counted and np.all(np.diff(values[:, 1]) > 0))


def _column(title: str) -> Column:
    name, unit = title, ""
    if parts := re.fullmatch(r"(.*?)\s*(?:[(\[](.*)[)\]]|(?: in | |/|_(?![xyzXYZ]\b))(.+))", name):
        name, unit = parts[1], parts[2] or parts[3] or ""
    if component := re.fullmatch(r"(?i)([xyz])(?:[_ /](.*))?", unit):
        name, unit = name + component[1], component[2] or ""
    return Column(re.sub(r"[_\s]|\(t\)", "", name.lower()), "" if unit == "t" else unit.strip())


def _columns(headings: list[list[str]]) -> list[Column]:
    """From the lowest heading, or from two of which the lower one has the units."""
    lower, upper = ([*map(_column, titles)] for titles in [*headings, [], []][:2])
    timed = [any(column.is_time for column in columns) for columns in (lower, upper)]
    if upper and (timed == [False, True] or not any(column.name for column in lower)):
        units = (title.strip("()[] ") for title in headings[0])
        return [Column(c.name, unit or c.unit) for c, unit in zip(upper, units, strict=True)]
    return lower

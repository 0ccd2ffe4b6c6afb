"""The names and units that a table's heading gives to its columns."""

import csv
import re
from typing import NamedTuple

import numpy as np

_COUNTERS = {"", "#", "i", "n", "no", "nr", "id", "idx", "index", "row", "step", "unnamed:0"}


class Column(NamedTuple):
    """A column's title as written, its name in lower case, and its unit, which may be empty."""

    title: str
    name: str
    unit: str

    @property
    def counts_rows(self) -> bool:
        return self.name in _COUNTERS

    @property
    def is_time(self) -> bool:
        return self.name in ("t", "time")


def separator_of(heading: str) -> str | None:
    """The semicolon, comma or tab between a heading's titles, or None for spaces."""
    return next((mark for mark in ";,\t" if mark in heading.rstrip(";,")), None)


def split_at(line: str, separator: str) -> list[str]:
    """The cells of one line of a CSV file, without their quotes."""
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def titles_of(heading: str) -> list[str]:
    """The titles in one line. A unit in brackets stays with the name before it."""
    text = heading.lstrip("#%! ")
    if separator := separator_of(text):
        titles = split_at(text, separator)
        return titles if len(titles) > 1 else split_at(text.replace('"', ""), separator)
    return re.findall(r"[^\s(\[]*\s*[(\[].*?[)\]]|\S+", text.replace('"', "").rstrip(";,"))


def column_of(title: str) -> Column:
    """The name and unit in a title such as "Ex (kV/cm)", "t/fs" or "energy_meV"."""
    name, unit = re.sub(r"\s*/\s*(?=[(\[])", " ", title), ""  # "Ey/(kV/cm)"
    if parts := re.fullmatch(r"(.*?)\s*(?:[(\[](.*)[)\]]|(?: in | |/|_(?![xyzXYZ]\b))(.+))", name):
        name, unit = parts[1], parts[2] or parts[3] or ""
    unit = re.sub(r"^t\)\s*[(\[]", "", unit)  # "Ex(t) (kV/cm)"
    if component := re.fullmatch(r"(?i)([xyz])(?:[_ /](.*))?", unit):
        name, unit = name + component[1], component[2] or ""
    name = re.sub(r"[_\s]|\(t\)", "", name.lower())
    return Column(title, name, "" if unit == "t" else unit.strip())


def counts_rows_then_rises(values: np.ndarray) -> bool:
    """Whether the first column of `values` numbers the rows, and the second increases."""
    counted = np.all(np.diff(values[:, 0]) == 1) and values[0, 0] in (0, 1)
    return bool(counted and np.all(np.diff(values[:, 1]) > 0))


def read_heading(above: list[str], values: np.ndarray) -> tuple[list[Column], list[str]]:
    """The columns that the lines `above` a table name, if any do, and the lines that are left.

    The heading is the lowest line with a title for each column of `values`. If that line holds
    only units, the names come from the next such line above it.
    """
    fitting = [(line, titles) for line in above[::-1] if (titles := _fitting_titles(line, values))]
    if not fitting:
        return [], above
    (line, titles), *higher = fitting
    columns, used = [*map(column_of, titles)], [line]
    if higher:
        upper = [*map(column_of, higher[0][1])]
        timed = [any(column.is_time for column in row) for row in (columns, upper)]
        if timed == [False, True] or not any(column.name for column in columns):
            units = [title.strip("()[]- ") for title in titles]
            columns = [
                Column(f"{column.title} ({unit})", column.name, unit) if unit else column
                for column, unit in zip(upper, units, strict=True)
            ]
            used.append(higher[0][0])
    return columns, [line for line in above if line not in used]


def _fitting_titles(line: str, values: np.ndarray) -> list[str] | None:
    """A title for each column of `values`, if the line has them."""
    titles, width = titles_of(line), values.shape[1]
    if len(titles) >= width and not any(titles[width:]):
        return titles[:width]
    # R, and pandas with tabs, leave the column that counts the rows without a title.
    if len(titles) == width - 1 > 1 and counts_rows_then_rises(values):
        return ["", *titles]
    return None

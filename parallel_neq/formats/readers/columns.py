"""A table of numbers as a script or a spreadsheet writes it, perhaps with columns of text."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from .headings import Column, read_heading, separator_of, split_at, titles_of
from .text import Lines, number, read_text

_SPREADSHEET_ERRORS = r"n/a|value!|div/0!|ref!|num!|name\?"
_COMMENT = re.compile(rf"(?i)#(?!{_SPREADSHEET_ERRORS}).*")
_MISSING_VALUE = re.compile(rf"(?i)#({_SPREADSHEET_ERRORS})|n/a|na|none|null|\?+|\*+")
_NUMERIC = re.compile(r"(?i)[-+\u2212]?([\d.]\S*|nan|inf|[ol]\.\d\S*)")
_DECIMAL_COMMA = re.compile(r"[-+\u2212]?\d+(,\d+)?([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Table:
    """The cells of a file, with NaN for each that holds no number. `values` is (rows, columns)."""

    values: np.ndarray
    columns: list[Column]  # empty unless a heading has a title for each
    comments: list[str]  # the other lines above the numbers
    errors: dict[int, InputError]  # by column: the error for its first cell that is no number

    def numbers(self, *columns: int) -> np.ndarray:
        """These columns, as (columns, rows). They must hold only numbers, but others need not."""
        for column, error in self.errors.items():
            if column in columns:
                raise error
        return self.values.T[list(columns)]

    def is_numeric(self, column: int) -> bool:
        return column not in self.errors


def read_table(path: Path, what: str, single: bool = False) -> Table:
    """Read rows of `what`. With `single`, a row may be one number, which "1,5" could then be.

    A column with nothing in it is left out, with its title.
    """
    lines = Lines(path, unicodedata.normalize("NFKC", read_text(path)))  # as for full-width forms
    above = _lines_above(lines, what)
    separator = _separator(above, lines.peek())
    width = len(_cells(lines.peek(), separator))
    rows, filled, errors = list[list[float]](), set[int](), dict[int, InputError]()
    while lines:
        line = lines.take(what)
        cells = _cells(line, separator)
        if len(cells) != width and len(_cells(line)) == width:
            cells = _cells(line)
        if not any(cells):
            continue
        is_ragged = any(cells[width:]) or (len(cells) < width and not separator)
        if is_ragged or (not separator and _is_ambiguous(line, single)):
            raise lines.error(f"expected {what}, with decimal points, but found {line[:80]!r}.")
        rows.append([np.nan] * width)
        for column, cell in enumerate([*cells, *[""] * width][:width]):
            with suppress(ValueError):
                rows[-1][column] = number(cell)
            if column not in errors and np.isnan(rows[-1][column]):
                found = repr(cell[:80]) if cell else "nothing"
                errors[column] = lines.error(
                    f"expected a number in column {column + 1}, but found {found}."
                )
            if cell:
                filled.add(column)
    values = np.array(rows)
    columns, comments = read_heading(above, values)
    kept = sorted(filled) if columns else list(range(width))
    return Table(
        values[:, kept],
        [columns[n] for n in kept] if columns else [],
        comments,
        {kept.index(column): error for column, error in errors.items() if column in kept},
    )


def _lines_above(lines: Lines, what: str) -> list[str]:
    """Take the lines that stand above the first row of numbers."""
    above: list[str] = []
    while lines and not _is_a_row(lines.peek(), lines.peek(1), _separator(above, lines.peek())):
        line = lines.take(what)
        above += [line] * bool(_cells(line.lstrip("#")))
    if not lines:
        raise lines.error(f"expected {what}, but the file has no numbers.")
    return above


def _is_a_row(line: str, next_line: str, separator: str | None) -> bool:
    """Whether a line holds data. A title may hold a number, and a row a label or an "N/A"."""
    cells, following = _cells(line, separator), _cells(next_line, separator)
    numeric, below = ([bool(_NUMERIC.fullmatch(c)) for c in row] for row in (cells, following))
    if not any(cells):
        return False
    if numeric[0] or _MISSING_VALUE.fullmatch(cells[0]) or 2 * sum(numeric) > len(cells):
        return True
    return any(numeric) and numeric == below


def _separator(above: list[str], first_row: str) -> str | None:
    """The heading's separator, if it splits the first row into as many cells."""
    separator = separator_of(above[-1].lstrip("#%! ")) if above else None
    fits = separator and len(_cells(first_row, separator)) == len(titles_of(above[-1]))
    return separator if fits else None


def _cells(line: str, separator: str | None = None) -> list[str]:
    """The cells of a row, with decimal commas turned into points.

    With no `separator`, commas separate cells only where nothing else does.
    """
    if separator:
        cells = split_at(re.split(r"(?:^|\s)#\s|^#(?!\S*[!?/])", line)[0], separator)
        cells[-1:] = [_COMMENT.sub("", cell).strip() for cell in cells[-1:]]
        return [c.replace(",", ".") if _DECIMAL_COMMA.fullmatch(c) else c for c in cells]
    line = _COMMENT.sub("", line)
    words = line.replace('"', " ").replace(";", " ").replace(", ", " ").strip(", ").split()
    if len(words) == 1 and line.count('"') >= 4:
        words = re.findall(r'"([^"]*)"', line)
    if len(words) > 1 and all(map(_DECIMAL_COMMA.fullmatch, words)):
        return [word.replace(",", ".") for word in words]
    return [cell for word in words for cell in word.strip(",").split(",") if word != ","]


def _is_ambiguous(line: str, single: bool) -> bool:
    """Whether a row with no heading to go by hides an empty cell, or could be one number."""
    one_or_two = single and re.fullmatch(r"[-+]?\d+,\d+", line.replace('"', ""))
    return bool(one_or_two or re.search(r"\d;\s*;+\s*[-\d]", line))

"""The rows of atoms in a structure file, parsed many at a time."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...errors import InputError
from .scanner import LineChunk
from .text import Lines, number

T = TypeVar("T")


class Columns(NamedTuple):
    """Some columns of some rows, by their numbers in the file."""

    numbers: dict[int, np.ndarray]
    words: dict[int, list[str]]

    def vectors(self, columns: Iterable[int | None]) -> np.ndarray:
        """Three columns of numbers as (rows, 3). None stands for zeros."""
        zeros = np.zeros(len(next(iter(self.numbers.values()))))
        return np.column_stack([zeros if n is None else self.numbers[n] for n in columns])


@dataclass(frozen=True)
class RowFormat:
    """Which columns to read from each row, and what makes a row valid.

    `check(lines, words, row)` raises the error for a bad row, whose number in its passage is `row`.
    It is called only if NumPy's parser, which is much faster, finds anything unusual.
    """

    path: Path
    numbers: Sequence[int]  # columns of finite numbers
    words: Sequence[int]  # columns of text
    check: Callable[[Lines, list[str], int], None]
    width: int | None = None  # the number of columns, if all rows must have the same
    ids: int | None = None  # one of `numbers` that must be whole
    most_rows: int = 2**62  # a chunk that goes beyond this row is always passed to `check`
    comments: str = ""  # the character that starts a comment

    def read(self, text: str, chunk: LineChunk) -> Columns:
        """The columns of a chunk with this text."""
        columns = self._at_once(text) if chunk.rows.stop <= self.most_rows else None
        columns = columns or self._row_by_row(text, chunk)
        if len(columns.numbers[self.numbers[0]]) != len(chunk.rows):
            raise InputError(f"{self.path} changed while it was read. Try again.")
        return columns

    def _at_once(self, text: str) -> Columns | None:
        types = dict.fromkeys(range(self.width or 0), "U1") | dict.fromkeys(self.words, "O")
        types |= dict.fromkeys(self.numbers, "f8")
        used: Any = None if self.width else list(types)
        if set(self.words) & set(self.numbers):
            return None
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                table = np.loadtxt(
                    text.split("\n"),
                    [(str(column), kind) for column, kind in types.items()],
                    comments=self.comments or None,
                    usecols=used,
                    ndmin=1,
                )
        except (ValueError, IndexError, OverflowError, Warning):
            return None
        numbers = {column: table[str(column)] for column in self.numbers}
        words = {column: table[str(column)].tolist() for column in self.words}
        is_sound = all(np.isfinite(values).all() for values in numbers.values())
        if is_sound and self.ids is not None:
            ids = numbers[self.ids]
            is_sound = bool(np.all((ids == np.rint(ids)) & (ids >= -(2**31)) & (ids < 2**53)))
        return Columns(numbers, words) if is_sound else None

    def _row_by_row(self, text: str, chunk: LineChunk) -> Columns:
        lines, rows = Lines(self.path, text + "\n", self.comments, chunk.first_line), []
        while lines:
            rows.append(lines.take("an atom").split())
            self.check(lines, rows[-1], chunk.rows.start + len(rows) - 1)
        return Columns(
            {n: np.array([number(row[n]) for row in rows]) for n in self.numbers},
            {n: ["".join(row[n : n + 1]) for row in rows] for n in self.words},
        )


def numbered(values: Iterable[T]) -> tuple[list[T], np.ndarray]:
    """The distinct values in their order, and for each value its index in that list."""
    distinct: defaultdict[T, int] = defaultdict(count().__next__)
    indices = np.fromiter(map(distinct.__getitem__, values), np.int32)
    return list(distinct), indices

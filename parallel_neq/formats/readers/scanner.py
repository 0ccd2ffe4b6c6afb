"""Find the headings of a long text file without parsing the rows between them.

The first rank runs through the file, which is as fast as counting its lines. The rows under one
heading make up a *passage*. That is cut into *chunks*, which all ranks then read and parse.
"""

import os
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from ...errors import InputError
from ...model import parts as in_parts
from ...model.parts import Parts, dealt, made
from ...model.ranks import OnFirstRank, Ranks
from ...model.scratch import Scratch
from .text import open_bytes, open_text, start_of_utf8

T = TypeVar("T")
_BUFFER_BYTES = 2**22
_LONGEST_LINE = 2**26  # bytes
_NEWLINE = ord("\n")
_IS_SPACE = np.array([code < 128 and chr(code).isspace() for code in range(256)])
_IS_SPACE[_NEWLINE] = False


class LineChunk(NamedTuple):
    """Consecutive lines of a passage. Its rows are those with data, not blanks or comments."""

    place: range  # of its bytes
    first_line: int  # its number in the file
    rows: range  # their numbers in the passage, from 0

    @property
    def labels(self) -> np.ndarray:
        """The numbers of its rows from 1, which name atoms that have no id."""
        return np.arange(self.rows.start, self.rows.stop) + 1


@dataclass
class Passage:
    """Rows of a file that have not been read yet. `last_line` is the number of the last one."""

    path: Path
    copy: OnFirstRank[Scratch] | None  # holds the text, if the file cannot be read in parts
    chunks: list[LineChunk] = field(default_factory=list)
    last_line: int = 0

    def __len__(self) -> int:
        return self.chunks[-1].rows.stop if self.chunks else 0

    def _texts(self, ranks: Ranks) -> Callable[[int], str]:
        """A function that gives the text of chunk n, on the rank that has part n. Collective."""
        if self.copy or len(set(ranks.allgather(_signature(self.path)))) > 1:
            # The ranks cannot seek in the file, or do not all see the same one.
            sent: Parts[bytes] = dealt(ranks, len(self.chunks), self._bytes)
            return lambda number: sent[number].decode(errors="replace")
        return lambda number: self._bytes(number).decode(errors="replace")

    def parsed(self, ranks: Ranks, parse: Callable[[str, LineChunk], T]) -> Parts[T]:
        """The parts parse(text, chunk), one for each chunk. Collective."""
        text = self._texts(ranks)
        return made(ranks, len(self.chunks), lambda n: parse(text(n), self.chunks[n]))

    def _bytes(self, number: int) -> bytes:
        place = self.chunks[number].place
        if self.copy:
            assert self.copy.value
            return self.copy.value.read(place)
        with open_bytes(self.path) as stream:
            stream.seek(place.start)
            return _with_newlines(stream.read(len(place)))


def _signature(path: Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _with_newlines(data: bytes) -> bytes:
    """The bytes with every kind of line end as a newline. Their length stays the same."""
    return data.replace(b"\r\n", b" \n").replace(b"\r", b"\n") if b"\r" in data else data


def _buffers(path: Path, start: int | None) -> Iterator[bytes]:
    """The file as UTF-8, in whole lines. `start` is where its text begins, if it is UTF-8."""

    def pieces() -> Iterator[bytes]:
        if start is None:
            with open_text(path) as text:
                yield from (piece.encode() for piece in iter(lambda: text.read(_BUFFER_BYTES), ""))
        else:
            with open_bytes(path) as binary:
                binary.seek(start)
                yield from iter(lambda: binary.read(_BUFFER_BYTES), b"")

    rest = b""
    for piece in pieces():
        data = rest + piece
        end = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
        if len(rest := data[end:]) > _LONGEST_LINE:
            raise InputError(f"{path} has a line of over {_LONGEST_LINE:,} bytes. Is it text?")
        if end:
            yield _with_newlines(data[:end])
    if rest := rest.rstrip(b"\x1a"):
        yield _with_newlines(rest)


class Scanner:
    """A file's lines, one at a time or as passages. `number` is that of the line last taken.

    A passage ends before a line for which `is_heading` holds. That is asked only of lines that
    start with one of `initials`. A line that starts with one of `comments` is no row.
    """

    def __init__(
        self,
        path: Path,
        initials: str = "",
        is_heading: Callable[[str], bool] = lambda _: False,
        comments: str = "",
    ) -> None:
        self.path, self.number = path, 0
        self.last_line = 0  # the number of the last one that is not blank
        self._initials, self._comments = (list(text.encode()) for text in (initials, comments))
        self._is_heading = is_heading
        self._recent = deque[bytes](maxlen=3)
        start = start_of_utf8(path)
        self._is_seekable, self._offset = start is not None, start or 0
        self._buffers, self._data = _buffers(path, start), b""
        self._at, self._count = 0, 0  # the next line of the buffer, and how many it has

    @property
    def unfinished(self) -> list[str]:
        """The last three lines that are not blank, if the file ends within the last. Else none."""
        lines = [line.decode(errors="replace") for line in self._recent]
        return lines if lines and not lines[-1].endswith("\n") else []

    def line(self) -> str | None:
        """The next line with its line end, or None at the end of the file."""
        if not self._has_lines():
            return None
        self._advance(self._at + 1)
        return self._line(self._at - 1).decode(errors="replace")

    def new_passage(self) -> Passage:
        return Passage(self.path, None if self._is_seekable else OnFirstRank(Scratch()))

    def take_rows(self, passage: Passage | None, most: int = 2**62) -> None:
        """Add the rows up to the next heading to a passage, but at `most` so many. None skips."""
        while most and self._has_lines():
            start, before = self._at, self._rows_before
            stop = self._headings[np.searchsorted(self._headings, start)]
            if stop == start:
                return
            if count := int(min(before[stop] - before[start], most, in_parts.PART_ROWS)):
                stop, most = np.searchsorted(before, before[start] + count), most - count
                if passage is not None:
                    self._add(passage, stop, count)
            self._advance(int(stop))

    def _add(self, passage: Passage, stop: int, count: int) -> None:
        """Add the buffer's next lines, up to `stop`, which have `count` rows."""
        first, end = self._starts[[self._at, stop]].tolist()
        place = range(self._offset + first, self._offset + end)
        if passage.copy and passage.copy.value:
            place = passage.copy.value.write(self._data[first:end])
        rows = range(len(passage), len(passage) + count)
        passage.chunks.append(LineChunk(place, self.number + 1, rows))
        passage.last_line = self.number + int(stop) - self._at

    def _line(self, index: int) -> bytes:
        return self._data[self._starts[index] : self._starts[index + 1]]

    def _advance(self, stop: int) -> None:
        """Take the buffer's lines up to `stop`."""
        filled = self._at + np.flatnonzero(self._is_filled[self._at : stop])[-3:]
        self._recent.extend(map(self._line, filled))
        if len(filled):
            self.last_line = self.number + int(filled[-1]) - self._at + 1
        self.number, self._at = self.number + stop - self._at, stop

    def _has_lines(self) -> bool:
        """Whether any line is left. It loads the next buffer when needed."""
        if self._at == self._count and (data := next(self._buffers, None)):
            self._offset += len(self._data)
            self._data, self._at = data, 0
            self._index()
        return self._at < self._count

    def _index(self) -> None:
        """Find where the buffer's lines start, and which of them are rows and headings."""
        data = self._data
        codes = np.frombuffer(data if data.endswith(b"\n") else data + b"\n", np.uint8)
        firsts = np.append(0, np.flatnonzero(codes == _NEWLINE)[:-1] + 1)
        self._starts, self._count = np.append(firsts, len(data)), len(firsts)
        indented = np.arange(self._count)
        while len(indented := indented[_IS_SPACE[codes[firsts[indented]]]]):
            firsts[indented] += 1
        initials = codes[firsts]
        for index in np.flatnonzero(initials >= 128):  # it may be a space of another kind
            text = self._line(index).decode(errors="replace").lstrip()
            initials[index] = text.encode()[0] if text else _NEWLINE
        self._is_filled = initials != _NEWLINE
        is_row = self._is_filled & ~np.isin(initials, self._comments)
        self._rows_before = np.append(0, np.cumsum(is_row))
        asked = np.flatnonzero(np.isin(initials, self._initials) | (initials >= 128))
        headings = (n for n in asked if self._is_heading(self._line(n).decode(errors="replace")))
        self._headings = np.array([*headings, self._count])

"""The one place where files become text: compression, encodings and line ends."""

import bz2
import codecs
import errno
import gzip
import lzma
import math
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader, TextIOWrapper
from pathlib import Path
from typing import Any, BinaryIO, Self, TextIO

from ...errors import FileError, InputError
from ...notes import note

MOST_BYTES = 2**31
COMPRESSED_ENDINGS = (".gz", ".bz2", ".xz")
_TRANSIENT_ERRORS = (errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.ESHUTDOWN, errno.ENOTCONN)
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _encoding(head: bytes) -> str:
    """The text encoding that a file's first four bytes suggest."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return name
    if len(head) > 1 and head[:2].count(0) == 1:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """A file as text, whatever its compression and its Unicode encoding are.

    Bytes of a legacy code page become U+FFFD, which is harmless in comments and an error in data.
    """
    with open_bytes(path) as binary:
        encoding = _encoding(binary.read(4))
        binary.seek(0)
        yield TextIOWrapper(binary, encoding, errors="replace")


def start_of_utf8(path: Path) -> int | None:
    """The byte at which a file's text starts, or None if it is packed or in another encoding."""
    with open_bytes(path) as binary:
        head = binary.read(4)
        if not isinstance(binary, BufferedReader) or _encoding(head) != "utf-8-sig":
            return None
    return len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8)


def is_compressed(path: Path) -> bool:
    """Whether a file's first bytes are those of gzip, bzip2 or xz."""
    with open_bytes(path) as binary:
        return not isinstance(binary, BufferedReader)


@contextmanager
def open_bytes(path: Path) -> Iterator[BinaryIO]:
    """A file's contents, decompressed if they are in gzip, bzip2 or xz."""
    try:
        with path.open("rb") as raw:
            magic = raw.read(6)
        opener = next((how for mark, how in _OPENERS.items() if magic.startswith(mark)), open)
        with opener(path, "rb") as binary:
            yield binary
    except OSError as error:
        if error.errno in _TRANSIENT_ERRORS:
            raise FileError(f"Cannot read {path}: {error.strerror}. Try again.") from None
        raise InputError(f"{path}: {error.strerror or error}. Check the path.") from None
    except (EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Copy it again.") from None


def read_text(path: Path, most: int = MOST_BYTES) -> str:
    """The whole text of a file, which is refused if it has over `most` characters."""
    parts, length = [], 0
    with open_text(path) as stream:
        while length <= most and (part := stream.read(2**20)):
            parts.append(part)
            length += len(part)
    if length > most:
        raise InputError(f"{path} is over the limit of {most // 2**20:,} MiB of text.")
    return "".join(parts).rstrip("\x1a")


def number(word: str) -> float:
    """A finite number, also as Fortran writes it (1.0D-3)."""
    try:
        value = float(word)
    except ValueError:
        value = float(word.lower().replace("d", "e").replace("\u2212", "-"))
    if not math.isfinite(value) or "_" in word:
        raise ValueError(word)
    return value


def note_if_cut_short(path: Path, lines: list[str]) -> None:
    """Note a file whose last number has fewer decimals than those in the two lines above it.

    `lines` are the last three of a file that ends without a line break.
    """
    rows = [re.split(r"[\s,;]+", line.strip()) for line in lines]
    if len(rows) < 3 or len({len(row) for row in rows}) > 1:
        return
    first, second, last = (len(row[-1].partition(".")[2]) for row in rows)
    if first == second > max(last, 2):
        note(
            f"{path} may be cut short: its last number has fewer digits than those above. "
            "Check its last line."
        )


class Lines:
    """A file's lines in turn, without blanks and comments. Errors name the file and the line.

    `text` replaces the file's contents, and starts at line `first`. Each character of `comments`
    starts a comment. `number` is the line last taken. In the methods, `what` says what is expected,
    for the error message.
    """

    def __init__(self, path: Path, text: str | None = None, comments: str = "", first: int = 1):
        self.path, self.number = path, first - 1
        lines = (read_text(path) if text is None else text).split("\n")
        for mark in comments:
            lines = [line.partition(mark)[0] for line in lines]
        self._lines = [(n, line) for n, line in enumerate(lines, first) if line.strip()]
        self._next = 0
        if lines[-1].strip():
            note_if_cut_short(path, [line for _, line in self._lines[-3:]])

    def __len__(self) -> int:
        """The number of lines that are left."""
        return len(self._lines) - self._next

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {max(self.number, 1)}: {problem}")

    def title(self) -> str:
        """Take line 1, which may be blank."""
        return self.take("a title") if self and self._lines[0][0] == 1 else ""

    def peek(self, ahead: int = 0) -> str:
        """The next line, or one `ahead` of it, without taking it. Empty past the end."""
        return self._lines[self._next + ahead][1].strip() if len(self) > ahead else ""

    def take(self, what: str) -> str:
        """The next line, stripped."""
        self.require(1, what)
        self.number, line = self._lines[self._next]
        self._next += 1
        return line.strip()

    def require(self, count: int, what: str) -> None:
        """Raise unless `count` more lines follow."""
        if count and not self._lines and not self.number:
            raise self.error(f"the file is empty, but should start with {what}.")
        if count > len(self):
            self.number = self._lines[-1][0] if self._lines else self.number
            raise self.truncated(what)

    def truncated(self, what: str) -> InputError:
        return self.error(f"the file ends, but {what} should follow. Is it truncated?")

    def at(self, number: int) -> Self:
        """These lines, whose errors now name line `number`."""
        self.number = number
        return self

    def require_end(self, problem: str) -> None:
        """Raise an error about the next line, if there is one."""
        if self:
            self.take("nothing")
            raise self.error(problem)

    def parse(self, words: list[str], count: int, what: str) -> list[float]:
        """The first `count` of `words`, from the present line, as numbers."""
        try:
            if len(words) >= count:
                return [number(word) for word in words[:count]]
        except ValueError:
            pass
        raise self.error(f"expected {what}, but found {' '.join(words)[:80]!r}.")

    def numbers(self, count: int, what: str, more: bool = False) -> list[float]:
        """The next line as `count` numbers. With `more`, anything may follow them."""
        words = self.take(what).split()
        return self.parse(words, count if more or len(words) <= count else len(words) + 1, what)

    def whole(self, values: list[float], what: str, least: int = -(2**31)) -> list[int]:
        """`values` as integers. Raise unless all are whole, and at least `least`."""
        if any(value != int(value) or not least <= value < 2**53 for value in values):
            raise self.error(f"expected {what}, but found {' '.join(f'{v:g}' for v in values)}.")
        return [int(value) for value in values]

    def integers(self, words: list[str], count: int, what: str, least: int = -(2**31)) -> list[int]:
        """The first `count` of `words` as integers, each at least `least`."""
        return self.whole(self.parse(words, count, what), what, least)

    def count(self, what: str) -> int:
        """The positive integer that starts the next line."""
        return self.whole(self.numbers(1, what, more=True), what, least=1)[0]

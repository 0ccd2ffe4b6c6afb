"""Notes to the user: why a number may be wrong, or what was assumed for it.

A note is logged as a warning, and is also stored in the result.
"""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

log = logging.getLogger(__name__)
FIRST_RELEASE, SECOND_RELEASE, THIS_RELEASE = 1, 2, 3  # for `Note.corrects`


class Note(NamedTuple):
    """One remark. `corrects` is the last release that misread the same input, or 0 for none.

    A run that such a release began describes another sample or light, so it is not continued.
    """

    text: str
    corrects: int = 0


_collectors: ContextVar[tuple[list[Note], ...]] = ContextVar("collectors", default=())
_muted: ContextVar[bool] = ContextVar("muted", default=False)


def note(text: str, corrects: int = 0) -> None:
    """Log a note, and add it to the list of every enclosing `collecting` block."""
    if _muted.get():
        return
    log.warning("%s", text)
    for notes in _collectors.get():
        notes.append(Note(text, corrects))


@contextmanager
def collecting() -> Iterator[list[Note]]:
    """Give a list that receives every note made within the block."""
    notes: list[Note] = []
    token = _collectors.set((*_collectors.get(), notes))
    try:
        yield notes
    finally:
        _collectors.reset(token)


@contextmanager
def muted() -> Iterator[None]:
    """Drop the notes made within the block, as when a file is read for a second time."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


class OnceFilter(logging.Filter):
    """A log filter that passes each message once. Every point of a sweep would repeat it."""

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        is_new = record.getMessage() not in self._seen
        self._seen.add(record.getMessage())
        return is_new


@contextmanager
def logged_once() -> Iterator[None]:
    """Log each distinct note only once within the block."""
    log.addFilter(once := OnceFilter())
    try:
        yield
    finally:
        log.removeFilter(once)


def corrections_of(release: int, notes: Iterable[Note]) -> list[str]:
    """The texts of the notes about what `release` got wrong."""
    return texts(note for note in notes if note.corrects >= release)


def texts(notes: Iterable[Note]) -> list[str]:
    """The texts of the notes, in order and without repeats."""
    return list(dict.fromkeys(note.text for note in notes))

"""Writing that a crash cannot leave half done."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import RunError


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into a message."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"Cannot write {path}: {error.strerror or error}. The last good result and checkpoint "
            "are kept. Make room or mend the cause, then give the same command again."
        ) from None


@contextmanager
def durable_file(path: Path) -> Iterator[BinaryIO]:
    with path.open("wb") as stream:
        yield stream
        stream.flush()
        os.fsync(stream.fileno())


def sync_folder(folder: Path) -> None:
    with suppress(OSError):  # some network file systems refuse, and need none
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def commit(draft: Path, final: Path) -> None:
    draft.replace(final)
    sync_folder(final.parent)


def replace_file(path: Path, content: bytes) -> None:
    """Readers see the old file or the new one. The caller holds the lock on `path`."""
    draft = path.with_name(f".{path.name}.draft")
    with explained(path):
        try:
            with durable_file(draft) as stream:
                stream.write(content)
            commit(draft, path)
        finally:
            draft.unlink(missing_ok=True)

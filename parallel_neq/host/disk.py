"""File operations that are safe on a cluster's file system.

A file is written under a temporary name (a draft) and then renamed, so a crash never leaves half of
it. A file counts as missing only if the system says so: any other failure raises FileError, since
taking it for absence could discard a checkpoint.
"""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from stat import S_ISDIR, S_ISLNK
from typing import IO

from ..errors import FileError

_NO_FOLDER_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.EBADF, errno.EACCES, errno.EPERM)


@contextmanager
def as_file_error(path: Path, verb: str = "write") -> Iterator[None]:
    """Turn an OSError into a FileError that says "Cannot `verb` `path`", and what to do."""
    try:
        yield
    except OSError as error:
        raise FileError(
            f"Cannot {verb} {path}: {error.strerror or error}. The last good result and "
            "checkpoint are kept. Free some disk space or fix the cause, then give the same "
            "command again."
        ) from None


def beside(output: Path, ending: str) -> Path:
    """The path OUTPUT.`ending`. If `output` is a symbolic link, it lies beside the target."""
    return Path(f"{link_target(output)}.{ending}")


def stop_file(output: Path) -> Path:
    """The file that asks jobs on `output` to stop at a checkpoint, and their chain to end."""
    return beside(output, "stop")


def link_target(path: Path) -> Path:
    """The final target of a symbolic link, or `path` itself if that is no link."""
    file_status(path)  # fails on a loop of links
    found = file_status(path, follow_links=False)
    with as_file_error(path, "follow"):
        return (
            link_target(path.parent / path.readlink()) if found and S_ISLNK(found.st_mode) else path
        )


def file_status(path: Path, follow_links: bool = True) -> os.stat_result | None:
    """`os.stat` of the path, or None if it does not exist."""
    with as_file_error(path, "find"), suppress(FileNotFoundError, NotADirectoryError):
        return os.stat(path, follow_symlinks=follow_links)
    return None


def exists(path: Path) -> bool:
    return file_status(path) is not None


def listing(folder: Path) -> list[Path]:
    """The sorted entries of a folder. A folder that does not exist has none."""
    with as_file_error(folder, "list"), suppress(FileNotFoundError, NotADirectoryError):
        return [folder / name for name in sorted(os.listdir(folder))]
    return []


def remove(path: Path) -> None:
    """Remove a file or a whole folder, if it exists."""
    found = file_status(path, follow_links=False)
    with as_file_error(path, "remove"):
        if found and S_ISDIR(found.st_mode):
            shutil.rmtree(path)
        path.unlink(missing_ok=True)


def try_remove(path: Path) -> None:
    """Try to remove a file or folder that does no harm if it stays."""
    with suppress(FileError):
        remove(path)


@contextmanager
def durable_file(path: Path, mode: str = "wb") -> Iterator[IO[bytes]]:
    """Open a file for writing, and wait at the end until its content is on the disk."""
    with path.open(mode) as stream:
        yield stream
        stream.flush()
        os.fsync(stream.fileno())


def sync_folder(folder: Path) -> None:
    """Wait until new and renamed entries of the folder are on the disk."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _NO_FOLDER_SYNC:  # some network file systems refuse, and need none
            raise


def commit(draft: Path, final: Path) -> None:
    """Give a finished draft its final name, atomically and durably."""
    draft.replace(final)
    sync_folder(final.parent)


def replace_file(path: Path, content: bytes) -> None:
    """Write a file atomically: readers see the old or a new one, however many write at once."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:12]}.draft")
    try:
        with as_file_error(path):
            with durable_file(draft) as stream:
                stream.write(content)
            commit(draft, path)
    except BaseException:
        try_remove(draft)
        raise


def abandoned_drafts(path: Path) -> list[Path]:
    """The drafts of `path` that `replace_file` has left. Valid only while nobody writes it."""
    own = [entry for entry in listing(path.parent) if entry.suffix == ".draft"]
    return [entry for entry in own if f".{path.name}" in (entry.stem, Path(entry.stem).stem)]

"""Writing that a crash cannot leave half done, and looking that takes no error for absence."""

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
def explained(path: Path, verb: str = "write") -> Iterator[None]:
    """Turn a failure on `path` into a message."""
    try:
        yield
    except OSError as error:
        raise FileError(
            f"Cannot {verb} {path}: {error.strerror or error}. The last good result and checkpoint "
            "are kept. Make room or mend the cause, then give the same command again."
        ) from None


def beside(output: Path, ending: str) -> Path:
    """Where something that belongs to a result lies, also if `output` is a link to it."""
    return Path(f"{unlinked(output)}.{ending}")


def stop_file(output: Path) -> Path:
    """While it exists, jobs on `output` stop at a checkpoint, and no link of a chain starts."""
    return beside(output, "stop")


def unlinked(path: Path) -> Path:
    """What a symbolic link points to, or else `path`."""
    file_status(path)  # fails on a loop of links
    found = file_status(path, follow_links=False)
    with explained(path, "follow"):
        return unlinked(path.parent / path.readlink()) if found and S_ISLNK(found.st_mode) else path


def file_status(path: Path, follow_links: bool = True) -> os.stat_result | None:
    with explained(path, "find"), suppress(FileNotFoundError, NotADirectoryError):
        return os.stat(path, follow_symlinks=follow_links)
    return None


def exists(path: Path) -> bool:
    return file_status(path) is not None


def listing(folder: Path) -> list[Path]:
    """Sorted. A folder that does not exist is empty."""
    with explained(folder, "list"), suppress(FileNotFoundError, NotADirectoryError):
        return [folder / name for name in sorted(os.listdir(folder))]
    return []


def remove(path: Path) -> None:
    """A file or a folder, if it exists."""
    found = file_status(path, follow_links=False)
    with explained(path, "remove"):
        if found and S_ISDIR(found.st_mode):
            shutil.rmtree(path)
        path.unlink(missing_ok=True)


def sweep_up(path: Path) -> None:
    """Remove what does no harm if it stays."""
    with suppress(FileError):
        remove(path)


@contextmanager
def durable_file(path: Path, mode: str = "wb") -> Iterator[IO[bytes]]:
    with path.open(mode) as stream:
        yield stream
        stream.flush()
        os.fsync(stream.fileno())


def sync_folder(folder: Path) -> None:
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
    draft.replace(final)
    sync_folder(final.parent)


def replace_file(path: Path, content: bytes) -> None:
    """Readers see the old file or a new one, however many write at once."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:12]}.draft")
    try:
        with explained(path):
            with durable_file(draft) as stream:
                stream.write(content)
            commit(draft, path)
    except BaseException:
        sweep_up(draft)
        raise


def abandoned_drafts(path: Path) -> list[Path]:
    """Those of `replace_file`, if nobody is writing."""
    own = [entry for entry in listing(path.parent) if entry.suffix == ".draft"]
    return [entry for entry in own if f".{path.name}" in (entry.stem, Path(entry.stem).stem)]

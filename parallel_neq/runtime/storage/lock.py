"""The lock that keeps two jobs from computing the same point of one output.

The operating system drops a lock when its process ends, so none goes stale.
"""

import errno
import fcntl
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ...errors import BusyError, FileError, InputError
from ...host.disk import as_file_error, file_status, try_remove
from .presence import Presence

PATIENCE = 2.0  # seconds: the ranks of a killed launcher linger for about one
_WHOLE = (0, 1)  # (length, start): from byte 1 on. Byte 0 is locked to rewrite the result.
_UNWRITABLE = (errno.ENOENT, errno.ENOTDIR, errno.EACCES, errno.EPERM, errno.EROFS)


class OutputLock:
    """Byte-range locks on a hidden file beside the output.

    A job locks the whole file. A `task` (I, N) of an array locks one byte for each of its points'
    `keys`. Either waits up to `patience` seconds, and then raises BusyError. Some file systems
    grant locks that they should not, so the other jobs' `Presence` is checked too.
    """

    def __init__(
        self, output: Path, task: tuple[int, int] | None, keys: Sequence[str], patience: float
    ) -> None:
        self._output, self._path = output, output.with_name(f".{output.name}.lock")
        ranges = [(1, 1 + int(key[:7], 16)) for key in keys] if task else [_WHOLE]
        deadline = time.monotonic() + patience
        while not self._acquire(ranges, task or (0, 1)):
            if time.monotonic() > deadline:
                raise BusyError(
                    f"Another job is running on {output}. Wait for it, or choose another output "
                    "with -o."
                )
            time.sleep(patience / 40)

    def _acquire(self, ranges: list[tuple[int, int]], task: tuple[int, int]) -> bool:
        """Try once to lock all `ranges`. On failure nothing stays locked."""
        with ExitStack() as undo:
            self._descriptor = self._open()
            undo.callback(os.close, self._descriptor)
            if not all(self._try_lock(*where) for where in ranges) or not self._file_is_current():
                return False
            self._presence = Presence(self._output, task)
            undo.callback(self._presence.end)
            if self._presence.has_competitor():
                return False
            self._held = undo.pop_all()
        return True

    def _open(self) -> int:
        """Open or create the lock file, and return its descriptor."""
        with as_file_error(self._output):
            try:
                return os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            except OSError as error:
                if error.errno not in _UNWRITABLE:
                    raise
                raise InputError(
                    f"The output {self._output} cannot be written: {error.strerror}. Choose "
                    "another with -o."
                ) from None

    def _try_lock(self, length: int, start: int) -> bool:
        """Lock some bytes without waiting. False only if another process holds them."""
        try:
            fcntl.lockf(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, length, start)
        except OSError as error:
            return error.errno not in (errno.EACCES, errno.EAGAIN)  # else locks are not supported
        return True

    def _file_is_current(self) -> bool:
        """False if the previous owner removed the file while we were opening it."""
        found = file_status(self._path)
        with as_file_error(self._path, "find"):
            return found is not None and os.path.samestat(os.fstat(self._descriptor), found)

    @contextmanager
    def updating(self, wait: bool) -> Iterator[bool]:
        """Lock the result file for rewriting. Yields False if it is taken, unless we `wait`."""
        while not (turn := self._try_lock(1, 0)) and wait:
            time.sleep(0.05)
        try:
            yield turn
        finally:
            with suppress(OSError):
                fcntl.lockf(self._descriptor, fcntl.LOCK_UN, 1, 0)

    def is_alone(self) -> bool:
        """Whether it is certain that no other job works on this output."""
        with suppress(FileError):
            unmarked = all(mark.is_surely_dead for mark in self._presence.others())
            return unmarked and self._try_lock(*_WHOLE)
        return False

    def release(self) -> None:
        """Drop the locks. The last job to leave also removes the lock file."""
        if self.is_alone():
            try_remove(self._path)
        self._held.close()

"""One job to a point of an output. The kernel drops a lock with its process, so none goes stale."""

import errno
import fcntl
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ...errors import BusyError, FileError, InputError
from ...host.disk import explained, file_status, sweep_up
from .presence import Presence

PATIENCE = 2.0  # seconds: the ranks of a killed launcher linger for about one
_WHOLE = (0, 1)  # length and start: every byte but the first, which guards the result file
_BAD_PLACE = (errno.ENOENT, errno.ENOTDIR, errno.EACCES, errno.EPERM, errno.EROFS)


class OutputLock:
    """Byte-range locks on a file beside the output: all of it, or a byte for each of `keys`.

    Where they grant what they should not, the other job's `Presence` still shows.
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
        with ExitStack() as undo:
            self._descriptor = self._open()
            undo.callback(os.close, self._descriptor)
            if not all(self._try(*where) for where in ranges) or not self._is_linked():
                return False
            self._presence = Presence(self._output, task)
            undo.callback(self._presence.end)
            if self._presence.has_rival():
                return False
            self._held = undo.pop_all()
        return True

    def _open(self) -> int:
        with explained(self._output):
            try:
                return os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            except OSError as error:
                if error.errno not in _BAD_PLACE:
                    raise
                raise InputError(
                    f"The output {self._output} cannot be written: {error.strerror}. Choose "
                    "another with -o."
                ) from None

    def _try(self, length: int, start: int) -> bool:
        try:
            fcntl.lockf(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, length, start)
        except OSError as error:
            return error.errno not in (errno.EACCES, errno.EAGAIN)  # else there are no locks
        return True

    def _is_linked(self) -> bool:
        """False if the previous owner removed the file while we were opening it."""
        found = file_status(self._path)
        with explained(self._path, "find"):
            return found is not None and os.path.samestat(os.fstat(self._descriptor), found)

    @contextmanager
    def updating(self, wait: bool) -> Iterator[bool]:
        """Gives whether it is this task's turn to rewrite the result file."""
        while not (turn := self._try(1, 0)) and wait:
            time.sleep(0.05)
        try:
            yield turn
        finally:
            with suppress(OSError):
                fcntl.lockf(self._descriptor, fcntl.LOCK_UN, 1, 0)

    def is_alone(self) -> bool:
        """Whether surely no other task holds a point."""
        with suppress(FileError):
            unmarked = all(mark.is_surely_dead for mark in self._presence.others())
            return unmarked and self._try(*_WHOLE)
        return False

    def release(self) -> None:
        if self.is_alone():
            sweep_up(self._path)
        self._held.close()

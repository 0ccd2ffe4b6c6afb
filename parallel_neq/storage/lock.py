"""One job to an output. The kernel drops these locks with their process, so none goes stale."""

import errno
import fcntl
import logging
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError

log = logging.getLogger(__name__)
_PATIENCE = 2.0  # seconds: the ranks of a killed launcher linger for about one
_WHOLE = (0, 1)  # length and start: every byte but the first, which guards the result file


class OutputLock:
    """Byte-range locks on a file beside the output: all of it, or a byte for each sweep point."""

    def __init__(self, output: Path, points: Sequence[str] | None = None) -> None:
        self._path = output.with_name(f".{output.name}.lock")
        self._supported = True
        ranges = [_WHOLE] if points is None else [(1, 1 + int(key[:7], 16)) for key in points]
        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            except OSError as error:
                raise InputError(
                    f"The output {output} cannot be written: {error.strerror}. Choose another "
                    "with -o."
                ) from None
            if all(self._try(*where) for where in ranges) and self._is_linked():
                return
            os.close(self._descriptor)
            if time.monotonic() > deadline:
                raise InputError(
                    f"Another job is running on {output}. Wait for it, or choose another output "
                    "with -o."
                )
            time.sleep(0.05)

    def _try(self, length: int, start: int) -> bool:
        try:
            if self._supported:
                fcntl.lockf(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, length, start)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                return False
            self._supported = False
            log.warning("This file system has no locks: start no second job on this output.")
        return True

    @property
    def works(self) -> bool:
        return self._supported

    def _is_linked(self) -> bool:
        """False if the previous owner removed the file while we were opening it."""
        with suppress(FileNotFoundError):
            return os.path.samestat(os.fstat(self._descriptor), self._path.stat())
        return False

    @contextmanager
    def updating(self) -> Iterator[None]:
        """Keep the tasks of a job array from rewriting the result file at the same time."""
        while not self._try(1, 0):
            time.sleep(0.05)
        try:
            yield
        finally:
            if self._supported:
                fcntl.lockf(self._descriptor, fcntl.LOCK_UN, 1, 0)

    def is_alone(self) -> bool:
        """Whether no other task holds a point. If so, none can until `release`."""
        return self._try(*_WHOLE)

    def release(self) -> None:
        if self.is_alone():
            self._path.unlink(missing_ok=True)
        os.close(self._descriptor)

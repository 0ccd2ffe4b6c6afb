"""When to write a checkpoint, and when to stop."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ..errors import FileError
from ..host.disk import exists
from ..parallel.signals import stop_requested
from ..parallel.world import World

MARGIN = 1.5  # on the expected time of a task and of a checkpoint
_SLOW_DISK_BYTES_PER_SECOND = 1e8  # of one node
_POLLING_SECONDS = 1.0


@dataclass
class Clock:
    """Decides for all ranks at once, since their clocks and signals differ.

    Until a checkpoint has been timed, a slow disk is assumed. That guess can bring a checkpoint
    forward, which times it, but it never stops a job.
    """

    world: World
    deadline: float  # on time.monotonic
    interval: float
    stop_files: tuple[Path, ...] = ()
    set_up_seconds: float | None = None  # from a point's start to its first task
    _saving_seconds: float | None = None
    _bytes_per_node: float = 0.0
    _last_saved: float = 0.0
    _last_polled: float = -math.inf

    def allows_another_point(self) -> bool:
        """The first always starts, so that a chain of jobs gets on."""
        if self.set_up_seconds is None:
            return True
        return not self.world.any(self._is_late(self.set_up_seconds, 0) or self._is_asked())

    def expect(self, bytes_per_node: float, set_up_seconds: float, saving: float | None) -> None:
        """A point has been set up. `saving` is how long an earlier job took for its checkpoint."""
        if saving is not None or bytes_per_node != self._bytes_per_node:
            self._saving_seconds = saving
        self._bytes_per_node, self.set_up_seconds = bytes_per_node, set_up_seconds
        self._last_saved = time.monotonic()

    def decide(self, next_seconds: float) -> tuple[bool, bool]:
        """Whether to save, and whether to stop, before a task that takes `next_seconds`."""
        due = time.monotonic() - self._last_saved >= self.interval
        due |= self._is_late(next_seconds, self._bytes_per_node / _SLOW_DISK_BYTES_PER_SECOND)
        save, stop = self.world.max(due, self._is_late(next_seconds, 0) or self._is_asked())
        return bool(save or stop), bool(stop)

    def _is_late(self, next_seconds: float, guess: float) -> bool:
        saving = guess if self._saving_seconds is None else self._saving_seconds
        return time.monotonic() + MARGIN * (next_seconds + saving) > self.deadline

    def _is_asked(self) -> bool:
        if self.world.is_root and time.monotonic() - self._last_polled > _POLLING_SECONDS:
            self._last_polled = time.monotonic()
            with suppress(FileError):  # the next look will tell
                if any(map(exists, self.stop_files)):
                    stop_requested.set()
        return stop_requested.is_set()

    @contextmanager
    def saving(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        self._last_saved = time.monotonic()
        self._saving_seconds = self._last_saved - start

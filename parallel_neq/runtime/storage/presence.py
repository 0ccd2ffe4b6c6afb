"""Jobs announce themselves in files, since a lock may hold only within its node, or not at all."""

import os
import re
import socket
import threading
import time
import zlib
from contextlib import suppress
from math import gcd
from pathlib import Path
from typing import NamedTuple

import psutil

from ...host.disk import explained, listing, sweep_up

BEAT_SECONDS = 5.0
_MISSED_BEATS = 4  # after so many, a job counts as dead


def _this_host() -> int:
    return zlib.crc32(socket.gethostname().encode())


class Mark(NamedTuple):
    """A job that does every `tasks`-th point, from point `task`."""

    path: Path
    host: int
    process: int
    task: int
    tasks: int

    def overlaps(self, other: "Mark") -> bool:
        return (self.task - other.task) % gcd(self.tasks, other.tasks) == 0

    @property
    def is_surely_dead(self) -> bool:
        if self.host != _this_host():
            return False
        with suppress(psutil.NoSuchProcess):
            ended = psutil.Process(self.process).status() == psutil.STATUS_ZOMBIE
            return ended or self.process == os.getpid()
        return True

    def last_beat(self) -> int | None:
        # Only opening a file makes NFS ask its server.
        with explained(self.path, "read"), suppress(FileNotFoundError), self.path.open() as stream:
            return os.fstat(stream.fileno()).st_mtime_ns
        return None


def marks_on(output: Path) -> list[Mark]:
    pattern = re.compile(re.escape(f".{output.name}.job") + r"-(\d+)" * 4)
    matches = ((path, pattern.fullmatch(path.name)) for path in listing(output.parent))
    return [Mark(path, *map(int, match.groups())) for path, match in matches if match]


class Presence:
    """This job's mark, which a thread keeps touching."""

    def __init__(self, output: Path, task: tuple[int, int]) -> None:
        numbers = _this_host(), os.getpid(), *task
        path = output.with_name("-".join([f".{output.name}.job", *map(str, numbers)]))
        self._output, self._mark, self._ended = output, Mark(path, *numbers), threading.Event()
        with explained(path):
            path.touch()
        threading.Thread(target=self._beat, daemon=True).start()

    def _beat(self) -> None:
        while not self._ended.wait(BEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._mark.path)

    def others(self) -> list[Mark]:
        return [mark for mark in marks_on(self._output) if mark != self._mark]

    def has_rival(self) -> bool:
        """Whether a living job does some of the same points. Removes the marks of dead ones."""
        rivals = [mark for mark in self.others() if mark.overlaps(self._mark)]
        beats = {mark: mark.last_beat() for mark in rivals if not mark.is_surely_dead}
        deadline = time.monotonic() + _MISSED_BEATS * BEAT_SECONDS
        while beats and time.monotonic() < deadline:
            time.sleep(BEAT_SECONDS / 20)
            now = {mark: mark.last_beat() for mark in beats if not mark.is_surely_dead}
            if any(beat not in (None, beats[mark]) for mark, beat in now.items()):
                return True
            beats = {mark: beat for mark, beat in now.items() if beat is not None}
        for mark in rivals:
            sweep_up(mark.path)
        return False

    def end(self) -> None:
        self._ended.set()
        sweep_up(self._mark.path)

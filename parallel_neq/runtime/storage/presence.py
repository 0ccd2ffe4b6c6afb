"""Heartbeat files, by which jobs on one output see each other.

On a network file system a lock may hold only within one node, or not at all. So each job also keeps
an empty file beside the output, its mark, and updates that file's time every few seconds.
"""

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

from ...host.disk import as_file_error, listing, try_remove

BEAT_SECONDS = 5.0
_MISSED_BEATS = 4  # after so many, a job counts as dead


def _this_host() -> int:
    """A number for this host that can be part of a file name."""
    return zlib.crc32(socket.gethostname().encode())


class JobMark(NamedTuple):
    """A job's heartbeat file. The job computes every `tasks`-th point, from point `task`."""

    path: Path
    host: int
    process: int
    task: int
    tasks: int

    def overlaps(self, other: "JobMark") -> bool:
        """Whether two jobs could have a point in common."""
        return (self.task - other.task) % gcd(self.tasks, other.tasks) == 0

    @property
    def is_surely_dead(self) -> bool:
        """Whether the job ran on this host, and its process has ended or is now this one."""
        if self.host != _this_host():
            return False
        with suppress(psutil.NoSuchProcess):
            ended = psutil.Process(self.process).status() == psutil.STATUS_ZOMBIE
            return ended or self.process == os.getpid()
        return True

    def last_beat(self) -> int | None:
        """The time of the last heartbeat in ns since 1970, or None if the file has gone."""
        # Only opening a file makes NFS ask its server.
        with (
            as_file_error(self.path, "read"),
            suppress(FileNotFoundError),
            self.path.open() as stream,
        ):
            return os.fstat(stream.fileno()).st_mtime_ns
        return None


def marks_on(output: Path) -> list[JobMark]:
    """The marks of all jobs on `output`, living or dead."""
    pattern = re.compile(re.escape(f".{output.name}.job") + r"-(\d+)" * 4)
    matches = ((path, pattern.fullmatch(path.name)) for path in listing(output.parent))
    return [JobMark(path, *map(int, match.groups())) for path, match in matches if match]


class Presence:
    """This job's mark, which a thread keeps touching until `end`."""

    def __init__(self, output: Path, task: tuple[int, int]) -> None:
        numbers = _this_host(), os.getpid(), *task
        path = output.with_name("-".join([f".{output.name}.job", *map(str, numbers)]))
        self._output, self._mark, self._ended = output, JobMark(path, *numbers), threading.Event()
        with as_file_error(path):
            path.touch()
        threading.Thread(target=self._beat, daemon=True).start()

    def _beat(self) -> None:
        while not self._ended.wait(BEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._mark.path)

    def others(self) -> list[JobMark]:
        """The marks of the other jobs on the output."""
        return [mark for mark in marks_on(self._output) if mark != self._mark]

    def has_competitor(self) -> bool:
        """Whether a living job computes some of the same points. If not, old marks are removed.

        A job counts as living if its mark changes while this waits. So no two clocks are compared.
        """
        competitors = [mark for mark in self.others() if mark.overlaps(self._mark)]
        beats = {mark: mark.last_beat() for mark in competitors if not mark.is_surely_dead}
        deadline = time.monotonic() + _MISSED_BEATS * BEAT_SECONDS
        while beats and time.monotonic() < deadline:
            time.sleep(BEAT_SECONDS / 20)
            now = {mark: mark.last_beat() for mark in beats if not mark.is_surely_dead}
            if any(beat not in (None, beats[mark]) for mark, beat in now.items()):
                return True
            beats = {mark: beat for mark, beat in now.items() if beat is not None}
        for mark in competitors:
            try_remove(mark.path)
        return False

    def end(self) -> None:
        """Stop the heartbeat, and remove the mark."""
        self._ended.set()
        try_remove(self._mark.path)

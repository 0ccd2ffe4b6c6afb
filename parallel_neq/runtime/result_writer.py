"""The result of a study as it grows: which points are done, and writing them to the output.

Rewriting a sweep's file after every point would cost the square of their number. So a point first
goes into a small file of its own, a piece (storage/pieces.py). The sweep's file is rewritten only
so often that this takes a small share of the time, and at the end.

Tasks of a job array lose no point even where locks do not work. A task removes pieces only if it
finds all points finished. Any other task rewrites the file only while one of its own points is
unfinished, so the two cannot happen at once.
"""

import time
from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from stat import S_ISREG

from ..config.identity import differences, key_of, refuse_changes
from ..config.inputs import look_up
from ..errors import FileError, InputError
from ..host.disk import abandoned_drafts, file_status, listing, remove, try_remove
from ..notes import FIRST_RELEASE, SECOND_RELEASE, Note, corrections_of
from ..results import Findings, Point, StudyResult
from .storage.checkpoint import checkpoint_root, latest_notes
from .storage.lock import PATIENCE, OutputLock
from .storage.pieces import Pieces, later_of
from .storage.result import write_result
from .storage.salvage import read_or_salvage

_SECONDS_A_POINT = 0.01  # to read and write one point, apart from the time for its bytes
_BYTES_PER_SECOND = 1e8
_REWRITING_SHARE = 0.05  # of the run's time, at most
_QUICK_SECONDS = 1.0  # a rewrite that every task of an array can afford as it ends


class ResultWriter:
    """Collects the points of a study in memory, on the first rank.

    `wanted` is the result with nothing computed yet. `blanks` holds its empty points by their keys.
    """

    def __init__(self, wanted: StudyResult) -> None:
        self._wanted = wanted
        self.blanks = {key_of(point.identity): point for point in wanted.points}
        self._points = dict(self.blanks)

    @property
    def result(self) -> StudyResult:
        return replace(self._wanted, points=list(self._points.values()))

    def finished_keys(self) -> set[str]:
        return {key for key, point in self._points.items() if point.status == "finished"}

    def enter(self, point: Point) -> None:
        """Store a point, in place of its earlier version."""
        self._points[key_of(point.identity)] = point

    def amend(self, key: str, quantities: Findings, remark: str) -> None:
        """Add data sets and a note to a point. The note replaces one with the same first word."""
        point = self._points[key]
        notes = [text for text in point.notes or [] if text.split()[0] != remark.split()[0]]
        self.enter(replace(point, quantities=point.quantities | quantities, notes=[*notes, remark]))

    def conclude(self) -> None:
        """Write whatever is still unwritten, when the job has finished or stopped."""

    def close(self) -> None:
        """Release the output. This is called after a failure too."""


class ResultFileWriter(ResultWriter):
    """A ResultWriter that keeps the result in the file `output`, and continues what is there.

    It locks the output, or for a `task` (I, N) of an array only points I, I + N, ... It waits
    `patience` seconds for another job's lock. `notes` holds, by key, the notes from building each
    point.
    """

    def __init__(
        self,
        wanted: StudyResult,
        output: Path,
        task: tuple[int, int] | None = None,
        overwrite: bool = False,
        patience: float = PATIENCE,
        notes: Mapping[str, Sequence[Note]] | None = None,
    ) -> None:
        super().__init__(wanted)
        self._notes = notes or {}
        found = file_status(output)
        if found and not S_ISREG(found.st_mode):
            raise InputError(f"The output {output} is not a regular file. Name a file with -o.")
        self._output, self._pieces, self._is_array_task = output, Pieces(output), bool(task)
        self._outdated = True  # whether the file lists other points than the study
        self._rewritten, self._point_bytes = time.monotonic(), 0
        own = list(self.blanks)[task[0] :: task[1]] if task else list(self.blanks)
        self._lock = OutputLock(output, task, own, patience)
        try:
            self._begin(own, overwrite)
        except BaseException:
            self._lock.release()
            raise

    def _begin(self, own: Sequence[str], overwrite: bool) -> None:
        """Discard or load what is stored. Refuses checkpoints that belong to another input."""
        output, first = self._output, self._wanted.points[0]
        if overwrite:
            remove(self._pieces.folder)
            remove(checkpoint_root(output))
        else:
            self._load_stored(unread=self.blanks.keys() - own)
        for notes in latest_notes(output, but=self.blanks).values():
            changes = differences(notes["identity"], first.identity, self._wanted.swept.values())
            refuse_changes(output, changes, first.input)
        self._unfinished = set(own) - self.finished_keys()
        if self._is_array_task and self._outdated and self._unfinished:
            self._rewrite(wait=False)

    def _load_stored(self, unread: Container[str] = ()) -> None:
        """Load the points of the file and its pieces, even those that the sweep no longer lists.

        The pieces with keys in `unread` are skipped.
        """
        read_piece = partial(read_or_salvage, is_ours=True)
        try:
            pieces = self._pieces.read(lambda key: key not in unread, read_piece)
            has_checkpoints = bool(listing(checkpoint_root(self._output)))
            stored = read_or_salvage(self._output, is_ours=has_checkpoints or bool(pieces))
        except InputError as error:
            raise InputError(f"{error} Choose another output, or use --overwrite.") from None
        for part in filter(None, [stored, *pieces]):
            if part.kind != self._wanted.kind:
                refuse_changes(self._output, [f"it is the result of `{part.kind}`"], {})
            for point in part.points:
                if point.quantities:
                    self._adopt(point)
        listed = [point.identity for point in stored.points] if stored else []
        self._outdated = [point.identity for point in self._points.values()] != listed

    def _adopt(self, point: Point) -> None:
        """Keep a stored point. Refuses one that differs from the study in more than swept keys."""
        key, swept, first = key_of(point.identity), self._wanted.swept, self._wanted.points[0]
        if blank := self.blanks.get(key):
            _refuse_corrected(self._output, point, self._notes.get(key, ()))
            parameters = blank.parameters
        else:
            changes = differences(point.identity, first.identity, swept.values())
            refuse_changes(self._output, changes, first.input)
            parameters = {name: look_up(point.input, full) for name, full in swept.items()}
        if blank or point.status == "finished":
            later = later_of(self._points.get(key, point), point)
            self._points[key] = replace(later, parameters=parameters)

    def enter(self, point: Point) -> None:
        """Store a point, and write it: into the result file, or for now into a piece."""
        super().enter(point)
        key = key_of(point.identity)
        self._point_bytes = sum(getattr(q.values, "nbytes", 8) for q in point.quantities.values())
        is_last = self._unfinished == {key} and point.status == "finished"
        if not self._is_array_task:
            if self._outdated or len(self._points) == 1 or self._rewrite_is_due():
                self._rewrite()
                return
        elif self._unfinished and (self._rewrite_is_due() or (is_last and self._rewrite_is_quick)):
            self._rewrite(wait=False, newest=point)
        self._pieces.write(key, StudyResult(self._wanted.kind, [point], {}))
        if point.status == "finished":
            self._unfinished.discard(key)

    @property
    def _rewriting_seconds(self) -> float:
        """The estimated time to rewrite the result file."""
        return len(self._points) * (_SECONDS_A_POINT + self._point_bytes / _BYTES_PER_SECOND)

    @property
    def _rewrite_is_quick(self) -> bool:
        return self._rewriting_seconds < _QUICK_SECONDS

    def _rewrite_is_due(self) -> bool:
        """Whether the last rewrite is so long ago that another costs only its share of the time."""
        pause = self._rewriting_seconds / _REWRITING_SHARE
        if time.monotonic() - self._rewritten < pause:
            return False
        found = file_status(self._output)  # another task may have done it
        return not (self._is_array_task and found and abs(time.time() - found.st_mtime) < pause)

    def _rewrite(self, wait: bool = True, newest: Point | None = None) -> None:
        """Write the result file with all known points, among them the `newest`.

        With `wait`, wait for any other writer, and remove the pieces afterwards. A task of an array
        does that only once all points are finished. Without, give up if another task is writing.
        """
        with self._lock.updating(wait) as turn:
            if not turn:
                return
            if self._is_array_task:
                self._load_stored()
            if newest:
                super().enter(newest)
            write_result(self._output, self.result)
            self._outdated, self._rewritten = False, time.monotonic()
            if wait:
                self._pieces.remove(self._pieces.statuses())

    def conclude(self) -> None:
        waiting = self._pieces.statuses()
        finished = self.finished_keys() | {key for key in waiting if waiting[key] == "finished"}
        if not self._is_array_task or finished.issuperset(self.blanks):
            if waiting or self._outdated:
                self._rewrite()
        elif self._unfinished and self._rewrite_is_quick:
            self._rewrite(wait=False)

    def close(self) -> None:
        if self._lock.is_alone():
            with suppress(FileError):
                for draft in abandoned_drafts(self._output):
                    try_remove(draft)
                if not self._pieces.statuses():
                    try_remove(self._pieces.folder)
            with suppress(OSError, FileError):  # it is empty unless some point is unfinished
                checkpoint_root(self._output).rmdir()
        self._lock.release()


def _refuse_corrected(output: Path, stored: Point, notes: Sequence[Note]) -> None:
    """Refuse a stored point from a release that read this input wrongly.

    A point that does not state its release is from the first if it has no notes, else the second.
    """
    unstated = FIRST_RELEASE if stored.notes is None else SECOND_RELEASE
    if corrections := corrections_of(stored.details.get("release", unstated), notes):
        raise InputError(
            f"{output} is from a release that read this input wrongly: {corrections[0]} Keep it "
            "and choose another output with -o, or start again with --overwrite."
        )

"""The result of a study as it grows: which points are done, and writing them down."""

import shutil
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..quantity import Findings
from ..storage.checkpoint import checkpoint_root, saved_identities
from ..storage.lock import OutputLock
from ..storage.result import Point, Result, read_result, write_result
from ..study.identity import differences, key_of, refuse_changes
from ..study.inputs import look_up


class Ledger:
    """Lives on the first rank. With no output, it keeps the result in memory."""

    def __init__(self, wanted: Result, output: Path | None) -> None:
        self.result, self._wanted, self._output = wanted, wanted, output
        self._lock: OutputLock | None = None
        self._outdated = False  # the file lists other points than the study
        self._shared = False
        self._corrections = {key_of(point.identity): point.notes or [] for point in wanted.points}

    def open(self, own_keys: Sequence[str] | None, overwrite: bool) -> None:
        """Lock the output, or only `own_keys` in it, and take over what it holds."""
        output = self._output
        if output is None:
            return
        if output.exists() and not output.is_file():
            raise InputError(f"The output {output} is not a regular file. Name a file with -o.")
        self._lock, self._shared = OutputLock(output, own_keys), own_keys is not None
        if self._shared and not self._lock.works:
            raise InputError("--task needs a file system with locks. Run the sweep as one job.")
        if overwrite:
            shutil.rmtree(checkpoint_root(output), ignore_errors=True)
            return
        self._take_over(output)
        wanted = self._wanted.points[0]
        for identity in saved_identities(output):
            changes = differences(identity, wanted.identity, self._wanted.swept.values())
            refuse_changes(output, changes, wanted.input)

    def _take_over(self, output: Path) -> None:
        """Keep every stored point with content, also those that the sweep no longer lists."""
        if not output.exists():
            return
        try:
            stored = read_result(output)
        except InputError as error:
            raise InputError(f"{error} Choose another output, or use --overwrite.") from None
        wanted = self._wanted
        first = wanted.points[0]
        if stored.kind != wanted.kind:
            refuse_changes(output, [f"it is the result of `{stored.kind}`"], {})
        points = {key_of(point.identity): point for point in wanted.points}
        for point in stored.points:
            if not point.quantities:
                continue
            key = key_of(point.identity)
            if key in points:
                parameters = points[key].parameters
                _refuse_corrected(output, point, self._corrections[key])
            else:
                changes = differences(point.identity, first.identity, wanted.swept.values())
                refuse_changes(output, changes, first.input)
                parameters = {k: look_up(point.input, full) for k, full in wanted.swept.items()}
            points[key] = replace(point, parameters=parameters)
        listed = {key_of(point.identity) for point in wanted.points}
        kept = [p for key, p in points.items() if key in listed or p.status == "finished"]
        self.result = replace(wanted, points=kept)
        self._outdated = [p.identity for p in kept] != [p.identity for p in stored.points]

    def finished_keys(self) -> set[str]:
        return {key_of(p.identity) for p in self.result.points if p.status == "finished"}

    def enter(self, *points: Point) -> None:
        """Write the result, with `points` in place of their earlier states."""
        with self._lock.updating() if self._lock else nullcontext():
            if self._shared and self._output:
                self._take_over(self._output)
            newer = {key_of(point.identity): point for point in points}
            entered = [newer.get(key_of(point.identity), point) for point in self.result.points]
            self.result = replace(self.result, points=entered)
            if self._output:
                write_result(self._output, self.result)
            self._outdated = False

    def amend(self, key: str, quantities: Findings, remark: str) -> None:
        """Add to a point. The remark replaces an earlier one with the same first word."""
        (point,) = (point for point in self.result.points if key_of(point.identity) == key)
        notes = [text for text in point.notes or [] if text.split()[0] != remark.split()[0]]
        self.enter(replace(point, quantities=point.quantities | quantities, notes=[*notes, remark]))

    def tidy(self) -> None:
        """Rewrite the file if the sweep has changed, though no point had to be computed."""
        if self._outdated:
            self.enter()

    def close(self) -> None:
        if self._lock and self._output:
            if self._lock.is_alone():
                with suppress(OSError):  # it is empty unless some point is unfinished
                    checkpoint_root(self._output).rmdir()
            self._lock.release()


def _refuse_corrected(output: Path, stored: Point, corrections: list[str]) -> None:
    """A point with no notes is from before them, and so from before the corrections."""
    if stored.notes is None and corrections:
        raise InputError(
            f"{output} is from a release that read this input wrongly: {corrections[0]} Keep it "
            "and choose another output with -o, or start again with --overwrite."
        )

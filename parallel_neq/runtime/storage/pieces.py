"""Points of a sweep that wait to be joined into its result file.

Each is a small result file of its own, called a piece, in the folder OUTPUT.points. A piece is
removed only once the sweep's file holds it. So whoever reads the pieces first, and then that file,
misses nothing.
"""

import json
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from ...host.disk import as_file_error, beside, listing, remove
from ...results import Point, StudyResult
from .result import read_result, result_if_any, write_result


class Pieces:
    """The pieces of one output. Each file is named KEY.STATUS.h5, after its point's key."""

    def __init__(self, output: Path) -> None:
        self.folder = beside(output, "points")

    def _path(self, key: str, status: str) -> Path:
        return self.folder / f"{key}.{status}.h5"

    def statuses(self) -> dict[str, str]:
        """The status of each piece by its key, from the file names. "finished" beats "stopped"."""
        names = (path.name.split(".") for path in reversed(listing(self.folder)))
        return {name[0]: name[1] for name in names if name[2:] == ["h5"]}

    def read(
        self,
        wanted: Callable[[str], bool] = bool,
        reader: Callable[[Path], StudyResult | None] = result_if_any,
    ) -> list[StudyResult]:
        """The pieces whose keys are `wanted`."""
        paths = (self._path(key, status) for key, status in self.statuses().items() if wanted(key))
        return list(filter(None, map(reader, paths)))

    def write(self, key: str, piece: StudyResult) -> None:
        with as_file_error(self.folder):
            self.folder.mkdir(exist_ok=True)
        write_result(self._path(key, piece.status), piece)

    def remove(self, keys: Iterable[str]) -> None:
        for key in keys:
            for status in "stopped", "finished":
                remove(self._path(key, status))


def later_of(stored: Point, piece: Point) -> Point:
    """The more advanced version of a point: the piece, unless only the stored one is finished."""
    return stored if (stored.status, piece.status) == ("finished", "stopped") else piece


def read_with_pieces(path: Path) -> StudyResult:
    """Read a result as far as it has come, with the points that still wait in pieces."""
    pieces, result = Pieces(path).read(), read_result(path)

    def name(point: Point) -> str:
        return json.dumps(point.identity, sort_keys=True)

    newer = {
        name(piece.points[0]): piece.points[0] for piece in pieces if piece.kind == result.kind
    }
    points = [
        replace(later_of(point, newer.get(name(point), point)), parameters=point.parameters)
        for point in result.points
    ]
    return replace(result, points=points)

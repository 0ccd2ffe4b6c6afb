"""The order of work that lets a sweep through memory do many terms of a recursion.

Rows start out in tiles small enough for the cache. A term needs the previous one on a row's
neighbours, so from each level to the next a row moves to the latest tile that any neighbour is
in. Running all levels of one tile before the next tile then meets every dependency, whatever the
lattice and its boundaries; and as bonds go both ways, no value is overwritten while needed.

Rows that depend on ghosts fall into two last tiles, which run level by level: the `edge`, which
reads ghosts, and the `rim` behind it, which is computed while the ghosts travel.

Consecutive rows of a tile form runs. In a `uniform` run each row has the bonds of the one before,
to the next neighbours, so the kernel looks them up only once. Other runs are `mixed`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...model.grid import CHUNK
from .compiled import call

DEPTH = 16
# By lanes. A sweep works on DEPTH slices of a strip, and a tile, which should stay in L2.
_ROWS_IN_SLICE = {8: 96, 4: 192, 2: 512, 1: 1024}
ROWS_IN_TILE = {8: 512, 4: 1024, 2: 2048, 1: 2048}
_LOCAL_WIDTH = 16  # rows with more bonds reach too far to tile, and are limited by arithmetic
SHORTEST_UNIFORM = 8


@dataclass(frozen=True)
class Tiling:
    """A tile's tasks are the uniform and the mixed runs of each level, then its rows to fetch."""

    depth: int  # levels, that is terms in a sweep
    rim: int  # the number of interior tiles; the edge is rim + 1
    tasks: np.ndarray  # for [tile][task], where its runs start
    runs: np.ndarray  # first row and end row


def rows_in_slice(lanes: int, width: int) -> int:
    """Across a strip. Rows with more bonds reach further sideways, and need memory less."""
    return min(_ROWS_IN_SLICE[lanes] * width**2 // 9, _ROWS_IN_SLICE[1])


def tile_rows(
    columns: np.ndarray, kinds: np.ndarray, rows_in_tile: int, depth: int = DEPTH
) -> Tiling:
    """Tile the rows whose neighbours are `columns`; numbers past the last row are ghosts."""
    size, width = columns.shape
    rim, marks = -(-size // rows_in_tile), _marks(columns, kinds)
    tiles = np.arange(size, dtype=np.int32) // rows_in_tile
    tiles[np.flatnonzero(columns.reshape(-1) >= size) // width] = rim + 1

    earlier, scratch = np.zeros(size, np.int32), np.empty((2 * size, 3), np.int32)
    levels, counts = [], np.zeros((rim + 2) * (2 * depth + 1), np.int64)
    for level in range(depth):
        if level:
            earlier, tiles = tiles, earlier
            if width <= _LOCAL_WIDTH:
                call("later_tiles", size, width, rim, columns, earlier, scratch, tiles)
            else:
                np.maximum(earlier, rim, out=tiles)
        listed = call("list_runs", size, level, depth, rim, marks, earlier, tiles, scratch)
        levels.append(scratch[:listed].copy())
        counts += np.bincount(levels[-1][:, 0], minlength=len(counts))
    starts = np.concatenate([[0], np.cumsum(counts)])
    runs, places = np.empty((starts[-1], 2), np.int32), starts.copy()
    for entries in levels:
        call("place_runs", len(entries), entries, places, runs)
    return Tiling(depth, rim, starts, runs)


def _chunks(columns: np.ndarray) -> Iterator[slice]:
    step = max(CHUNK // columns.shape[1], 1)
    return (slice(start, start + step) for start in range(0, len(columns), step))


def _marks(columns: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """For each row: 1 if it is in no uniform stretch, plus 2 if a run must begin there."""
    marks = np.empty(len(columns), np.uint8)
    for rows in _chunks(columns):
        own, differs = kinds[rows], np.zeros(len(kinds[rows]), bool)
        differs[0] = True
        for slot in ((np.diff(columns[rows], axis=0) != 1) | (own[1:] != own[:-1])).T:
            differs[1:] |= slot
        lengths = np.diff(np.flatnonzero(differs), append=len(own))
        mixed = np.repeat(lengths < SHORTEST_UNIFORM, lengths)
        seams = differs & ~mixed
        seams[1:] |= mixed[1:] != mixed[:-1]
        seams[0] = True
        marks[rows] = mixed + 2 * seams.view(np.uint8)
    return marks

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

from ..model.grid import CHUNK
from .compiled import call

DEPTH = 16
# By lanes. A sweep works on DEPTH slices of a strip, and a tile, which should stay in L2.
_ROWS_IN_SLICE = {8: 96, 4: 192, 2: 512, 1: 1024}
ROWS_IN_TILE = {8: 256, 4: 512, 2: 1024, 1: 1024}
_TILES_IN_CACHE = 8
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
    rim, per_tile = -(-size // rows_in_tile), 2 * depth + 1
    mixed, seams = _uniform_stretches(columns, kinds)
    tiles = np.arange(size, dtype=np.int32) // rows_in_tile
    tiles[np.flatnonzero(columns.reshape(-1) >= size) // width] = rim + 1

    runs, tasks, seam_rows = [], [], np.flatnonzero(seams)
    earlier, scratch = np.zeros((2, size), np.int32)
    changed = np.zeros(0, int)
    for level in range(depth):
        if level:
            earlier, tiles = tiles, earlier
            if width <= _LOCAL_WIDTH:
                call("later_tiles", size, width, rim, columns, earlier, scratch, tiles)
            else:
                np.maximum(earlier, rim, out=tiles)
        changed, before = np.flatnonzero(_changes(tiles)), changed
        work, fetched = _runs(size, changed, seam_rows), _runs(size, changed, before)
        now, then = tiles[fetched[:, 0]], earlier[fetched[:, 0]]
        fetched = fetched[(now < rim) & ((now > then + _TILES_IN_CACHE) | (level == 0))]
        runs += [work, fetched]
        tasks.append(tiles[work[:, 0]] * per_tile + 2 * level + mixed[work[:, 0]])
        tasks.append(tiles[fetched[:, 0]] * per_tile + 2 * depth)
    task = np.concatenate(tasks)
    starts = np.concatenate([[0], np.cumsum(np.bincount(task, minlength=(rim + 2) * per_tile))])
    return Tiling(depth, rim, starts, np.concatenate(runs)[np.argsort(task, kind="stable")])


def _chunks(columns: np.ndarray) -> Iterator[slice]:
    step = max(CHUNK // columns.shape[1], 1)
    return (slice(start, start + step) for start in range(0, len(columns), step))


def _changes(values: np.ndarray) -> np.ndarray:
    """True for the first value, and for each that differs from the one before."""
    changes = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=changes[1:])
    return changes


def _runs(size: int, *firsts: np.ndarray) -> np.ndarray:
    """First and end rows, for ascending lists of rows at which a run must begin."""
    ends = np.sort(np.concatenate([*firsts, [size]], dtype=np.int32), kind="stable")
    ends = ends[_changes(ends)]
    return np.column_stack([ends[:-1], ends[1:]])


def _uniform_stretches(columns: np.ndarray, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are in no uniform stretch, and at which rows a run must begin."""
    mixed, seams = np.empty((2, len(columns)), bool)
    for rows in _chunks(columns):
        own, differs = kinds[rows], np.zeros(len(kinds[rows]), bool)
        differs[0] = True
        for slot in ((np.diff(columns[rows], axis=0) != 1) | (own[1:] != own[:-1])).T:
            differs[1:] |= slot
        lengths = np.diff(np.flatnonzero(differs), append=len(own))
        mixed[rows] = np.repeat(lengths < SHORTEST_UNIFORM, lengths)
        seams[rows] = _changes(mixed[rows]) | (differs & ~mixed[rows])
    return mixed, seams

"""The order of work that lets one sweep through memory do many terms of a recursion.

A product with H is limited by memory, not by arithmetic. So the rows are cut into tiles that fit in
the cache, and several successive terms (the levels of a sweep) are done on one tile before the
next.

A term needs the previous term on a row's neighbours. So from each level to the next, a row moves to
the latest tile that any neighbour is in. Running all levels of one tile before the next tile then
meets every dependency, whatever the lattice and its boundaries. And as bonds go both ways, no value
is overwritten while it is still needed.

Rows that depend on ghosts fall into two last tiles, which run level by level. The edge holds the
rows that read ghosts. The rim holds those that wait for the edge, and is computed while the ghosts
travel.

Consecutive rows of a tile form runs. In a uniform run, each row has the bonds of the row before,
shifted by one column, so the kernel looks them up only once. The other runs are called mixed.
"""

from dataclasses import dataclass

import numpy as np

from .compiled import call
from .rows import chunk_slices

DEPTH = 16  # the most terms in one sweep
# By the number of lanes. A sweep works on one tile and on DEPTH slices of a strip (see domain.py)
# at a time, and together these should stay in the L2 cache.
_ROWS_IN_SLICE = {8: 192, 4: 192, 2: 512, 1: 1024}
ROWS_IN_TILE = {8: 1024, 4: 1024, 2: 2048, 1: 2048}
_LOCAL_WIDTH = 16  # rows with more bonds reach too far to tile, and are limited by arithmetic
SHORTEST_UNIFORM = 8  # rows; a shorter run is treated as mixed


@dataclass(frozen=True)
class Tiling:
    """The runs of rows that the kernel works on, for each tile and level.

    A tile has 2 depth + 1 lists of runs, called tasks. They are the uniform and the mixed runs of
    each level, and last the rows to prefetch into the cache.
    """

    depth: int  # levels, that is terms in a sweep
    rim: int  # the number of interior tiles, and so the index of the rim; the edge is rim + 1
    tasks: np.ndarray  # [tile][task], flattened: where the task's list starts in `runs`
    runs: np.ndarray  # [run][2]: the first row, and the row after the last


def rows_in_slice(lanes: int, width: int) -> int:
    """How many rows should lie across a strip, for blocks of `lanes` and rows of `width` slots.

    With more bonds the strips are wider: bonds reach further sideways, and memory matters less.
    """
    return min(_ROWS_IN_SLICE[lanes] * width**2 // 9, _ROWS_IN_SLICE[1])


def tile_rows(
    columns: np.ndarray, kinds: np.ndarray, rows_in_tile: int, depth: int = DEPTH
) -> Tiling:
    """Tile rows with these `columns` and `kinds` [row][slot]. Columns past the rows are ghosts."""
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


def _marks(columns: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """The flags of tiling.c for each row: MIXED = 1 and SEAM = 2.

    A row is MIXED if it is in no uniform run, and a SEAM if a new run must begin there.
    """
    marks = np.empty(len(columns), np.uint8)
    for rows in chunk_slices(*columns.shape):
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

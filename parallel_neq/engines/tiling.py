"""The order of work that lets a sweep through memory do many terms of a recursion.

Rows start out in tiles small enough for the cache. A term needs the previous one on a row's
neighbours, so from each level to the next a row moves to the latest tile that any neighbour is
in. Running all levels of one tile before the next tile then meets every dependency, whatever the
lattice and its boundaries; and as bonds go both ways, no value is overwritten while needed.

Rows that depend on ghosts fall into two last tiles, which run level by level: the `edge`, which
reads ghosts, and the `rim` behind it, which is computed while the ghosts travel.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..model.grid import CHUNK

ROWS_PER_TILE = 256
DEPTH = 16
_GROUP = 4
_LOCAL_WIDTH = 16  # rows with more bonds reach too far to tile, and are limited by arithmetic


@dataclass(frozen=True)
class Tiling:
    depth: int  # levels, that is terms in a sweep
    rim: int  # the number of interior tiles; the edge is rim + 1
    tasks: np.ndarray  # for [tile][level], where its runs start
    runs: np.ndarray  # first row and end row


def tile_rows(columns: np.ndarray, depth: int = DEPTH, rows_per_tile: int = 0) -> Tiling:
    """Tile the rows whose neighbours are `columns`; numbers past the last row are ghosts."""
    size, width = columns.shape
    rows_per_tile = rows_per_tile or ROWS_PER_TILE
    rim = -(-size // rows_per_tile)
    step = max(CHUNK // width, 1)
    chunks = [slice(start, min(start + step, size)) for start in range(0, size, step)]
    tiles = np.arange(size, dtype=np.int32) // rows_per_tile
    for rows in chunks:
        tiles[rows][(columns[rows] >= size).any(axis=1)] = rim + 1

    runs, run_tasks = [], []
    for level in range(depth):
        if level and width <= _LOCAL_WIDTH:
            tiles = _latest_of_neighbours(tiles, columns, chunks, rim)
        elif level:
            tiles = np.maximum(tiles, rim)
        # Short runs also keep the kernel's sums accurate.
        breaks = np.ones(size + 1, bool)
        np.not_equal(tiles[1:], tiles[:-1], out=breaks[1:size])
        breaks[::rows_per_tile] = True
        ends = np.flatnonzero(breaks).astype(np.int32)
        runs.append(np.column_stack([ends[:-1], ends[1:]]))
        run_tasks.append(tiles[ends[:-1]] * depth + level)
    tasks = np.concatenate(run_tasks)
    starts = np.concatenate([[0], np.cumsum(np.bincount(tasks, minlength=(rim + 2) * depth))])
    return Tiling(depth, rim, starts, np.concatenate(runs)[np.argsort(tasks, kind="stable")])


def _latest_of_neighbours(
    tiles: np.ndarray, columns: np.ndarray, chunks: list[slice], rim: int
) -> np.ndarray:
    latest = tiles.copy()
    for rows in chunks:
        # Clipping a ghost to some row is harmless: its neighbour is in the edge already.
        for neighbours in np.minimum(tiles.take(columns[rows].T, mode="clip"), rim):
            np.maximum(latest[rows], neighbours, out=latest[rows])
    # Postponing a row is always safe. Moving a few together keeps the runs long and few.
    groups = latest[: len(latest) // _GROUP * _GROUP].reshape(-1, _GROUP).T
    together = np.minimum(reduce(np.maximum, groups), rim)
    for members in groups:
        np.maximum(members, together, out=members)
    return latest

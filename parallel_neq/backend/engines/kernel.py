"""The binding of kernel.c."""

import ctypes
from enum import IntEnum
from functools import cache

import numpy as np

from ..parallel.layout import MOST_LANES
from .compiled import INSTRUCTION_SETS, instruction_set, library
from .rows import UNROLLED_WIDTH
from .tiling import Tiling

_PAGE_BYTES, _LINE_BYTES = 4096, 64
_CACHED_KINDS = 2**14


class Action(IntEnum):
    COPY = 0
    CLENSHAW = 1
    FINISH = 2
    MOMENT = 3
    OVERLAP = 4
    BOTH = 5
    EXPECT = 6
    PAIR = 7
    NARROW = 8
    WIDEN = 9


TERM = np.dtype(
    [
        ("action", np.int64),
        *[(name, np.uintp) for name in ("hoppings", "onsite", "current", "previous", "source")],
        *[(name, np.uintp) for name in ("partner", "out")],
        *[(name, float) for name in ("scale", "shift", "onsite_weight", "weight")],
        ("coefficient", complex),
        ("sums", float, (2, 3, MOST_LANES, 2)),
    ]
)


class _Pattern(ctypes.Structure):
    _fields_ = (
        *[(name, ctypes.c_int64) for name in ("rows", "width", "kind_bytes", "depth")],
        ("kinds_differ", ctypes.c_int64),
        *[(name, ctypes.c_void_p) for name in ("columns", "kinds", "tasks", "runs")],
    )


def address(array: np.ndarray) -> int:
    return array.ctypes.data


def _pages(size: int) -> np.ndarray:
    """Bytes from the start of a page. Unlike np.zeros, this gets huge pages from NumPy 1 too."""
    memory = np.empty(size + _PAGE_BYTES, np.uint8)
    return memory[-address(memory) % _PAGE_BYTES :][:size]


def aligned_block(rows: int, lanes: int) -> np.ndarray:
    """Complex zeros that start on a cache line, as each row of a wide block then does."""
    block = _pages(rows * lanes * 16).view(complex).reshape(rows, lanes)
    block[:] = 0
    return block


def work_arrays(length: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Two complex arrays in double precision, and in the same memory four in single.

    At equal places in a page, a load from one would wait for a store to another. So each starts
    at a place of its own, and none where an `aligned_block` does.
    """
    quarter = (8 * length // _PAGE_BYTES + 2) * _PAGE_BYTES
    memory = _pages(4 * quarter)

    def staggered(count: int, dtype: type) -> list[np.ndarray]:
        stagger = _PAGE_BYTES // _LINE_BYTES // (count + 1) * _LINE_BYTES
        starts = (4 * quarter // count * n + stagger * (n + 1) for n in range(count))
        return [np.frombuffer(memory.data, dtype, length, start) for start in starts]

    return staggered(2, np.complex128), staggered(4, np.complex64)


def sums_of(terms: np.ndarray, lanes: int) -> np.ndarray:
    """The real inner products that the terms collected, as [sum][lane][term]."""
    sums = terms["sums"].reshape(len(terms), -1) @ _adding(lanes)
    return sums.T.reshape(3, lanes, -1)


@cache
def _adding(lanes: int) -> np.ndarray:
    """Over totals and losses, both parts of a number, and the rows that shared a register."""
    _, sums, places, _ = np.indices(TERM["sums"].shape).reshape(4, -1)
    return np.eye(3 * lanes)[sums * lanes + places % lanes]


def spreads(kinds: float, width: int) -> bool:
    """Whether single precision has a hopping for each slot of each row, and looks up no kinds."""
    return kinds > _CACHED_KINDS and width == UNROLLED_WIDTH


class Kernel:
    """Runs terms on the rows of one domain."""

    def __init__(self, columns: np.ndarray, kinds: np.ndarray, tiling: Tiling) -> None:
        self.tiling = tiling
        self._arrays = (columns, kinds, tiling.tasks, tiling.runs)
        count = int(kinds.max(initial=0))
        differ, self.spreads = count > _CACHED_KINDS, spreads(count, columns.shape[1])
        self._patterns = [
            _Pattern(*columns.shape, size, tiling.depth, differ, *map(address, self._arrays))
            for size in (kinds.itemsize, 0 if self.spreads else kinds.itemsize)
        ]
        self._instruction_set = INSTRUCTION_SETS.index(instruction_set())
        self._sweep = library().sweep
        self._sweep.argtypes = [ctypes.c_void_p] * 2 + [ctypes.c_int] * 7

    def sweep(self, terms: int, single: bool, lanes: int, tiles: range, levels: range) -> None:
        """`terms` is the address of the term for level 0."""
        self._sweep(
            ctypes.addressof(self._patterns[single]),
            terms,
            self._instruction_set,
            single,
            lanes,
            tiles.start,
            tiles.stop,
            levels.start,
            levels.stop,
        )

"""The Python side of kernel.c: its structures, the memory that it works on, and the call."""

import ctypes
from enum import IntEnum
from functools import cache

import numpy as np

from ..parallel.layout import MOST_LANES
from .compiled import INSTRUCTION_SETS, instruction_set, library
from .rows import CACHED_KINDS, UNROLLED_WIDTH
from .tiling import Tiling

_PAGE_BYTES, _LINE_BYTES = 4096, 64


class Action(IntEnum):
    """What a term does to each row. It mirrors `enum action` in kernel_types.h.

    Below, P = scale (H - shift) current, and c is the term's coefficient.
    """

    COPY = 0  # out = c source
    CLENSHAW = 1  # out = P - previous + c source
    FINISH = 2  # as CLENSHAW, plus weight out in double precision
    FACTOR = 3  # out = -i P + Re(c) source
    MOMENT = 4  # out = P - previous; sums <current|current> and <current|out>
    OVERLAP = 5  # out = P - previous; sums <source|current>
    BOTH = 6  # out = P - previous; sums all three
    EXPECT = 7  # sums <source|current>, <source|P>, and that of each other operator
    PAIR = 8  # out = P - previous + Re(c) source + Im(c) partner
    NARROW = 9  # out = source, from double to single precision
    WIDEN = 10  # out = Re(c) source + weight out, from single to double precision


class Sum(IntEnum):
    """The real inner products that a term can collect. It mirrors `enum sum` in kernel_types.h."""

    NORM = 0  # <current|current>
    PRODUCT = 1  # <current|out>
    WITH_SOURCE = 2  # <source|current>
    LAST = 3


OF_OPERATORS = Sum.PRODUCT, Sum.NORM, Sum.LAST
"""Where EXPECT puts <source| O |current>: for its own operator, and two with no diagonal."""

# One step of a recursion: `struct term` in kernel_types.h. Arrays are given by their addresses.
TERM = np.dtype(
    [
        ("action", np.int64),
        *[(name, np.uintp) for name in ("hoppings", "onsite")],
        ("others", np.uintp, len(OF_OPERATORS) - 1),
        *[(name, np.uintp) for name in ("current", "previous", "source", "partner", "out")],
        *[(name, float) for name in ("scale", "shift", "onsite_weight", "weight")],
        ("coefficient", complex),
        ("sums", float, (2, len(Sum), MOST_LANES, 2)),
    ]
)


class _Pattern(ctypes.Structure):
    """The bonds and the tiling of a domain: `struct pattern` in kernel_types.h."""

    _fields_ = (
        *[(name, ctypes.c_int64) for name in ("rows", "width", "kind_bytes", "depth")],
        ("kinds_differ", ctypes.c_int64),
        *[(name, ctypes.c_void_p) for name in ("columns", "kinds", "tasks", "runs")],
    )


def address(array: np.ndarray) -> int:
    """Where an array's data start in memory. The caller must keep the array alive."""
    return array.ctypes.data


def _pages(size: int) -> np.ndarray:
    """`size` uninitialized bytes, aligned to a page. np.zeros gets no huge pages in NumPy 1."""
    memory = np.empty(size + _PAGE_BYTES, np.uint8)
    return memory[-address(memory) % _PAGE_BYTES :][:size]


def aligned_block(rows: int, lanes: int) -> np.ndarray:
    """Complex zeros [row][lane], aligned so that each row of a wide block starts a cache line."""
    block = _pages(rows * lanes * 16).view(complex).reshape(rows, lanes)
    block[:] = 0
    return block


def allocate_work_arrays(length: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Two complex arrays of `length` in double precision, and in the same memory four in single.

    The processor lets a load wait for a store whose address has the same offset in a page. So each
    array starts at an offset of its own, and none at zero, where an `aligned_block` starts.
    """
    quarter = (8 * length // _PAGE_BYTES + 2) * _PAGE_BYTES
    memory = _pages(4 * quarter)

    def staggered(count: int, dtype: type) -> list[np.ndarray]:
        stagger = _PAGE_BYTES // _LINE_BYTES // (count + 1) * _LINE_BYTES
        starts = (4 * quarter // count * n + stagger * (n + 1) for n in range(count))
        return [np.frombuffer(memory.data, dtype, length, start) for start in starts]

    return staggered(2, np.complex128), staggered(4, np.complex64)


def sums_of(terms: np.ndarray, lanes: int) -> np.ndarray:
    """The real inner products that the terms collected, as [`Sum`][lane][term]."""
    sums = terms["sums"].reshape(len(terms), -1) @ _summing_matrix(lanes)
    return sums.T.reshape(len(Sum), lanes, -1)


@cache
def _summing_matrix(lanes: int) -> np.ndarray:
    """The matrix of zeros and ones that adds a term's partial sums into [sum][lane].

    It adds each total to its rounding error, the real to the imaginary parts' products, and the
    rows that shared a register.
    """
    _, sums, places, _ = np.indices(TERM["sums"].shape).reshape(4, -1)
    return np.eye(len(Sum) * lanes)[sums * lanes + places % lanes]


def stores_every_hopping(kinds: float, width: int) -> bool:
    """Whether single precision stores a hopping for every bond, in place of a table by kind.

    That is faster if the table of so many `kinds` would not stay in the cache.
    """
    return kinds > CACHED_KINDS and width == UNROLLED_WIDTH


class Kernel:
    """Runs terms on the rows of one domain."""

    def __init__(self, columns: np.ndarray, kinds: np.ndarray, tiling: Tiling) -> None:
        self.tiling = tiling
        self._arrays = (columns, kinds, tiling.tasks, tiling.runs)  # kept alive for the C code
        count = int(kinds.max(initial=0))
        differ = count > CACHED_KINDS
        self.stores_every_hopping = stores_every_hopping(count, columns.shape[1])
        self._patterns = [  # for double and for single precision
            _Pattern(*columns.shape, size, tiling.depth, differ, *map(address, self._arrays))
            for size in (kinds.itemsize, 0 if self.stores_every_hopping else kinds.itemsize)
        ]
        self._instruction_set = INSTRUCTION_SETS.index(instruction_set())
        self._sweep = library().sweep
        self._sweep.argtypes = [ctypes.c_void_p] * 2 + [ctypes.c_int] * 7

    def sweep(self, terms: int, single: bool, lanes: int, tiles: range, levels: range) -> None:
        """On each tile in turn, run the term of each level. `terms` is the address of level 0's."""
        pattern = ctypes.addressof(self._patterns[single])
        limits = tiles.start, tiles.stop, levels.start, levels.stop
        self._sweep(pattern, terms, self._instruction_set, single, lanes, *limits)

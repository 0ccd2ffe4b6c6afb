"""The binding of kernel.c. It needs neither MPI nor PETSc."""

import ctypes
import os
from enum import IntEnum
from functools import cache
from importlib.util import find_spec

import numpy as np

from ..errors import InputError, RunError
from ..parallel.layout import MOST_LANES
from .tiling import Tiling

_PAGE_BYTES, _LINE_BYTES = 4096, 64
INSTRUCTION_SETS = ("portable", "avx2", "avx512")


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
        *[(name, ctypes.c_int64) for name in ("width", "kind_bytes", "depth")],
        *[(name, ctypes.c_void_p) for name in ("columns", "kinds", "tasks", "runs")],
    )


@cache
def _library() -> ctypes.CDLL:
    spec = find_spec(f"{__package__}._kernel")
    if spec is None or spec.origin is None:
        raise RunError("The C kernel is not built. Install with pip, or run `make setup`.")
    library = ctypes.CDLL(spec.origin)
    library.sweep.argtypes = [ctypes.c_void_p] * 2 + [ctypes.c_int] * 7
    library.sweep.restype = None
    return library


def instruction_set() -> str:
    """The best that this processor has, unless PARALLEL_NEQ_SIMD asks for a lower one."""
    best = _library().best_instruction_set()
    wanted = os.environ.get("PARALLEL_NEQ_SIMD", INSTRUCTION_SETS[best])
    if wanted not in INSTRUCTION_SETS:
        raise InputError(f"PARALLEL_NEQ_SIMD must be one of {', '.join(INSTRUCTION_SETS)}.")
    return INSTRUCTION_SETS[min(best, INSTRUCTION_SETS.index(wanted))]


def address(array: np.ndarray) -> int:
    return array.ctypes.data


def _pages(size: int) -> np.ndarray:
    """Bytes of zero, from the start of a page."""
    # Unlike np.zeros, this gets huge pages from NumPy 1 too.
    memory = np.full(size + _PAGE_BYTES, 0, np.uint8)
    return memory[-address(memory) % _PAGE_BYTES :][:size]


def aligned_block(rows: int, lanes: int) -> np.ndarray:
    """Complex zeros that start on a cache line, as each row of a wide block then does."""
    return _pages(rows * lanes * 16).view(complex).reshape(rows, lanes)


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
    # A register may have held several rows of a narrow block, side by side.
    sums = terms["sums"].reshape(len(terms), 2, 3, -1, lanes, 2)
    return np.einsum("taswlp->slt", sums)


class Kernel:
    """Runs terms on the rows of one domain."""

    def __init__(self, columns: np.ndarray, kinds: np.ndarray, tiling: Tiling) -> None:
        self.tiling = tiling
        self._arrays = (columns, kinds, tiling.tasks, tiling.runs)
        sizes = columns.shape[1], kinds.itemsize, tiling.depth
        self._pattern = _Pattern(*sizes, *map(address, self._arrays))
        self._instruction_set = INSTRUCTION_SETS.index(instruction_set())
        self._sweep = _library().sweep

    def sweep(self, terms: int, single: bool, lanes: int, tiles: range, levels: range) -> None:
        """`terms` is the address of the term for level 0."""
        self._sweep(
            ctypes.addressof(self._pattern),
            terms,
            self._instruction_set,
            single,
            lanes,
            tiles.start,
            tiles.stop,
            levels.start,
            levels.stop,
        )

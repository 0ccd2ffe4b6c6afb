"""Load and call the library compiled from this folder's C files. It needs no MPI or PETSc."""

import ctypes
import os
from functools import cache
from importlib.util import find_spec

import numpy as np

from ...errors import InputError, RunError

INSTRUCTION_SETS = ("portable", "avx2", "avx512")


@cache
def library() -> ctypes.CDLL:
    """The compiled library, loaded once."""
    spec = find_spec(f"{__package__}._kernel")
    if spec is None or spec.origin is None:
        raise RunError("The C kernel is not built. Install with pip, or run `make setup`.")
    return ctypes.CDLL(spec.origin)


def instruction_set() -> str:
    """The best SIMD instructions of this processor, or the lower ones in PARALLEL_NEQ_SIMD."""
    best = library().best_instruction_set()
    wanted = os.environ.get("PARALLEL_NEQ_SIMD", INSTRUCTION_SETS[best])
    if wanted not in INSTRUCTION_SETS:
        raise InputError(f"PARALLEL_NEQ_SIMD must be one of {', '.join(INSTRUCTION_SETS)}.")
    return INSTRUCTION_SETS[min(best, INSTRUCTION_SETS.index(wanted))]


def call(name: str, *arguments: int | float | np.ndarray) -> int:
    """Call a function that is not in kernel.c. Arrays must be contiguous, and of its C types."""
    function = getattr(library(), name)
    function.restype = ctypes.c_int64
    return function(INSTRUCTION_SETS.index(instruction_set()), *map(_as_c_argument, arguments))


def _as_c_argument(argument: int | float | np.ndarray) -> object:
    if isinstance(argument, np.ndarray):
        assert argument.flags.c_contiguous
        return ctypes.c_void_p(argument.ctypes.data)
    return ctypes.c_double(argument) if isinstance(argument, float) else ctypes.c_int64(argument)

"""The binding of phases.c: what light does to each kind of bond."""

import numpy as np

from .compiled import call


def unit_phases(angles: np.ndarray) -> np.ndarray:
    """exp(i angles)."""
    return _computed("circle", np.empty(len(angles), complex), len(angles), _reals(angles))


def turned(values: np.ndarray, vectors: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """values exp(i vectors @ direction). It is fastest for `vectors` in Fortran's order."""
    return _on_bonds("turn", values, vectors, direction)


def slopes(values: np.ndarray, vectors: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """values i vectors @ direction: how `turned` values change along it."""
    return _on_bonds("slope", values, vectors, direction)


def blended(first: np.ndarray, second: np.ndarray, weight: float) -> np.ndarray:
    """weight first + (1 - weight) second, for two real or two complex arrays."""
    assert first.shape == second.shape and first.dtype == second.dtype
    parts = [_reals(np.ascontiguousarray(array).view(float)) for array in (first, second)]
    out = np.empty(len(first), first.dtype)
    return _computed("blend", out, len(parts[0]), float(weight), *parts)


def spread(values: np.ndarray, scale: float, kinds: np.ndarray, out: np.ndarray) -> None:
    """out[slot][row] = scale values[kinds[row][slot]], in single precision."""
    assert (values.dtype, kinds.dtype, out.dtype) == (complex, np.uint32, np.complex64)
    assert out.size >= kinds.size
    call("spread", *kinds.shape, float(scale), values, kinds, out)


def _on_bonds(name: str, values: np.ndarray, vectors: np.ndarray, along: np.ndarray) -> np.ndarray:
    assert vectors.shape == (len(values), 3) and along.shape == (3,)
    arrays = np.ascontiguousarray(values, complex), _reals(vectors.T), _reals(along)
    return _computed(name, np.empty(len(values), complex), len(values), *arrays)


def _reals(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, float)


def _computed(name: str, out: np.ndarray, count: int, *given: float | np.ndarray) -> np.ndarray:
    call(name, count, *given, out)
    return out

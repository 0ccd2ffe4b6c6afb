"""Tables of Peierls phases and other numbers for each kind of bond, computed by phases.c."""

import numpy as np

from .compiled import call


def unit_phases(angles: np.ndarray) -> np.ndarray:
    """exp(i angles), for a real array with one axis."""
    out = np.empty(len(angles), complex)
    call("circle", len(angles), _reals(angles), out)
    return out


def with_peierls_phases(
    values: np.ndarray, vectors: np.ndarray, direction: np.ndarray
) -> np.ndarray:
    """Multiply hoppings by their Peierls phases: values_b exp(i d_b . q) for each bond b.

    `values` is complex [bond]. `vectors` holds the bond vectors d_b as [bond][3] in angstrom, and
    is fastest in Fortran's order. `direction` is q [3] in 1 / angstrom; for light, q = e A / hbar.
    """
    return _on_bonds("turn", values, vectors, direction)


def peierls_derivative(
    values: np.ndarray, vectors: np.ndarray, direction: np.ndarray
) -> np.ndarray:
    """i (d_b . q) values_b for each bond b, with the arguments of `with_peierls_phases`.

    This is the derivative of values_b exp(i s d_b . q) by s at s = 0, from which the current
    follows.
    """
    return _on_bonds("slope", values, vectors, direction)


def spread(values: np.ndarray, scale: float, kinds: np.ndarray, out: np.ndarray) -> None:
    """Write out a hopping for every bond: out[slot][row] = scale values[kinds[row][slot]].

    `out` is in single precision.
    """
    assert (values.dtype, kinds.dtype, out.dtype) == (complex, np.uint32, np.complex64)
    assert out.size >= kinds.size
    call("spread", *kinds.shape, float(scale), values, kinds, out)


def _on_bonds(name: str, values: np.ndarray, vectors: np.ndarray, along: np.ndarray) -> np.ndarray:
    assert vectors.shape == (len(values), 3) and along.shape == (3,)
    values, out = np.ascontiguousarray(values, complex), np.empty(len(values), complex)
    call(name, len(values), values, _reals(vectors.T), _reals(along), out)
    return out


def _reals(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, float)

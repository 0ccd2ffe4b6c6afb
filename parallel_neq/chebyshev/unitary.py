"""Short Chebyshev series for exp(-i angle x) whose modulus is far more exact than their phase.

An error in the modulus changes the norm of the states, and so the energy of the whole filled band.
An error in the phase only moves the levels a little, as a slightly different Hamiltonian would.
Plain truncation makes both errors equally small, and so needs more terms.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev

from .series import bessel_terms

_MOST_TERMS = 64  # beyond this, the few terms that can be saved are not worth the search
_NEWTON_STEPS = 3
# Whether rounding spoils a series is luck, so its large terms are also rounded the other way.
_NUDGES = [dict(zip((2, 3), steps, strict=True)) for steps in product((0, 1, -1, 2, -2), repeat=2)]


def nearly_unitary(angle: float, modulus: float, phase: float, single: bool) -> np.ndarray | None:
    """The fewest coefficients of exp(-i angle x) on [-1, 1] within both errors, or None.

    `modulus` is the allowed relative error of the modulus, and `phase` that of the phase in
    radians. With `single`, all coefficients but the first are exact in single precision.
    """
    m, (powers, exact) = np.arange(_MOST_TERMS), bessel_terms(angle, _MOST_TERMS)
    tails = np.cumsum(np.abs(exact[::-1]))[::-1]
    if tails[-8] > modulus:
        return None
    x = chebyshev.chebpts2(4 * _MOST_TERMS)
    # How each coefficient changes the ratio of the series to the exponential.
    slopes = np.exp(1j * angle * x)[:, None] * chebyshev.chebvander(x, _MOST_TERMS - 1) * powers
    fewest, most = (max(np.count_nonzero(tails > error), 2) for error in (4 * phase, modulus))

    def is_accurate(changes: np.ndarray) -> bool:
        return bool(np.all(np.abs(_errors(slopes @ changes)).max(axis=1) <= (modulus, phase)))

    for terms in range(fewest, most + 1):
        changes = np.where(m < terms, 0, -exact)
        for _ in range(_NEWTON_STEPS):
            matrix, errors = _linearized(changes, slopes, terms, modulus / phase)
            changes[:terms] -= np.linalg.lstsq(matrix, errors, rcond=None)[0]
        if not is_accurate(changes):
            continue
        best = (exact + changes)[:terms]
        if not single:
            return powers[:terms] * best
        for rounded in _roundings(best, matrix):
            if is_accurate(np.pad(rounded, (0, _MOST_TERMS - terms)) - exact):
                return powers[:terms] * rounded
    return None


def _roundings(best: np.ndarray, matrix: np.ndarray) -> Iterator[np.ndarray]:
    """Coefficients near the `best`, of which all but the first are exact in single precision.

    They are rounded one at a time, and the others make up for that, so that `matrix` times their
    change stays small. This is Babai's nearest-plane method.
    """
    order = np.append(0, np.arange(len(best) - 1, 0, -1))
    triangle = np.linalg.qr(matrix[:, order])[1]
    for nudge in _NUDGES:
        rounded = best.copy()
        for row, n in reversed(list(enumerate(order))):
            rounded[n] -= triangle[row] @ (rounded - best)[order] / triangle[row, row]
            if n:
                value = np.float32(rounded[n])
                rounded[n] = np.float32(value + nudge.get(n, 0) * np.spacing(value))
        yield rounded


def _errors(excess: np.ndarray) -> np.ndarray:
    """The errors of modulus and phase, (2, points), where series / exponential = 1 + excess."""
    return np.array([excess.real + np.abs(excess) ** 2 / 2, excess.imag])


def _linearized(
    changes: np.ndarray, slopes: np.ndarray, terms: int, weight: float
) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the errors for a Gauss-Newton step in the first `terms` of the `changes`.

    Such steps minimize the sum over x of (modulus error)^2 + (weight * phase error)^2.
    """
    excess = slopes @ changes
    of_modulus = ((1 + excess.conj())[:, None] * slopes[:, :terms]).real
    matrix = np.vstack([of_modulus, weight * slopes[:, :terms].imag])
    return matrix, (_errors(excess) * [[1], [weight]]).ravel()

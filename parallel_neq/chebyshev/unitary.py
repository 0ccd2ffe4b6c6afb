"""Short Chebyshev series for exp(-i angle x) whose modulus is far more exact than their phase.

An error in the modulus changes the norm of the states, and so the energy of the whole filled band.
An error in the phase only moves the levels a little, as a slightly different Hamiltonian would.
Plain truncation makes both errors equally small, and so needs more terms.
"""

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
        _improve(changes, slopes, m[:terms], modulus / phase)
        if not is_accurate(changes):
            continue
        for nudge in _NUDGES if single else ():
            rounded = changes.copy()
            for n in range(1, terms):
                value = np.float32(exact[n] + rounded[n])
                rounded[n] = np.float32(value + nudge.get(n, 0) * np.spacing(value)) - exact[n]
                _improve(rounded, slopes, np.append(0, m[n + 1 : terms]), modulus / phase)
            if is_accurate(rounded):
                series = (powers * (exact + rounded))[:terms]
                return np.append(series[0], series[1:].astype(np.complex64))
        if not single:
            return (powers * (exact + changes))[:terms]
    return None


def _errors(excess: np.ndarray) -> np.ndarray:
    """The errors of modulus and phase, (2, points), where series / exponential = 1 + excess."""
    return np.array([excess.real + np.abs(excess) ** 2 / 2, excess.imag])


def _improve(changes: np.ndarray, slopes: np.ndarray, free: np.ndarray, weight: float) -> None:
    """Adjust the `free` entries of `changes` in place, by Gauss-Newton steps.

    They minimize the sum over x of (modulus error)^2 + (weight * phase error)^2.
    """
    for _ in range(_NEWTON_STEPS):
        excess = slopes @ changes
        of_modulus = ((1 + excess.conj())[:, None] * slopes[:, free]).real
        matrix = np.vstack([of_modulus, weight * slopes[:, free].imag])
        errors = (_errors(excess) * [[1], [weight]]).ravel()
        changes[free] -= np.linalg.lstsq(matrix, errors, rcond=None)[0]

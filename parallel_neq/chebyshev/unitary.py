"""Short series for exp(-i angle x) that keep its modulus far better than its phase.

An error of the modulus changes the whole band's energy. One of the phase only moves the levels a
little, as another Hamiltonian would. Plain truncation makes both equally small, with more terms.
"""

import numpy as np
from numpy.polynomial import chebyshev

from .series import bessel_terms

_LONGEST = 64  # beyond this, the few terms that can be saved are not worth the search
_NEWTON_STEPS = 3


def nearly_unitary(angle: float, modulus: float, phase: float, single: bool) -> np.ndarray | None:
    """The shortest series within both errors, if there is one.

    With `single`, all coefficients but the first are exact in single precision.
    """
    m, (powers, exact) = np.arange(_LONGEST), bessel_terms(angle, _LONGEST)
    tails = np.cumsum(np.abs(exact[::-1]))[::-1]
    if tails[-8] > modulus:
        return None
    x = chebyshev.chebpts2(4 * _LONGEST)
    # How each coefficient changes the ratio of the series to the exponential.
    slopes = np.exp(1j * angle * x)[:, None] * chebyshev.chebvander(x, _LONGEST - 1) * powers
    fewest, most = (max(np.count_nonzero(tails > error), 2) for error in (4 * phase, modulus))
    for terms in range(fewest, most + 1):
        changes = np.where(m < terms, 0, -exact)
        _improve(changes, slopes, m[:terms], modulus / phase)
        for rounded in range(1, terms) if single else ():
            changes[rounded] = np.float32(exact[rounded] + changes[rounded]) - exact[rounded]
            _improve(changes, slopes, np.append(0, m[rounded + 1 : terms]), modulus / phase)
        if np.all(np.abs(_errors(slopes @ changes)).max(axis=1) <= (modulus, phase)):
            return (powers * (exact + changes))[:terms]
    return None


def _errors(excess: np.ndarray) -> np.ndarray:
    """Of the modulus and of the phase, where the ratio is 1 + excess."""
    return np.array([excess.real + np.abs(excess) ** 2 / 2, excess.imag])


def _improve(changes: np.ndarray, slopes: np.ndarray, free: np.ndarray, weight: float) -> None:
    """Least squares over the `free` coefficients, in which the phase has that `weight`."""
    for _ in range(_NEWTON_STEPS):
        excess = slopes @ changes
        of_modulus = ((1 + excess.conj())[:, None] * slopes[:, free]).real
        matrix = np.vstack([of_modulus, weight * slopes[:, free].imag])
        errors = (_errors(excess) * [[1], [weight]]).ravel()
        changes[free] -= np.linalg.lstsq(matrix, errors, rcond=None)[0]

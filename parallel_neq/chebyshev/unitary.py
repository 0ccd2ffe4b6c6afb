"""Short polynomials for exp(-i angle x) whose modulus is far more exact than their phase.

An error in the modulus changes the norm of the states, and so the energy of the whole filled band.
An error in the phase only moves the levels a little, as a slightly different Hamiltonian would.
A truncated Chebyshev series makes both errors equally small, and so needs more terms.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .series import bessel_terms

_MOST_TERMS = 64  # beyond this, the few terms that can be saved are not worth the search
_NEWTON_STEPS = 3
_POINTS = chebyshev.chebpts2(4 * _MOST_TERMS)
_SINGLE_BITS = 24


class Factored(NamedTuple):
    """A real polynomial of y = -i x, as `scale` times a product of real factors.

    A factor y + a has one of the `coefficients`. A factor y^2 + a y + b has two, of which b
    `reaches_back`. They are applied to a vector v_0 in turn, with one product for each coefficient:

        v_k+1 = y v_k + c_k v_k,    or    v_k+1 = y v_k + c_k v_k-1 if c_k reaches back.
    """

    scale: float
    coefficients: np.ndarray
    reaches_back: np.ndarray

    def at(self, x: Any) -> Any:
        """The polynomial's value, for numbers or for a polynomial `x`."""
        before, value = 0.0, self.scale
        for c, reaches_back in zip(self.coefficients.tolist(), self.reaches_back, strict=True):
            before, value = value, -1j * x * value + c * (before if reaches_back else value)
        return value

    def series(self) -> np.ndarray:
        """The polynomial's Chebyshev coefficients in x."""
        return self.at(chebyshev.Chebyshev([0, 1])).coef

    def rounded(self, use: int) -> "Factored":
        """The polynomial in single precision, for the `use`-th of many times that it is applied.

        Each coefficient is rounded up or down so that its errors in successive uses cancel. The
        same rounding in every use would change the norm of the states steadily.
        """
        digits, exponents = np.frexp(self.coefficients)
        digits *= 2**_SINGLE_BITS
        digits = np.rint((use + 1) * digits) - np.rint(use * digits)
        rounded = self._replace(coefficients=np.ldexp(digits, exponents - _SINGLE_BITS))
        return rounded._replace(scale=self.scale * (self.at(0) / rounded.at(0)).real)


def nearly_unitary(angle: float, modulus: float, phase: float) -> Factored | None:
    """The shortest polynomial for exp(-i angle x) on [-1, 1] within both errors, or None.

    `modulus` is the allowed relative error of the modulus, and `phase` that of the phase in
    radians.
    """
    m, (powers, exact) = np.arange(_MOST_TERMS), bessel_terms(angle, _MOST_TERMS)
    tails = np.cumsum(np.abs(exact[::-1]))[::-1]
    if tails[-8] > modulus:
        return None
    inverse = np.exp(1j * angle * _POINTS)
    # How each Chebyshev coefficient changes the ratio of the series to the exponential.
    slopes = inverse[:, None] * chebyshev.chebvander(_POINTS, _MOST_TERMS - 1) * powers
    fewest, most = (max(np.count_nonzero(tails > error), 2) for error in (4 * phase, modulus))

    for terms in range(fewest, most + 1):
        changes = np.where(m < terms, 0, -exact)
        for _ in range(_NEWTON_STEPS):
            matrix, errors = _linearized(changes, slopes, terms, modulus / phase)
            changes[:terms] -= np.linalg.lstsq(matrix, errors, rcond=None)[0]
        found = _factored((powers * (exact + changes))[:terms])
        ratio = inverse * found.at(_POINTS)
        if np.abs(np.abs(ratio) - 1).max() <= modulus and np.abs(np.angle(ratio)).max() <= phase:
            return found
    return None


def _linearized(
    changes: np.ndarray, slopes: np.ndarray, terms: int, weight: float
) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the errors for a Gauss-Newton step in the first `terms` of the `changes`.

    Such steps minimize the sum over x of (modulus error)^2 + (weight * phase error)^2.
    """
    excess = slopes @ changes  # series / exponential - 1
    of_modulus = ((1 + excess.conj())[:, None] * slopes[:, :terms]).real
    matrix = np.vstack([of_modulus, weight * slopes[:, :terms].imag])
    return matrix, np.append(excess.real + np.abs(excess) ** 2 / 2, weight * excess.imag)


def _factored(series: np.ndarray) -> Factored:
    """The factors of a Chebyshev series in x that is a real polynomial of y = -i x.

    Each factor in turn is the one that keeps the product so far flattest on [-1, 1]. Otherwise
    later factors would magnify the rounding errors of earlier ones.
    """
    roots = -1j * chebyshev.chebroots(series)
    is_real = np.abs(roots.imag) < 1e-9 * np.abs(roots)
    factors = [[-root.real] for root in roots[is_real]]
    factors += [[-2 * root.real, abs(root) ** 2] for root in roots[~is_real & (roots.imag > 0)]]
    logarithms = np.log([np.abs(np.polyval([1, *factor], -1j * _POINTS)) for factor in factors])
    so_far, left, order = np.zeros(len(_POINTS)), list(range(len(factors))), []
    while left:
        order.append(left.pop(np.ptp(so_far + logarithms[left], axis=1).argmin()))
        so_far += logarithms[order[-1]]
    scale = (series[-1] * 2.0 ** (len(roots) - 1) * 1j ** len(roots)).real
    reaches_back = [place == 1 for n in order for place in range(len(factors[n]))]
    return Factored(scale, np.concatenate([factors[n] for n in order]), np.array(reaches_back))

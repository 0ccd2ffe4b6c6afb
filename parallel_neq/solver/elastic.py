"""The target of elastic scattering: the present occupation n(E)."""

from math import ceil, pi

import numpy as np

from ..chebyshev.least_squares import closest_function
from ..chebyshev.series import times_series
from .accuracy import SeriesAccuracy

_MOST_POLYNOMIALS = 2048  # the fit costs their cube
_PENALTY, _NO_PENALTY = 1e-6, 1e-11


class PresentOccupation:
    """n(E) is the function of H that comes closest to rho, by least squares:

        n = (1 + a) f_0 + b theta + sum_m c_m T_m

    It has the number, the energy and the carriers of rho. A second fit changes nothing, so repeated
    scattering does not blur it further. The `initial` Fermi function f_0 and the step `theta` at
    the neutrality energy, both given as series, keep their sharp edges. The polynomials resolve
    twice `accuracy.resolution`. The parameters are (a, b, c_m).
    """

    def __init__(self, accuracy: SeriesAccuracy, initial: np.ndarray, theta: np.ndarray) -> None:
        self._initial, self._theta = np.pad(initial, (0, len(theta) - len(initial))), theta
        wanted = ceil(pi * accuracy.bounds.half_width / (2 * accuracy.resolution))
        self.parameter_count = 2 + int(np.clip(wanted, 2, min(_MOST_POLYNOMIALS, len(theta))))
        self._penalties = np.full(self.parameter_count, _PENALTY)
        self._penalties[1:4] = _NO_PENALTY  # theta, T_0 and T_1, whose traces must be conserved

    def fit(self, states: np.ndarray, filled: np.ndarray) -> np.ndarray:
        """The parameters for the moments Tr T_m and Tr[T_m rho]."""
        at_rest = times_series(states, self._initial)[: len(filled)]
        return self._fit_change(states, filled - at_rest)

    def series(self, parameters: np.ndarray) -> np.ndarray:
        """The Chebyshev coefficients of n(E)."""
        return self._initial + self._series_of_change(parameters)

    def change(self, states: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """The series of the change of n(E), for a change of rho that has these `moments`."""
        return self._series_of_change(self._fit_change(states, moments))

    def _fit_change(self, states: np.ndarray, moments: np.ndarray) -> np.ndarray:
        return closest_function(states, moments, self._penalties, [self._initial, self._theta])

    def _series_of_change(self, parameters: np.ndarray) -> np.ndarray:
        series = parameters[0] * self._initial + parameters[1] * self._theta
        series[: len(parameters) - 2] += parameters[2:]
        return series

"""The function of H that comes closest to a density matrix."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .series import times_series


def closest_function(
    states: np.ndarray, filled: np.ndarray, penalties: np.ndarray, more: Sequence[np.ndarray] = ()
) -> np.ndarray:
    """The coefficients c that minimize Tr[(sum_k c_k B_k(H) - rho)^2] + N sum_k penalty_k c_k^2.

    The functions B_k are first the Chebyshev series in `more`, and then the polynomials T_m. Where
    the penalty is small, the sum has the same Tr[B_k rho] as rho has. The penalties keep it from
    growing at energies that have no states.

    `states` and `filled` are the moments Tr T_m and Tr[T_m rho]. The first must be twice as many
    as the longest series has terms. N = Tr T_0 is the number of sites.
    """
    extra, terms = len(more), len(penalties) - len(more)
    products = np.empty((len(penalties),) * 2)  # Tr[B_k B_l]; 2 T_k T_l = T_|k-l| + T_(k+l)
    sums = linalg.hankel(states[:terms], states[terms - 1 : 2 * terms - 1])
    products[extra:, extra:] = (linalg.toeplitz(states[:terms]) + sums) / 2
    for k, series in enumerate(more):
        moments = times_series(states, series)
        overlaps = [moments[: len(other)] @ other for other in more]
        products[k] = products[:, k] = np.append(overlaps, moments[:terms])
    products[np.diag_indices_from(products)] += states[0] * penalties
    traces = np.append([filled[: len(series)] @ series for series in more], filled[:terms])
    return linalg.cho_solve(linalg.cho_factor(products, overwrite_a=True), traces)

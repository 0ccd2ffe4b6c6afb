"""A short series p(H) that stands for the filled states, and cancels their noise in the current.

Most of the current's noise is that of the filled band, which follows H(t) adiabatically. So

    Tr(J rho) = mean of <psi| J (rho - p(H(t))) |psi>

has far less of it, however strong the light and however the atoms move. The second term has a mean
of zero, since Tr[J p(H)] = -d/dA Tr P(H) with P' = p. That trace depends on A only through paths
that wind round the sample, for which the series is too short.
"""

import numpy as np

from ..chebyshev import Bounds, Expansion
from ..chebyshev.least_squares import closest_function
from ..chebyshev.series import times_series
from ..model.grid import Grid
from ..units import HBAR
from .observers import Instant, Observer, Shapes

_FEWEST_TERMS, _MOST_TERMS = 8, 96  # that are of use, and that are worth their cost
_WITHIN_THE_LIGHT_CONE = 0.7
_PENALTY = 1e-6
_AS_GOOD = 1e-9  # the mean square of the difference between two series, over the states


def projector_terms(grid: Grid, bounds: Bounds) -> int:
    """The length of a series that does not reach round the sample, or 0 if none is of use.

    Term m reaches m bonds at most, and hardly further than electrons move in m hbar / half_width.
    """
    by_speed = (
        _WITHIN_THE_LIGHT_CONE * grid.crossing_time * bounds.half_width / HBAR - _FEWEST_TERMS
    )
    terms = int(min(max(grid.shortest_loop - 1, by_speed), _MOST_TERMS))
    return terms if terms >= _FEWEST_TERMS else 0


class Projector(Observer):
    """The series p that comes closest to the initial state, at the energies that have states.

    In an insulator that is the projector on the valence band, to a small error. In a metal it
    misses the Fermi edge, whose noise the equilibrium reference cancels.
    """

    name = "projector"
    scratch_vectors = 2

    def __init__(self, terms: int) -> None:
        self.terms = terms

    def shapes(self) -> Shapes:
        return {"series": (self.terms,)}

    def series(self, now: Instant) -> np.ndarray:
        """Its coefficients. They are fitted when the reference starts, which is the first use."""
        if now.is_reference and not now.step:
            self._fit(now)
        series = self.record["series"]
        return series[: max(len(np.trim_zeros(series, "b")), 2)]

    def _fit(self, now: Instant) -> None:
        """Take the shortest series that is as good as the longest. A wide gap needs few terms."""
        rho, most, initial = now.rho, self.terms, now.hamiltonian.system.initial
        polynomials = rho.polynomials(now.hamiltonian.at(0.0))
        both = polynomials.moments_with_overlaps(most, rho.psi, rho.psi_f, 2 * most)
        states, filled = (moments.mean(axis=0) for moments in both)

        def closest(terms: int) -> np.ndarray:
            guess = initial.coefficients(Expansion(rho.accuracy.bounds, terms))
            missing = filled - times_series(states, guess)[:most]
            change = closest_function(states, missing, np.full(terms, _PENALTY))
            return np.pad(guess + change, (0, most - terms))

        longest = closest(most)
        for terms in [*range(_FEWEST_TERMS, most, _FEWEST_TERMS), most]:
            difference = (series := closest(terms)) - longest
            if times_series(states, difference)[:most] @ difference <= _AS_GOOD * states[0]:
                break
        self.record["series"][:] = series

"""The chemical potential that gives a sample a stated number of electrons."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..errors import InputError

_THREE_SIGMA = 0.99865  # the share of a normal distribution below it


@dataclass(frozen=True)
class StateCount:
    """Tr f(H) = weights @ f(energies), for one spin and any function f.

    `noise(f(energies))` gives the independent parts of that count's error, if it has any.
    """

    energies: np.ndarray  # in eV
    weights: np.ndarray
    noise: Callable[[np.ndarray], np.ndarray]
    neutral: np.ndarray | float  # the occupations of the neutral sample, or 0 if there is none
    sharpest_edge: float  # the smallest k T that the energies resolve
    accuracy: float  # of any count, as a share of all states

    def occupations(self, thermal_energy: float, chemical_potential: float) -> np.ndarray:
        width = max(thermal_energy, self.sharpest_edge)
        return special.expit((chemical_potential - self.energies) / width)


class ChemicalPotential(NamedTuple):
    """A chemical potential in eV, and what the noise of the count leaves open."""

    value: float
    error: float = 0.0
    electrons_error: float = 0.0  # for one spin
    states_error: float = 0.0  # the share by which the states near it differ within the error
    is_in_gap: bool = False


@dataclass(frozen=True)
class Doping:
    """A share of the states, or a number of electrons beyond those below `neutrality`."""

    filling: float = 0.0
    carriers: float = 0.0
    neutrality: float | None = None

    def chemical_potential(self, count: StateCount, thermal_energy: float) -> ChemicalPotential:
        """Solve Tr f(H) = the wanted number for mu, where f is the Fermi function at this k T.

        In a gap the slightest noise would carry the solution to a band's edge. So mu is the middle
        of the values that the count allows within three standard errors.
        """
        sites, reach = count.weights.sum(), 40 * max(thermal_energy, count.sharpest_edge)
        ends = count.energies.min() - reach, count.energies.max() + reach

        def counted(mu: float) -> np.ndarray:
            return count.occupations(thermal_energy, mu) - count.neutral

        def solution(number: float) -> float:
            if not count.weights @ counted(ends[0]) < number < count.weights @ counted(ends[1]):
                raise InputError(
                    "electrons: the filling or carrier density leaves the bands full or empty, "
                    "within the noise. Change it, or give chemical_potential_eV."
                )
            return optimize.brentq(lambda mu: count.weights @ counted(mu) - number, *ends)

        wanted, least = self.filling * sites + self.carriers, count.accuracy * sites
        parts = count.noise(counted(solution(wanted)))
        noise = float(np.linalg.norm(parts))
        sigmas = special.stdtrit(max(len(parts), 1), _THREE_SIGMA)  # Student's t
        slack = max(sigmas * noise, least)
        low, high = solution(wanted - slack), solution(wanted + slack)
        if noise < 1e-3 * least:
            return ChemicalPotential((low + high) / 2)

        def states_near(mu: float) -> float:
            """dN / d mu, the density of states averaged over the Fermi edge."""
            filled = count.occupations(thermal_energy, mu)
            return count.weights @ (filled - filled**2) / max(thermal_energy, count.sharpest_edge)

        middle, error = (low + high) / 2, (high - low) / (2 * sigmas)
        here, *beside = (states_near(middle + side * error) for side in (0, -1, 1))
        is_in_gap = here * (high - low) < slack / 20
        change = 0.0 if is_in_gap else max(abs(other / here - 1) for other in beside)
        return ChemicalPotential(middle, error, noise, change, bool(is_in_gap))

"""Fill the levels of a cold, clean sample exactly, in place of blurring the Fermi edge.

No series can follow the step of f(E) at T = 0, and a blurred step partly fills any level near it.
But if the nearest level lies at a distance d from the chemical potential, then a Fermi function
with k T = d / x fills all levels as the step does, to within exp(-x). Its series converges,
and so needs no blur.
"""

from dataclasses import replace
from math import log

import numpy as np

from ..model.levels import BlochHamiltonian, repeating_piece
from ..solver import SeriesAccuracy
from .convergence import MOST_EXTRA_PRODUCTS
from .problem import Problem
from .tolerance import SLOPE_MARGIN

_MOST_OPERATIONS = 1e8  # for finding the levels: about a second
_OPERATIONS_A_SITE = 100  # for building H(k), beside those for diagonalizing it
_MOST_TERMS = 2**19  # since each term also takes time and memory that do not grow with the sites


def resolving_the_levels(
    accuracy: SeriesAccuracy, problem: Problem, series_count: int
) -> SeriesAccuracy:
    """The accuracy that fills each level exactly, in a sample at rest with no light.

    It is unchanged unless the trace is exact, the edge would be blurred, Bloch's theorem gives the
    levels, and `series_count` Fermi series then take at most about a core-minute. A level exactly
    at the chemical potential would need endless series, so the blur stays there too.
    """
    thermal_energy, mu = problem.initial
    wanted, sample = problem.numerics, problem.sample
    is_blurred = accuracy.expansion_for(thermal_energy).damped and not wanted.fermi_moments
    has_bands = any(sample.invariant_axes) and not problem.is_driven
    is_mu_stated = not problem.doping  # a filling or a density gives mu only later
    if not (wanted.trace == "exact" and is_blurred and has_bands and is_mu_stated):
        return accuracy
    # With n orbitals in H(k), there are sites / n wave vectors, and each takes n^3 operations.
    orbitals = repeating_piece(sample).size
    if sample.grid.size * (orbitals**2 + _OPERATIONS_A_SITE) > _MOST_OPERATIONS:
        return accuracy
    distance = BlochHamiltonian.of(sample, vector_potential=np.zeros(3)).distance_from(mu)

    cutoff = min(accuracy.fermi_cutoff, wanted.tolerance / SLOPE_MARGIN)
    cutoff /= log(1 / cutoff)  # a Drude peak takes f's slope, x exp(-x) / d, not just exp(-x)
    equivalent = distance / log(1 / cutoff)  # k T = d / x in eV, with exp(-x) = cutoff
    resolved = replace(accuracy, fermi_cutoff=cutoff, least_thermal_energy=equivalent)
    terms = resolved.terms_for(equivalent)
    products = series_count * terms * sample.grid.size * problem.trace.count
    is_affordable = terms <= _MOST_TERMS and products <= MOST_EXTRA_PRODUCTS
    return resolved if is_affordable and thermal_energy < equivalent else accuracy

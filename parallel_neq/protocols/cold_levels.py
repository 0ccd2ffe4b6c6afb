"""Fill the levels of a cold, clean sample exactly, in place of blurring the Fermi edge.

No series can follow the step of f(E) at T = 0, and a blurred step partly fills any level near it.
But if the nearest level lies at a distance d from the chemical potential, then a Fermi function
with k T = d / x fills all levels as the step does, to within exp(-x). Its series has an end.
"""

from dataclasses import replace
from math import log

import numpy as np

from ..model.levels import BlochHamiltonian, repeating_piece
from ..solver import SeriesAccuracy
from .convergence import MOST_EXTRA_PRODUCTS
from .problem import Problem

_MOST_OPERATIONS = 1e8  # for finding the levels: about a second
_MOST_TERMS = 2**19  # since each term also takes time and memory that do not grow with the sites


def resolving_the_levels(accuracy: SeriesAccuracy, problem: Problem, series: int) -> SeriesAccuracy:
    """The accuracy with which so many Fermi `series` at rest fill each level exactly.

    It is unchanged unless the trace is exact, the edge would be blurred, Bloch's theorem gives the
    levels, and the series then take at most about a core-minute.
    """
    thermal_energy, mu = problem.initial
    wanted, sample = problem.numerics, problem.sample
    is_blurred = accuracy.expansion_for(thermal_energy).damped and not wanted.fermi_moments
    is_known = any(sample.invariant_axes) and not problem.is_driven and not problem.doping
    if wanted.trace != "exact" or not is_blurred or not is_known:
        return accuracy
    if sample.grid.size * (repeating_piece(sample).size ** 2 + 100) > _MOST_OPERATIONS:
        return accuracy
    distance = BlochHamiltonian.of(sample, np.zeros(3)).distance_from(mu)
    # A Drude peak takes the slope of f, which is larger than f by x = d / k T.
    cutoff = min(accuracy.fermi_cutoff, wanted.tolerance / 10_000)
    cutoff /= log(1 / cutoff)
    resolved = replace(accuracy, fermi_cutoff=cutoff, like_zero=distance / log(1 / cutoff))
    terms = resolved.terms_for(resolved.like_zero)
    products = series * terms * sample.grid.size * problem.trace.count
    is_affordable = terms <= _MOST_TERMS and products <= MOST_EXTRA_PRODUCTS
    return resolved if is_affordable and thermal_energy < resolved.like_zero else accuracy

"""Pairs of random vectors, in whose mean the light's first order has no noise.

Weak light of amplitude A mixes filled and empty states. That moves a share A^2 of the electrons,
but gives each random vector a noise of order A, which can exceed the carriers themselves. The
partner of a vector psi is R psi, where R reverses the sign of every empty state:

    R = exp(i pi theta(H(0) - mu))

R is unitary, so the partner is as good a random vector. Its noise of order A has the other sign.
"""

from functools import lru_cache
from math import ceil

import numpy as np

from ..backend.engines import PairMembers, RandomPhases
from ..chebyshev import Bounds, Expansion
from ..chebyshev.series import truncated
from .density_matrix import DensityMatrix
from .executor import Executor, Task
from .hamiltonian import Hamiltonian

_CUTOFF = 1e-11  # an error in R changes the energy of the whole band
_MOST_TERMS = 24  # times the half width over the step's width


def thermalize_pairs(rho: DensityMatrix, hamiltonian: Hamiltonian, executor: Executor) -> None:
    """Set psi to the pairs of trace vectors, and psi_F = f(H(0)) psi."""
    accuracy, initial, trace = rho.accuracy, hamiltonian.system.initial, hamiltonian.system.trace
    assert isinstance(trace, RandomPhases)
    reflection = _reflection(accuracy.bounds, initial.chemical_potential, accuracy.resolution)
    if executor.starts(Task("PAIR", len(reflection))):
        rho.engine.fill(rho.psi, PairMembers(trace, (0,)))
        rho.engine.fill(rho.psi_f, PairMembers(trace, (1,)))
        rho.polynomials(hamiltonian.at(0.0)).apply(reflection, rho.psi_f, rho.psi, keep=1)
    if executor.starts(Task("THERMALIZE", accuracy.expansion_for(initial.thermal_energy).terms)):
        rho.occupy(initial, hamiltonian.at(0.0))


@lru_cache(maxsize=2)
def _reflection(bounds: Bounds, energy: float, width: float) -> np.ndarray:
    """The series of R, for a step of this `width` at this `energy`, both in eV."""
    terms = 16 + ceil(_MOST_TERMS * bounds.half_width / width)
    expansion = Expansion(bounds, terms, theta=(energy, width))
    return truncated(expansion.coefficients(np.exp(1j * np.pi * expansion.above)), _CUTOFF)

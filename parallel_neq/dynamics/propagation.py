"""One unitary time step, as a product of exponentials."""

from collections.abc import Iterator
from functools import lru_cache
from math import sqrt

import numpy as np

from ..chebyshev.series import evolution_coefficients
from ..engines.rows import Operator
from ..engines.vectors import States
from .accuracy import Numerics
from .electrons import Electrons
from .hamiltonian import Hamiltonian

EXPONENTIALS = {"magnus": 2, "euler": 1}
"""How many exponentials, of equal length, make up a step of each scheme."""


def propagate(
    numerics: Numerics, hamiltonian: Hamiltonian, states: States, start: float, end: float
) -> None:
    """Evolve `states` by one step of the scheme. A Magnus step backward undoes one forward."""
    scheme = _SCHEMES[numerics.scheme]
    coefficients = _exponential(numerics, (end - start) / EXPONENTIALS[numerics.scheme])
    for operator in scheme(hamiltonian, start, end - start):
        hamiltonian.engine.apply(operator, numerics.bounds, coefficients, states, states)


def propagate_with_work(
    numerics: Numerics, electrons: Electrons, start: float, end: float
) -> np.ndarray:
    """The same step, and each estimate's work in it.

    Every exponential conserves its own H, so the work is the sum of the jumps between them. Its
    rounding is then that of the light's small term, and not that of the whole band's energy.
    """
    scheme, hamiltonian = _SCHEMES[numerics.scheme], electrons.hamiltonian
    excess, both = hamiltonian.excess, electrons.psi + electrons.psi_f
    coefficients = _exponential(numerics, (end - start) / EXPONENTIALS[numerics.scheme])

    def jump(before: Operator, after: Operator) -> np.ndarray:
        assert before.onsite is not None and after.onsite is not None
        onsite = after.onsite - before.onsite if after.onsite is not before.onsite else None
        return electrons.measure([Operator(after.hoppings - before.hoppings, onsite)])[:, 1]

    last, works = excess.at(start), []
    for whole, small in zip(
        *(scheme(h, start, end - start) for h in (hamiltonian, excess)), strict=True
    ):
        works.append(jump(last, small))
        hamiltonian.engine.apply(whole, numerics.bounds, coefficients, both, both)
        last = small
    return sum(works, jump(last, excess.at(end)))


def step_products(numerics: Numerics, step: float) -> int:
    """What `propagate` costs for each vector."""
    exponentials = EXPONENTIALS[numerics.scheme]
    return exponentials * len(_exponential(numerics, step / exponentials))


def drift(numerics: Numerics, hamiltonian: Hamiltonian, states: States, time: float) -> None:
    """Evolve `states` for `time` under a Hamiltonian that no longer changes."""
    operator, coefficients = (
        hamiltonian.at(hamiltonian.light.duration),
        _exponential(numerics, time),
    )
    hamiltonian.engine.apply(operator, numerics.bounds, coefficients, states, states)


def drift_products(numerics: Numerics, time: float) -> int:
    return len(_exponential(numerics, time))


def _exponential(numerics: Numerics, time: float) -> np.ndarray:
    # Equal steps differ in their last digits, and should share one series.
    return _coefficients(numerics.bounds, float(f"{time:.11e}"), numerics.evolution_cutoff)


_coefficients = lru_cache(maxsize=8)(evolution_coefficients)


def euler(hamiltonian: Hamiltonian, time: float, step: float) -> Iterator[Operator]:
    """The published step, U = exp(-i H(t) dt / hbar). It is of first order."""
    yield hamiltonian.driving(time)


def magnus(hamiltonian: Hamiltonian, time: float, step: float) -> Iterator[Operator]:
    """The commutator-free Magnus step of fourth order, from H at the two Gauss points."""
    early_and_late = [
        hamiltonian.driving(time + step * (0.5 + side * sqrt(3) / 6)) for side in (-1, 1)
    ]
    heavy, light = 0.5 + sqrt(3) / 3, 0.5 - sqrt(3) / 3
    yield hamiltonian.blend(early_and_late, (heavy, light))
    yield hamiltonian.blend(early_and_late, (light, heavy))


_SCHEMES = {"magnus": magnus, "euler": euler}

"""One unitary time step, as a product of exponentials."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from math import sqrt

import numpy as np

from ..backend.engines.phases import blended
from ..backend.engines.rows import Operator
from ..backend.engines.vectors import States
from ..chebyshev.series import evolution_coefficients
from ..chebyshev.unitary import nearly_unitary
from ..units import HBAR
from .accuracy import Numerics
from .electrons import Electrons
from .hamiltonian import Hamiltonian
from .shortcuts import product_cost

EXPONENTIALS = {"magnus": 2, "euler": 1}
"""How many exponentials, of equal length, make up a step of each scheme."""


def propagate(
    numerics: Numerics, hamiltonian: Hamiltonian, states: States, start: float, end: float
) -> None:
    """Evolve `states` by one step of the scheme. A Magnus step backward undoes one forward."""
    scheme, apply = _SCHEMES[numerics.scheme], hamiltonian.engine.apply
    coefficients, single = _shortest(numerics, (end - start) / EXPONENTIALS[numerics.scheme])
    keep = 0.0
    if single:  # the first coefficient stays in double precision
        keep, coefficients = coefficients[0].real, np.append(0, coefficients[1:])
    for operator in scheme(hamiltonian, start, end - start):
        apply(replace(operator, single=single), numerics.bounds, coefficients, states, states, keep)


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


def step_products(numerics: Numerics, step: float) -> float:
    """What `propagate` costs for each vector, as products in double precision."""
    exponentials = EXPONENTIALS[numerics.scheme]
    coefficients, single = _shortest(numerics, step / exponentials)
    return exponentials * product_cost(single) * (len(coefficients) + 2 * single)


def drift(numerics: Numerics, hamiltonian: Hamiltonian, states: States, time: float) -> None:
    """Evolve `states` for `time` under a Hamiltonian that no longer changes."""
    operator = hamiltonian.at(hamiltonian.light.duration)
    coefficients = _exponential(numerics, time)
    hamiltonian.engine.apply(operator, numerics.bounds, coefficients, states, states)


def drift_products(numerics: Numerics, time: float) -> int:
    return len(_exponential(numerics, time))


def _exponential(numerics: Numerics, time: float) -> np.ndarray:
    return _coefficients(numerics.bounds, _shared(time), numerics.evolution_cutoff)


def _shortest(numerics: Numerics, time: float) -> tuple[np.ndarray, bool]:
    """The same up to a constant phase, and whether it is for single precision."""
    shortcuts, angle = numerics.shortcuts, _shared(time) * numerics.bounds.half_width / HBAR
    if shortcuts.phase_cutoff > numerics.evolution_cutoff:
        for single in (True, False) if shortcuts.single_steps else (False,):
            found = _unitary(angle, numerics.evolution_cutoff, shortcuts.phase_cutoff, single)
            if found is not None:
                return found, single
    return _exponential(numerics, time), False


def _shared(time: float) -> float:
    """Equal steps differ in their last digits, and should share one series."""
    return float(f"{time:.11e}")


_coefficients = lru_cache(maxsize=8)(evolution_coefficients)
_unitary = lru_cache(maxsize=8)(nearly_unitary)


def euler(hamiltonian: Hamiltonian, time: float, step: float) -> Iterator[Operator]:
    """The published step, U = exp(-i H(t) dt / hbar). It is of first order."""
    yield hamiltonian.driving(time)


def magnus(hamiltonian: Hamiltonian, time: float, step: float) -> Iterator[Operator]:
    """The commutator-free Magnus step of fourth order, from H at the two Gauss points."""
    early, late = (
        hamiltonian.driving(time + step * (0.5 + side * sqrt(3) / 6)) for side in (-1, 1)
    )
    yield _blend(early, late, 0.5 + sqrt(3) / 3)
    yield _blend(late, early, 0.5 + sqrt(3) / 3)


def _blend(first: Operator, second: Operator, weight: float) -> Operator:
    """weight first + (1 - weight) second."""
    onsite = first.onsite
    if onsite is not second.onsite:
        assert onsite is not None and second.onsite is not None
        onsite = blended(onsite, second.onsite, weight)
    return Operator(blended(first.hoppings, second.hoppings, weight), onsite)


_SCHEMES = {"magnus": magnus, "euler": euler}

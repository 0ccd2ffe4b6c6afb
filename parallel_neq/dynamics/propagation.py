"""One unitary time step, as a product of exponentials."""

from collections.abc import Iterator
from math import sqrt

from ..engines.rows import Operator
from .hamiltonian import Hamiltonian

EXPONENTIALS = {"magnus": 2, "euler": 1}
"""How many exponentials, of equal length, make up a step of each scheme."""


def exponents(
    scheme: str, hamiltonian: Hamiltonian, time: float, step: float
) -> Iterator[Operator]:
    """The Hamiltonians to evolve under, in turn, from `time` to `time + step`."""
    return {"magnus": magnus, "euler": euler}[scheme](hamiltonian, time, step)


def euler(hamiltonian: Hamiltonian, time: float, step: float) -> Iterator[Operator]:
    """The published step, U = exp(-i H(t) dt / hbar). It is of first order."""
    yield hamiltonian.at(time)


def magnus(hamiltonian: Hamiltonian, time: float, step: float) -> Iterator[Operator]:
    """The commutator-free Magnus step of fourth order, from H at the two Gauss points."""
    early_and_late = [hamiltonian.at(time + step * (0.5 + side * sqrt(3) / 6)) for side in (-1, 1)]
    heavy, light = 0.5 + sqrt(3) / 3, 0.5 - sqrt(3) / 3
    yield hamiltonian.blend(early_and_late, (heavy, light))
    yield hamiltonian.blend(early_and_late, (light, heavy))

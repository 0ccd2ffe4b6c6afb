"""The density matrix rho = |psi_F><psi|, averaged over the trace vectors, and what acts on it."""

from collections.abc import Sequence

import numpy as np

from ..chebyshev.series import evolution_coefficients
from ..engines.base import divergence
from .accuracy import Numerics
from .hamiltonian import Hamiltonian
from .observables import Observable
from .propagation import EXPONENTIALS, exponents
from .relaxation import Mixture
from .thermal import Thermal


class Electrons:
    """psi = U psi_0 holds the states, and psi_F = rho psi their filling. All is for one spin."""

    def __init__(self, hamiltonian: Hamiltonian, numerics: Numerics, initial: Thermal) -> None:
        self.hamiltonian, self.numerics = hamiltonian, numerics
        self.engine, self.bounds = hamiltonian.engine, hamiltonian.bounds
        self.psi, self.psi_f = self.engine.new_states(), self.engine.new_states()
        self.step = hamiltonian.light.duration / numerics.steps
        self._evolution = evolution_coefficients(
            self.bounds, self.step / EXPONENTIALS[numerics.scheme], numerics.evolution_cutoff
        )
        expansion = numerics.expansion(numerics.terms_for(initial.thermal_energy))
        self._fermi = expansion.coefficients(initial.occupations(expansion))

    @property
    def fermi_terms(self) -> int:
        return len(self._fermi)

    def thermalize(self, done: int, most: int) -> int:
        """psi_F = F(H(0)) psi_0, for up to `most` terms after `done`. Returns the new `done`.

        Until it is complete, psi_F and psi hold the two vectors of Clenshaw's recurrence.
        """
        engine, operator = self.engine, self.hamiltonian.at(0.0)
        if done == 0:
            for block in (*self.psi, *self.psi_f):
                block.vector.zeroEntries()
        remaining = self._fermi[::-1][done:]
        part = remaining[: min(most, len(remaining) - 1)]
        if len(part):
            engine.continue_series(operator, self.bounds, part, self.psi_f, self.psi)
        if len(part) < len(remaining) - 1:
            return done + len(part)
        # F psi_0 = c_0 psi_0 + T_1 b_1 - b_2
        engine.apply(operator, self.bounds, np.array([0, 1]), self.psi_f, self.psi_f)
        for filled, other in zip(self.psi_f, self.psi, strict=True):
            filled.vector.axpy(-1, other.vector)
        engine.fill(self.psi)
        for filled, state in zip(self.psi_f, self.psi, strict=True):
            filled.vector.axpy(self._fermi[0], state.vector)
        self._check_filling()
        return self.fermi_terms

    def _check_filling(self) -> None:
        """A Fermi operator shortens every vector, unless its series diverged."""
        operator = self.hamiltonian.at(0.0)
        norms = self.engine.moments(operator, self.bounds, 2, self.psi_f)[:, 0]
        if not np.all(norms <= 1.01 * self.engine.sites):
            raise divergence(self.bounds)

    def propagate(self, time: float) -> None:
        """Evolve both vectors from `time` by one step."""
        for operator in exponents(self.numerics.scheme, self.hamiltonian, time, self.step):
            states = self.psi + self.psi_f
            self.engine.apply(operator, self.bounds, self._evolution, states, states)

    def relax(self, time: float, mixture: Mixture) -> None:
        """psi_F = (1 - w) psi_F + w N_eq psi (paper, Eq. 3)."""
        operator = self.hamiltonian.at(time)
        self.engine.apply(
            operator, self.bounds, mixture.coefficients, self.psi, self.psi_f, mixture.keep
        )

    def moments(self, time: float, count: int) -> np.ndarray:
        """Tr T_m(H)."""
        operator = self.hamiltonian.at(time)
        return self.engine.moments(operator, self.bounds, count, self.psi).mean(axis=0)

    def occupation_moments(self, time: float, count: int) -> np.ndarray:
        """Tr T_m(H) and Tr[T_m(H) rho]."""
        both = self.engine.moments_with_overlaps(
            self.hamiltonian.at(time), self.bounds, count, self.psi, self.psi_f
        )
        return np.mean(both, axis=1)

    def measure(self, time: float, axes: int, observables: Sequence[Observable]) -> np.ndarray:
        """For each estimate: number, energy, the current along `axes` axes, and `observables`."""
        hamiltonian = self.hamiltonian
        present = hamiltonian.at(time)
        operators = [
            present,
            *(hamiltonian.current(present, axis) for axis in range(axes)),
            *(observable.operator(hamiltonian, present, time) for observable in observables),
        ]
        values = self.engine.expectations(operators, self.psi, self.psi_f)
        if not np.isfinite(values).all():
            raise divergence(self.bounds)
        return values

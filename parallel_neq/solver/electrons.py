"""The density matrix rho = |psi_F><psi|, averaged over the trace vectors, and what acts on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..backend.engines.base import divergence
from ..backend.engines.rows import Operator
from ..backend.engines.vectors import States, combine
from ..chebyshev.thermal import Thermal
from .accuracy import Numerics
from .hamiltonian import Hamiltonian
from .polynomials import Polynomials, head_and_tail


@dataclass(frozen=True)
class Electrons:
    """psi = U psi_0 holds the states, and psi_F = rho psi their filling. All is for one spin."""

    hamiltonian: Hamiltonian
    psi: States
    psi_f: States

    def thermalize(self, fermi: np.ndarray, done: int, most: int, single: bool) -> int:
        """psi_F = F(H(0)) psi_0, for up to `most` terms after `done`. Returns the new `done`.

        Until it is complete, psi_F and psi hold the two vectors of Clenshaw's recurrence.
        """
        engine, bounds = self.hamiltonian.engine, self.hamiltonian.bounds
        operator = self.hamiltonian.at(0.0)
        if done == 0:
            for block in (*self.psi, *self.psi_f):
                block.vector.zeroEntries()
        head, tail = head_and_tail(fermi) if single else (np.array([fermi[0], 0]), fermi)
        remaining = tail[::-1][done:]
        part = remaining[: min(most, len(remaining) - 1)]
        if len(part):
            rounded = replace(operator, single=single)
            engine.continue_series(rounded, bounds, part, self.psi_f, self.psi)
        if len(part) < len(remaining) - 1:
            return done + len(part)
        # F psi_0 = T_1 b_1 - b_2 + the head, which is c_0 psi_0 at least
        engine.apply(operator, bounds, np.array([0, 1]), self.psi_f, self.psi_f)
        combine(self.psi_f, -1, self.psi)
        engine.fill(self.psi)
        engine.apply(operator, bounds, head, self.psi, self.psi_f, keep=1)
        # A Fermi operator shortens every vector, unless its series diverged.
        if not np.all(engine.moments(operator, bounds, 2, self.psi_f)[:, 0] <= 1.01 * engine.sites):
            raise divergence(bounds)
        return len(fermi)

    def settle(self, state: Thermal, numerics: Numerics, time: float) -> None:
        """psi_F = F(H(time)) psi, in one go and for any psi."""
        self.relax(time, 0.0, state.coefficients(numerics.expansion_for(state.thermal_energy)))

    def relax(self, time: float, keep: float, coefficients: np.ndarray) -> None:
        """psi_F = (1 - w) psi_F + w N_eq psi (paper, Eq. 3)."""
        hamiltonian = self.hamiltonian
        hamiltonian.engine.apply(
            hamiltonian.at(time), hamiltonian.bounds, coefficients, self.psi, self.psi_f, keep
        )

    def polynomials(self, time: float, single: bool = False) -> Polynomials:
        hamiltonian = self.hamiltonian
        return Polynomials(hamiltonian.engine, hamiltonian.at(time), hamiltonian.bounds, single)

    def moments(self, time: float, count: int, single: bool = False) -> np.ndarray:
        """Tr T_m(H), for each estimate."""
        return self.polynomials(time, single).moments(count, self.psi)

    def relax_after_moments(
        self, time: float, keep: float, coefficients: np.ndarray, single: bool
    ) -> None:
        """`relax`, which then takes half the products in single precision."""
        self.polynomials(time, single).add_after_moments(coefficients, self.psi, self.psi_f, keep)

    def occupation_moments(
        self, time: float, count: int, single: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Tr T_m(H) and Tr[T_m(H) rho], for each estimate."""
        return self.polynomials(time, single).moments_with_overlaps(count, self.psi, self.psi_f)

    def measure(self, operators: Sequence[Operator]) -> np.ndarray:
        """For each estimate: Tr rho, and then Tr(O rho) for each operator."""
        values = self.hamiltonian.engine.expectations(operators, self.psi, self.psi_f)
        if not np.isfinite(values).all():
            raise divergence(self.hamiltonian.bounds)
        return values

"""The density matrix rho = |psi_F><psi|, averaged over the trace vectors, and what acts on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..engines.base import divergence
from ..engines.rows import Operator
from ..engines.vectors import States, combine
from .accuracy import Numerics
from .hamiltonian import Hamiltonian
from .thermal import Thermal


@dataclass(frozen=True)
class Electrons:
    """psi = U psi_0 holds the states, and psi_F = rho psi their filling. All is for one spin."""

    hamiltonian: Hamiltonian
    psi: States
    psi_f: States

    def thermalize(self, fermi: np.ndarray, done: int, most: int) -> int:
        """psi_F = F(H(0)) psi_0, for up to `most` terms after `done`. Returns the new `done`.

        Until it is complete, psi_F and psi hold the two vectors of Clenshaw's recurrence.
        """
        engine, bounds = self.hamiltonian.engine, self.hamiltonian.bounds
        operator = self.hamiltonian.at(0.0)
        if done == 0:
            for block in (*self.psi, *self.psi_f):
                block.vector.zeroEntries()
        remaining = fermi[::-1][done:]
        part = remaining[: min(most, len(remaining) - 1)]
        if len(part):
            engine.continue_series(operator, bounds, part, self.psi_f, self.psi)
        if len(part) < len(remaining) - 1:
            return done + len(part)
        # F psi_0 = c_0 psi_0 + T_1 b_1 - b_2
        engine.apply(operator, bounds, np.array([0, 1]), self.psi_f, self.psi_f)
        combine(self.psi_f, -1, self.psi)
        engine.fill(self.psi)
        combine(self.psi_f, fermi[0], self.psi)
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

    def moments(self, time: float, count: int) -> np.ndarray:
        """Tr T_m(H), for each estimate."""
        hamiltonian = self.hamiltonian
        return hamiltonian.engine.moments(hamiltonian.at(time), hamiltonian.bounds, count, self.psi)

    def occupation_moments(self, time: float, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Tr T_m(H) and Tr[T_m(H) rho], for each estimate."""
        hamiltonian = self.hamiltonian
        return hamiltonian.engine.moments_with_overlaps(
            hamiltonian.at(time), hamiltonian.bounds, count, self.psi, self.psi_f
        )

    def measure(self, operators: Sequence[Operator]) -> np.ndarray:
        """For each estimate: Tr rho, and then Tr(O rho) for each operator."""
        values = self.hamiltonian.engine.expectations(operators, self.psi, self.psi_f)
        if not np.isfinite(values).all():
            raise divergence(self.hamiltonian.bounds)
        return values

"""The pair of vectors (psi, rho psi) that represents the density matrix."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..backend.engines import Engine, Operator, States, clear, combine, divergence
from ..chebyshev import FermiDirac
from .accuracy import SeriesAccuracy
from .executor import Executor, Task, Workspace
from .hamiltonian import Hamiltonian
from .mixed_precision import Polynomials, head_and_tail
from .shortcuts import product_cost


@dataclass(frozen=True)
class RelaxationUpdate:
    """The change psi_F <- keep psi_F + sum_m coefficients[m] T_m(H) psi."""

    keep: float
    coefficients: np.ndarray
    single: bool = False  # whether most of the series may be taken in single precision


@dataclass(frozen=True)
class DensityMatrix:
    """rho = |psi_F><psi|, averaged over the trace vectors, for one spin.

    psi = U(t) psi_0 is an evolved trace vector, and psi_F = rho psi. Then Tr(O rho) is the mean of
    <psi| O |psi_F>. `filled` lists psi_F. It has several entries where several density matrices,
    or small changes of one, share the same psi.
    """

    engine: Engine
    accuracy: SeriesAccuracy
    psi: States
    filled: Sequence[States]

    @classmethod
    def of(cls, workspace: Workspace, accuracy: SeriesAccuracy) -> Self:
        """The density matrix in the workspace's first two sets of vectors."""
        return cls(workspace.engine, accuracy, workspace.states[0], workspace.states[1:2])

    @property
    def psi_f(self) -> States:
        return self.filled[0]

    @property
    def vectors(self) -> States:
        """All vectors, which a propagator acts on alike."""
        return [block for states in (self.psi, *self.filled) for block in states]

    def polynomials(self, operator: Operator, single: bool = False) -> Polynomials:
        return Polynomials(self.engine, operator, self.accuracy.bounds, single)

    def traces(self, operators: Iterable[Operator]) -> np.ndarray:
        """Tr rho, and then Tr(O rho) for each operator, as (estimates, 1 + operators)."""
        values = self.engine.expectations(operators, self.psi, self.psi_f)
        if not np.isfinite(values).all():
            raise divergence(self.accuracy.bounds)
        return values

    def relax(self, psi_f: States, update: RelaxationUpdate, hamiltonian: Operator) -> None:
        """Apply one relaxation to a filled vector (paper, Eq. 3)."""
        series = self.polynomials(hamiltonian, update.single)
        series.apply(update.coefficients, self.psi, psi_f, update.keep)

    def occupy(self, state: FermiDirac, hamiltonian: Operator) -> None:
        """Set psi_F = f(H) psi with the Fermi function of `state`, whatever psi is."""
        fermi = state.coefficients(self.accuracy.expansion_for(state.thermal_energy))
        self.relax(self.psi_f, RelaxationUpdate(0.0, fermi), hamiltonian)

    def thermalize(self, state: FermiDirac, hamiltonian: Hamiltonian, executor: Executor) -> None:
        """Set psi to the trace vectors, and psi_F = f(H(0)) psi.

        A cold Fermi function has a long series, so this can stop between its terms. It is summed by
        Clenshaw's recurrence b_m = c_m psi_0 + 2 T_1 b_m+1 - b_m+2, from the last term down to
        m = 1. Until the end, psi_F and psi hold the latest two b.
        """
        engine, bounds, psi, psi_f = self.engine, self.accuracy.bounds, self.psi, self.psi_f
        expansion = self.accuracy.expansion_for(state.thermal_energy)
        single = self.accuracy.shortcuts.single_series
        for terms in executor.parts(Task("THERMALIZE", product_cost(single)), expansion.terms):
            fermi, operator = state.coefficients(expansion), hamiltonian.at(0.0)
            head, tail = head_and_tail(fermi) if single else (np.array([fermi[0], 0]), fermi)
            if terms.start == 0:
                clear(self.vectors)
            descending = tail[1:][::-1]
            if len(part := descending[terms.start : terms.stop]):
                engine.continue_series(operator.in_single(single), bounds, part, psi_f, psi)
            if terms.stop < expansion.terms:
                continue
            # f(H) psi_0 = T_1 b_1 - b_2 + head(H) psi_0
            engine.apply(operator, bounds, np.array([0, 1]), psi_f, psi_f)
            combine(psi_f, -1, psi)
            engine.fill(psi)
            engine.apply(operator, bounds, head, psi, psi_f, keep=1)
            # A Fermi function shortens every vector, unless its series has diverged.
            if not np.all(engine.moments(operator, bounds, 2, psi_f)[:, 0] <= 1.01 * engine.sites):
                raise divergence(bounds)

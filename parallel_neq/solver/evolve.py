"""The time loop that every protocol uses: propagate, relax, measure."""

from collections.abc import Sequence

from .density_matrix import DensityMatrix
from .executor import Task, Workspace
from .hamiltonian import Hamiltonian
from .observers import Instant, Observer
from .propagation import propagate, propagation_products
from .relaxation import Relaxation
from .time_grid import TimeGrid


def evolve(
    rho: DensityMatrix,
    hamiltonian: Hamiltonian,
    relaxation: Relaxation | None,
    grid: TimeGrid,
    observers: Sequence[Observer],
    workspace: Workspace,
) -> None:
    """Evolve the density matrix rho = |psi_F><psi| over the steps of a time grid (paper, Eq. 2):

        d psi   / dt = -i / hbar H(t) psi
        d psi_F / dt = -i / hbar H(t) psi_F - sum_c (psi_F - F_c(H(t)) psi) / tau_c

    Each relaxation channel c has a time tau_c and a target distribution F_c. The two terms are
    applied in turn (paper, Eq. 3). The run can stop, and continue, wherever a task `starts`.

    In a long darkness most steps are skipped, and updates are put off: see `dark_relaxation.py`.
    """
    reading = sum(observer.reading_products for observer in observers)
    propagating = Task("ADVANCE", propagation_products(rho, grid, reading), hamiltonians=1)

    for step in grid.visited:
        now = Instant(rho, hamiltonian, workspace, step, grid.times[abs(step)])

        if now.starts(propagating):
            # psi <- U psi and psi_F <- U psi_F, where U = T exp(-i / hbar * integral of H dt)
            work = propagate(rho, hamiltonian, grid, step)
            for observer in observers:
                observer.read_after_propagation(now, work)

        for observer in observers:
            observer.before_relaxation(now)

        if relaxation and step in relaxation.steps and now.starts(relaxation.task):
            for psi_f in rho.filled:
                # psi_F <- (1 - sum_c w_c) psi_F + sum_c w_c F_c(H) psi, with w_c near dt / tau_c
                if update := relaxation.update(now, psi_f):
                    rho.relax(psi_f, update, hamiltonian.at(now.time))
            for observer in observers:
                observer.read_after_relaxation(now)

        for observer in observers:
            observer.after_relaxation(now)

"""Transport in a sample at rest: the DC conductivity at every Fermi energy, and the diffusion.

With eta the broadening and J the current, the Kubo formula at zero frequency is

    sigma_ba = <chi_a| df(H) / dA_b |psi>,
    chi_a = integral over s > 0 of exp(-eta s / hbar) U(s) J_a U(-s) psi ds

One evolution builds chi. Then the moments <chi_a| dT_m(H) / dA_b |psi> serve every f, the Hall part
included. So the cost is linear in the moments, and the memory does not depend on them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, log, pi
from typing import Self

import numpy as np

from ..backend.engines import Operator, States, clear, combine
from ..chebyshev import Bounds, FermiDirac
from ..errors import InputError
from ..model.light import Light
from ..notes import note
from ..observables import fourier
from ..observables.diffusion import Diffusion
from ..observables.measurement import Setup
from ..observables.transport import DcConductivity
from ..solver import (
    OVERLAP_COST,
    DensityMatrix,
    Hamiltonian,
    Instant,
    Observer,
    SeriesAccuracy,
    Stepping,
    Task,
    TimeGrid,
    Workspace,
    product_cost,
)
from ..solver.channels import Channels
from ..solver.evolve import evolve
from ..units import BOLTZMANN, HBAR
from .conductivity import axes_of, note_the_persistent_current, with_fermi_edge
from .experiment import Experiment
from .impulse import SHIFT
from .problem import Problem
from .tolerance import MOST_STEPS, ORDINARY_TERMS, SLOPE_MARGIN, for_amplitudes, note_the_blur

_DIFFUSION_TIMES = 12  # after t = 0; they lie ever further apart, as their number squared
_LONGEST_DERIVATIVE = 300  # terms; a longer series needs a smaller shift of A for its derivative


@dataclass(frozen=True, eq=False)
class Transport(Experiment):
    """The command `transport`. Its `stepping` is that of the integral over s."""

    @classmethod
    def choose(cls, problem: Problem, bounds: Bounds) -> Self:
        tolerance, width = problem.numerics.tolerance, _width(problem)
        if not width:
            raise InputError(
                "transport.broadening_eV = 0 needs a [[relaxation]]. Add one, or raise it."
            )
        step = fourier.longest_step(2 * bounds.half_width, 4 * width)
        # The current of few levels rings on, and may far exceed its own integral.
        faded = tolerance if problem.is_large else tolerance / 10
        if (steps := ceil(-log(faded) * HBAR / width / step)) > MOST_STEPS:
            raise InputError(
                f"Transport would follow the electrons for {steps * step:.4g} fs in {steps:,} "
                f"steps, and the limit is {MOST_STEPS:,}. Raise transport.broadening_eV."
            )
        accuracy = SeriesAccuracy(
            bounds, 0.01 * tolerance / _DIFFUSION_TIMES, longest_series=ORDINARY_TERMS
        )
        margin = 10 if problem.is_large else SLOPE_MARGIN
        accuracy = replace(accuracy, fermi_cutoff=tolerance / margin)
        accuracy = with_fermi_edge(accuracy, problem, width)
        coldest = FermiDirac(BOLTZMANN * min(filter(None, _kelvins(problem)), default=0), 0.0)
        note_the_blur(
            at_coldest := replace(problem, initial=coldest, channels=Channels()), accuracy
        )
        note_the_persistent_current(at_coldest)
        if problem.light.beams or problem.motion:
            note(
                "`transport` describes the sample at rest, and ignores any pulse or motion. For a "
                "driven sample, use `conductivity`."
            )
        if not problem.knows_neutrality:
            note(
                "The carrier density and the mobility count from electrons.chemical_potential_eV, "
                "since this model does not tell where it is neutral. Give electrons.neutrality_eV."
            )
        return cls(problem, accuracy, Stepping(steps=steps, step=step))

    @property
    def states(self) -> int:
        return 1 + axes_of(self.problem)

    def run(self, workspace: Workspace) -> None:
        self._integrate_the_currents(workspace)
        self._take_kubo_moments(workspace)
        self._follow_the_spreading(workspace)

    def _integrate_the_currents(self, workspace: Workspace) -> None:
        """Evolve the trace vectors psi. At each time, J_a psi is added to chi_a, which evolves too.

        The delay s runs from the longest to 0. The evolved psi is as good a trace vector as before.
        """
        step = self.stepping.step or 0.0
        delays = step * fourier.sample_numbers(self.stepping.steps)[::-1]
        weights = step * fourier.quadrature_weights(len(delays))[::-1]
        weights *= np.exp(-_width(self.problem) / HBAR * delays)
        psi, *chis = workspace.states
        accuracy = for_amplitudes(self.accuracy, self.problem, len(delays))
        rho = DensityMatrix(workspace.engine, accuracy, psi, chis)
        workspace.executor.enter("currents")
        if workspace.executor.starts(Task("FILL", 1)):
            clear(rho.vectors)
            workspace.engine.fill(psi)
        grid = TimeGrid(delays[0] - delays, range(1, len(delays)), 0, Stepping())
        source = _CurrentSource(weights, len(chis))
        evolve(rho, self._hamiltonian(workspace), None, grid, [source], workspace)

    def _take_kubo_moments(self, workspace: Workspace) -> None:
        """Take <chi_a| T_m(H) |psi> at A = 0 and at a small A along each axis, and subtract."""
        engine, executor, (psi, *chis) = workspace.engine, workspace.executor, workspace.states
        sigma, bounds = self._sigma, self.accuracy.bounds
        size, vectors = _shift_for(sigma.terms), [v for states in workspace.states for v in states]
        for b, shift in enumerate(size * np.eye(1 + len(chis), 3, -1), start=-1):
            executor.enter(f"moments {b + 1}")
            hamiltonian = self._hamiltonian(workspace, shift)
            _shift_suddenly(workspace, hamiltonian, vectors, -shift, "INVERSE_KICK")
            for a, chi in enumerate(chis):
                own = sigma.moments if b < 0 and not a else 2
                if not executor.starts(Task("MOMENTS", OVERLAP_COST * sigma.terms), a):
                    continue
                states, overlaps = engine.moments_with_overlaps(
                    hamiltonian.at(0.0), bounds, sigma.terms, psi, chi, own
                )
                if b < 0:
                    sigma.record["states"][:, :own] = states
                    sigma.record["kubo"][:, :, a] = -overlaps[:, None] / size
                else:
                    sigma.record["kubo"][:, b, a] += overlaps / size
            _shift_suddenly(workspace, hamiltonian, vectors, shift, "KICK")

    def _follow_the_spreading(self, workspace: Workspace) -> None:
        """Record Re <J_a psi(t)| T_m(H) |x_a(t)> at each time.

        The displaced vector x_a = -i hbar dU(t) / dA_a psi is the integral of U(t - s) J_a U(s) psi
        over s. It is found as the difference between evolutions with and without a small A.
        """
        engine, executor, (psi, *shifted) = workspace.engine, workspace.executor, workspace.states
        diffusion, bounds = self._diffusion, self.accuracy.bounds
        size = _shift_for(diffusion.times[-1] * bounds.half_width / HBAR)
        single = for_amplitudes(self.accuracy, self.problem, 1).shortcuts.single_steps
        measuring = Task("MOMENTS", OVERLAP_COST * product_cost(single) * diffusion.moments)
        at_rest, shifts = self._hamiltonian(workspace), size * np.eye(len(shifted), 3)
        hamiltonians = [self._hamiltonian(workspace, shift) for shift in shifts]

        def advance(states: States, hamiltonian: Hamiltonian, step: int) -> None:
            grid = TimeGrid(diffusion.times, range(step, step + 1), 0, Stepping())
            alone = DensityMatrix(engine, self.accuracy, states, [])
            evolve(alone, hamiltonian, None, grid, [], workspace)

        for step in range(1, len(diffusion.times)):
            executor.enter("spreading")
            if executor.starts(Task("SHIFT", len(shifted)), step):
                if step == 1:
                    engine.fill(psi)
                for states in shifted:  # which hold the differences from psi, times hbar / A
                    combine(states, 1, psi, size / HBAR * (step > 1))
            advance(psi, at_rest, step)
            for a, (states, hamiltonian) in enumerate(zip(shifted, hamiltonians, strict=True)):
                executor.enter(f"spreading along {'xyz'[a]}")
                _shift_suddenly(workspace, hamiltonian, states, -shifts[a], "INVERSE_KICK", step)
                advance(states, hamiltonian, step)
                _shift_suddenly(workspace, hamiltonian, states, shifts[a], "KICK", step)
                if executor.starts(Task("SUBTRACT", 1), step):
                    combine(states, -HBAR / size, psi, HBAR / size)
                if executor.starts(measuring, step):
                    current, energy = at_rest.current(0.0, np.eye(3)[a]), at_rest.at(0.0)
                    diffusion.record["moments"][:, step, a] = engine.operator_moments(
                        current,
                        energy.in_single(single),
                        bounds,
                        diffusion.moments,
                        states,
                        psi,
                        1j,
                    )

    def _hamiltonian(self, workspace: Workspace, shift: np.ndarray | None = None) -> Hamiltonian:
        """H at rest, under a constant vector potential."""
        at_rest = self.problem.under(Light([])).at_rest(np.zeros(3) if shift is None else shift)
        return Hamiltonian(workspace.engine, at_rest)

    @cached_property
    def _setup(self) -> Setup:
        return Setup(self.problem, self.accuracy, self.problem.output)

    @property
    def _resolving_moments(self) -> int:
        """The moments that resolve energies as finely as the broadening."""
        return max(ceil(pi * self.accuracy.bounds.half_width / _width(self.problem)), 64)

    @cached_property
    def _sigma(self) -> DcConductivity:
        problem, moments = self.problem, self._resolving_moments
        return DcConductivity(
            self._setup, problem.transport, _kelvins(problem), axes_of(problem), moments
        )

    @cached_property
    def _diffusion(self) -> Diffusion:
        problem, last = self.problem, self.stepping.steps * (self.stepping.step or 0)
        times = last * np.linspace(0, 1, _DIFFUSION_TIMES + 1) ** 2
        sizes = axes_of(problem), self._resolving_moments
        return Diffusion(self._setup, problem.transport, self._sigma, times, *sizes)

    def _observers(self) -> list[Observer]:
        return [self._sigma, self._diffusion]


class _CurrentSource(Observer):
    """Adds weights[step] J_a psi to each vector chi_a."""

    def __init__(self, weights: np.ndarray, axes: int) -> None:
        self._weights, self._axes, self.reading_products = weights, axes, 2 * axes
        self._currents: list[Operator] = []

    def read_after_propagation(self, now: Instant, work: np.ndarray | None) -> None:
        rho, directions = now.rho, np.eye(self._axes, 3)
        self._currents = self._currents or [now.hamiltonian.current(0.0, a) for a in directions]
        for current, chi in zip(self._currents, rho.filled, strict=True):
            rho.engine.add_product(current, self._weights[now.step], rho.psi, chi)


def _shift_suddenly(
    workspace: Workspace,
    hamiltonian: Hamiltonian,
    vectors: States,
    shift: np.ndarray,
    name: str,
    step: int = 0,
) -> None:
    """What a sudden `shift` of A does to the `vectors` through the orbitals' dipoles, as a task."""
    if hamiltonian.has_dipoles and shift.any() and workspace.executor.starts(Task(name, 2), step):
        hamiltonian.apply_impulse(vectors, shift, 0.0)


def _shift_for(terms: float) -> float:
    """A vector potential in V fs / angstrom, in which a series of this length is linear."""
    return SHIFT * min(_LONGEST_DERIVATIVE / terms, 1)


def _width(problem: Problem) -> float:
    """The broadening in eV, with that of relaxation."""
    return problem.transport.broadening_eV + HBAR * problem.channels.rate


def _kelvins(problem: Problem) -> list[float]:
    return problem.transport.temperatures_K or [
        round(problem.initial.thermal_energy / BOLTZMANN, 9)
    ]

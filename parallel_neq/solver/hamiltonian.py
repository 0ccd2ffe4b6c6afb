"""The time-dependent Hamiltonian, and the operators derived from it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from ..backend.engines import Engine, Operator, States, peierls_derivative, with_peierls_phases
from ..chebyshev import Bounds
from ..errors import InputError
from ..model.motion import MovingBonds
from ..units import HBAR
from .system import System
from .user_functions import real_values

Term = Callable[[Operator, float], Operator]
"""Adds one term of H, at a time in fs, to the sum of the terms before it."""

_DERIVATIVE_STEP = 1e-5  # fs, for the rate of change of a user's potential


class Hamiltonian:
    """H(t) of a system on this rank's rows, in eV:

        H_ij = t_ij(t) exp(i e A(t) . (r_j - r_i) / hbar) + delta_ij (e_i + V(r_i, t))

    The electron's charge is -e, with e = 1 in these units. H is the hopping with Peierls phases
    (paper, Eq. 4), the on-site energies, and a list of further terms. Bonds with the same hopping
    and vector are one kind, and are stored once.

    With moving atoms, all ranks must ask for the same times together.
    """

    def __init__(self, engine: Engine, system: System) -> None:
        self.engine, self.system = engine, system
        self.has_dipoles = system.sample.grid.cell.bonds.dipole is not None
        self._energy_terms: list[Term] = [self._add_potential] if system.potential else []
        # The parts of e E . r that Peierls phases leave out. They drive the electrons, but are no
        # part of their energy.
        self._driving_terms: list[Term] = [self._add_atom_velocities] if system.motion else []
        self._driving_terms += [self._add_dipoles] if self.has_dipoles else []
        self._latest: tuple[float, Operator] | None = None
        self._latest_bonds: tuple[float, tuple[np.ndarray, np.ndarray]] | None = None

    def at(self, time: float) -> Operator:
        """The electrons' energy operator H(t). Thermal states are functions of it."""
        # A reading, a relaxation and a snapshot may all ask for the same instant.
        if self._latest is None or self._latest[0] != time:
            self._latest = None  # which frees its memory first
            vector_potential = self.system.light.vector_potential(time)
            self._latest = time, self.with_vector_potential(vector_potential, time)
        return self._latest[1]

    def with_vector_potential(self, vector_potential: np.ndarray, time: float) -> Operator:
        """H(t) with another vector potential, (3,) in V fs / angstrom."""
        operator = Operator(self._peierls(vector_potential, time), self.engine.rows.onsite)
        for add in self._energy_terms:
            operator = add(operator, time)
        return operator

    def driving(self, time: float, to_overwrite: bool = False) -> Operator:
        """The operator that evolves the electrons: H(t) and the driving terms.

        A caller that is going `to_overwrite` its hoppings must say so, since `at` keeps them.
        """
        operator = self.at(time)
        if to_overwrite:
            self._latest = None
        for add in self._driving_terms:
            operator = add(operator, time)
        return operator

    def current(self, time: float, along: np.ndarray) -> Operator:
        """along . J in e angstrom / fs, where J = -dH/dA + i [D, H] / hbar."""
        present = self.at(time)
        hoppings = peierls_derivative(present.hoppings, self.bonds(time)[1], -along / HBAR)
        if self.has_dipoles:
            return Operator(hoppings, None, (self.dipole(time, along / HBAR), present))
        return Operator(hoppings)

    def power(self, time: float) -> Operator:
        """J . E + dV/dt in eV / fs: the power of the light and the potential, at fixed atoms."""
        of_light = self.current(time, self.field(time))
        if not self.system.potential:
            return of_light
        before, after = max(time - _DERIVATIVE_STEP, 0), time + _DERIVATIVE_STEP
        positions = self.positions(time)
        change = self._potential(positions, after) - self._potential(positions, before)
        return replace(of_light, onsite=change / (after - before))

    def dipole(self, time: float, along: np.ndarray) -> Operator:
        """along . D, where D is the position's off-diagonal part in angstrom, with its phases."""
        phases = self.system.light.vector_potential(time) / HBAR
        return Operator(
            with_peierls_phases(along @ self._dipoles, self.engine.rows.bond_vectors, phases)
        )

    def apply_impulse(self, vectors: States, impulse: np.ndarray, time: float) -> None:
        """Multiply by 1 - i e impulse . D / hbar, where `impulse` is the integral of the field."""
        if self.has_dipoles and impulse.any():
            dipole = self.dipole(time, impulse / HBAR)
            self.engine.apply(dipole, Bounds(-1, 1), np.array([1, -1j]), vectors, vectors)

    def bonds(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The hopping t_ij without light, and the vector r_j - r_i, of each kind of bond."""
        if not self.system.motion:
            return self.engine.rows.hoppings, self.engine.rows.bond_vectors
        if self._latest_bonds is None or self._latest_bonds[0] != time:
            hoppings, vectors = self._moving.bonds(time)
            padded = np.zeros((len(vectors) + 1, 3), order="F")  # kind 0 is no bond
            padded[1:] = vectors
            self._latest_bonds = time, (np.append(0j, hoppings), padded)
        return self._latest_bonds[1]

    def positions(self, time: float) -> np.ndarray:
        """Where this rank's sites are, (rows, 3), with their labels for a user's function."""
        positions = self.engine.positions
        if self.system.motion:
            positions = positions + self._moving.displacements(time)
        return self.engine.label_rows(positions)

    @cached_property
    def change_by_drives(self) -> "Hamiltonian":
        """H(t) less the hoppings of the sample at rest, to full precision in the weakest light."""
        change = _ChangeByDrives(self.engine, self.system)
        if self.system.motion:
            change._moving = self._moving
        return change

    def _peierls(self, vector_potential: np.ndarray, time: float) -> np.ndarray:
        return with_peierls_phases(*self.bonds(time), vector_potential / HBAR)

    def _add_potential(self, operator: Operator, time: float) -> Operator:
        """The user's V(r_i, t)."""
        onsite = operator.onsite + self._potential(self.positions(time), time)
        return Operator(operator.hoppings, onsite)

    def _add_atom_velocities(self, operator: Operator, time: float) -> Operator:
        """e A . v_i on each moving atom."""
        if not (vector_potential := self.system.light.vector_potential(time)).any():
            return operator
        onsite = operator.onsite + self._moving.velocities(time) @ vector_potential
        return Operator(operator.hoppings, onsite)

    def _add_dipoles(self, operator: Operator, time: float) -> Operator:
        """e E . D between orbitals."""
        dipole = self.dipole(time, self.field(time))
        return Operator(operator.hoppings + dipole.hoppings, operator.onsite)

    def field(self, time: float) -> np.ndarray:
        """The electric field E = -dA/dt, (3,) in V / angstrom."""
        return self.system.light.electric_field(np.array([time]))[0]

    def _potential(self, positions: np.ndarray, time: float) -> np.ndarray:
        potential = self.system.potential
        assert potential
        values = real_values(potential.function(positions, time), len(positions), "potential")
        if np.any(np.abs(values) > potential.bound_eV * (1 + 1e-9)):
            raise InputError(
                f"potential reaches {np.abs(values).max():.4g} eV at {time:.4g} fs. "
                "Raise its bound_eV."
            )
        return values

    @cached_property
    def _moving(self) -> MovingBonds:
        engine, motion = self.engine, self.system.motion
        assert motion
        return MovingBonds(motion, engine.rows.numbers, engine.domain.sites(), engine.world.on_root)

    @cached_property
    def _dipoles(self) -> np.ndarray:
        dipoles = self.engine.sample.dipoles(self.engine.rows.numbers)
        assert dipoles is not None
        return np.pad(dipoles, [(0, 0), (1, 0)])


class _ChangeByDrives(Hamiltonian):
    """The Hamiltonian with t_ij(t) exp(i phase) - t_ij(at rest) in place of its hoppings."""

    def _peierls(self, vector_potential: np.ndarray, time: float) -> np.ndarray:
        hoppings, vectors = self.bonds(time)
        lit = hoppings * special.expm1(1j * (vectors @ (vector_potential / HBAR)))
        return lit + (hoppings - self.engine.rows.hoppings) if self.system.motion else lit

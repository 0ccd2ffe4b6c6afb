"""What is simulated: a sample, its electrons, and all that acts on them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..backend.engines import RandomPhases, TraceVectors
from ..chebyshev import ELECTRONS, FermiDirac
from ..model.light import Beam, Light
from ..model.motion import Movement
from ..model.motion_bounds import motion_bounds
from ..model.sample import Sample
from ..units import HBAR, PLANCK
from .channels import Channels
from .user_functions import Potential

FEW_TRANSITIONS = 4096
"""Up to this many sites, the few transitions of a clean periodic sample can be told apart."""


@dataclass(frozen=True, eq=False)
class System:
    """The sample, the drives, the initial state, the relaxation and the trace vectors."""

    sample: Sample
    light: Light
    potential: Potential | None
    motion: Movement | None
    initial: FermiDirac
    channels: Channels
    trace: TraceVectors
    spin: int  # the spin degeneracy
    area: float  # that the light falls on, in square angstrom
    has_area: bool  # a mere chain has none, and its `area` is only nominal
    neutrality: float  # the energy between holes and electrons, in eV
    is_reference: bool = field(default=False, kw_only=True)  # whether `at_rest` has made it

    @property
    def incident_energy(self) -> float:
        """The energy of the light that falls on the sample, in eV."""
        return self.area * self.light.fluence

    @property
    def stated_thermal_energies(self) -> list[float]:
        """k T in eV at the start, and that of each lattice."""
        return [self.initial.thermal_energy, *self.channels.lattice_thermal_energies]

    @property
    def is_large(self) -> bool:
        """Whether it has random vectors, and so many sites that single levels do not matter."""
        return isinstance(self.trace, RandomPhases) and self.sample.grid.size > FEW_TRANSITIONS

    @property
    def is_driven(self) -> bool:
        """Whether H changes even without light."""
        return bool(self.potential or self.motion)

    @property
    def is_real(self) -> bool:
        """Whether H(0) is real without light. Equilibrium then has no current on any bond."""
        return self.sample.is_real and not (self.motion and self.motion.user_motion.hoppings)

    @property
    def stays_thermal(self) -> bool:
        """Whether the electrons would stay in their initial state without light."""
        same = len(set(self.stated_thermal_energies)) == 1
        return same and not self.channels.has_user_targets and not self.is_driven

    @cached_property
    def peak_phase(self) -> float:
        """The light's largest Peierls phase on a typical bond, in radians."""
        bond, light = self.sample.grid.cell.summary.mean_bond, self.light
        return float(
            bond * np.linalg.norm(light.vector_potential(light.times), axis=1).max() / HBAR
        )

    @cached_property
    def corrects_number(self) -> bool:
        """Whether recombination also removes the noise between the electrons and the holes.

        That needs the levels, and the number of electrons, to stay as they began.
        """
        channels, is_random = self.channels, isinstance(self.trace, RandomPhases)
        recombines = any(c.rate and ELECTRONS not in c.conserves for c in channels.inelastic)
        may_change = self.is_driven or channels.has_user_targets
        return is_random and channels.needs_moments and recombines and not may_change

    def under(self, light: Light) -> Self:
        """This system under another light."""
        return replace(self, light=light)

    def at_rest(self, vector_potential: np.ndarray) -> Self:
        """This system under a constant A, frozen at t = 0 and without relaxation."""
        potential = self.potential
        if potential:
            initial = potential.function
            potential = replace(potential, function=lambda positions, _: initial(positions, 0.0))
        light = Light([Beam.constant(vector_potential, self.light.lasting(0).duration)])
        motion = self.motion and replace(self.motion, frozen=True)
        frozen = replace(self, light=light, potential=potential, motion=motion)
        return replace(frozen, channels=Channels(), is_reference=True)

    @property
    def driven_reach(self) -> float:
        """How far the drives can move the levels, in eV. Peierls phases do not widen the band.

        It is the sum of bounds on |V|, on the change of the hoppings, on e A . v and on e E . D.
        """
        light, bonds = self.light, self.sample.grid.cell.bonds
        reach = self.potential.bound_eV if self.potential else 0.0
        if self.motion:
            motion = motion_bounds(self.motion)
            largest_a = light.upper_bound(Light.vector_potential)
            reach += motion.hopping_change + motion.speed * largest_a
        if bonds.dipole is not None:
            sums = np.bincount(bonds.source, np.linalg.norm(bonds.dipole, axis=1))
            reach += sums.max() * light.upper_bound(Light.electric_field)
        return reach

    @cached_property
    def drive_energies(self) -> list[float]:
        """hbar omega of each drive, in eV. With none, the run counts as four periods."""
        parts = self.potential, self.motion and self.motion.user_motion
        own = [PLANCK / part.period_fs for part in parts if part and part.period_fs]
        if self.motion and (energy := motion_bounds(self.motion).energy):
            own.append(max(energy, HBAR / self.light.duration))
        return self.light.photon_energies + own or [4 * PLANCK / self.light.duration]

"""What is simulated: a sample, its electrons, and all that acts on them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..backend.engines.vectors import TraceVectors
from ..chebyshev.thermal import Thermal
from ..model.light import Beam, Light
from ..model.motion import Movement
from ..model.motion_bounds import motion_bounds
from ..model.sample import Sample
from ..units import HBAR, PLANCK
from .hamiltonian import Potential
from .relaxation import Relaxation


@dataclass(frozen=True, eq=False)
class System:
    sample: Sample
    light: Light
    potential: Potential | None
    motion: Movement | None
    initial: Thermal
    relaxation: Relaxation
    trace: TraceVectors
    spin: int
    area: float  # that the light falls on, in square angstrom
    has_area: bool  # a mere chain has none, and its `area` is only nominal
    neutrality: float  # the energy between holes and electrons

    @property
    def incident_energy(self) -> float:
        return self.area * self.light.fluence

    @property
    def stated_thermal_energies(self) -> list[float]:
        """k T at the start, and of each lattice."""
        return [self.initial.thermal_energy, *(p.thermal_energy for p in self.relaxation.phonons)]

    @property
    def is_driven(self) -> bool:
        """Whether H changes with no light."""
        return bool(self.potential or self.motion)

    @property
    def is_real(self) -> bool:
        """Whether H(0) is, with no light."""
        return self.sample.is_real and not (self.motion and self.motion.own.hoppings)

    @property
    def stays_thermal(self) -> bool:
        """Whether the electrons would stay as they began, with no light."""
        same = len(set(self.stated_thermal_energies)) == 1
        return same and not self.relaxation.targets and not self.is_driven

    def under(self, light: Light) -> Self:
        return replace(self, light=light)

    def at_rest(self, vector_potential: np.ndarray) -> Self:
        """Under a constant A and the initial potential and atoms, with no relaxation."""
        potential = self.potential
        if potential:
            initial = potential.function
            potential = replace(potential, function=lambda positions, _: initial(positions, 0.0))
        light = Light([Beam.constant(vector_potential, self.light.duration)])
        motion = self.motion and replace(self.motion, frozen=True)
        return replace(
            self, light=light, potential=potential, motion=motion, relaxation=Relaxation()
        )

    @property
    def driven_reach(self) -> float:
        """How far all that drives the sample can move its levels, in eV. Peierls phases cannot."""
        light, bonds = self.light, self.sample.grid.cell.bonds
        reach = self.potential.bound_eV if self.potential else 0.0
        if self.motion:
            motion = motion_bounds(self.motion)
            reach += motion.hopping_change + motion.speed * light.ceiling(Light.vector_potential)
        if bonds.dipole is not None:
            sums = np.bincount(bonds.source, np.linalg.norm(bonds.dipole, axis=1))
            reach += sums.max() * light.ceiling(Light.electric_field)
        return reach

    @cached_property
    def drive_energies(self) -> list[float]:
        """hbar omega of all that drives the sample. In the dark, the run counts as four periods."""
        parts = self.potential, self.motion and self.motion.own
        own = [PLANCK / part.period_fs for part in parts if part and part.period_fs]
        if self.motion and (energy := motion_bounds(self.motion).energy):
            own.append(max(energy, HBAR / self.light.duration))
        return self.light.photon_energies + own or [4 * PLANCK / self.light.duration]

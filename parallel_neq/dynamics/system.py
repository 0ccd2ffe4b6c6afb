"""What is simulated: a sample, its electrons, and all that acts on them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..engines.vectors import TraceVectors
from ..model.light import Beam, Light
from ..model.sample import Sample
from ..units import PLANCK
from .hamiltonian import Potential
from .relaxation import Relaxation
from .thermal import Thermal


@dataclass(frozen=True, eq=False)
class System:
    sample: Sample
    light: Light
    potential: Potential | None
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
    def stays_thermal(self) -> bool:
        """Whether the electrons would stay as they began, with no light."""
        same = len(set(self.stated_thermal_energies)) == 1
        return same and not self.relaxation.targets and not self.potential

    def under(self, light: Light) -> Self:
        return replace(self, light=light)

    def at_rest(self, vector_potential: np.ndarray) -> Self:
        """Under a constant A and the initial potential, with no relaxation."""
        potential = self.potential
        if potential:
            initial = potential.function
            potential = replace(potential, function=lambda positions, _: initial(positions, 0.0))
        light = Light([Beam.constant(vector_potential, self.light.duration)])
        return replace(self, light=light, potential=potential, relaxation=Relaxation())

    @cached_property
    def drive_energies(self) -> list[float]:
        """hbar omega of all that drives the sample. In the dark, the run counts as four periods."""
        potential = self.potential
        own = [PLANCK / potential.period_fs] if potential and potential.period_fs else []
        return self.light.photon_energies + own or [4 * PLANCK / self.light.duration]

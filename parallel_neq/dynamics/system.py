"""What is simulated: a sample, its electrons, and all that acts on them."""

from dataclasses import dataclass
from functools import cached_property

from ..engines.vectors import TraceVectors
from ..model.light import Light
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
    neutrality: float  # the energy between holes and electrons

    @property
    def incident_energy(self) -> float:
        return self.area * self.light.fluence

    @cached_property
    def drive_energies(self) -> list[float]:
        """hbar omega of all that drives the sample. In the dark, the run counts as four periods."""
        potential = self.potential
        own = [PLANCK / potential.period_fs] if potential and potential.period_fs else []
        return self.light.photon_energies + own or [4 * PLANCK / self.light.duration]

"""The thermal state that has the electrons' number and energy."""

from dataclasses import dataclass

import numpy as np

from ..quantity import Findings, Quantity, axis
from ..units import BOLTZMANN
from .base import Measurement, Progress
from .evolution import Evolution

_TIME = "thermal/time_fs"


@dataclass(eq=False)
class Temperature(Measurement):
    evolution: Evolution

    def findings(self, progress: Progress) -> Findings:
        evolution, timeline = self.evolution, self.evolution.timeline
        count = progress.completed(evolution.relaxing)
        if not count:
            return {}
        steps, initial = timeline.relaxation_steps[:count], evolution.system.initial
        start = initial.thermal_energy, initial.chemical_potential
        states = np.vstack([start, evolution.record["thermal"][:count][steps > 0]])
        temperatures, levels = states[:, 0] / BOLTZMANN, states[:, 1]
        found = axis(_TIME, timeline.times[[0, *steps[steps > 0]]], "fs") | {
            "thermal/temperature_K": Quantity(temperatures, "K", (_TIME,)),
            "thermal/chemical_potential_eV": Quantity(levels, "eV", (_TIME,)),
        }
        if progress.finished and evolution.system.relaxation.scattering_rate:
            found["temperature_K"] = Quantity(temperatures[-1], "K")
            found["chemical_potential_eV"] = Quantity(levels[-1], "eV")
        return found

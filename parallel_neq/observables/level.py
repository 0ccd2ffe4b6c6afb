"""The chemical potential at the start, where the input gave a doping in its place."""

from dataclasses import dataclass

from ..results.quantity import Findings, Quantity
from ..solver.accuracy import Numerics
from .base import Measurement, Progress


@dataclass(eq=False)
class Level(Measurement):
    numerics: Numerics

    def findings(self, progress: Progress) -> Findings:
        if (level := self.numerics.level) is None:
            return {}
        return {
            "initial_chemical_potential_eV": Quantity(level, "eV"),
            "initial_chemical_potential_error_eV": Quantity(self.numerics.level_error, "eV"),
        }

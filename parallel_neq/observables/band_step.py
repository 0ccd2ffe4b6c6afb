"""Notes on whether the carriers of a relaxation `within_bands` are well counted."""

import numpy as np

from ..chebyshev import ELECTRONS, QuasiFermi
from ..chebyshev.quasi_fermi import BandSpectrum
from ..notes import note
from ..results import Findings
from ..solver import Instant, Progress, Shapes
from .error_bars import standard_error
from .measurement import Measurement
from .temperature import Temperature

_RESOLVED = 0.01  # of the carriers, which may lie within the step
_TOO_NOISY = 0.3  # their relative error, above which the fit is no longer linear in the noise


class BandStep(Measurement):
    """Watches the step between holes and electrons, at the time with the most carriers.

    The record has, for that time: the carriers, their noise, and those within the step.
    """

    name, command = "band step", "run"
    is_always_taken = repeats_with_cell = True
    running = ("most",)

    def shapes(self) -> Shapes:
        return {"most": (3,)} if self.system.channels.scattering.within_bands else {}

    def read_after_relaxation(self, now: Instant) -> None:
        fit = self.setup.evolution.relaxation.latest
        if not (isinstance(fit.state, QuasiFermi) and isinstance(fit.spectrum, BandSpectrum)):
            return
        each = fit.traces_after + self.setup.find(Temperature).record["received"]
        carriers = fit.spectrum.carriers(each.mean(axis=0))
        if np.abs(carriers).min() > self.record["most"][0]:
            thermal = fit.state.coefficients(fit.spectrum.expansion)
            excess = (each - fit.spectrum.each_traces(thermal))[:, ELECTRONS]
            noise = standard_error(self.system.trace, excess)
            in_step = fit.spectrum.carriers_in_the_step(fit.state)
            self.record["most"][:] = np.abs(carriers).min(), noise, in_step

    def findings(self, progress: Progress) -> Findings:
        if not (progress.finished and self.record and self.record["most"][0]):
            return {}
        noise, in_step = self.record["most"][1:] / self.record["most"][0]
        if in_step > _RESOLVED:
            note(
                f"The step between holes and electrons is {self.setup.accuracy.resolution:.2g} eV "
                f"wide, and is not resolved: {100 * in_step:.2g} % of the carriers lie within it. "
                "Their number may be off by as much. Lower numerics.energy_resolution_eV."
            )
        if noise > _TOO_NOISY:
            note(
                f"The number of carriers has a noise of {100 * noise:.0f} %. Their temperature and "
                "quasi-Fermi levels may then be off by more than their error bars. Raise "
                "sample.cells or numerics.realizations, and leave numerics.estimator out."
            )
        return {}

"""Notes on whether the carriers of a relaxation `within_bands` are well counted.

Such a relaxation tells electrons from holes by a smooth step in energy, at the neutrality energy.
Its counts fail if many carriers lie within that step, or if they are too few for the noise.
"""

import numpy as np

from ..chebyshev import ELECTRONS, NUMBER, QuasiFermi
from ..chebyshev.quasi_fermi import BandSpectrum
from ..notes import note
from ..results import Findings
from ..solver import Instant, Progress, Shapes
from .error_bars import standard_error
from .measurement import Measurement
from .temperature import Temperature

_RESOLVED = 0.01  # the share of the carriers that may lie within the step without a note
_TOO_NOISY = 0.3  # the count's relative error, above which the fit is not linear in the noise


class BandStep(Measurement):
    """Watches the scarcer of the two kinds of carriers: when there are most, and at the end.

    Each array of the record has their number, its noise, and how many lie within the step.
    """

    name, command = "band step", "run"
    is_always_taken = repeats_with_cell = True
    running = ("most", "last")

    def shapes(self) -> Shapes:
        within_bands = self.system.channels.scattering.within_bands
        return dict.fromkeys(self.running, (3,)) if within_bands else {}

    def read_after_relaxation(self, now: Instant) -> None:
        fit, record = self.setup.evolution.relaxation.latest, self.record
        spectrum, state = fit.spectrum, fit.state
        if not (isinstance(state, QuasiFermi) and isinstance(spectrum, BandSpectrum)):
            return
        each = fit.traces_after + self.setup.find(Temperature).record["received"]
        counts = spectrum.carriers(each.mean(axis=0))
        excess = each - spectrum.each_traces(state.coefficients(spectrum.expansion))
        of_scarcer = excess[:, ELECTRONS] - counts.argmin() * excess[:, NUMBER]
        noise = np.fmax(standard_error(self.system.trace, of_scarcer), spectrum.fewest)
        record["last"][:] = counts.min(), noise, spectrum.carriers_in_the_step(state)
        if counts.min() > record["most"][0]:
            record["most"][:] = record["last"]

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
        left, uncertainty, _ = self.record["last"]
        if noise > _TOO_NOISY or uncertainty > _TOO_NOISY * left:
            when = "Throughout" if noise > _TOO_NOISY else "By the end"
            note(
                f"{when}, the electrons or the holes are too few to be counted to "
                f"{100 * _TOO_NOISY:.0f} %. Their quasi-Fermi level, and perhaps the temperature, "
                "may then be off by far more than the error bar. Raise sample.cells or "
                "numerics.realizations; with an exact trace, lower numerics.tolerance."
            )
        return {}

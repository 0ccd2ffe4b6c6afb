"""The conductivity tensor at chosen times, and the absorption and transmission that follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..results.quantity import Findings, Quantity, axis
from ..solver.response import transform
from ..solver.system import System
from ..units import EPSILON0_C, SIEMENS
from .base import Measurement, Progress, Shapes, Tasks
from .estimates import mean_and_error, with_error
from .impulse import Impulse
from .twist import Twist

_TIME, _ENERGY = "conductivity/time_fs", "conductivity/photon_energy_eV"
_MEAN, _ERROR = 0, 1


@dataclass(eq=False)
class Conductivity(Measurement):
    """sigma_ab(omega, t0): the Fourier transform of the response to an impulse at t0."""

    system: System
    times: Sequence[float]
    energies: np.ndarray
    broadening: float
    at_rest: Impulse
    driven: Sequence[Impulse]  # one for each time, or none if the sample stays at rest
    twist: Twist | None

    sized_by = "conductivity.times_fs or numerics.realizations, or raise conductivity.spacing_eV"

    def __post_init__(self) -> None:
        self.states = 2 + self.at_rest.axes
        self._impulses = [self.at_rest, *self.driven]

    def shapes(self) -> Shapes:
        axes, estimates = self.at_rest.axes, self.system.trace.estimates
        spectra = len(self._impulses), 2, len(self.energies)
        return {
            "response": (max(len(part.numbers) for part in self._impulses), estimates, axes, axes),
            "at_rest": (estimates, len(self.energies), axes),
            **dict.fromkeys(("real", "imaginary"), (*spectra, axes, axes)),
            "hall": spectra,
            "change": (*spectra, axes),
        }

    def scratch_bytes(self) -> float:
        spectra = self.system.trace.estimates * len(self.energies) * self.at_rest.axes**2
        return 64 * spectra

    def tasks(self) -> Tasks:
        for index, impulse in enumerate(self._impulses):
            yield from impulse.tasks(self._note, partial(self._transform, index))

    def _note(self, step: int, values: np.ndarray) -> None:
        self.record["response"][step] = values

    def _transform(self, index: int) -> None:
        impulse, record = self._impulses[index], self.record
        response = record["response"][: len(impulse.numbers)]
        if self.twist and index:
            response = response - self.twist(impulse.times)
        sigma = transform(response, impulse.step, self.energies, self.broadening).swapaxes(0, 1)
        diagonal = np.diagonal(sigma.real, axis1=2, axis2=3)
        if not index:
            record["at_rest"][:] = diagonal
        for name, each in {
            "real": sigma.real,
            "imaginary": sigma.imag,
            "hall": (sigma.real[..., 0, 1] - sigma.real[..., 1, 0]) / 2,
            "change": diagonal - record["at_rest"],
        }.items():
            record[name][index] = mean_and_error(self.system.trace, each)

    def findings(self, progress: Progress) -> Findings:
        done = sum(progress.completed(part.stage, "TRANSFORM") for part in self._impulses)
        chosen = list(range(1, done)) if self.driven else [0] * len(self.times) * done
        if not chosen:
            return {}
        system = self.system
        real, imaginary, hall, change = (
            system.spin / system.area * self.record[name][chosen].swapaxes(0, 1)
            for name in ("real", "imaginary", "hall", "change")
        )
        absorption = np.diagonal(real, axis1=3, axis2=4) / EPSILON0_C
        spectra = _TIME, _ENERGY
        tensor, polarized = (*spectra, "current", "field"), (*spectra, "field")

        def both(name: str, error_name: str, pair: np.ndarray, units: str) -> Findings:
            mean = Quantity(pair[_MEAN], units, {3: spectra, 4: polarized, 5: tensor}[pair.ndim])
            names = f"conductivity/{name}", f"conductivity/{error_name}"
            return with_error(names[0], mean, names[1], pair[_ERROR])

        found = {
            **axis(_TIME, np.array(self.times[: len(chosen)]), "fs"),
            **axis(_ENERGY, self.energies, "eV"),
            **both("sigma_S", "imaginary_error_S", imaginary / SIEMENS, "S"),
            **both("sigma_S", "error_S", real / SIEMENS, "S"),
            **both("hall_S", "hall_error_S", hall / SIEMENS, "S"),
        }
        sigma = (real[_MEAN] + 1j * imaginary[_MEAN]) / SIEMENS
        found["conductivity/sigma_S"] = Quantity(sigma, "S", tensor)
        if not system.has_area:
            return found
        found["area_angstrom2"] = Quantity(system.area, "angstrom^2")
        found |= both("absorption", "absorption_error", absorption, "1")
        if self.driven:
            name, gained = "differential_transmission", change / EPSILON0_C
            gained[_MEAN] *= -1
            found |= both(name, f"{name}_error", gained, "1")
        return found

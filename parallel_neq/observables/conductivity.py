"""The conductivity tensor at chosen times, and the absorption and transmission that follow."""

from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..keys import NonNegative
from ..notes import note
from ..results import Findings, Quantity, axis
from ..solver import Progress, Shapes
from ..units import EPSILON0_C, HBAR, SIEMENS
from .error_bars import error_bar, mean_and_error, standard_error, with_error
from .fourier import transform
from .measurement import Measurement, ProbeTimesKeys, Setup

TIME, ENERGY = "conductivity/time_fs", "conductivity/photon_energy_eV"
ABSORPTION, CHANGE = "conductivity/absorption", "conductivity/differential_transmission"
_MOST_PHOTON_ENERGIES = 100_000
_INSULATING = 0.02  # a DC value below this share of the spectrum's largest needs no note

BROADENING_MATTERS = 1 / 3
"""A note is given if the broadening's share of the DC resistance is above this.

That share is -d ln(sigma) / d ln(broadening).
"""


DATA_SETS = {
    "conductivity/time_fs": "The time of each impulse.",
    "conductivity/photon_energy_eV": "The photon energy, hbar omega.",
    "conductivity/sigma_S": (
        "The complex sheet conductivity sigma_ab: the current along a for a field along b."
    ),
    "conductivity/error_S": "The standard error of the real part of `sigma_S`.",
    "conductivity/imaginary_error_S": "The standard error of the imaginary part of `sigma_S`.",
    "conductivity/sigma_change_S": (
        "If the sample is driven, `sigma_S` less its value at rest: the photoconductivity. The "
        "error is that of the real part of this difference."
    ),
    "conductivity/sigma_change_imaginary_error_S": (
        "The standard error of the imaginary part of `sigma_change_S`."
    ),
    "conductivity/hall_S": "The Hall conductivity, Re (sigma_xy - sigma_yx) / 2.",
    "conductivity/absorption": (
        "Re sigma_aa / (eps_0 c): the share of weak light, polarized along a, that is absorbed."
    ),
    "conductivity/differential_transmission": (
        "If the sample is driven, the change of transmission: the absorption at rest less that at "
        "the given time."
    ),
}


class ConductivityKeys(ProbeTimesKeys):
    """`[conductivity]`: the spectrum that the command `conductivity` computes. Others ignore it."""

    highest_eV: Annotated[float, Field(gt=0, le=1e4)] = 6.0
    """The photon energies run from 0 to this."""
    spacing_eV: Annotated[float, Field(gt=0, le=1e4)] = 0.02
    """The step between photon energies, of which there may be 100,000. It does not change the cost.
    """
    broadening_eV: Annotated[float, Field(ge=0, le=100)] = 0.05
    """The half width of a line, which adds to hbar / tau from relaxation. The cost grows as the
    inverse of their sum. With relaxation it may be 0, unless the light never ends."""
    times_fs: list[NonNegative] = Field(default=[0.0], min_length=1, max_length=1000)
    """Up to 1,000 times at which a weak impulse probes the sample, on the clock of the run."""

    @model_validator(mode="after")
    def _spacing_fits_the_range(self) -> Self:
        if not 1 <= self.highest_eV / self.spacing_eV <= _MOST_PHOTON_ENERGIES:
            raise ValueError(
                f"spacing_eV must fit from 1 to {_MOST_PHOTON_ENERGIES:,} times into highest_eV"
            )
        return self


class ConductivityTensor(Measurement):
    """The conductivity, from the current r_ab(s) a time s after a unit impulse of E_b at t0:

        sigma_ab(omega, t0) = spin / area * integral of exp(i omega s - broadening s / hbar) r_ab ds

    r is Tr(J_a rho) in e angstrom / fs, over the impulse in V fs / angstrom.

    `stages` names the responses: first that of the sample at rest, then one for each time if the
    sample is driven. The record's "response" holds the latest, as (samples, estimates, a, b). The
    spectra are each (stages, mean and error, energies, ...).
    """

    name, newer = "conductivity", ("sigma_at_rest", "sigma_change_errors", "dc_slope")
    sized_by = "conductivity.times_fs or numerics.realizations, or raise conductivity.spacing_eV"

    def __init__(
        self, setup: Setup, wanted: ConductivityKeys, stages: list[str], samples: int, axes: int
    ) -> None:
        super().__init__(setup)
        self._wanted, self._stages, self._samples, self._axes = wanted, stages, samples, axes
        count = int(wanted.highest_eV / wanted.spacing_eV + 1e-9) + 1
        self._energies = wanted.spacing_eV * np.arange(count)

    def shapes(self) -> Shapes:
        axes, estimates = self._axes, self.system.trace.estimates
        spectra = len(self._stages), 2, len(self._energies)
        return {
            "response": (self._samples, estimates, axes, axes),
            "at_rest": (estimates, len(self._energies), axes),
            **dict.fromkeys(("real", "imaginary"), (*spectra, axes, axes)),
            "hall": spectra,
            "dc_slope": (len(self._stages), 2),
            "change": (*spectra, axes),
            "sigma_at_rest": (2, estimates, len(self._energies), axes, axes),
            "sigma_change_errors": (*spectra, axes, axes),
        }

    def scratch_bytes(self) -> float:
        return 96 * self.system.trace.estimates * len(self._energies) * self._axes**2

    def add_spectrum(self, stage: str, response: np.ndarray, step: float) -> None:
        """Transform the response of a stage, whose samples are about `step` fs apart."""
        index, record = self._stages.index(stage), self.record
        sigma = transform(response, step, self._energies, self._wanted.broadening_eV).swapaxes(0, 1)
        diagonal = np.diagonal(sigma.real, axis1=2, axis2=3)
        parts = np.array([sigma.real, sigma.imag])
        if not index:
            record["at_rest"][:], record["sigma_at_rest"][:] = diagonal, parts
        changes = (parts - record["sigma_at_rest"]).swapaxes(0, 1)
        record["sigma_change_errors"][index] = standard_error(self.system.trace, changes)
        broadening = self._wanted.broadening_eV
        wider = transform(response, step, np.zeros(1), 1.001 * broadening)[0].real
        slope = np.trace(sigma[:, 0].real - wider, axis1=1, axis2=2) / 0.001
        for name, each in {
            "dc_slope": slope,  # -d Tr sigma(0) / d ln(broadening)
            "real": sigma.real,
            "imaginary": sigma.imag,
            "hall": (sigma.real[..., 0, 1] - sigma.real[..., 1, 0]) / 2,
            "change": diagonal - record["at_rest"],
        }.items():
            record[name][index] = mean_and_error(self.system.trace, each)

    def findings(self, progress: Progress) -> Findings:
        system, times, is_driven = self.system, self._wanted.times_fs, len(self._stages) > 1
        done = sum(progress.completed(stage, "TRANSFORM") for stage in self._stages)
        if not (chosen := list(range(1, done)) if is_driven else [0] * len(times) * done):
            return {}
        real, imaginary, hall, change = (
            system.spin / system.area * self.record[name][chosen].swapaxes(0, 1)
            for name in ("real", "imaginary", "hall", "change")
        )

        def data_sets(name: str, error_name: str, pair: Any, units: str) -> Findings:
            mean, error = pair
            values = Quantity(mean, units, (TIME, ENERGY, "field")[: mean.ndim])
            return with_error(f"conductivity/{name}", values, f"conductivity/{error_name}", error)

        tensor = TIME, ENERGY, "current", "field"
        sigma = Quantity((real[0] + 1j * imaginary[0]) / SIEMENS, "S", tensor)
        found = {
            **axis(TIME, np.array(times[: len(chosen)]), "fs"),
            **axis(ENERGY, self._energies, "eV"),
            **with_error("conductivity/sigma_S", sigma, "conductivity/error_S", real[1] / SIEMENS),
            **error_bar("conductivity/imaginary_error_S", sigma, imaginary[1] / SIEMENS),
            **data_sets("hall_S", "hall_error_S", hall / SIEMENS, "S"),
        }
        if is_driven:
            found |= self._change_of(sigma, chosen)
        self._note_the_broadening(chosen)
        if not system.has_area:
            return found
        # A thin sheet absorbs Re sigma / (eps0 c), and transmits that much less.
        absorption = np.diagonal(real, axis1=3, axis2=4) / EPSILON0_C
        found["area_angstrom2"] = Quantity(system.area, "angstrom^2")
        found |= data_sets("absorption", "absorption_error", absorption, "1")
        if is_driven:
            name, (mean, error) = "differential_transmission", change / EPSILON0_C
            found |= data_sets(name, f"{name}_error", (-mean, error), "1")
        return found

    def _note_the_broadening(self, stages: list[int]) -> None:
        """Say if the broadening causes much of the DC resistance, in a sample that conducts."""
        spectra = np.trace(self.record["real"][stages, 0], axis1=2, axis2=3)
        dc, (slope, error) = spectra[:, 0], self.record["dc_slope"][stages].T
        shares = slope / np.where(dc > _INSULATING * spectra.max(axis=1), dc, np.inf)
        if np.any((shares > BROADENING_MATTERS) & ~(slope < 2 * error)):
            note(
                "The broadening, and not the disorder alone, sets the DC conductivity. It acts as "
                f"a scattering time of {HBAR / self._wanted.broadening_eV:.3g} fs, and causes "
                f"{100 * min(np.nanmax(shares), 1):.0f} % of the resistance. If you need the DC "
                "value or the Drude peak's width, lower conductivity.broadening_eV."
            )

    def _change_of(self, sigma: Quantity, stages: list[int]) -> Findings:
        """The change of sigma from its value at rest, with the errors of its two parts."""
        record, to_siemens = self.record, self.system.spin / self.system.area / SIEMENS
        means = record["real"][:, 0] + 1j * record["imaginary"][:, 0]
        # Subtracting before the change of units leaves exactly zero where nothing has changed.
        change = replace(sigma, values=to_siemens * (means[stages] - means[0]))
        real, imaginary = to_siemens * record["sigma_change_errors"][stages].swapaxes(0, 1)
        name = "conductivity/sigma_change"
        found = with_error(f"{name}_S", change, f"{name}_error_S", real)
        return found | error_bar(f"{name}_imaginary_error_S", change, imaginary)

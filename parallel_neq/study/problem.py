"""One point of a study, as the objects that the physics works with."""

from dataclasses import dataclass
from functools import cached_property
from math import radians
from pathlib import Path

import numpy as np

from ..chebyshev.bounds import Bounds
from ..dynamics.relaxation import Phonons, Relaxation
from ..dynamics.thermal import Thermal
from ..engines.vectors import RandomPhases, SiteBasis, TraceVectors
from ..errors import InputError
from ..model import light
from ..model.grid import Grid
from ..model.readers.tables import read_vector_potential
from ..model.sample import Sample
from ..units import BOLTZMANN, PLANCK
from . import schema
from .custom import Custom
from .samples import build_cell, build_grid, build_sample

MOST_EXACT_VECTORS = 10_000
_ENVELOPES = {"sech": light.sech, "gaussian": light.gaussian, "sin-squared": light.sin_squared}


@dataclass(frozen=True)
class Problem:
    config: schema.Input
    custom: Custom
    sample: Sample
    light: light.Light

    @cached_property
    def trace(self) -> TraceVectors:
        numerics = self.config.numerics
        if numerics.trace == "random":
            return RandomPhases(numerics.realizations, numerics.seed)
        uniform = not self.custom.depends_on_position
        basis = SiteBasis(self.sample.grid, tuple(uniform & np.array(self.sample.invariant_axes)))
        if basis.count > MOST_EXACT_VECTORS:
            raise InputError(
                f'numerics.trace = "exact" needs a vector for each of {basis.count:,} different '
                f'sites, and the limit is {MOST_EXACT_VECTORS:,}. Use trace = "random".'
            )
        return basis

    @property
    def initial(self) -> Thermal:
        electrons = self.config.electrons
        return Thermal(BOLTZMANN * electrons.temperature_K, electrons.chemical_potential_eV)

    @cached_property
    def relaxation(self) -> Relaxation:
        scattering, phonons = 0.0, []
        for channel in self.config.relaxation:
            if isinstance(channel, schema.ElectronElectron):
                scattering += 1 / channel.time_fs
                continue
            lattice = channel.temperature_K
            if lattice is None:
                lattice = self.config.electrons.temperature_K
            phonons.append(Phonons(1 / channel.time_fs, BOLTZMANN * lattice))
        return Relaxation(scattering, tuple(phonons), self.custom.targets)

    @property
    def uses_control_variate(self) -> bool:
        numerics = self.config.numerics
        return numerics.trace == "random" and numerics.estimator == "control-variate"

    @property
    def spin(self) -> int:
        return self.config.electrons.spin_degeneracy or self.sample.grid.cell.spin_degeneracy

    @property
    def area(self) -> float:
        grid = self.sample.grid
        return self.config.sample.area_angstrom2 or grid.cell.area * grid.cells[0] * grid.cells[1]

    @property
    def incident_energy(self) -> float:
        return self.area * self.light.fluence

    @cached_property
    def drive_energies(self) -> list[float]:
        """hbar omega of all that drives the sample. In the dark, the run counts as four periods."""
        potential = self.custom.potential
        own = [PLANCK / potential.period_fs] if potential and potential.period_fs else []
        return self.light.photon_energies + own or [4 * PLANCK / self.light.duration]

    @property
    def neutrality(self) -> float:
        choices = self.config.electrons.neutrality_eV, self.sample.grid.cell.neutrality
        return next((c for c in choices if c is not None), self.initial.chemical_potential)

    def bounds(self, disorder: Bounds | None = None) -> Bounds:
        """For all times, given the range of the disorder, or else its expected range."""
        if self.config.numerics.bounds_eV:
            return Bounds(*self.config.numerics.bounds_eV)
        driven = self.custom.potential.bound_eV if self.custom.potential else 0.0
        static = self.sample.clean_bounds + (disorder or self.sample.disorder_extent)
        return (static + Bounds(-driven, driven)).padded()


class Builder:
    """Builds the points of a study, and reads a sample's files only when the sample changes."""

    def __init__(self, folder: Path, custom: Custom) -> None:
        self.folder, self.custom = folder, custom
        self._last: Problem | None = None

    def __call__(self, config: schema.Input) -> Problem:
        beams = [_beam(pulse, self.folder) for pulse in config.pulse] + self.custom.beams
        self._last = Problem(config, self.custom, self._sample(config), light.Light(beams))
        return self._last

    def _sample(self, config: schema.Input) -> Sample:
        last = self._last
        if last and (last.config.sample, last.config.hopping) == (config.sample, config.hopping):
            if last.config.disorder == config.disorder:
                return last.sample
            grid: Grid = last.sample.grid
        else:
            cell = build_cell(config.sample, config.hopping, self.folder, self.custom.model)
            grid = build_grid(config.sample, cell)
        return build_sample(config, grid, self.folder)


def _beam(pulse: schema.Pulse, folder: Path) -> light.Beam:
    if pulse.photon_energy_eV is None:
        return read_vector_potential(folder / str(pulse.path), pulse.delay_fs, pulse.after_fs)
    period = PLANCK / pulse.photon_energy_eV
    fwhm = pulse.fwhm_fs or period
    if pulse.envelope == "continuous":
        fastest = pulse.ramp_fs or 2 * period
        envelope = light.continuous(fastest)
    else:
        fastest, envelope = fwhm, _ENVELOPES[pulse.envelope](fwhm)
    if pulse.intensity_MW_cm2 is None:
        amplitude = light.amplitude_from_gamma(pulse.gamma or 0.0)
    else:
        amplitude = light.amplitude_from_intensity(pulse.intensity_MW_cm2, pulse.photon_energy_eV)
    wave = light.Pulse(
        amplitude,
        pulse.photon_energy_eV,
        envelope,
        radians(pulse.polarization_deg),
        pulse.ellipticity,
        radians(pulse.phase_deg),
        pulse.delay_fs,
    )
    duration = pulse.delay_fs + (pulse.duration_fs or 4 * fwhm) + pulse.after_fs
    return light.Beam(wave, duration, min(period, fastest) / 64)

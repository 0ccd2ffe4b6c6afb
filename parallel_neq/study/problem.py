"""One point of a study, as the objects that the physics works with."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import inf, log, radians
from pathlib import Path

import numpy as np

from ..chebyshev.bounds import Bounds
from ..dynamics.relaxation import Phonons, Relaxation
from ..dynamics.system import System
from ..dynamics.thermal import Thermal
from ..engines.vectors import RandomPhases, SiteBasis, TraceVectors
from ..errors import InputError
from ..model import light
from ..model.grid import Grid
from ..model.pixels import Pixels
from ..model.readers.waveform import read_waveform
from ..model.sample import Sample
from ..notes import Note, collecting
from ..units import BOLTZMANN, HBAR, PLANCK
from . import schema
from .custom import Custom
from .samples import build_cell, build_grid, build_sample

MOST_EXACT_VECTORS = 10_000
_RIPPLE = 0.6  # angstrom: a bond of graphene tilted by 25 degrees
_ENVELOPES = {"sech": light.sech, "gaussian": light.gaussian, "sin-squared": light.sin_squared}


@dataclass(frozen=True, eq=False)
class Problem(System):
    config: schema.Input
    custom: Custom
    pump: light.Light  # all of the light that is no probe
    probe: light.Light
    undelayed_probe: light.Light
    pixels: Pixels | None
    notes: tuple[Note, ...] = ()  # about its files and its sample

    @property
    def has_depth(self) -> bool:
        """Whether it is bulk, or has bonds that leave the plane by more than ripples do."""
        return len(self.config.sample.cells) == 3 or self.sample.grid.cell.survey.rise > _RIPPLE

    def response_time(self, lit_for: float) -> float:
        """Until a response has faded to the tolerance. Under light, only the broadening is sure."""
        folds = -log(self.config.numerics.tolerance)
        rate = self.config.conductivity.broadening_eV / HBAR
        return min(folds / rate if rate else inf, lit_for + folds / (rate + self.relaxation.rate))

    def bounds(self, disorder: Bounds | None = None) -> Bounds:
        """For all times, given the range of the disorder, or else its expected range."""
        if self.config.numerics.bounds_eV:
            return Bounds(*self.config.numerics.bounds_eV)
        driven = self.potential.bound_eV if self.potential else 0.0
        static = self.sample.clean_bounds + (disorder or self.sample.disorder_extent)
        return (static + Bounds(-driven, driven)).padded()


class Builder:
    """Builds the points of a study, and reads a sample's files only when the sample changes."""

    def __init__(self, folder: Path, custom: Custom) -> None:
        self.folder, self.custom = folder, custom
        self._last: Problem | None = None
        self._grid_notes: list[Note] = []
        self._disorder_notes: list[Note] = []

    def __call__(self, config: schema.Input, sample: Sample | None = None) -> Problem:
        """Ranks beside the first are given the `sample`."""
        sample = sample or self._sample(config)
        with collecting() as notes:
            problem = self._problem(config, sample)
        self._last = replace(problem, notes=(*self._grid_notes, *self._disorder_notes, *notes))
        return self._last

    def _problem(self, config: schema.Input, sample: Sample) -> Problem:
        custom, electrons = self.custom, config.electrons
        probes = [pulse for pulse in config.pulse if pulse.probe]
        pump = self._light(p for p in config.pulse if not p.probe) + light.Light(custom.beams)
        probe, first = self._light(probes), min((pulse.delay_fs for pulse in probes), default=0)
        cell, cells = sample.grid.cell, sample.grid.cells
        levels = electrons.neutrality_eV, cell.neutrality, electrons.chemical_potential_eV
        return Problem(
            sample=sample,
            light=pump + probe,
            potential=custom.potential,
            initial=Thermal(BOLTZMANN * electrons.temperature_K, electrons.chemical_potential_eV),
            relaxation=_relaxation(config, custom),
            trace=_trace(config, custom, sample),
            spin=electrons.spin_degeneracy or cell.spin_degeneracy,
            area=config.sample.area_angstrom2 or cell.area * cells[0] * cells[1],
            has_area=bool(config.sample.area_angstrom2) or cell.has_area,
            neutrality=next(level for level in levels if level is not None),
            config=config,
            custom=custom,
            pump=pump,
            probe=probe,
            undelayed_probe=self._light(
                pulse.model_copy(update={"delay_fs": pulse.delay_fs - first}) for pulse in probes
            ),
            pixels=_pixels(config, sample.grid),
        )

    def _light(self, pulses: Iterable[schema.Pulse]) -> light.Light:
        return light.Light([_beam(pulse, self.folder) for pulse in pulses])

    def _sample(self, config: schema.Input) -> Sample:
        last = self._last
        if last and (last.config.sample, last.config.hopping) == (config.sample, config.hopping):
            if last.config.disorder == config.disorder:
                return last.sample
            grid: Grid = last.sample.grid
        else:
            with collecting() as self._grid_notes:
                cell = build_cell(config.sample, config.hopping, self.folder, self.custom.model)
                grid = build_grid(config.sample, cell)
        with collecting() as self._disorder_notes:
            return build_sample(config, grid, self.folder)


def _trace(config: schema.Input, custom: Custom, sample: Sample) -> TraceVectors:
    numerics = config.numerics
    if numerics.trace == "random":
        return RandomPhases(numerics.realizations, numerics.seed)
    uniform = not custom.depends_on_position and not config.output.map_pixels
    basis = SiteBasis(sample.grid, tuple(uniform & np.array(sample.invariant_axes)))
    if basis.count > MOST_EXACT_VECTORS:
        raise InputError(
            f'numerics.trace = "exact" needs a vector for each of {basis.count:,} different '
            f'sites, and the limit is {MOST_EXACT_VECTORS:,}. Use trace = "random".'
        )
    return basis


def _pixels(config: schema.Input, grid: Grid) -> Pixels | None:
    if not (shape := config.output.map_pixels):
        return None
    if shape[0] * shape[1] > grid.size:
        raise InputError(
            f"output.map_pixels gives {shape[0] * shape[1]:,} pixels for {grid.size:,} sites. "
            "Take no more pixels than sites."
        )
    return Pixels(grid, (shape[0], shape[1]))


def _relaxation(config: schema.Input, custom: Custom) -> Relaxation:
    scattering, phonons = 0.0, []
    for channel in config.relaxation:
        if isinstance(channel, schema.ElectronElectron):
            scattering += 1 / channel.time_fs
            continue
        lattice = channel.temperature_K
        if lattice is None:
            lattice = config.electrons.temperature_K
        phonons.append(Phonons(1 / channel.time_fs, BOLTZMANN * lattice))
    return Relaxation(scattering, tuple(phonons), custom.targets)


def _beam(pulse: schema.Pulse, folder: Path) -> light.Beam:
    if pulse.photon_energy_eV is None:
        return read_waveform(folder / str(pulse.path), pulse.delay_fs, pulse.after_fs)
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

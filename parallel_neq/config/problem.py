"""One point of a study, as the objects that the physics works with."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import inf, log, radians
from operator import attrgetter
from pathlib import Path
from typing import Self

import numpy as np

from ..backend.engines.vectors import RandomPhases, SiteBasis, TraceVectors
from ..chebyshev.bounds import Bounds
from ..chebyshev.thermal import Thermal
from ..errors import InputError
from ..formats.readers.waveform import read_waveform
from ..model import light
from ..model.cell import Cell
from ..model.grid import Grid
from ..model.motion import Motion, Movement
from ..model.pixels import Pixels
from ..model.sample import Sample
from ..notes import SECOND_RELEASE, Note, collecting, muted, note
from ..solver.doping import Doping
from ..solver.relaxation import Phonons, Relaxation
from ..solver.system import System
from ..units import BOLTZMANN, CM2, HBAR, PLANCK
from . import schema
from .cells import build_cell, build_grid
from .custom import Custom
from .repetition import with_observables
from .samples import build_sample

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

    @property
    def doping(self) -> Doping | None:
        """What the input gives in place of the chemical potential."""
        electrons = self.config.electrons
        if (density := electrons.carrier_density_per_cm2) is not None:
            return Doping(
                carriers=density / CM2 * self.area / self.spin, neutrality=self.neutrality
            )
        return Doping(filling=electrons.filling) if electrons.filling else None

    def on_every_site(self) -> Self:
        """With an exact trace that makes no use of the sample's symmetry."""
        return replace(self, trace=SiteBasis(self.sample.grid, (False,) * 3))

    def at_level(self, level: float) -> Self:
        """With the chemical potential that was found for its doping."""
        known = _has_neutrality(self.config, self.sample.grid.cell)
        initial = replace(self.initial, chemical_potential=level)
        return replace(self, initial=initial, neutrality=self.neutrality if known else level)

    def response_time(self, lit_for: float) -> float:
        """Until a response has faded to the tolerance. Under light, only the broadening is sure."""
        folds = -log(self.config.numerics.tolerance)
        rate = self.config.conductivity.broadening_eV / HBAR
        return min(folds / rate if rate else inf, lit_for + folds / (rate + self.relaxation.rate))

    def bounds(self, disorder: Bounds | None = None) -> Bounds:
        """For all times, given the range of the disorder, or else its expected range."""
        if self.config.numerics.bounds_eV:
            return Bounds(*self.config.numerics.bounds_eV)
        driven = self.driven_reach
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
        sample = sample or self._observed(config, self._sample(config))
        with collecting() as notes:
            problem = self._problem(config, sample)
        self._last = replace(problem, notes=(*self._grid_notes, *self._disorder_notes, *notes))
        return self._last

    def _observed(self, config: schema.Input, sample: Sample) -> Sample:
        """The sample, told along which axes the user's observables repeat."""
        last, observables = self._last, self.custom.observables
        if not observables or (last and last.sample is sample and last.config == config):
            return sample
        with muted():
            duration = self._problem(config, sample).light.duration
        return with_observables(sample, observables, duration, config.numerics.trace == "exact")

    def _problem(self, config: schema.Input, sample: Sample) -> Problem:
        custom, electrons = self.custom, config.electrons
        probes = [pulse for pulse in config.pulse if pulse.probe]
        pump = self._light(p for p in config.pulse if not p.probe) + light.Light(custom.beams)
        probe, first = self._light(probes), min((pulse.delay_fs for pulse in probes), default=0)
        cell, cells = sample.grid.cell, sample.grid.cells
        levels = electrons.neutrality_eV, cell.neutrality, electrons.chemical_potential_eV
        area = config.sample.area_angstrom2 or cell.area * cells[0] * cells[1]
        motion = self._motion(sample)
        _check_the_doping(config, cell)
        if sample.is_observed_by_cell and not sample.cells_differ:
            note(
                "An observable differs from cell to cell, so each bond is kept on its own. That "
                "takes more memory and time.",
                corrects=SECOND_RELEASE,
            )
        _note_slanting_light(config, area)
        return Problem(
            sample=sample,
            light=(pump + probe).lasting(motion.duration) if motion else pump + probe,
            motion=motion,
            potential=custom.potential,
            initial=Thermal(BOLTZMANN * electrons.temperature_K, electrons.chemical_potential_eV),
            relaxation=_relaxation(config, custom),
            trace=_trace(config, custom, sample),
            spin=electrons.spin_degeneracy or cell.spin_degeneracy,
            area=area,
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

    def _motion(self, sample: Sample) -> Movement | None:
        own, cell, last = self.custom.motion, sample.grid.cell, self._last
        if own and cell.bonds.dipole is not None:
            raise InputError(
                "sample.position_matrix is for atoms at rest. Leave it or the motion out."
            )
        if last and last.sample is sample:
            return last.motion
        return Movement(sample, own or Motion(0.0)) if own or cell.trajectory else None

    def _light(self, pulses: Iterable[schema.PulseKeys]) -> light.Light:
        return light.Light([_beam(pulse, self.folder) for pulse in pulses])

    def _sample(self, config: schema.Input) -> Sample:
        last = self._last
        sections = attrgetter("sample", "hopping", "motion")
        if last and sections(last.config) == sections(config):
            if last.config.disorder == config.disorder:
                return last.sample
            grid: Grid = last.sample.grid
        else:
            with collecting() as self._grid_notes:
                cell = build_cell(config, self.folder, self.custom.model)
                grid = build_grid(config.sample, cell)
        with collecting() as self._disorder_notes:
            sample, own = build_sample(config, grid, self.folder), self.custom.motion
        return replace(sample, cells_differ=True) if own and not own.repeats else sample


def _has_neutrality(config: schema.Input, cell: Cell) -> bool:
    return config.electrons.neutrality_eV is not None or cell.neutrality is not None


def _check_the_doping(config: schema.Input, cell: Cell) -> None:
    if config.electrons.carrier_density_per_cm2 is not None and not _has_neutrality(config, cell):
        raise InputError(
            "electrons.carrier_density_per_cm2 counts from the neutral sample, which this model "
            "does not tell. Give electrons.neutrality_eV, or a filling."
        )


def _note_slanting_light(config: schema.Input, area: float) -> None:
    slanting = (any((p.direction or [0])[:2]) or (p.polarization or [0])[-1] for p in config.pulse)
    if any(slanting) and not config.sample.area_angstrom2:
        note(
            "Light does not come along z, but the absorption is still for the area of the first "
            f"two cell vectors. Times those {area:.5g} square angstrom, it is a cross section."
        )


def _trace(config: schema.Input, custom: Custom, sample: Sample) -> TraceVectors:
    numerics = config.numerics
    if numerics.trace == "random":
        return RandomPhases(numerics.realizations, numerics.seed)
    is_uniform = not custom.potential and not config.output.map_pixels
    repeats = is_uniform & np.array(sample.invariant_axes)
    basis = SiteBasis(sample.grid, tuple((repeats & sample.observed_axes).tolist()))
    if basis.count > (fewest := SiteBasis(sample.grid, tuple(repeats)).count):
        note(
            f"The exact trace takes {basis.count:,} vectors in place of {fewest:,}, since an "
            "observable does not repeat with the cell."
        )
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
        if isinstance(channel, schema.ElectronElectronKeys):
            scattering += 1 / channel.time_fs
            continue
        lattice = channel.temperature_K
        if lattice is None:
            lattice = config.electrons.temperature_K
        phonons.append(Phonons(1 / channel.time_fs, BOLTZMANN * lattice))
    return Relaxation(scattering, tuple(phonons), custom.targets)


def _beam(pulse: schema.PulseKeys, folder: Path) -> light.Beam:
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
        light.polarization_axes(
            pulse.direction or (0, 0, 1), radians(pulse.polarization_deg), pulse.polarization
        ),
        pulse.ellipticity,
        radians(pulse.phase_deg),
        pulse.delay_fs,
    )
    duration = pulse.delay_fs + (pulse.duration_fs or 4 * fwhm) + pulse.after_fs
    return light.Beam(wave, duration, min(period, fastest) / 64)

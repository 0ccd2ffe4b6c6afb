"""Turn the input of one point into a `Problem`: its sample, light, channels and vectors."""

from collections.abc import Iterable
from dataclasses import replace
from math import radians
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from ..backend.engines import RandomPhases, SiteBasis, TraceVectors
from ..chebyshev import ELECTRONS, FermiDirac
from ..errors import InputError
from ..formats.readers.waveform import read_waveform
from ..model import light
from ..model.cell import Cell
from ..model.grid import Grid
from ..model.motion import Motion, Movement
from ..model.ranks import ALONE, Ranks
from ..model.sample import Sample
from ..notes import SECOND_RELEASE, Note, collecting, muted, note
from ..observables.measurement import measurements_for
from ..protocols import Problem
from ..solver.channels import Channel, Channels, ThermalChannel, UserChannel
from ..solver.doping import Doping
from ..units import BOLTZMANN, CM2, PLANCK
from . import schema
from .cells import build_cell, build_grid
from .crystals import crystal_of
from .custom import Custom
from .repetition import with_observables
from .samples import build_sample

MOST_EXACT_VECTORS = 10_000
_ENVELOPES = {"sech": light.sech, "gaussian": light.gaussian, "sin-squared": light.sin_squared}


class Builder:
    """Builds the points of a study, and reads a sample's files only when the sample changes."""

    def __init__(self, folder: Path, custom: Custom, ranks: Ranks = ALONE) -> None:
        """The `ranks` share a large structure, while the first of them builds a sample."""
        self.folder, self.custom, self._ranks = folder, custom, ranks
        self._last: tuple[schema.Input, Problem] | None = None
        self._grid_notes: list[Note] = []
        self._disorder_notes: list[Note] = []
        self._crystal_notes: list[Note] = []
        self._observable_notes: list[Note] = []

    def __call__(self, config: schema.Input, sample: Sample | None = None) -> Problem:
        """The problem of one point. Ranks other than the first are given its `sample`."""
        sample = sample or self._observed(config, self._with_crystal(config, self._sample(config)))
        with collecting() as notes:
            problem = self._problem(config, sample)
        of_sample = *self._grid_notes, *self._disorder_notes, *self._crystal_notes
        problem = replace(problem, notes=(*of_sample, *self._observable_notes, *notes))
        self._last = config, problem
        return problem

    def _with_crystal(self, config: schema.Input, sample: Sample) -> Sample:
        """The sample with what the input needs to know of its crystal, as for valleys."""
        last = self._last
        tables = attrgetter("output", "photoemission", "electrons.spin_degeneracy")
        if last and last[1].sample is sample and tables(last[0]) == tables(config):
            return sample
        with collecting() as self._crystal_notes:
            crystal = crystal_of(config, sample)
        return sample if crystal is sample.crystal else replace(sample, crystal=crystal)

    def _observed(self, config: schema.Input, sample: Sample) -> Sample:
        """The sample, told along which axes the user's observables repeat."""
        last, observables = self._last, self.custom.operators
        if not observables or (last and last[1].sample is sample and last[0] == config):
            return sample
        with muted():
            duration = self._problem(config, sample).light.duration
        with collecting() as self._observable_notes:
            return with_observables(sample, observables, duration, config.numerics.trace == "exact")

    def _problem(self, config: schema.Input, sample: Sample) -> Problem:
        custom, electrons = self.custom, config.electrons
        probes = [pulse for pulse in config.pulse if pulse.probe]
        pump = self._light(p for p in config.pulse if not p.probe) + light.Light(custom.beams)
        probe, first = self._light(probes), min((pulse.delay_fs for pulse in probes), default=0)
        cell, cells = sample.grid.cell, sample.grid.cells
        stated_mu = electrons.chemical_potential_eV
        levels = electrons.neutrality_eV, cell.neutrality, stated_mu
        if levels == (None, None, None):
            raise InputError(
                "The energy up to which the neutral sample is filled is not known for these "
                "hoppings. Give electrons.neutrality_eV or electrons.chemical_potential_eV."
            )
        area = config.sample.area_angstrom2 or cell.area * cells[0] * cells[1]
        neutrality = next(level for level in levels if level is not None)
        knows_neutrality = levels[:2] != (None, None)
        mu = neutrality if stated_mu is None else stated_mu
        doping_is_given = electrons.given("filling", "carrier_density_per_cm2")
        motion = self._motion(sample, (pump + probe).lasting(0).duration)
        spin = electrons.spin_degeneracy or cell.spin_degeneracy
        if electrons.carrier_density_per_cm2 is not None and not knows_neutrality:
            raise InputError(
                "electrons.carrier_density_per_cm2 counts from the neutral sample, which this "
                "model does not tell. Give electrons.neutrality_eV, or a filling."
            )
        if sample.is_observed_by_cell and not sample.cells_differ:
            note(
                "An observable differs from cell to cell, so each bond is kept on its own. That "
                "takes more memory and time.",
                corrects=SECOND_RELEASE,
            )
        _note_slanting_light(config, area)
        channels = _channels(config, custom)
        return Problem(
            sample=sample,
            light=(pump + probe).lasting(motion.duration) if motion else pump + probe,
            motion=motion,
            potential=custom.potential,
            initial=FermiDirac(BOLTZMANN * electrons.temperature_K, mu),
            channels=channels,
            trace=_trace(config, custom, sample, channels),
            spin=spin,
            area=area,
            has_area=bool(config.sample.area_angstrom2) or cell.has_area,
            neutrality=neutrality,
            numerics=config.numerics,
            output=_with_site_weights(config.output, custom),
            conductivity=config.conductivity,
            photoemission=config.photoemission,
            transport=config.transport,
            user_operators=custom.observables,
            site_weights=custom.site_weights,
            pump=pump,
            probe=probe,
            undelayed_probe=self._light(
                pulse.model_copy(update={"delay_fs": pulse.delay_fs - first}) for pulse in probes
            ),
            stated_photon_energies=[pulse.photon_energy_eV for pulse in config.pulse],
            steady_light=_steady_light(config.pulse),
            is_bulk=len(config.sample.cells) == 3,
            doping=_doping(electrons, area, spin, neutrality),
            knows_neutrality=knows_neutrality,
            fermi_level_note=_fermi_level_note(config, cell),
            found_mu=(mu, 0.0) if stated_mu is None and not doping_is_given else None,
        )

    def _motion(self, sample: Sample, duration: float) -> Movement | None:
        """The sample's motion. A user's own goes on for the light's `duration` in fs at least."""
        own, cell, last = self.custom.motion, sample.grid.cell, self._last
        if own and cell.bonds.dipole is not None:
            raise InputError(
                "sample.position_matrix is for atoms at rest. Leave it or the motion out."
            )
        if not own and not cell.trajectory:
            return None
        own = replace(own, duration_fs=max(own.duration_fs, duration)) if own else Motion(0.0)
        earlier = last[1].motion if last and last[1].sample is sample else None
        return earlier if earlier and earlier.user_motion == own else Movement(sample, own)

    def _light(self, pulses: Iterable[schema.PulseKeys]) -> light.Light:
        return light.Light([_beam(pulse, self.folder) for pulse in pulses])

    def _sample(self, config: schema.Input) -> Sample:
        """The point's sample. It reuses the last point's grid or sample, if their keys agree."""
        last = self._last
        sections = attrgetter("sample", "hopping", "motion")
        if last and sections(last[0]) == sections(config):
            if last[0].disorder == config.disorder:
                return last[1].sample
            grid: Grid = last[1].sample.grid
        else:
            with collecting() as self._grid_notes:
                cell = build_cell(config, self.folder, self.custom.model, self._ranks)
                grid = build_grid(config.sample, cell)
        with collecting() as self._disorder_notes:
            sample, own = build_sample(config, grid, self.folder), self.custom.motion
        return replace(sample, cells_differ=True) if own and not own.repeats else sample


def _with_site_weights(output: Any, custom: Custom) -> Any:
    """The `[output]` table, with a user's weights on sites among its kinds of carriers."""
    if custom.site_weights and not output.snapshots:
        note("carriers_by is not used, since output.snapshots is 0.")
        return output
    return output.model_copy(update={"carriers_by": [*output.carriers_by, *custom.site_weights]})


def _doping(
    given: schema.ElectronsKeys, area: float, spin: int, neutrality: float
) -> Doping | None:
    if (density := given.carrier_density_per_cm2) is not None:
        return Doping(carriers=density / CM2 * area / spin, neutrality=neutrality)
    return Doping(filling=given.filling) if given.filling else None


def _fermi_level_note(config: schema.Input, cell: Cell) -> str | None:
    """A note for a Wannier90 model that is left at the default chemical potential of 0 eV.

    Such a model has its own zero of energy, so the default may not be meant.
    """
    given = config.electrons
    is_stated = "chemical_potential_eV" in given.model_fields_set
    if is_stated or given.given("filling", "carrier_density_per_cm2") or not config.sample.wannier:
        return None
    hint = "Is that the Fermi level?"
    if cell.fermi_level is not None:
        hint = (
            f"The .win file has fermi_energy = {cell.fermi_level:g} eV: set that, if it is meant."
        )
    return f"electrons.chemical_potential_eV is 0 by default. {hint}"


def _note_slanting_light(config: schema.Input, area: float) -> None:
    slanting = (any((p.direction or [0])[:2]) or (p.polarization or [0])[-1] for p in config.pulse)
    if any(slanting) and not config.sample.area_angstrom2:
        note(
            "Light does not come along z, but the absorption is still for the area of the first "
            f"two cell vectors. Times those {area:.5g} square angstrom, it is a cross section."
        )


def _trace(
    config: schema.Input, custom: Custom, sample: Sample, channels: Channels
) -> TraceVectors:
    """The vectors of the trace: random phases, or one for each site that no translation repeats."""
    numerics = config.numerics
    if numerics.trace == "random":
        is_paired = channels.needs_moments and numerics.estimator == "control-variate"
        return RandomPhases(numerics.realizations, numerics.seed, is_paired)
    all_repeat = all(kind.repeats_with_cell for kind in measurements_for(config.output))
    is_uniform = all_repeat and not custom.potential
    repeats = is_uniform & np.array(sample.invariant_axes)
    repeats[2] &= "layer" not in config.output.carriers_by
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


def _channels(config: schema.Input, custom: Custom) -> Channels:
    """The relaxation channels of the input, and those of a user's targets."""
    # `scattering` holds the summed electron-electron rates in 1 / fs, by `within_bands`.
    scattering, elastic, others = {False: 0.0, True: 0.0}, 0.0, list[Channel]()
    for keys in config.relaxation:
        if isinstance(keys, schema.ElasticKeys):
            elastic += 1 / keys.time_fs
        elif isinstance(keys, schema.ElectronElectronKeys):
            scattering[keys.within_bands] += 1 / keys.time_fs
        else:
            kelvin = (
                config.electrons.temperature_K if keys.temperature_K is None else keys.temperature_K
            )
            others.append(ThermalChannel(1 / keys.time_fs, BOLTZMANN * kelvin, keys.within_bands))
    # The reported thermal state has two chemical potentials, unless scattering merges them at once.
    cools_within = any(ELECTRONS in channel.conserves for channel in others)
    within = bool(scattering[True]) or (cools_within and not scattering[False])
    if within and scattering[False]:
        others.append(ThermalChannel(scattering[False]))
    others += map(UserChannel, custom.targets)
    return Channels(ThermalChannel(scattering[within], None, within), tuple(others), elastic)


def _steady_light(pulses: Iterable[schema.PulseKeys]) -> tuple[float, float] | None:
    """When the last continuous pulse has risen, and the longest period of any, in fs."""
    waves = [(p, PLANCK / p.photon_energy_eV) for p in pulses if p.photon_energy_eV]
    waves = [(pulse, period) for pulse, period in waves if pulse.envelope == "continuous"]
    if not waves:
        return None
    return max(p.delay_fs + _ramp(p, period) for p, period in waves), max(t for _, t in waves)


def _ramp(pulse: schema.PulseKeys, period: float) -> float:
    return pulse.ramp_fs or 2 * period


def _beam(pulse: schema.PulseKeys, folder: Path) -> light.Beam:
    if pulse.photon_energy_eV is None:
        return read_waveform(folder / str(pulse.path), pulse.delay_fs, pulse.after_fs)
    period = PLANCK / pulse.photon_energy_eV
    fwhm = pulse.fwhm_fs or period
    if pulse.envelope == "continuous":
        fastest = _ramp(pulse, period)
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

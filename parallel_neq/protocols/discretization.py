"""Choose the steps, relaxation intervals and series lengths of one evolution."""

from math import ceil, inf

import numpy as np

from ..chebyshev.bounds import Bounds
from ..config.problem import Problem
from ..errors import InputError
from ..notes import note
from ..solver import accuracy
from ..solver.accuracy import Numerics
from ..units import HBAR, PLANCK
from .pace import note_the_motion, potential_energy

MOST_STEPS = 2_000_000
_WEAKEST_ABSORPTION = 1e-4  # the series are made accurate enough for this
_ROUNDING = 1e-15  # a cutoff below this is lost in the rounding of the band's energy
FAINT = 0.1  # light below this times the tolerance, beside its peak, counts as none
_RELAXATION_IN_STEPS = 6  # its cost in graphene: 2 at 3,000 K, and 14 at 300 K
_PUBLISHED_STEPS_A_PERIOD = 32
_PUBLISHED_MOMENTS = 1024


def for_light(problem: Problem, bounds: Bounds) -> Numerics:
    """Where the input does not set them, from its tolerance."""
    light, wanted = problem.light, problem.config.numerics
    _note_the_level(problem)
    if problem.motion:
        note_the_motion(problem.motion, problem.light.duration)
    tolerance, sites = wanted.tolerance, problem.sample.grid.size
    steps, stride = _steps_and_stride(problem, bounds)
    incident = problem.incident_energy / sites

    fermi_cutoff = tolerance / 100
    scale = min(*problem.drive_energies, 16 * PLANCK / light.duration)
    if problem.relaxation.rate:
        # The temperature follows from the few carriers that the light has excited.
        fermi_cutoff = float(np.clip(tolerance * incident, 1e-3 * fermi_cutoff, fermi_cutoff))
        absorbed = accuracy.TYPICAL_ABSORPTION * incident
        final = accuracy.heated(problem.initial.thermal_energy, absorbed, bounds)
        scale = min(scale, 25 * float(final) or scale)  # in the dark, T = 0 stays
    damped = accuracy.damped_terms(bounds, scale, sites, bool(problem.relaxation.rate), tolerance)
    longest = max(4 * damped, accuracy.ORDINARY_TERMS)
    if wanted.scheme == "euler":
        damped, longest = wanted.fermi_moments or _PUBLISHED_MOMENTS, 0
    elif wanted.fermi_moments:
        damped = longest = wanted.fermi_moments

    baths = [bath.thermal_energy for bath in problem.relaxation.phonons]
    # Electrons far colder than they or the lattice began are noise, and would need long series.
    noisy = wanted.trace == "random" and not problem.relaxation.targets
    coldest = min([problem.initial.thermal_energy, *baths]) / 2 if noisy else 0.0
    cutoff = accuracy.evolution_cutoff(_WEAKEST_ABSORPTION * incident, bounds, steps, tolerance)
    return Numerics(
        *(wanted.scheme, bounds, steps, stride, cutoff, fermi_cutoff, longest, damped, coldest),
        by_jumps=cutoff < _ROUNDING and bool(incident),
    )


def _note_the_level(problem: Problem) -> None:
    config, level = problem.config, problem.sample.grid.cell.fermi_level
    stated = problem.doping or "chemical_potential_eV" in config.electrons.model_fields_set
    if stated or not config.sample.wannier:
        return
    hint = "Is that the Fermi level?"
    if level is not None:
        hint = f"The .win file has fermi_energy = {level:g} eV: set that, if it is meant."
    note(f"electrons.chemical_potential_eV is 0 by default. {hint}")


def _span(problem: Problem, bounds: Bounds) -> float:
    """The longest time from one relaxation to the next."""
    wanted, rate = problem.config.numerics, problem.relaxation.rate
    span = accuracy.longest_span(rate, wanted.tolerance)
    if not problem.config.output.cancels_noise:
        return span
    phases = problem.sample.grid.size * problem.trace.count if wanted.trace == "random" else inf
    return min(span, accuracy.longest_span_for_series(bounds, rate, phases, wanted.tolerance))


def _steps_and_stride(problem: Problem, bounds: Bounds) -> tuple[int, int]:
    light, wanted, rate = problem.light, problem.config.numerics, problem.relaxation.rate
    photon, potential = max(problem.drive_energies), problem.potential
    if potential and not wanted.time_step_fs:
        photon = max(photon, potential_energy(potential, problem.sample, light.duration))
    harmonics = problem.config.output.harmonics
    clean = any(problem.sample.invariant_axes)
    discrete = problem.sample.grid.size <= (
        accuracy.FEW_TRANSITIONS if clean else accuracy.FEW_LEVELS
    )
    if wanted.time_step_fs:
        step = wanted.time_step_fs
    elif wanted.scheme == "euler":
        stated = [pulse.photon_energy_eV or photon for pulse in problem.config.pulse]
        step = PLANCK / max(stated, default=photon) / _PUBLISHED_STEPS_A_PERIOD
    else:
        drive = float(np.hypot(photon, accuracy.bloch_energy(problem.sample.grid.cell, light)))
        # With few levels, none may be resonant: the absorption is then a small difference.
        step = accuracy.longest_step(bounds, drive, wanted.tolerance / (4 if discrete else 1))
        if harmonics:
            # The current also rings at up to the band width, which must not alias.
            top = harmonics * photon
            step = min(step, PLANCK / max(4 * top, accuracy.BAND_WIDTH * bounds.half_width + top))
        if rate:
            step = min(step, _span(problem, bounds))
    steps = ceil(light.duration / step * (1 - 1e-9))
    resolved = light.times[1] < 4 * min(beam.resolution for beam in light.beams)
    if steps > MOST_STEPS or not resolved or bounds.half_width * step / HBAR > 1e5:
        raise InputError(
            f"The run of {light.duration:.4g} fs would take steps of {step:.3g} fs; the limits are "
            f"{MOST_STEPS:,} steps and 250,000 periods of light. Check pulse.fwhm_fs, "
            "pulse.photon_energy_eV, relaxation.time_fs and numerics.time_step_fs."
        )
    if wanted.scheme == "euler" and rate * light.duration / steps > 1:
        raise InputError("numerics.time_step_fs must be below the relaxation time for euler.")

    if wanted.relaxation_stride:
        stride = min(wanted.relaxation_stride, steps)
        return ceil(steps / stride) * stride, stride
    # Intervals are judged by the light, which must then be what drives the sample.
    opaque = problem.is_driven or problem.relaxation.targets or not light.fluence
    if not rate or wanted.scheme == "euler" or harmonics or discrete or opaque:
        return steps, 1
    counts = accuracy.relaxation_counts(light, _span(problem, bounds), steps, wanted.tolerance)
    if wanted.time_step_fs:
        return steps, max(n for n in range(1, steps // counts[0] + 1) if steps % n == 0)
    # Each interval has whole steps, so one more interval may save many.
    strides = -(-steps // counts)
    best = np.argmin(counts * (strides + _RELAXATION_IN_STEPS))
    return int(counts[best] * strides[best]), int(strides[best])

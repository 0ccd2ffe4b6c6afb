"""Choose the steps, relaxation intervals and series lengths of a point."""

import logging
from dataclasses import replace
from math import ceil, inf

import numpy as np

from ..chebyshev.bounds import Bounds
from ..dynamics import accuracy, response
from ..dynamics.accuracy import Numerics
from ..errors import InputError
from ..study.problem import Problem
from ..units import HBAR, PLANCK

log = logging.getLogger(__name__)
MOST_STEPS = 2_000_000
MOST_SNAPSHOT_MOMENTS = 2**25
_WEAKEST_ABSORPTION = 1e-4  # the series are made accurate enough for this
_FAINT = 0.1  # light below this times the tolerance, beside its peak, counts as none
_PUBLISHED_STEPS_A_PERIOD = 32
_PUBLISHED_MOMENTS = 1024


def choose_numerics(kind: str, problem: Problem, bounds: Bounds) -> Numerics:
    """Where the input does not set them, from its tolerance."""
    return {"run": _for_run, "conductivity": _for_conductivity, "dos": _for_dos}[kind](
        problem, bounds
    )


def _for_dos(problem: Problem, bounds: Bounds) -> Numerics:
    return Numerics(problem.config.numerics.scheme, bounds)


def _for_run(problem: Problem, bounds: Bounds) -> Numerics:
    if not problem.light.beams:
        raise InputError(
            "pulse is missing. Add a [[pulse]], or use `conductivity` or `dos` for a sample alone."
        )
    output = problem.config.output
    if output.snapshots * output.moments > MOST_SNAPSHOT_MOMENTS:
        raise InputError(
            f"output.snapshots times output.moments is over {MOST_SNAPSHOT_MOMENTS:,}. Lower one."
        )
    if output.map_pixels and not output.snapshots:
        raise InputError("output.map_pixels needs output.snapshots, at which the maps are taken.")
    choose = _for_probe if problem.probe.beams else _for_light
    return replace(choose(problem, bounds), quiet=output.cancels_noise)


def _for_probe(problem: Problem, bounds: Bounds) -> Numerics:
    """Fine enough for pump and probe each, and the same at any delay, so that delays can share."""
    probe, duration = problem.undelayed_probe, problem.light.duration
    if not probe.fluence:
        raise InputError("pulse: a probe needs a field. Raise its gamma or intensity_MW_cm2.")
    lights = [light for light in (problem.pump, probe) if light.beams]
    parts = [_for_light(problem.under(light), bounds) for light in lights]
    lengths = [light.duration / part.steps for light, part in zip(lights, parts, strict=True)]
    step = min(lengths)
    span = min(length * part.stride for length, part in zip(lengths, parts, strict=True))
    steps, stride = max(round(duration / step), 1), int(span / step + 1e-9)
    if steps > MOST_STEPS:
        raise InputError(
            f"The run of {duration:.4g} fs would take steps of {step:.3g} fs, and the limit is "
            f"{MOST_STEPS:,} steps. Lower pulse.delay_fs."
        )
    arrival = problem.probe.shining(_FAINT * problem.config.numerics.tolerance)[0]
    return replace(
        parts[0],
        steps=steps,
        stride=stride,
        step=step,
        # One step to switch the probe on; and the last relaxations depend on where the run ends.
        fork=max(min(int(arrival / step) - 1, steps - 2 * stride), 0),
        evolution_cutoff=min(part.evolution_cutoff for part in parts),
        fermi_cutoff=min(part.fermi_cutoff for part in parts),
        longest_series=max(part.longest_series for part in parts),
        damped_terms=max(part.damped_terms for part in parts),
    )


def _for_conductivity(problem: Problem, bounds: Bounds) -> Numerics:
    """`steps` are those of the evolution that finds the targets, if one is needed."""
    config, relaxation = problem.config, problem.relaxation
    wanted, tolerance, latest = config.conductivity, config.numerics.tolerance, 0.0
    width = wanted.broadening_eV + HBAR * relaxation.rate
    if not width:
        raise InputError(
            "conductivity.broadening_eV = 0 needs a [[relaxation]]. Add one, or raise it."
        )
    if config.numerics.scheme != "magnus":
        raise InputError('numerics.scheme: the conductivity needs "magnus". Leave it out.')
    dark_after = _dark_after(problem)
    driven = bool(dark_after) or not problem.stays_thermal
    if driven:
        latest = max(wanted.times_fs)
    end = latest + problem.response_time(max(dark_after - latest, 0))

    lit = problem.under(problem.light.lasting(0).until(dark_after or latest or end))
    numerics = _for_light(lit, bounds)
    photon = max(lit.drive_energies) if dark_after else 0.0
    highest = wanted.highest_eV + 3 * photon + 4 * width
    step = response.longest_step(2 * bounds.half_width, highest)
    span = inf
    if driven or config.numerics.time_step_fs:
        own = lit.light.duration / numerics.steps
        # Relaxing at intervals adds false lines, which must lie above the spectrum.
        step, span = min(step, own), min(own * numerics.stride, PLANCK / highest)
    if end / step > MOST_STEPS:
        raise InputError(
            f"The conductivity would follow the sample for {end:.4g} fs in steps of {step:.3g} fs, "
            f"and the limit is {MOST_STEPS:,} steps. Raise conductivity.broadening_eV, or lower "
            "conductivity.times_fs or conductivity.highest_eV."
        )
    stride = config.numerics.relaxation_stride or (max(int(span / step + 1e-9), 1) if driven else 1)
    # Scattering alone keeps its target once the light has ended.
    followed = max(min(dark_after, end), latest * bool(len(relaxation.bath_rates)))
    steps = max(ceil(followed / step / stride), 1) * stride * bool(relaxation.rate and driven)
    if dark_after and problem.is_small_torus:
        steps = (
            max(ceil(end / step), ceil(latest / step) + response.FINE_STEPS) // stride + 2
        ) * stride
    damped = numerics.damped_terms
    if not config.numerics.fermi_moments:
        damped = max(
            accuracy.damped_terms(bounds, 4 * width, 2**62, False, tolerance), damped * driven
        )
    return replace(
        numerics,
        steps=steps,
        stride=stride,
        step=step,
        dark_after=dark_after,
        response_cutoff=min(0.1 * tolerance * step / end, 1e-6),
        fermi_cutoff=numerics.fermi_cutoff if dark_after else tolerance / 100,
        damped_terms=damped,
        longest_series=config.numerics.fermi_moments or 4 * damped,
    )


def _dark_after(problem: Problem) -> float:
    """When H stops changing, or else a time that no response outlasts."""
    light, tolerance = problem.light.lasting(0), problem.config.numerics.tolerance
    latest, slowest = max(problem.config.conductivity.times_fs), problem.response_time(inf)
    # The tail of a sech pulse takes twice its run to fade.
    far = min(latest + slowest, max(4 * light.duration, latest + problem.response_time(0)))
    dark_after = far if problem.potential else light.lasting(far).shining(_FAINT * tolerance)[1]
    if dark_after < 0.9 * far:
        return dark_after
    if slowest == inf:
        raise InputError(
            "conductivity.broadening_eV must be above 0 under a drive that does not end. Raise it."
        )
    return latest + slowest


def _for_light(problem: Problem, bounds: Bounds) -> Numerics:
    light, wanted = problem.light, problem.config.numerics
    if (
        problem.config.sample.wannier
        and "chemical_potential_eV" not in problem.config.electrons.model_fields_set
    ):
        log.warning("electrons.chemical_potential_eV is 0 by default. Is that the Fermi level?")
    tolerance, sites = wanted.tolerance, problem.sample.grid.size
    steps, stride = _steps_and_stride(problem, bounds)
    incident = problem.incident_energy / sites

    fermi_cutoff = tolerance / 100
    scale = min(*problem.drive_energies, 16 * PLANCK / light.duration)
    if problem.relaxation.rate:
        # The temperature follows from the few carriers that the light has excited.
        fermi_cutoff = float(np.clip(tolerance * incident, 1e-3 * fermi_cutoff, fermi_cutoff))
        absorbed = np.array(accuracy.TYPICAL_ABSORPTION * incident)
        final = accuracy.heated(problem.initial.thermal_energy, absorbed, bounds)
        scale = min(scale, 25 * float(final))
    damped = accuracy.damped_terms(bounds, scale, sites, bool(problem.relaxation.rate), tolerance)
    longest = 4 * damped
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
        wanted.scheme, bounds, steps, stride, cutoff, fermi_cutoff, longest, damped, coldest
    )


def _steps_and_stride(problem: Problem, bounds: Bounds) -> tuple[int, int]:
    light, wanted, rate = problem.light, problem.config.numerics, problem.relaxation.rate
    photon, potential = max(problem.drive_energies), problem.potential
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
            step = min(step, PLANCK / max(4 * top, 2.2 * bounds.half_width + top))
        if rate:
            step = min(step, accuracy.longest_span(rate, wanted.tolerance))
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
    opaque = potential or problem.relaxation.targets or not light.fluence
    if not rate or wanted.scheme == "euler" or harmonics or discrete or opaque:
        return steps, 1
    count = accuracy.relaxation_count(light, rate, steps, wanted.tolerance)
    if wanted.time_step_fs:
        return steps, max(n for n in range(1, steps // count + 1) if steps % n == 0)
    return count * ceil(steps / count), ceil(steps / count)

"""The rules that choose time steps, relaxation intervals and series from one tolerance."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, inf, sqrt
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..chebyshev import Bounds
from ..errors import InputError
from ..model.cell import Cell
from ..model.light import Light
from ..notes import note
from ..solver import SeriesAccuracy, Stepping
from ..solver.accuracy import TYPICAL_ABSORPTION, heated
from ..solver.system import FEW_TRANSITIONS
from ..units import BOLTZMANN, HBAR, PLANCK
from .darkness import dark_intervals, with_darkness
from .drive_speed import note_the_motion, potential_energy
from .problem import Problem

MOST_STEPS = 2_000_000

FEW_LEVELS = 1024
"""Up to this many sites single levels matter, and resolving them costs little."""

SIDEBANDS = 3
"""How many photon energies a drive adds to the band width."""

SLOPE_MARGIN = 10_000
"""A Fermi series is cut at tolerance / SLOPE_MARGIN where a few levels set a conductivity.

A conductivity takes the slope of f. A series errs more in that slope than in f itself, and only
many levels average the error out.
"""

ORDINARY_TERMS = 2**14  # a Fermi series up to this long is never damped; in graphene, to 25 K
_BAND_WIDTH = 2.2  # in half widths, with a tenth to spare
_WEAKEST_ABSORPTION = 1e-4  # the series are made accurate enough for this
_ROUNDING = 1e-15  # a cutoff below this is lost in the rounding of the band's energy
_USUAL_RESOLUTION = 0.025  # in eV: k T at room temperature
_FINEST_RESOLUTION = 2e-5  # of the half width, which takes some 400,000 terms
_RELAXATION_IN_STEPS = 6  # the cost of one; in graphene 2 at 3,000 K, and 14 at 300 K
_PUBLISHED_STEPS_A_PERIOD, _PUBLISHED_MOMENTS = 32, 1024

# These factors make the random cases of `make audit` meet the tolerance.
_RADIANS_PER_STEP = 0.5  # of the drive's phase, at the default tolerance
SPAN_OVER_TAU = 1.2  # times sqrt(tolerance); a span is the time between two relaxations
_SPAN_OVER_PERIOD = 12  # times sqrt(tolerance)
_BLUR_OVER_SCALE = 0.4  # times sqrt(tolerance)


class Spans(NamedTuple):
    """What a run's shortcuts change about the choice of the time between two relaxations."""

    lengthening: float = 1.0  # multiplies the longest such time
    # For some such times in fs, the cost of a relaxation over that of warm electrons.
    costs: Callable[[np.ndarray], np.ndarray] = np.ones_like


def discretize(
    problem: Problem, bounds: Bounds, spans: Spans | None = None, may_be_dark: bool = True
) -> tuple[SeriesAccuracy, Stepping]:
    """The series and the steps for an evolution under the problem's light."""
    whole, wanted, rate = problem.light, problem.numerics, problem.channels.rate
    intervals = dark_intervals(problem) if may_be_dark else []
    # The light alone sets the step, however long the darkness after it.
    ends_dark = intervals and intervals[-1][0] and intervals[-1][1] == whole.duration
    lit = (
        problem.under(whole.ending(intervals[-1][0]))
        if ends_dark and not wanted.time_step_fs
        else problem
    )
    light = lit.light
    if problem.fermi_level_note:
        note(problem.fermi_level_note)
    if problem.motion:
        note_the_motion(problem.motion, light.duration)
    tolerance, sites = wanted.tolerance, problem.sample.grid.size
    steps, stride = _steps_and_stride(lit, bounds, spans or Spans())
    step = light.duration / steps
    refuse_too_many_steps(whole.duration, step)
    stepping = Stepping(wanted.scheme, ceil(whole.duration / step * (1 - 1e-12)), stride)
    stepping = with_darkness(stepping, problem, intervals, whole.duration)
    incident = problem.incident_energy / sites

    fermi_cutoff = tolerance / 100
    # The smallest energy that matters: a photon's, the pulse's bandwidth, or some k T.
    scale = min(*lit.drive_energies, 16 * PLANCK / light.duration)
    if rate:
        # The temperature follows from the few carriers that the light has excited.
        fermi_cutoff = float(np.clip(tolerance * incident, 1e-3 * fermi_cutoff, fermi_cutoff))
        final = heated(problem.initial.thermal_energy, TYPICAL_ABSORPTION * incident, bounds)
        scale = min(scale, 25 * float(final) or scale)  # in the dark, T = 0 stays
    damped = damped_terms(bounds, scale, sites, bool(rate), tolerance)
    longest = max(4 * damped, ORDINARY_TERMS)
    if wanted.scheme == "euler":
        damped, longest = wanted.fermi_moments or _PUBLISHED_MOMENTS, 0
    elif wanted.fermi_moments:
        damped = longest = wanted.fermi_moments

    # Electrons far colder than they or the lattice began are noise, and would need long series.
    is_noisy = wanted.trace == "random" and not problem.channels.has_user_targets
    coldest = min(problem.stated_thermal_energies) / 2 if is_noisy else 0.0
    # Each truncated exponential changes the whole band's energy, while the work a site is tiny.
    cutoff = (
        tolerance
        * (_WEAKEST_ABSORPTION * incident)
        / (bounds.half_width * max(stepping.propagated, 1))
    )
    cutoff = float(np.clip(cutoff, 1e-16, 1e-8))
    accuracy = SeriesAccuracy(bounds, cutoff, fermi_cutoff, longest, damped, coldest)
    if problem.channels.needs_moments:
        accuracy = _for_counting_carriers(accuracy, problem)
    return accuracy, replace(stepping, sums_jumps=cutoff < _ROUNDING and bool(incident))


def _for_counting_carriers(accuracy: SeriesAccuracy, problem: Problem) -> SeriesAccuracy:
    """Series that resolve the carriers, which may be a millionth of the band."""
    wanted, bounds = problem.numerics, accuracy.bounds
    if wanted.scheme == "euler":
        raise InputError(
            "numerics.scheme: euler blurs every Fermi function, which would swamp the carriers "
            "that within_bands and elastic scattering must count. Leave it out."
        )
    if problem.channels.within_bands and not bounds.lowest < problem.neutrality < bounds.highest:
        raise InputError(
            f"relaxation.within_bands needs states on both sides of electrons.neutrality_eV = "
            f"{problem.neutrality:.4g}, but all lie between {bounds.lowest:.4g} and "
            f"{bounds.highest:.4g} eV. Move it into the gap, or leave within_bands out."
        )
    usual = min(_USUAL_RESOLUTION, bounds.half_width / 100) * (wanted.tolerance / 1e-3) ** 0.25
    resolution = wanted.energy_resolution_eV or usual
    if resolution < (finest := _FINEST_RESOLUTION * bounds.half_width):
        raise InputError(f"numerics.energy_resolution_eV must be at least {finest:.2g} here.")
    carriers = _WEAKEST_ABSORPTION * problem.incident_energy / problem.sample.grid.size
    cutoff = float(np.clip(wanted.tolerance * carriers, 1e-13, accuracy.fermi_cutoff))
    coldest = min(*problem.stated_thermal_energies, 2 * resolution) / 2
    return replace(accuracy, fermi_cutoff=cutoff, coldest=coldest, resolution=resolution)


def for_amplitudes(accuracy: SeriesAccuracy, problem: Problem, steps: float) -> SeriesAccuracy:
    """Short series for so many steps at rest, where no small change of energy must be found."""
    tolerance = problem.numerics.tolerance
    may_round = problem.is_large and problem.numerics.precision == "auto"
    single = may_round and tolerance > 1e-5 * sqrt(steps)
    return accuracy.for_amplitudes(0.1 * tolerance / steps, single)


def refuse_too_many_steps(duration: float, step: float, is_resolved: bool = True) -> None:
    if duration / step > MOST_STEPS + 1 or not is_resolved:
        raise InputError(
            f"The run of {duration:.4g} fs would take steps of {step:.3g} fs; the limits are "
            f"{MOST_STEPS:,} steps and 250,000 periods of light. Check pulse.fwhm_fs, delay_fs, "
            "after_fs and photon_energy_eV, relaxation.time_fs and numerics.time_step_fs."
        )


def damped_terms(bounds: Bounds, scale: float, sites: int, relaxes: bool, tolerance: float) -> int:
    """The terms for a Fermi step at T = 0, which the Jackson kernel blurs by pi half_width / terms.

    That blur must be small beside the energy `scale` in eV.
    """
    terms = np.pi * bounds.half_width / (_BLUR_OVER_SCALE * sqrt(tolerance) * scale)
    if sites <= FEW_LEVELS:
        # As many as take about a second, or fewer if every step may need them.
        terms = max(terms, min(1e9 / sites**2, 4096 if relaxes else np.inf))
    return ceil(np.clip(terms, 64, 1000 / sqrt(tolerance)))


def note_the_blur(problem: Problem, accuracy: SeriesAccuracy) -> None:
    """Say if a temperature of the input is too low for the longest series."""
    coldest = min(filter(None, problem.stated_thermal_energies), default=None)
    if coldest and accuracy.expansion_for(coldest).damped and problem.numerics.scheme != "euler":
        note(
            f"A temperature of {coldest / BOLTZMANN:.3g} K needs {accuracy.terms_for(coldest):.3g} "
            f"terms. The series is cut, which blurs the Fermi edge like up to "
            f"{accuracy.blur / BOLTZMANN:.2g} K more. Raise numerics.fermi_moments to resolve it."
        )


def _steps_and_stride(problem: Problem, bounds: Bounds, spans: Spans) -> tuple[int, int]:
    light, wanted, rate = problem.light, problem.numerics, problem.channels.rate
    few = FEW_TRANSITIONS if any(problem.sample.invariant_axes) else FEW_LEVELS
    is_discrete = problem.sample.grid.size <= few
    step = wanted.time_step_fs or _longest_step(problem, bounds, is_discrete)
    steps = ceil(light.duration / step * (1 - 1e-9))
    resolved = light.times[1] < 4 * min(beam.resolution for beam in light.beams)
    refuse_too_many_steps(light.duration, step, resolved and bounds.half_width * step / HBAR <= 1e5)
    if wanted.scheme == "euler" and rate * light.duration / steps > 1:
        raise InputError("numerics.time_step_fs must be below the relaxation time for euler.")

    if wanted.relaxation_stride:
        stride = min(wanted.relaxation_stride, steps)
        return ceil(steps / stride) * stride, stride
    # Longer intervals are judged by the light, which must then be all that drives the sample.
    only_light = light.fluence and not problem.is_driven and not problem.channels.has_user_targets
    every_step = wanted.scheme == "euler" or problem.output.harmonics or is_discrete
    if not rate or every_step or not only_light:
        return steps, 1
    # Long intervals also excite single levels at multiples of their frequency.
    period = PLANCK / max(light.photon_energies)
    span = min(
        _longest_span(problem, bounds, spans.lengthening),
        spans.lengthening * _SPAN_OVER_PERIOD * sqrt(wanted.tolerance) * period,
    )
    counts = np.arange(ceil(light.duration / span), steps)
    counts = np.append(counts[aliasing(light, light.duration / counts) < wanted.tolerance], steps)
    if wanted.time_step_fs:
        return steps, max(n for n in range(1, steps // counts[0] + 1) if steps % n == 0)
    # Each interval has whole steps, so one more interval may save many.
    counts = counts[counts <= 1.5 * counts[0]]
    strides = -(-steps // counts)
    best = np.argmin(
        counts * (strides + _RELAXATION_IN_STEPS * spans.costs(light.duration / counts))
    )
    return int(counts[best] * strides[best]), int(strides[best])


def _longest_step(problem: Problem, bounds: Bounds, is_discrete: bool) -> float:
    """The longest time step in fs.

    The Magnus scheme errs as the fourth power of the step, but only once h / step exceeds the band
    width plus a few photons. Below that, the stepping itself drives transitions.
    """
    light, photon = problem.light, max(problem.drive_energies)
    if problem.potential:
        photon = max(photon, potential_energy(problem.potential, problem.sample, light.duration))
    if problem.numerics.scheme == "euler":
        stated = [energy or photon for energy in problem.stated_photon_energies]
        return PLANCK / max(stated, default=photon) / _PUBLISHED_STEPS_A_PERIOD
    drive = float(np.hypot(photon, bloch_energy(problem.sample.grid.cell, light)))
    # With few levels, none may be resonant: the absorption is then a small difference.
    refinement = (problem.numerics.tolerance / (4 if is_discrete else 1) / 1e-3) ** 0.25
    band_width = _BAND_WIDTH * bounds.half_width
    step = PLANCK / (band_width + SIDEBANDS * drive) * min(refinement, 1)
    step = min(step, _RADIANS_PER_STEP * HBAR / drive * refinement)
    if highest := problem.output.harmonics * photon:
        # The current also rings at up to the band width, which must not alias.
        step = min(step, PLANCK / max(4 * highest, band_width + highest))
    return min(step, _longest_span(problem, bounds)) if problem.channels.rate else step


def bloch_energy(cell: Cell, light: Light) -> float:
    """e E d at the peak field, in eV: how fast the Peierls phases turn, and what dipoles add."""
    squared, dipoles = cell.summary.current_bond**2, cell.bonds.dipole
    squared += 0 if dipoles is None else 4 * np.sum(np.abs(dipoles) ** 2, axis=1).max()
    return sqrt(light.squared_field.max() * squared)


def _longest_span(problem: Problem, bounds: Bounds, lengthening: float = 1.0) -> float:
    """The longest time from one relaxation to the next, in fs.

    Applying relaxation and propagation in turn errs by about (rate span)^2. It also moves the
    current at any one time by rate span / 2, or by less if the spans resolve the band width. That
    must stay below the noise of a series with an equilibrium reference, 10 / sqrt(random phases).
    """
    wanted, rate = problem.numerics, problem.channels.rate
    span = lengthening * SPAN_OVER_TAU * sqrt(wanted.tolerance) / rate
    if not problem.needs_reference:
        return span
    phases = problem.sample.grid.size * problem.trace.count if wanted.trace == "random" else inf
    time = max(wanted.tolerance, 10 / sqrt(phases)) / rate
    return min(span, max(2 * time, sqrt(6 * time * HBAR / bounds.half_width)))


def aliasing(light: Light, intervals: np.ndarray) -> np.ndarray:
    """The relative error of the work from relaxing at each of these `intervals`, in fs.

    Relaxing at intervals samples the field's power. That errs by the power's weight at the
    multiples of the sampling frequency.
    """
    power = light.squared_field
    length = fft.next_fast_len(4 * len(power))
    frequencies = fft.rfftfreq(length, light.times[1])
    # The square stands for the next order in the field, which reaches 4 omega.
    weight = np.abs(fft.rfft(power / power.sum(), length))
    weight += 0.1 * np.abs(fft.rfft(power**2 / np.sum(power**2), length))
    highest = 4 * max(light.photon_energies) / PLANCK
    multiples = np.arange(1, max(3, ceil(highest * intervals.max(initial=0))) + 1)
    return np.interp(multiples[:, None] / intervals, frequencies, weight, right=0).sum(axis=0)

"""The discretization of a run, and the list of its tasks. A run can stop between any two."""

import logging
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from math import ceil

import numpy as np

from ..chebyshev.bounds import Bounds
from ..chebyshev.series import evolution_coefficients
from ..dynamics import accuracy, noise
from ..dynamics.accuracy import Numerics
from ..dynamics.propagation import EXPONENTIALS
from ..errors import InputError
from ..units import HBAR, PLANCK
from .problem import Problem

log = logging.getLogger(__name__)
MOST_STEPS = 2_000_000
MOST_SNAPSHOT_MOMENTS = 2**25
_TYPICAL_ABSORPTION = 0.02
_WEAKEST_ABSORPTION = 1e-4  # the series are made accurate enough for this
_PUBLISHED_STEPS_A_PERIOD = 32
_PUBLISHED_MOMENTS = 1024


def choose_numerics(problem: Problem, bounds: Bounds) -> Numerics:
    """Where the input does not set them, from its tolerance."""
    light, wanted = problem.light, problem.config.numerics
    if not light.beams:
        raise InputError("pulse is missing. Add a [[pulse]], or use `dos` for a sample alone.")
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
        absorbed = np.array(_TYPICAL_ABSORPTION * incident)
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
    output = problem.config.output
    if output.snapshots * output.moments > MOST_SNAPSHOT_MOMENTS:
        raise InputError(
            f"output.snapshots times output.moments is over {MOST_SNAPSHOT_MOMENTS:,}. Lower one."
        )
    return Numerics(
        wanted.scheme, bounds, steps, stride, cutoff, fermi_cutoff, longest, damped, coldest
    )


def _steps_and_stride(problem: Problem, bounds: Bounds) -> tuple[int, int]:
    light, wanted, rate = problem.light, problem.config.numerics, problem.relaxation.rate
    photon, potential = max(problem.drive_energies), problem.custom.potential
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


class Task(IntEnum):
    """In the order that they have within a step. Checkpoints hold their names."""

    REFERENCE = 0
    THERMALIZE = 1
    ADVANCE = 2
    FIRST_SNAPSHOT = 3
    RELAX = 4
    SNAPSHOT = 5
    CONTROL = 6


@dataclass(frozen=True)
class Schedule:
    problem: Problem
    numerics: Numerics

    @cached_property
    def times(self) -> np.ndarray:
        return np.linspace(0, self.problem.light.duration, self.numerics.steps + 1)

    @cached_property
    def relaxation_steps(self) -> np.ndarray:
        relaxation, steps = self.problem.relaxation, self.numerics.steps
        if not relaxation.rate:
            return np.zeros(0, int)
        # Scattering alone does nothing to the initial state.
        at_start = self.numerics.scheme == "magnus" and len(relaxation.bath_rates)
        return np.arange(0, steps + 1, self.numerics.stride)[0 if at_start else 1 :]

    def span(self, step: int) -> float:
        """The time that the relaxation at `step` stands for: half an interval at the two ends."""
        halved = self.numerics.scheme == "magnus" and step in (0, self.numerics.steps)
        return self.times[1] * self.numerics.stride / (2 if halved else 1)

    @cached_property
    def snapshot_steps(self) -> np.ndarray:
        count, steps = self.problem.config.output.snapshots, self.numerics.steps
        chosen = np.unique(np.rint(np.linspace(steps, 0, count)).astype(int))
        stride = self.numerics.stride
        if stride * count < steps:
            # Halfway between two relaxations, the state has had just its share of them.
            chosen[1:-1] = chosen[1:-1] // stride * stride + stride // 2
        return chosen

    @cached_property
    def tasks(self) -> np.ndarray:
        """Rows of step and task, in order."""
        controlled, snapshots = self.problem.uses_control_variate, self.snapshot_steps
        steps_of = {
            Task.REFERENCE: [0] * controlled,
            Task.THERMALIZE: [0],
            Task.ADVANCE: np.arange(self.numerics.steps + 1),
            Task.FIRST_SNAPSHOT: snapshots[snapshots == 0],
            Task.RELAX: self.relaxation_steps,
            Task.SNAPSHOT: snapshots[snapshots > 0],
            Task.CONTROL: [self.numerics.steps] * controlled,
        }
        keys = [np.array(steps, int) * len(Task) + task for task, steps in steps_of.items()]
        return np.column_stack(np.divmod(np.sort(np.concatenate(keys)), len(Task)))

    @cached_property
    def products(self) -> np.ndarray:
        """For each task, the expected products of H with each trace vector."""
        problem, numerics = self.problem, self.numerics
        exponentials = EXPONENTIALS[numerics.scheme]
        evolution = evolution_coefficients(
            numerics.bounds, self.times[1] / exponentials, numerics.evolution_cutoff
        )
        fermi = numerics.expansion(numerics.terms_for(problem.initial.thermal_energy)).terms
        control = min(fermi, noise.MOST_TERMS) / 2
        snapshot = 1.15 * problem.config.output.moments
        advance = 2 * exponentials * len(evolution) + 5
        by_task = np.array([3 * control, fermi, advance, snapshot, 0, snapshot, control])
        products = by_task[self.tasks[:, 1]]
        products[self.tasks[:, 1] == Task.RELAX] = 1.5 * self._relaxation_terms() + 5
        return products

    def _relaxation_terms(self) -> np.ndarray:
        problem, numerics, light = self.problem, self.numerics, self.problem.light
        arrived = np.cumsum(light.squared_field) / (light.squared_field.sum() or 1)
        share = np.interp(self.times[self.relaxation_steps], light.times, arrived)
        incident = share * problem.incident_energy / problem.sample.grid.size
        warmth = accuracy.heated(
            problem.initial.thermal_energy, _TYPICAL_ABSORPTION * incident, numerics.bounds
        )
        coldest_bath = min((b.thermal_energy for b in problem.relaxation.phonons), default=np.inf)
        return np.array(
            [numerics.expansion(numerics.terms_for(min(kt, coldest_bath))).terms for kt in warmth]
        )

"""The conductivity of a sample at rest, or at chosen times under and after light."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import ceil, exp, inf, log, pi, sqrt
from typing import Self

import numpy as np
from scipy import interpolate

from ..chebyshev import Bounds
from ..errors import InputError
from ..model.light import Light
from ..notes import note
from ..observables import fourier
from ..observables.conductivity import ConductivityTensor
from ..observables.current import CurrentReadings
from ..observables.measurement import Setup
from ..solver import Evolution, Observer, SeriesAccuracy, Stepping, System, Task, Workspace
from ..solver.system import FEW_TRANSITIONS
from ..solver.target_history import DarkStates, TargetHistory
from ..units import HBAR, PLANCK
from .cold_levels import resolving_the_levels
from .darkness import FAINT, can_be_dark, dark_intervals, fading_time, with_darkness
from .experiment import Experiment
from .impulse import SHIFT, Impulse, RelaxedInTheDark, shifts
from .problem import Problem
from .tolerance import (
    FEW_LEVELS,
    MOST_STEPS,
    SIDEBANDS,
    SLOPE_MARGIN,
    damped_terms,
    discretize,
    note_the_blur,
)

_EDGE_SCALE = 4  # in line widths: a Fermi step at T = 0 is then blurred by a twentieth of one
_LOOSEST_CUTOFF = 1e-6
_RIPPLE = 0.6  # angstrom: bonds that leave the plane by no more than this carry little along z


@dataclass(frozen=True, eq=False)
class Conductivity(Experiment):
    """The command `conductivity`: the response to an `Impulse` at rest, and at each time.

    Ordinary evolutions under the light, the pumps, come first and take `stepping.steps` steps. They
    find the targets of relaxation, and the term of the boundary flux.

    In a periodic sample a constant A is a flux through a ring, and changes the driven current. That
    is no mere gauge, so an impulse misses it. This finite-size term appears after t = L / 2v.
    """

    dark_after: float = 0.0  # the time in fs at which H stops changing
    has_boundary_flux: bool = False  # whether that term is included
    response_cutoff: float = 0.0  # the looser `evolution_cutoff` that a difference allows

    @classmethod
    def choose(cls, problem: Problem, bounds: Bounds) -> Self:
        wanted, fixed, channels = problem.conductivity, problem.numerics, problem.channels
        tolerance, sites = fixed.tolerance, problem.sample.grid.size
        if not (width := wanted.broadening_eV + HBAR * channels.rate):
            raise InputError(
                "conductivity.broadening_eV = 0 needs a [[relaxation]]. Add one, or raise it."
            )
        if fixed.scheme != "magnus":
            raise InputError('numerics.scheme: the conductivity needs "magnus". Leave it out.')
        dark_after = _dark_after(problem)
        times = _driven_times(problem, dark_after)
        latest = max(times, default=0.0)
        end = latest + _response_time(problem, max(dark_after - latest, 0))
        per_impulse = min(dark_after, latest) + _response_time(problem, dark_after)
        band_width, total = 2 * bounds.half_width, max(end, len(times) * per_impulse)
        _refuse_if_too_long(end, total, fourier.longest_step(band_width, wanted.highest_eV))

        lit = problem.under(problem.light.lasting(dark_after or end))
        accuracy, stepping = discretize(lit, bounds, may_be_dark=False)
        # Light adds sidebands, and the line width adds tails.
        sidebands = SIDEBANDS * max(lit.drive_energies) if dark_after else 0.0
        highest = wanted.highest_eV + sidebands + 4 * width
        step, stride = fourier.longest_step(band_width, highest), 1
        if times or fixed.time_step_fs:
            own = lit.light.duration / stepping.steps
            # Relaxing at intervals adds false lines, which must lie above the spectrum.
            step, span = min(step, own), min(own * stepping.stride, PLANCK / highest)
            stride = fixed.relaxation_stride or max(int(span / step + 1e-9), 1)
        _refuse_if_too_long(end, total, step)
        note_the_persistent_current(problem)

        accuracy = replace(accuracy, damped_terms=accuracy.damped_terms * bool(times))
        accuracy = with_fermi_edge(accuracy, problem, width, bool(times and channels.rate))
        if not dark_after and not channels.needs_moments:
            # A Drude peak takes the Fermi series' slope, whose ripple shows with few levels.
            cutoff = tolerance / (SLOPE_MARGIN if sites <= FEW_TRANSITIONS else 100)
            accuracy = replace(accuracy, fermi_cutoff=cutoff)
        if not times:
            series_count = 1 + axes_of(problem)  # f(H) at rest, and with A shifted along each axis
            accuracy = resolving_the_levels(accuracy, problem, series_count)

        has_flux = bool(dark_after) and _needs_boundary_flux(problem, dark_after, end)
        pump_time = 0.0
        if has_flux:
            pump_time = max(end, latest + fourier.FINE_STEPS * step) + step
        elif times and channels.rate:
            goes_on = can_be_dark(problem) or bool(channels.others)
            pump_time = max(min(dark_after, end), latest * goes_on, step)
        note_the_blur(problem, accuracy)
        steps = ceil(pump_time / step / stride) * stride
        stepping = replace(stepping, steps=steps, stride=stride, step=step)
        if steps and channels.rate and can_be_dark(problem):
            stepping = _with_darkness(stepping, problem, dark_after, has_flux)
        response_cutoff = min(0.1 * tolerance * step / end, _LOOSEST_CUTOFF)
        return cls(problem, accuracy, stepping, dark_after, has_flux, response_cutoff)

    @property
    def states(self) -> int:
        return 2 + self._axes

    def run(self, workspace: Workspace) -> None:
        for evolution in self._evolutions:
            evolution.run(workspace)
        for index, impulse in enumerate(self._impulses):
            impulse.run(workspace, self._tensor)
            if workspace.executor.starts(Task("TRANSFORM", 1), impulse.grid.steps[-1]):
                response = self._tensor.record["response"][: len(impulse.numbers)]
                if index and self.has_boundary_flux:
                    response = response - self._flux_term(impulse.grid.times)
                self._tensor.add_spectrum(impulse.name, response, impulse.step)

    @property
    def _axes(self) -> int:
        return axes_of(self.problem)

    @property
    def _times(self) -> list[float]:
        return _driven_times(self.problem, self.dark_after)

    @cached_property
    def _system(self) -> System:
        return self.problem.under(self.problem.light.lasting(0).until(self.dark_after))

    @cached_property
    def _pumps(self) -> list[Evolution]:
        """The evolution under the light, and for the boundary flux one under each shift of A."""
        system, stepping, has_flux = self._system, self.stepping, self.has_boundary_flux
        grid = stepping.grid(stepping.steps * (stepping.step or 0))
        grid = replace(grid, observed=[round(time / (stepping.step or 1)) for time in self._times])
        return [
            Evolution(
                f"pump {n}", system.under(system.light.shifted(a)), self.accuracy, grid, has_flux
            )
            for n, a in enumerate(shifts(self._axes * has_flux) if stepping.steps else ())
        ]

    @cached_property
    def _currents(self) -> list[CurrentReadings]:
        """For the boundary flux: each pump's current, less that of its equilibrium under that A."""
        pairs = zip(self._pumps, shifts(self._axes), strict=False) if self.has_boundary_flux else ()
        return [CurrentReadings(pump, pump.reference(shift), self._axes) for pump, shift in pairs]

    @property
    def _evolutions(self) -> list[Evolution]:
        return [*filter(None, (current.reference for current in self._currents)), *self._pumps]

    def _flux_term(self, times: np.ndarray) -> np.ndarray:
        """d Tr(J_a rho) / dA_b under the pump, as (times, estimates, a, b), like a response."""
        unshifted, *shifted = (current.each() for current in self._currents)
        slopes = np.stack([each - unshifted for each in shifted], 3).swapaxes(0, 1) / SHIFT
        return interpolate.make_interp_spline(self._pumps[0].grid.times, slopes, k=5)(times)

    @cached_property
    def _impulses(self) -> list[Impulse]:
        problem, history = self.problem, None
        if self._pumps and problem.channels.rate:
            self._pumps[0].observers.append(history := TargetHistory(self._pumps[0]))
        loose = replace(self.accuracy, evolution_cutoff=self.response_cutoff)

        def impulse(name: str, system: System, time: float) -> Impulse:
            lasts = _response_time(problem, max(system.light.duration - time, 0))
            made = Impulse(name, system, loose, self.stepping, history, time, lasts, self._axes)
            return self._with_dark_states(made)

        at_rest = impulse("at rest", problem.under(Light([]).lasting(0)), 0.0)
        driven = (impulse(f"impulse {n}", self._system, t) for n, t in enumerate(self._times))
        return [at_rest, *driven]

    @cached_property
    def _dark_states(self) -> DarkStates:
        pump = self._pumps[0]
        steps = {*pump.grid.observed, *(dark.end for dark in self.stepping.dark)}
        pump.observers.append(states := DarkStates(pump, sorted(steps)))
        return states

    def _with_dark_states(self, impulse: Impulse) -> Impulse:
        """Tell an impulse what each darkness before it has done to the state."""
        for dark in self.stepping.dark:
            start, end = dark.start * impulse.step, min(dark.end * impulse.step, impulse.time)
            if (step := round(end / impulse.step)) <= dark.start:
                break
            keep = exp(-self.problem.channels.rate * (end - start))
            keep *= keep > self.problem.numerics.tolerance
            update = partial(self._dark_states.update, step, keep)
            relaxed = RelaxedInTheDark(start, end, update, self._dark_states.planned_terms(step))
            impulse = replace(impulse, fading=relaxed) if keep else replace(impulse, faded=relaxed)
        return impulse

    @cached_property
    def _tensor(self) -> ConductivityTensor:
        problem, impulses = self.problem, self._impulses
        setup, names = Setup(problem, self.accuracy, problem.output), [i.name for i in impulses]
        samples = max(len(impulse.numbers) for impulse in impulses)
        return ConductivityTensor(setup, problem.conductivity, names, samples, self._axes)

    def _observers(self) -> list[Observer]:
        return [self._tensor, *(o for evolution in self._evolutions for o in evolution.observers)]


def axes_of(problem: Problem) -> int:
    """The size of the conductivity tensor: 3 if a current can flow along z, and else 2."""
    is_thick = problem.sample.grid.cell.summary.largest_bond_z > _RIPPLE
    return 3 if problem.is_bulk or is_thick else 2


def with_fermi_edge(
    accuracy: SeriesAccuracy, problem: Problem, width: float, relaxes: bool = False
) -> SeriesAccuracy:
    """With Fermi series whose blur is far below a line's `width` in eV, or as the input says."""
    if fixed := problem.numerics.fermi_moments:
        return replace(accuracy, damped_terms=fixed, longest_series=fixed)
    sites, tolerance = problem.sample.grid.size, problem.numerics.tolerance
    damped = damped_terms(accuracy.bounds, _EDGE_SCALE * width, sites, relaxes, tolerance)
    damped = max(damped, accuracy.damped_terms)
    longest = max(4 * damped, accuracy.longest_series)
    return replace(accuracy, damped_terms=damped, longest_series=longest)


def _driven_times(problem: Problem, dark_after: float) -> list[float]:
    """The times of the impulses, or none if the sample stays at rest."""
    return problem.conductivity.times_fs if dark_after or not problem.stays_thermal else []


def _with_darkness(
    stepping: Stepping, problem: Problem, dark_after: float, reads_current: bool
) -> Stepping:
    """The pump's steps, with the darkness after the light, and any before in which all fades."""
    assert stepping.step
    span, duration = stepping.step * stepping.stride, stepping.step * stepping.steps
    lit = problem.under(problem.light.lasting(dark_after).ending(dark_after))
    fades = fading_time(problem, problem.numerics.tolerance) + 2 * span
    intervals = [
        (start, end)
        for start, end in (dark_intervals(lit, is_strict=True) if dark_after else [])
        if start + fades < min(end, duration) and end < dark_after
    ]
    intervals.append((ceil(dark_after / span) * span, duration))
    stepping = with_darkness(stepping, lit, intervals, duration, is_strict=True)
    if reads_current:
        return stepping
    return replace(stepping, dark=tuple(dark._replace(faded=dark.start) for dark in stepping.dark))


def _response_time(problem: Problem, lit_for: float) -> float:
    """The time in fs until a response has faded to the tolerance.

    Under light, for the first `lit_for` fs, only the broadening is sure to damp it.
    """
    e_folds, rate = -log(problem.numerics.tolerance), problem.conductivity.broadening_eV / HBAR
    return min(e_folds / rate if rate else inf, lit_for + e_folds / (rate + problem.channels.rate))


def _dark_after(problem: Problem) -> float:
    """The time at which H stops changing, or else one that no response outlasts."""
    light, tolerance = problem.light.lasting(0), problem.numerics.tolerance
    latest, slowest = max(problem.conductivity.times_fs), _response_time(problem, inf)
    # The tail of a sech pulse takes twice its run to fade.
    horizon = min(latest + slowest, max(4 * light.duration, latest + _response_time(problem, 0)))
    dark_after = (
        horizon if problem.is_driven else light.lasting(horizon).lit_interval(FAINT * tolerance)[1]
    )
    if dark_after < 0.9 * horizon:
        return dark_after
    if slowest == inf:
        raise InputError(
            "conductivity.broadening_eV must be above 0 under a drive that does not end. Raise it."
        )
    return latest + slowest


def _refuse_if_too_long(end: float, total: float, step: float) -> None:
    if total / step > MOST_STEPS:
        raise InputError(
            f"The conductivity would follow the sample for {end:.4g} fs in steps of {step:.3g} "
            f"fs, and the limit is {MOST_STEPS:,} steps for all its times together. Raise "
            "conductivity.broadening_eV, or lower conductivity.times_fs or highest_eV."
        )


def _persistent_share(problem: Problem) -> float:
    """A ring's persistent current falls as exp(-pi k T t / hbar), with t the time to cross it."""
    return exp(-pi * problem.initial.thermal_energy * problem.sample.grid.crossing_time / HBAR)


def note_the_persistent_current(problem: Problem) -> None:
    sample, tolerance = problem.sample, problem.numerics.tolerance
    is_ballistic = sample.grid.size <= FEW_TRANSITIONS or any(sample.invariant_axes)
    if not is_ballistic or not any(sample.grid.periodic):
        return
    if _persistent_share(problem) > sqrt(tolerance):
        keys = "sample.cells"
        if not problem.initial.thermal_energy:
            keys = f"electrons.temperature_K above 0, and {keys}"
        note(
            "The levels of this small periodic sample lie further apart than k T. If it is a "
            "metal, its Drude peak then depends on single levels, and may be far from that of a "
            f"large sample, or missing. Raise {keys} until the peak stops changing."
        )


def _needs_boundary_flux(problem: Problem, dark_after: float, end: float) -> bool:
    """Whether to include the term of the boundary flux.

    It appears when an electron and its hole, moving apart, have gone round the periodic sample and
    met. That takes half the time to cross it. The term has ten times the noise of the rest, so
    random vectors take it only where they might be compared with an exact trace.
    """
    sample, meeting = problem.sample, problem.sample.grid.crossing_time / 2
    if problem.numerics.trace == "exact":
        return meeting < end
    times = problem.conductivity.times_fs
    latest, faded = max(times), dark_after + fading_time(problem, sqrt(problem.numerics.tolerance))
    is_ring = (
        sample.grid.size <= FEW_LEVELS and _persistent_share(problem) > problem.numerics.tolerance
    )
    if is_ring and latest > dark_after and problem.channels.rate:
        note(
            "After the light, random vectors leave out the persistent current of this small "
            "periodic sample. An exact trace includes that finite-size effect, so its change of "
            "sigma at low frequency may be quite different. Raise sample.cells until they agree."
        )
    if min(times) > faded:  # then no electron and hole are left that belong together
        return False
    if meeting > (latest + end) / 2:  # by then a response has faded to the root of the tolerance
        return False
    if sample.grid.size <= FEW_LEVELS or any(sample.invariant_axes):
        return True
    note(
        f"An electron and its hole can go round this periodic sample and meet again after "
        f"{meeting:.3g} fs. That finite-size effect on the driven conductivity is left out. It is "
        "small if disorder scatters them sooner; otherwise compare with larger sample.cells."
    )
    return False

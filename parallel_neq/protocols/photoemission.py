"""Photoemission from a sample at rest, or at chosen times under and after light."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import ceil, inf, log, pi, sqrt
from typing import Self

import numpy as np

from ..backend.plane_waves import PlaneWaves
from ..chebyshev import Bounds
from ..errors import InputError
from ..model.light import Light
from ..model.momenta import Momenta, periods_of, points_along
from ..notes import note
from ..observables.measurement import Setup
from ..observables.photoemission import OverlapRecorder, PhotoemissionKeys, PhotoemissionSpectra
from ..observables.probe_spectra import ProbeWindows, probe_line_width, probe_reach
from ..solver import (
    DensityMatrix,
    Evolution,
    Hamiltonian,
    Observer,
    SeriesAccuracy,
    Stepping,
    TimeGrid,
    Workspace,
)
from ..solver.evolution import set_initial_state
from ..solver.evolve import evolve
from ..units import HBAR, PLANCK, TESLA
from .darkness import dark_intervals, fading_time, with_darkness
from .experiment import Experiment
from .problem import Problem
from .shortcuts import shortcuts_for
from .tolerance import SIDEBANDS, discretize, for_amplitudes, note_the_blur, refuse_too_many_steps

_MOST_WEIGHTS = 50_000_000
_ENOUGH_SAMPLES = 10  # vectors times momenta, over the tolerance: by default, a noise of 1 %
_FINEST_SPACING = 1 / 8  # of the probe's line width


@dataclass(frozen=True, eq=False)
class Photoemission(Experiment):
    """The command `photoemission`: one evolution, which begins early enough for the first probe.

    If the sample is driven, the same vectors first go through the same times at rest. Subtracting
    that equilibrium reference gives the change of the intensity, with far less noise.
    """

    periods: tuple[float, ...] = ()  # of the plane waves along each axis, in cells

    @classmethod
    def choose(cls, problem: Problem, bounds: Bounds) -> Self:
        if not (wanted := problem.photoemission):
            raise InputError("photoemission is missing. Add [photoemission], with a path in k.")
        if problem.numerics.scheme != "magnus":
            raise InputError('numerics.scheme: photoemission needs "magnus". Leave it out.')
        reach = probe_reach(wanted.probe_fwhm_fs, problem.numerics.tolerance)
        step = _longest_step(problem, bounds)
        refuse_too_many_steps(2 * reach, step)
        if _is_driven(problem, reach):
            accuracy, stepping = _under_light(problem, bounds, reach, step)
        else:
            accuracy, _ = discretize(
                problem.under(Light([]).lasting(2 * reach)), bounds, may_be_dark=False
            )
            accuracy = for_amplitudes(accuracy, problem, 2 * reach / step)
            stepping = Stepping(step=step)
        note_the_blur(problem, accuracy)
        _note_the_resolutions(problem)
        return cls(problem, accuracy, stepping, _periods(problem))

    def run(self, workspace: Workspace) -> None:
        spectra, main = self._spectra, self._main
        if main:
            steps = self._earlier.steps.stop + self.stepping.propagated
            loose = for_amplitudes(self.accuracy, self.problem, steps)
            rho, at_rest = self._until_the_start(workspace, loose, is_reference=True)
            workspace.executor.enter("reference")
            grid = replace(main.grid, lit_steps=0)
            evolve(rho, at_rest, None, grid, [OverlapRecorder(spectra, grid, (), True)], workspace)
        self._until_the_start(workspace, self.accuracy, is_reference=False)
        if main:
            main.run(workspace, begin=lambda _: None)

    def _until_the_start(
        self, workspace: Workspace, accuracy: SeriesAccuracy, is_reference: bool
    ) -> tuple[DensityMatrix, Hamiltonian]:
        """Evolve the thermal state at rest, from the beginning of the first probe until t = 0."""
        at_rest = self.problem.at_rest(self.problem.light.lasting(0).vector_potential(0.0))
        rho, grid = DensityMatrix.of(workspace, accuracy), self._earlier
        hamiltonian = Hamiltonian(workspace.engine, at_rest)
        workspace.executor.enter(
            "reference before the start" if is_reference else "before the start"
        )
        set_initial_state(rho, hamiltonian, workspace.executor)
        recorder = OverlapRecorder(self._spectra, grid, (), is_reference)
        evolve(rho, hamiltonian, None, grid, [recorder] * (len(grid.times) > 1), workspace)
        return rho, hamiltonian

    @cached_property
    def _earlier(self) -> TimeGrid:
        """The steps before t = 0, if any probe begins then."""
        windows = self._spectra.windows
        first = windows.samples(0)[0]
        times = windows.step * np.arange(min(first, -1) if first <= 0 else 0, 1)
        return TimeGrid(times, range(len(times)), 0, Stepping())

    @cached_property
    def _main(self) -> Evolution | None:
        if not self._spectra.is_driven:
            return None
        grid = self.stepping.grid(self.stepping.steps * self._spectra.windows.step)
        main = Evolution("main", _light_until(self.problem, grid.times[-1]), self.accuracy, grid)
        main.observers.append(OverlapRecorder(self._spectra, grid, main.relaxation.steps))
        return main

    @cached_property
    def _spectra(self) -> PhotoemissionSpectra:
        problem, wanted, step = self.problem, _keys(self.problem), self.stepping.step
        assert step
        times = wanted.times_fs if self.stepping.steps else [-inf] * len(wanted.times_fs)
        reach = probe_reach(wanted.probe_fwhm_fs, problem.numerics.tolerance)
        windows = ProbeWindows(times, wanted.probe_fwhm_fs, reach, step)
        orbitals = problem.sample.grid.cell.orbitals.most_in_an_atom
        momenta = _momenta(problem, self.periods)
        # The transform's error mixes in other momenta. In a large sample their phases are random,
        # so they add only their squares, and a coarser transform will do.
        waves = PlaneWaves(momenta, orbitals, momenta.tolerance * (10 if problem.is_large else 1))
        setup = Setup(problem, self.accuracy, problem.output)
        return PhotoemissionSpectra(setup, wanted, _corners(problem), waves, windows)

    def _observers(self) -> list[Observer]:
        return [
            self._spectra,
            *([self._main.relaxation, self._main.readings] if self._main else []),
        ]


def _keys(problem: Problem) -> PhotoemissionKeys:
    assert problem.photoemission
    return problem.photoemission


def _corners(problem: Problem) -> np.ndarray:
    """The corners of the path, (corners, 3) in 1 / angstrom."""
    crystal, given = problem.sample.crystal, _keys(problem).path_per_angstrom
    assert crystal
    return np.array([crystal.points[c] if isinstance(c, str) else [*c, 0][:3] for c in given])


def _momenta(problem: Problem, periods: tuple[float, ...]) -> Momenta:
    wanted, vectors = _keys(problem), problem.sample.grid.cell.vectors
    path = points_along(_corners(problem), wanted.points)[0]
    tolerance = min(problem.numerics.tolerance, 1e-3)
    return Momenta(vectors, periods, path, wanted.resolution_per_angstrom, tolerance)


def _periods(problem: Problem) -> tuple[float, ...]:
    """The periods of the plane waves, in cells. A huge sample takes only every n-th momentum.

    That sets a limit to the memory. It leaves enough momenta for a small noise, and a period that
    no electron crosses within the probe's time or its own coherence time, so it changes no mean.
    """
    wanted, grid, tolerance = _keys(problem), problem.sample.grid, problem.numerics.tolerance
    resolution, kt = wanted.resolution_per_angstrom, min(problem.stated_thermal_energies)
    periods = periods_of(grid, _corners(problem), resolution, tolerance)
    momenta, is_used = _momenta(problem, tuple(periods)), periods > 0
    vectors = problem.trace.count if problem.numerics.trace == "random" else inf
    # How many times more samples a point has than it needs.
    surplus = vectors * momenta.within_resolution * tolerance / _ENOUGH_SAMPLES

    # Coherence counts as lost once its amplitude has fallen to `faint`.
    faint, reach = sqrt(tolerance), probe_reach(wanted.probe_fwhm_fs, tolerance)
    lit = max(*wanted.times_fs, 0) + reach if _is_driven(problem, reach) else 0
    thermal = -log(faint) * HBAR / (pi * kt) if kt else inf
    coherent = 1.5 * reach + min(lit, fading_time(problem, faint)) + thermal
    travelled = (coherent * grid.speeds_in_cells / np.where(is_used, periods, 1))[is_used]
    # The size in real space of the wave packet that the resolution defines, over the period.
    of_packet = 5 / resolution * np.linalg.norm(momenta.basis, axis=1) / (2 * pi)
    strides = np.minimum(surplus ** (1 / is_used.sum()), 1 / (travelled + of_packet))
    periods[is_used] /= np.maximum(np.floor(strides), 1)

    if (weights := _momenta(problem, tuple(periods)).most_weights) > _MOST_WEIGHTS:
        raise InputError(
            f"photoemission would average over {weights:.2g} momenta for all of its points, and "
            f"the limit is {_MOST_WEIGHTS:.0e}. Lower resolution_per_angstrom or points."
        )
    return tuple(periods.tolist())


def _is_driven(problem: Problem, reach: float) -> bool:
    """Whether any probe lasts beyond t = 0 in a sample that does not stay at rest."""
    changes = problem.light.beams or not problem.stays_thermal
    return bool(changes) and max(_keys(problem).times_fs) + reach > 0


def _light_until(problem: Problem, end: float) -> Problem:
    return problem.under(problem.light.lasting(end).ending(end))


def _longest_step(problem: Problem, bounds: Bounds) -> float:
    """The longest step in fs at which no state of the band is aliased into the energy range."""
    wanted, tolerance = _keys(problem), problem.numerics.tolerance
    low, high = wanted.energy_range_eV
    of_probe = probe_line_width(wanted.probe_fwhm_fs) * sqrt(-log(tolerance / 10) / (4 * log(2)))
    of_relaxation = HBAR * problem.channels.rate / sqrt(tolerance)
    of_light = 0.0
    if problem.light.beams or problem.is_driven:
        of_light = SIDEBANDS * max(problem.under(problem.light.lasting(1)).drive_energies)
    span = max(high - bounds.lowest, bounds.highest - low) + of_probe + of_relaxation + of_light
    return min(PLANCK / span, wanted.probe_fwhm_fs / 3, problem.numerics.time_step_fs or inf)


def _under_light(
    problem: Problem, bounds: Bounds, reach: float, longest_step: float
) -> tuple[SeriesAccuracy, Stepping]:
    """Equal steps up to the end of the last probe. Darkness is skipped only between the probes."""
    times = sorted(_keys(problem).times_fs)
    lit = _light_until(problem, max(times[-1] + reach, problem.light.lasting(0).duration, reach))
    accuracy, stepping = discretize(lit, bounds, may_be_dark=False)
    span = stepping.stride * lit.light.duration / stepping.steps
    stride = max(stepping.stride, ceil(span / longest_step * (1 - 1e-9)))
    if stepping.stride == 1:  # a run that relaxes at every step keeps doing so
        span, stride = span / stride, 1
    step = span / stride
    refuse_too_many_steps(times[-1] + reach, step)
    steps = max(round(times[-1] / step) + ceil(reach / step), 1)
    stepping = replace(stepping, steps=steps, stride=stride, step=step)

    margin = reach + span + 2 * step
    dark = [
        (max(start, before + margin), min(end, after - margin))
        for start, end in dark_intervals(lit, is_strict=True)
        for before, after in pairwise([-inf, *times])
    ]
    dark = [(start, end) for start, end in dark if start < end]
    stepping = with_darkness(stepping, lit, dark, steps * step, is_strict=True)
    return replace(accuracy, shortcuts=shortcuts_for(lit, bounds, stepping)), stepping


def _note_the_resolutions(problem: Problem) -> None:
    wanted, grid = _keys(problem), problem.sample.grid
    resolution = wanted.resolution_per_angstrom
    is_ring = grid.periodic & grid.cell.summary.crossed_axes
    lengths = np.array(grid.cells) / np.linalg.norm(np.linalg.inv(grid.cell.vectors), axis=0)
    if (apart := 2 * pi / lengths.min(initial=inf, where=is_ring)) > 2 * resolution:
        note(
            f"photoemission.resolution_per_angstrom = {resolution:g} is finer than the sample's "
            f"momenta, which lie {apart:.2g} / angstrom apart. A point then shows the nearest of "
            "those, and the bands look like stairs. Raise the resolution's value to half of that, "
            "or raise sample.cells."
        )
    width = probe_line_width(wanted.probe_fwhm_fs)
    if wanted.spacing_eV < _FINEST_SPACING * width:
        note(
            f"A probe of {wanted.probe_fwhm_fs:g} fs is too short for photoemission.spacing_eV = "
            f"{wanted.spacing_eV:g}: it makes every line at least {width:.2g} eV wide. For finer "
            "detail, raise probe_fwhm_fs."
        )
    elif wanted.spacing_eV > width + HBAR * problem.channels.rate:
        note(
            f"Lines may be only {width:.2g} eV wide, so they can fall between the energies. Lower "
            "photoemission.spacing_eV to half of that."
        )
    if field := problem.sample.magnetic_field:
        note(
            "In a magnetic field the canonical momentum depends on the gauge. In the Landau gauge "
            "used here, the photoemission is smeared in k by about "
            f"{abs(field.tesla) * TESLA * lengths[0] / HBAR:.2g} / angstrom. Trust only "
            "its energies."
        )

"""A sample under light: what it absorbs, and how its electrons heat up and relax."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import NamedTuple, Self

import numpy as np

from ..chebyshev import Bounds
from ..errors import InputError
from ..observables.current import Current
from ..observables.measurement import RunSetup, snapshots_need_vectors
from ..observables.temperature import TemperatureFromWork
from ..observables.work import Work
from ..results import Findings
from ..solver import Evolution, Observer, SeriesAccuracy, Stepping, System, Workspace
from ..solver.projector import Projector, projector_terms
from ..solver.work_estimators import (
    EnergyChange,
    FinalControl,
    PowerIntegral,
    ProjectorControl,
    StepwiseControl,
    WorkEstimator,
)
from .convergence import Convergence
from .experiment import Experiment
from .problem import Problem
from .shortcuts import discretize_with_shortcuts
from .tolerance import note_the_blur

_SHORT_PROJECTOR, _TERMS_A_PHOTON = 24, 4  # its terms at least, and for each photon in a half width
_STRONG_PHASE = 0.02  # the Peierls phase of a bond, in radians, above which a projector pays


class Stages(NamedTuple):
    """The evolutions and measurements of an `Absorption`."""

    setup: RunSetup
    work: WorkEstimator
    work_of_light: PowerIntegral | None  # where atoms move


@dataclass(frozen=True, eq=False)
class Absorption(Experiment):
    """The command `run`: one evolution, and an equilibrium reference if a measurement needs it."""

    has_reference: bool = False
    along_z: bool = False  # whether the current along z is computed even without a field along z
    checks_result: bool = False  # whether to repeat the run with half the step, if in doubt
    refinements: int = 0  # how often the step has been halved for that
    coarser: tuple[float, ...] = ()  # the main results before the last halving
    projector_terms: int = 0  # of the series that cancels the current's noise, or 0 for none
    projects_work: bool = False  # whether that series cancels the work's noise too
    keeps_each: bool = False  # whether every vector's current is kept, even without a reference

    @classmethod
    def choose(cls, problem: Problem, bounds: Bounds) -> Self:
        if not problem.light.beams:
            raise InputError(
                "pulse is missing. Add a [[pulse]], or use `conductivity` or `dos` for a sample "
                "alone."
            )
        accuracy, stepping = cls._discretize(problem, bounds)
        note_the_blur(problem, accuracy)
        fixed = "scheme", "time_step_fs", "relaxation_stride", "fermi_moments"
        terms = _projector_terms(problem, bounds)
        return cls(
            problem,
            accuracy,
            stepping,
            has_reference=problem.needs_reference,
            along_z=bool(problem.motion) or not problem.sample.grid.cell.is_flat,
            checks_result=not problem.numerics.given(*fixed),
            projector_terms=terms,
            projects_work=bool(terms) and problem.is_large and not _needs_long_projector(problem),
            keeps_each=bool(problem.steady_light),
        )

    def run(self, workspace: Workspace) -> None:
        setup, work, _ = self.stages
        if setup.reference:
            setup.reference.run(workspace)
        work.prepare(workspace)
        setup.evolution.run(workspace)
        for measurement in setup.taken:
            measurement.measure(workspace)

    def refined(self, found: Findings, products: Callable[[Self], float]) -> Self | None:
        check = Convergence(self.problem, self.accuracy, self.stepping, found)
        check.note_sparse_frames()
        if not self.checks_result or not (doubt := check.doubt(self.coarser)):
            return None
        finer = self._halved(tuple(check.results.values()))
        coldest = max(self.accuracy.coldest, check.coldest)
        finer = replace(finer, accuracy=replace(finer.accuracy, coldest=coldest))
        return finer if check.allows(self.refinements, lambda: products(finer), doubt) else None

    @cached_property
    def stages(self) -> Stages:
        problem, system, output = self.problem, self._system(), self.problem.output
        is_random, light = problem.numerics.trace == "random", problem.light
        grid = self.stepping.grid(light.duration)
        keeps_each = self.keeps_each or self.has_reference or bool(problem.motion)
        snapshots = grid.snapshot_steps(output.snapshots, self._first_snapshot())
        needs_vectors = snapshots_need_vectors(output)
        grid = replace(grid, observed=snapshots.tolist(), observes_vectors=needs_vectors)
        main = Evolution("main", system, self.accuracy, grid, keeps_each)
        reference = main.reference(np.zeros(3)) if self.has_reference and is_random else None
        is_tilted = light.vector_potential(light.times)[:, 2].any()
        axes = 3 if self.along_z or is_tilted or problem.is_bulk else 2
        setup = RunSetup(
            system,
            self.accuracy,
            output,
            main,
            reference,
            snapshots,
            axes,
            problem.user_operators,
            problem.site_weights,
            Projector(self.projector_terms) if self.projector_terms else None,
            next(filter(None, [*problem.stated_photon_energies[:1], *light.photon_energies]), None),
            problem.steady_light,
        )
        setup.take_all("run")

        is_controlled = is_random and problem.numerics.estimator == "control-variate"
        of_light = PowerIntegral(main, is_controlled) if problem.motion else None
        work: WorkEstimator = (FinalControl if is_controlled else EnergyChange)(main)
        temperature, channels = None, problem.channels
        if is_controlled and reference and not of_light:
            current = setup.find(Current).readings
            if self.projects_work:
                work = ProjectorControl(main, current.with_noise)
            else:
                work = StepwiseControl(main, current.of_reference)
            reference.observers.append(work)
            # Only the evolution itself knows what a potential or a user's target does.
            # Paired vectors leave it little noise anyway.
            is_plain = not (
                problem.potential or channels.has_user_targets or channels.needs_moments
            )
            if channels.rate and is_plain:
                temperature = TemperatureFromWork(setup, work)
        main.observers += filter(None, [of_light, *setup.taken, work])
        setup.taken += filter(None, [temperature, Work(setup, work, of_light, temperature)])
        return Stages(setup, work, of_light)

    def _observers(self) -> list[Observer]:
        setup = self.stages.setup
        of_reference = setup.reference.observers if setup.reference else []
        return [
            *setup.evolution.observers,
            *of_reference,
            *setup.taken,
            *filter(None, [setup.projector]),
        ]

    # What a probe changes:

    @staticmethod
    def _discretize(problem: Problem, bounds: Bounds) -> tuple[SeriesAccuracy, Stepping]:
        return discretize_with_shortcuts(problem, bounds)

    def _system(self) -> System:
        return self.problem

    def _first_snapshot(self) -> int:
        return 0

    def _halved(self, results: tuple[float, ...]) -> Self:
        """This experiment with half the step. It has given these `results`."""
        return replace(
            self,
            accuracy=self.accuracy.sharpened(),
            stepping=self.stepping.halved(self.problem.light.duration),
            refinements=self.refinements + 1,
            coarser=results,
        )


def _projector_terms(problem: Problem, bounds: Bounds) -> int:
    """The length of the projector, or 0 where an equilibrium reference cancels enough noise."""
    if not problem.needs_reference or problem.numerics.trace == "exact":
        return 0
    most = projector_terms(problem.sample.grid, bounds)
    if _needs_long_projector(problem):
        return most
    if problem.peak_phase <= _STRONG_PHASE:
        return 0
    # The noise of the excited carriers remains, so it need only tell a transition's ends apart.
    photons = bounds.half_width / min(problem.drive_energies)
    return min(max(_SHORT_PROJECTOR, ceil(_TERMS_A_PHOTON * photons)), most)


def _needs_long_projector(problem: Problem) -> bool:
    """Whether a faint part of the current is wanted, or the reference is far from the evolution."""
    return bool(problem.output.harmonics or problem.is_driven)

"""Compute the points of a study: set up an engine, and run each experiment between checkpoints."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ..backend.engines import ENGINES, Engine, Interrupted, SiteBasis, States, clear
from ..backend.parallel.distribution import distribute_sample
from ..backend.parallel.layout import Layout
from ..backend.parallel.world import World
from ..backend.vector_files import DamageError
from ..chebyshev import Bounds
from ..errors import InputError
from ..notes import THIS_RELEASE, collecting, corrections_of, muted, texts
from ..protocols import Problem, experiment_for
from ..results import Point
from ..solver import Hamiltonian
from ..solver.counting import Counting
from ..version import __version__
from .executor import Execution
from .parameters import restored, stored_parameters
from .schedule import Schedule
from .stopping import Clock, Pacer, Stopped
from .storage.checkpoint import Checkpoints, Saved
from .storage.result import check_finite

log = logging.getLogger(__name__)
# A long series runs in parts, between which the job can stop. Each part may have to generate the
# random vectors again, so none should be short. It has this many terms, within these two times.
_PART_TERMS = 1024
_PART_SECONDS = (1.0, 10.0)
_FEWEST_PART_TERMS = 32
_LIBRARIES = ("numpy", "scipy", "h5py", "mpi4py", "petsc4py")


class Planned(NamedTuple):
    """What the first rank has planned for a point, and tells the others."""

    engine: str
    layout: Layout
    seconds_per_product: float
    state_bytes_per_node: float
    parameters: dict[str, Any]  # of the experiment
    notes: list[str]  # from choosing the parameters

    @property
    def part_terms(self) -> int:
        """How many terms of a long series are done between two chances to stop."""
        fewest, most = (seconds / self.seconds_per_product for seconds in _PART_SECONDS)
        return max(int(np.clip(_PART_TERMS, fewest, most)), _FEWEST_PART_TERMS)


class Assignment(NamedTuple):
    """One point to compute."""

    build: Callable[..., Problem]  # the problem, on a given sample or else on one that it reads
    planned: Planned
    blank: Point | None  # its result with no data sets, on the first rank
    checkpoints: Checkpoints | None
    report: Callable[[float], None]  # shows the progress
    enter: Callable[[Point], None]  # writes the result


@dataclass
class Runner:
    """Computes points that share a sample in turn, on one engine. All ranks call it together."""

    world: World
    command: str
    planned: Planned  # of the point that needs the most memory
    clock: Clock
    cleanup: ExitStack
    _last: Execution | None = None  # of the latest point
    _states: list[States] = field(default_factory=list)
    _notes: list[str] = field(default_factory=list)  # of the present point
    _start: float = 0.0
    _spent_before: float = 0.0  # core-seconds of earlier jobs on this point

    def complete(self, work: Assignment) -> bool:
        """Compute a point. Returns whether it is finished, rather than stopped at a checkpoint."""
        self._start = time.monotonic()
        problem, engine = self._set_up(work)
        try:
            execution, saved = self._resume(problem, engine, work)
        except Interrupted:  # while the states were counted, so there is nothing to save yet
            return False
        self._expect(saved)
        while self._carry_out(execution, work):
            finer, notes = self.world.on_root(partial(_finer_parameters, execution))
            if finer is None:
                self._notes += notes
                self._enter("finished", execution, work)
                return True
            log.info(
                "The error of the time step may still exceed numerics.tolerance, so the run is "
                "repeated with half the step."
            )
            execution = self._execution(problem, engine, finer)
        return False

    def _set_up(self, work: Assignment) -> tuple[Problem, Engine]:
        """Build the point's problem on all ranks, and an engine unless the last point left one."""
        world, layout = self.world, self.planned.layout
        if self._last:
            engine = self._last.workspace.engine
            problem = world.on_each(lambda: work.build(engine.sample))
            return replace(problem, trace=engine.trace), engine
        sample, partition = distribute_sample(
            world, layout, world.at_root(lambda: work.build().sample)
        )
        problem = world.on_each(lambda: work.build(sample))
        if work.checkpoints and _has_every_site(problem, work.checkpoints):
            problem = replace(problem, trace=SiteBasis(sample.grid, (False,) * 3))
        engine = ENGINES[self.planned.engine](world, layout, sample, problem.trace, partition)
        return problem, self.cleanup.enter_context(engine)

    def _resume(
        self, problem: Problem, engine: Engine, work: Assignment
    ) -> tuple[Execution, Saved | None]:
        """Continue from the newest undamaged checkpoint, or else begin."""
        last = self._last
        for saved in work.checkpoints.newest_first() if work.checkpoints else ():
            self.world.at_root(partial(_refuse_corrected, saved, problem))
            execution = self._execution(problem, engine, saved.notes["position"]["numerics"])
            try:
                execution.move_to(saved.notes["position"], saved.record())
                saved.restore(engine, execution.workspace.states, execution.split_record)
            except DamageError as damage:
                saved.set_aside(str(damage))
                last = None  # the vectors that it kept may be overwritten
                for states in self._states:
                    clear(states)
                continue
            self._notes = [*saved.notes["remarks"], *texts(problem.notes)]
            self._spent_before = saved.notes["core_seconds"]
            log.info("Continuing from the checkpoint at %.1f %%.", 100 * execution.progress)
            return execution, saved
        with collecting() as notes:
            parameters, remarks = self.world.on_root(partial(self._choose, problem, engine, work))
            if problem.doping:
                parameters |= self._count_states(problem, engine, Bounds(**parameters["bounds"]))
        self._notes, self._spent_before = [*texts(problem.notes), *remarks, *texts(notes)], 0.0
        execution = self._execution(problem, engine, parameters)
        if last:
            execution.inherit(last)
        return execution, None

    def _choose(
        self, problem: Problem, engine: Engine, work: Assignment
    ) -> tuple[dict[str, Any], list[str]]:
        """The planned parameters and their notes, unless the real disorder has other bounds."""
        # Only puddles can exceed the range that was expected. A DOS gains from a narrower one.
        expected, found = problem.sample.disorder_extent, engine.disorder
        extent = Bounds(min(expected.lowest, found.lowest), max(expected.highest, found.highest))
        bounds = problem.bounds(found if self.command == "dos" else extent)
        if asdict(bounds) == work.planned.parameters["bounds"]:
            return work.planned.parameters, work.planned.notes
        return stored_parameters(experiment_for(self.command, problem).choose(problem, bounds)), []

    def _count_states(self, problem: Problem, engine: Engine, bounds: Bounds) -> dict[str, float]:
        """Find the chemical potential of the problem's doping, as stored parameters."""
        assert problem.doping
        self._states = self._states or [engine.new_states()]
        hamiltonian = Hamiltonian(engine, problem.under(problem.light.lasting(0)))
        watch = engine.interruption.allowed(self.clock.is_asked, is_saved=False)
        with watch if self.clock.stop_files else nullcontext():  # only a job with an output stops
            counting = Counting(problem.doping, hamiltonian, bounds, self._states[0])
            found = counting.chemical_potential()
        return {"level": found.value, "level_error": found.error}

    def _execution(self, problem: Problem, engine: Engine, parameters: dict[str, Any]) -> Execution:
        experiment = restored(self.command, problem, parameters)
        self._states += [engine.new_states() for _ in range(experiment.states - len(self._states))]
        return Execution(experiment, engine, self._states)

    def _expect(self, saved: Saved | None) -> None:
        """Tell the clock what an earlier job on as many ranks has measured."""
        timing = saved.notes.get("timing", {}) if saved else {}
        is_alike = saved and timing.get("ranks") == self.world.size
        saving = saved.notes["saving_seconds"] if saved and is_alike else None
        self.clock.longest_task = timing["longest_task_seconds"] if is_alike else 0.0
        self.clock.expect(self.planned.state_bytes_per_node, time.monotonic() - self._start, saving)

    def _carry_out(self, execution: Execution, work: Assignment) -> bool:
        """Do the tasks that are left. Returns whether all are done, or else the job has stopped."""
        self._last, engine = execution, execution.workspace.engine
        save = partial(self._save, execution, work) if work.checkpoints else None
        pacer = Pacer(self.clock, engine, self.planned.seconds_per_product, save)

        def before_task(products: float, is_whole: bool) -> None:
            work.report(execution.progress)
            pacer.before_task(products, is_whole)

        try:
            with pacer:
                execution.run(before_task, self.planned.part_terms)
        except Stopped:
            return False
        work.report(execution.progress)
        return True

    @property
    def _core_seconds(self) -> float:
        return self._spent_before + (time.monotonic() - self._start) * self.world.size

    def _save(self, execution: Execution, work: Assignment) -> None:
        """Write a checkpoint, and the result as far as it is known."""
        assert work.checkpoints
        engine, states = execution.workspace.engine, execution.workspace.states
        notes = {
            "position": execution.position,
            "identity": work.blank and work.blank.identity,
            "core_seconds": self._core_seconds,
            "remarks": list(dict.fromkeys(self._notes)),
            "vectors": engine.trace.count,
            "release": THIS_RELEASE,
            "timing": {
                "ranks": self.world.size,
                "set_up_seconds": self.clock.set_up_seconds,
                "longest_task_seconds": self.clock.longest_task,
            },
        }
        work.checkpoints.save(engine, states, execution.record, execution.split_record, notes)
        self._enter("stopped", execution, work)

    def _enter(self, status: str, execution: Execution, work: Assignment) -> None:
        """Write the point's result as far as it is known."""
        versions = {name: import_module(name).__version__ for name in _LIBRARIES}
        details = {
            "numerics": stored_parameters(execution.experiment),
            "engine": self.planned.engine,
            "release": THIS_RELEASE,
            **asdict(self.planned.layout),
            "versions": {"parallel-neq": __version__, **versions},
            "core_seconds": self._core_seconds,
        }

        def enter() -> None:
            with collecting() as notes:
                found = execution.findings()
            assert work.blank
            point = replace(work.blank, status=status, details=details, quantities=found)
            point.notes = list(dict.fromkeys([*self._notes, *texts(notes)]))
            check_finite(point)
            work.enter(point)

        self.world.at_root(enter)


def _finer_parameters(execution: Execution) -> tuple[dict[str, Any] | None, list[str]]:
    """The parameters for a repetition of a finished experiment, if it needs one; and any notes."""
    with muted():  # the findings' own notes come with the result that stands
        found = execution.findings()
    with collecting() as notes:
        finer = execution.experiment.refined(found, lambda finer: Schedule(finer).products)
    return stored_parameters(finer) if finer else None, texts(notes)


def _refuse_corrected(saved: Saved, problem: Problem) -> None:
    """Refuse a checkpoint from a release that read this input wrongly."""
    if corrections := corrections_of(saved.notes["release"], problem.notes):
        raise InputError(
            f"The checkpoint {saved.folder} cannot continue, since this release has corrected "
            f"how its input is read: {corrections[0]} Start again with --overwrite."
        )


def _has_every_site(problem: Problem, checkpoints: Checkpoints) -> bool:
    """Whether the checkpoint's exact trace has a vector for each site, though fewer would do.

    The second release took that many for any observable on the sites.
    """
    on_sites = any(part.onsite for part in problem.user_operators.values())
    if not on_sites or not isinstance(problem.trace, SiteBasis):
        return False
    notes = next((saved.notes for saved in checkpoints.newest_first()), None)
    sites = problem.sample.grid.size
    return notes is not None and notes.get("vectors", sites) == sites

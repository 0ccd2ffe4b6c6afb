"""Compute points: set up an engine, then run their tasks between checkpoints."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from importlib import import_module
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..backend.engines import ENGINES, Engine
from ..backend.engines.interruption import Interrupted
from ..backend.engines.vectors import SiteBasis, States
from ..backend.parallel.dealing import deal_out
from ..backend.parallel.layout import Layout
from ..backend.parallel.world import World
from ..backend.vector_files import DamageError
from ..chebyshev.bounds import Bounds
from ..config.problem import Problem
from ..errors import InputError
from ..notes import THIS_RELEASE, Note, collecting, corrections_of, muted, texts
from ..observables.base import Lab
from ..protocols.judgement import finer_numerics
from ..protocols.numerics import choose_numerics
from ..solver.accuracy import Numerics
from ..solver.counting import Counting
from ..version import __version__
from .executor import Cursor
from .plans import Workload
from .stopping import Clock
from .storage.checkpoint import Checkpoints, Saved
from .storage.result import Point, check_finite

log = logging.getLogger(__name__)
# A long series runs in parts, each of which may make the random phases anew.
_PART_TERMS = 1024
_PART_SECONDS = (1.0, 10.0)
_FEWEST_PART_TERMS = 32


class Setup(NamedTuple):
    """What the first rank's plan tells the others, whose measured speeds would differ."""

    engine: str
    layout: Layout
    seconds_per_product: float
    state_bytes_per_node: float

    @property
    def part_terms(self) -> int:
        fewest, most = (seconds / self.seconds_per_product for seconds in _PART_SECONDS)
        return max(int(np.clip(_PART_TERMS, fewest, most)), _FEWEST_PART_TERMS)


def _judged(load: Workload, cursor: Cursor) -> tuple[Numerics | None, list[str]]:
    with muted():  # the findings' own notes come with the result that stands
        found = cursor.findings()
    with collecting() as notes:
        return finer_numerics(load, found), texts(notes)


def _refuse_corrected(saved: Saved, problem: Problem) -> None:
    if corrections := corrections_of(saved.notes["release"], problem.notes):
        raise InputError(
            f"The checkpoint {saved.folder} cannot continue, since this release has corrected "
            f"how its input is read: {corrections[0]} Start again with --overwrite."
        )


def _has_every_site(problem: Problem, checkpoints: Checkpoints) -> bool:
    """Whether the checkpoint's exact trace has a vector for each site, though fewer would do.

    The second release took that many for any observable on the sites.
    """
    on_sites = any(part.onsite for part in problem.custom.observables.values())
    if not on_sites or not isinstance(problem.trace, SiteBasis):
        return False
    notes = next((saved.notes for saved in checkpoints.newest_first()), None)
    sites = problem.sample.grid.size
    return notes is not None and notes.get("vectors", sites) == sites


class Assignment(NamedTuple):
    """One point to compute."""

    build: Callable[..., Problem]  # on the sample that it is given, or else from the files
    blank: Point | None  # on the first rank
    checkpoints: Checkpoints | None
    report: Callable[[float], None]
    enter: Callable[[Point], None]  # writes the result


@dataclass
class Runner:
    """Computes the points of one family in turn, on one engine. Every method is collective."""

    world: World
    kind: str
    setup: Setup
    clock: Clock
    cleanup: ExitStack
    _last: Cursor | None = None  # of the latest point
    _notes: list[str] = field(default_factory=list)  # and its notes
    _start: float = 0.0
    _spent_before: float = 0.0  # core-seconds of earlier jobs on this point
    _longest_task: float = 0.0  # seconds

    def complete(self, work: Assignment) -> bool:
        """Returns whether the point is finished, rather than stopped at a checkpoint."""
        self._start = time.monotonic()
        problem, engine = self._set_up(work)
        try:
            cursor, load, saved = self._resume(problem, engine, work)
        except Interrupted:  # while the states were counted, so there is nothing to save yet
            return False
        timing = saved.notes.get("timing", {}) if saved else {}
        alike = saved and timing.get("ranks") == self.world.size
        saving = saved.notes["saving_seconds"] if saved and alike else None
        self._longest_task = timing["longest_task_seconds"] if alike else 0.0
        self.clock.expect(self.setup.state_bytes_per_node, time.monotonic() - self._start, saving)
        while self._carry_out(cursor, work):
            finer, remarks = self.world.on_root(partial(_judged, load, cursor))
            if finer is None:
                self._notes += remarks
                self._enter("finished", cursor, work)
                return True
            log.info("The tolerance may not be met yet, so the run is repeated with half the step.")
            load = Workload.with_numerics(problem, self.kind, finer)
            cursor = Cursor(Lab(engine, finer, cursor.lab.states), load.schedule)
        return False

    def _carry_out(self, cursor: Cursor, work: Assignment) -> bool:
        """Returns whether it has reached the end."""
        clock, self._last = self.clock, cursor
        part_terms, products, seconds = self.setup.part_terms, 0.0, 0.0
        work.report(cursor.progress)
        engine = cursor.lab.engine
        has_blocks_in_turn = self.world.any(len(engine.widths) > 1)
        while not cursor.finished:
            upcoming, is_saved = cursor.next_products(part_terms), False
            watch: AbstractContextManager[None] = nullcontext()
            if work.checkpoints:
                pace = seconds / products if products else self.setup.seconds_per_product
                whole, expected = cursor.next_is_whole, upcoming * pace
                decision = clock.decide(expected, not products, whole and has_blocks_in_turn)
                if is_saved := decision.save:
                    self._save(cursor, work)
                    if decision.stop or clock.decide(expected, False, False).stop:
                        return False
                if whole and decision.interruptible:
                    watch = engine.interruption.allowed(clock.is_asked, is_saved)
            began = time.monotonic()
            try:
                with watch:
                    cursor.advance(part_terms)
            except Interrupted:
                if not is_saved:
                    self._save(cursor, work)
                return False
            took = time.monotonic() - began
            products, seconds = products + upcoming, seconds + took
            self._longest_task = max(self._longest_task, took)
            work.report(cursor.progress)
        return True

    def _set_up(self, work: Assignment) -> tuple[Problem, Engine]:
        world, layout = self.world, self.setup.layout
        if self._last:
            engine = self._last.lab.engine
            problem = world.on_each(lambda: work.build(engine.sample))
            return replace(problem, trace=engine.trace), engine
        sample, partition = deal_out(world, layout, world.at_root(lambda: work.build().sample))
        problem = world.on_each(lambda: work.build(sample))
        if work.checkpoints and _has_every_site(problem, work.checkpoints):
            problem = problem.on_every_site()
        engine = ENGINES[self.setup.engine](world, layout, sample, problem.trace, partition)
        return problem, self.cleanup.enter_context(engine)

    def _resume(
        self, problem: Problem, engine: Engine, work: Assignment
    ) -> tuple[Cursor, Workload, Saved | None]:
        """From the newest sound checkpoint, or else from the start."""
        last = self._last
        states = last.lab.states if last else []
        for saved in work.checkpoints.newest_first() if work.checkpoints else ():
            self.world.at_root(partial(_refuse_corrected, saved, problem))
            stored = partial(Numerics.from_dict, saved.notes["position"]["numerics"])
            cursor, load = self._cursor(problem, engine, states, stored, saved.notes["remarks"])
            try:
                cursor.move_to(saved.notes["position"], saved.record())
                saved.restore(engine, cursor.lab.states)
            except DamageError as damage:
                saved.set_aside(str(damage))
                last = None  # its fork may be overwritten
                for block in chain.from_iterable(states):
                    block.values[...] = 0
                continue
            self._spent_before = saved.notes["core_seconds"]
            log.info("Continuing from the checkpoint at %.1f %%.", 100 * cursor.progress)
            return cursor, load, saved
        self._spent_before = 0.0
        cursor, load = self._cursor(problem, engine, states, partial(self._choose, problem, engine))
        if last and (shared := load.shared_with(last.lab.numerics)):
            cursor.inherit(last, shared)
        return cursor, load, None

    def _cursor(
        self,
        problem: Problem,
        engine: Engine,
        states: list[States],
        numerics: Callable[[], Numerics],
        earlier_remarks: Sequence[str] = (),
    ) -> tuple[Cursor, Workload]:
        """Adds to `states` as needed."""
        with collecting() as notes:
            chosen = self.world.on_root(numerics)
            if problem.doping and chosen.level is None:
                states += [engine.new_states()] if not states else []
                chosen = self._with_level(problem, Lab(engine, chosen, states))
            load = Workload.with_numerics(problem, self.kind, chosen)
        self._notes = texts([*map(Note, earlier_remarks), *problem.notes, *notes])
        states += [engine.new_states() for _ in range(load.states - len(states))]
        return Cursor(Lab(engine, load.numerics, states[: load.states]), load.schedule), load

    def _with_level(self, problem: Problem, lab: Lab) -> Numerics:
        """The lab's numerics, with the chemical potential of the problem's doping."""
        assert problem.doping
        hamiltonian = lab.hamiltonian(problem.under(problem.light.lasting(0)))
        counting = Counting(problem.doping, problem, hamiltonian, lab.states[0])
        watch = lab.engine.interruption.allowed(self.clock.is_asked, is_saved=False)
        with watch if self.clock.stop_files else nullcontext():  # only a job with an output stops
            found = counting.chemical_potential()
        return replace(lab.numerics, level=found.value, level_error=found.error)

    def _choose(self, problem: Problem, engine: Engine) -> Numerics:
        # Only puddles can exceed the range that `plan` expects; elsewhere both must agree.
        expected, found = problem.sample.disorder_extent, engine.disorder
        extent = Bounds(min(expected.lowest, found.lowest), max(expected.highest, found.highest))
        bounds = problem.bounds(found if self.kind == "dos" else extent)
        return choose_numerics(self.kind, problem, bounds)

    @property
    def _core_seconds(self) -> float:
        return self._spent_before + (time.monotonic() - self._start) * self.world.size

    def _save(self, cursor: Cursor, work: Assignment) -> None:
        assert work.checkpoints
        notes = {
            "position": cursor.position,
            "identity": work.blank and work.blank.identity,
            "core_seconds": self._core_seconds,
            "remarks": self._notes,
            "vectors": cursor.lab.engine.trace.count,
            "release": THIS_RELEASE,
            "timing": {
                "ranks": self.world.size,
                "set_up_seconds": self.clock.set_up_seconds,
                "longest_task_seconds": self._longest_task,
            },
        }
        with self.clock.saving():
            work.checkpoints.save(cursor.lab.engine, cursor.lab.states, cursor.record, notes)
            self._enter("stopped", cursor, work)

    def _enter(self, status: str, cursor: Cursor, work: Assignment) -> None:
        libraries = ("numpy", "scipy", "h5py", "mpi4py", "petsc4py")
        versions = {name: import_module(name).__version__ for name in libraries}
        details = {
            "numerics": asdict(cursor.lab.numerics),
            "engine": self.setup.engine,
            "release": THIS_RELEASE,
            **asdict(self.setup.layout),
            "versions": {"parallel-neq": __version__, **versions},
            "core_seconds": self._core_seconds,
        }

        def enter() -> None:
            with collecting() as notes:
                found = cursor.findings()
            remarks = texts([*map(Note, self._notes), *notes])
            assert work.blank
            point = replace(
                work.blank, status=status, details=details, quantities=found, notes=remarks
            )
            check_finite(point)
            work.enter(point)

        self.world.at_root(enter)

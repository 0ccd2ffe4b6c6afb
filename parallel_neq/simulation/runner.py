"""Compute points: set up an engine, then run their tasks between checkpoints."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from importlib import import_module
from typing import NamedTuple

import numpy as np

from ..chebyshev.bounds import Bounds
from ..dynamics.accuracy import Numerics
from ..engines import ENGINES, Engine
from ..errors import InputError
from ..measurements.base import Lab
from ..notes import Note, collecting, muted, texts
from ..parallel.layout import Layout
from ..parallel.world import World
from ..planning.judgement import finer_numerics
from ..planning.numerics import choose_numerics
from ..planning.plans import Workload
from ..storage.checkpoint import Checkpoints, Saved
from ..storage.result import Point, check_finite
from ..study.problem import Problem
from ..version import __version__
from .cursor import Cursor
from .stopping import Clock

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
    if not load.numerics.judged:
        return None, []
    with muted():  # the findings' own notes come with the result that stands
        found = cursor.findings()
    with collecting() as notes:
        return finer_numerics(load, found), texts(notes)


class Assignment(NamedTuple):
    """One point to compute."""

    problem: Problem
    point: Point
    checkpoints: Checkpoints | None
    report: Callable[[float], None]


@dataclass
class Runner:
    """Computes the points of one family in turn, on one engine. Every method is collective."""

    world: World
    kind: str
    setup: Setup
    clock: Clock
    enter: Callable[[Point], None]  # writes the result
    cleanup: ExitStack
    _last: Cursor | None = None  # of the latest point
    _notes: list[str] = field(default_factory=list)  # and its notes
    _corrections: list[str] = field(default_factory=list)
    _start: float = 0.0
    _spent_before: float = 0.0  # core-seconds of earlier jobs on this point

    def complete(self, work: Assignment) -> bool:
        """Returns whether the point is finished, rather than stopped at a checkpoint."""
        self._start, self._spent_before = time.monotonic(), 0.0
        cursor, load = self._begin(work)
        self.clock.expect(self.setup.state_bytes_per_node, time.monotonic() - self._start)
        while self._carry_out(cursor, work):
            finer, remarks = self.world.on_root(partial(_judged, load, cursor))
            if finer is None:
                self._notes += remarks
                self._enter("finished", cursor, work.point)
                return True
            log.info("The result is in doubt, so it is computed again with half the step.")
            load = Workload.with_numerics(work.problem, self.kind, finer)
            cursor = Cursor(Lab(cursor.lab.engine, finer, cursor.lab.states), load.schedule)
        return False

    def _carry_out(self, cursor: Cursor, work: Assignment) -> bool:
        """Returns whether it has reached the end."""
        clock, self._last = self.clock, cursor
        part_terms, products, seconds = self.setup.part_terms, 0.0, 0.0
        work.report(cursor.progress)
        while not cursor.finished:
            upcoming = cursor.next_products(part_terms)
            # Every job does at least one task, so that a chain of them always gets on.
            if work.checkpoints and products:
                save, stop = clock.decide(upcoming * seconds / products)
                if save:
                    with clock.saving():
                        self._save(cursor, work.point, work.checkpoints)
                if stop:
                    return False
            began = time.monotonic()
            cursor.advance(part_terms)
            products, seconds = products + upcoming, seconds + time.monotonic() - began
            work.report(cursor.progress)
        return True

    def _begin(self, work: Assignment) -> tuple[Cursor, Workload]:
        problem, last = work.problem, self._last
        engine, states = (last.lab.engine, last.lab.states) if last else (self._engine(problem), [])
        saved = work.checkpoints.latest() if work.checkpoints else None
        self._corrections = texts(note for note in problem.notes if note.corrects)
        if saved and self._corrections and not saved.notes["corrections"]:
            raise InputError(
                f"The checkpoint {saved.folder} cannot continue, since this release has corrected "
                f"how its input is read: {self._corrections[0]} Start again with --overwrite."
            )
        with collecting() as notes:
            load = Workload.with_numerics(
                problem, self.kind, self._numerics(problem, engine, saved)
            )
        earlier = saved.notes["remarks"] if saved else []
        self._notes = texts([*map(Note, earlier), *problem.notes, *notes])
        states += [engine.new_states() for _ in range(load.states - len(states))]
        cursor = Cursor(Lab(engine, load.numerics, states[: load.states]), load.schedule)
        if saved:
            cursor.move_to(saved.notes["position"], self.world.on_root(saved.record))
            saved.restore(engine, cursor.lab.states)
            self._spent_before = saved.notes["core_seconds"]
            log.info("Continuing from the checkpoint at %.1f %%.", 100 * cursor.progress)
        elif last and (shared := load.shared_with(last.lab.numerics)):
            cursor.inherit(last, shared)
        return cursor, load

    def _engine(self, problem: Problem) -> Engine:
        engine = ENGINES[self.setup.engine](
            self.world, self.setup.layout, problem.sample, problem.trace
        )
        return self.cleanup.enter_context(engine)

    def _numerics(self, problem: Problem, engine: Engine, saved: Saved | None) -> Numerics:
        if saved:
            stored = saved.notes["position"]["numerics"]
            return Numerics(
                **stored
                | {
                    "bounds": Bounds(**stored["bounds"]),
                    "coarser": tuple(stored.get("coarser", ())),
                }
            )
        # Only puddles can exceed the range that `plan` expects; elsewhere both must agree.
        expected, found = problem.sample.disorder_extent, engine.disorder
        extent = Bounds(min(expected.lowest, found.lowest), max(expected.highest, found.highest))
        bounds = problem.bounds(found if self.kind == "dos" else extent)
        return choose_numerics(self.kind, problem, bounds)

    @property
    def _core_seconds(self) -> float:
        return self._spent_before + (time.monotonic() - self._start) * self.world.size

    def _save(self, cursor: Cursor, point: Point, checkpoints: Checkpoints) -> None:
        notes = {
            "position": cursor.position,
            "identity": point.identity,
            "core_seconds": self._core_seconds,
            "remarks": self._notes,
            "corrections": self._corrections,
        }
        checkpoints.save(cursor.lab.engine, cursor.lab.states, cursor.record, notes)
        self._enter("stopped", cursor, point)

    def _enter(self, status: str, cursor: Cursor, blank: Point) -> None:
        libraries = ("numpy", "scipy", "h5py", "mpi4py", "petsc4py")
        versions = {name: import_module(name).__version__ for name in libraries}
        details = {
            "numerics": asdict(cursor.lab.numerics),
            "engine": self.setup.engine,
            **asdict(self.setup.layout),
            "versions": {"parallel-neq": __version__, **versions},
            "core_seconds": self._core_seconds,
        }

        def enter() -> None:
            with collecting() as notes:
                found = cursor.findings()
            remarks = texts([*map(Note, self._notes), *notes])
            point = replace(blank, status=status, details=details, quantities=found, notes=remarks)
            check_finite(point)
            self.enter(point)

        self.world.on_root(enter)

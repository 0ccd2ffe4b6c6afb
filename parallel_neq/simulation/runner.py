"""Compute one point: set up its engine, then run its tasks between checkpoints."""

import logging
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from importlib import import_module
from typing import NamedTuple

import numpy as np

from ..chebyshev.bounds import Bounds
from ..dynamics.accuracy import Numerics
from ..engines import ENGINES, Engine
from ..measurements.base import Lab
from ..parallel.layout import Layout
from ..parallel.world import World
from ..planning.discretization import choose_numerics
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


@dataclass
class Runner:
    """Every method is collective."""

    world: World
    kind: str
    problem: Problem
    point: Point
    setup: Setup
    enter: Callable[[Point], None]  # writes the result
    report: Callable[[float], None]
    start: float = field(default_factory=time.monotonic)
    spent_before: float = 0.0  # core-seconds of earlier jobs

    def _engine(self) -> Engine:
        problem, setup = self.problem, self.setup
        return ENGINES[setup.engine](self.world, setup.layout, problem.sample, problem.trace)

    @property
    def _core_seconds(self) -> float:
        return self.spent_before + (time.monotonic() - self.start) * self.world.size

    def _enter(self, status: str, cursor: Cursor) -> None:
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
            point = replace(
                self.point, status=status, details=details, quantities=cursor.findings()
            )
            check_finite(point)
            self.enter(point)

        self.world.on_root(enter)

    def complete(self, clock: Clock, checkpoints: Checkpoints | None) -> bool:
        """Returns whether the point is finished, rather than stopped at a checkpoint."""
        with self._engine() as engine:
            cursor = self._resume(engine, checkpoints)
            clock.expect(self.setup.state_bytes_per_node, time.monotonic() - self.start)
            part_terms, products, seconds = self.setup.part_terms, 0.0, 0.0
            self.report(cursor.progress)
            while not cursor.finished:
                upcoming = cursor.next_products(part_terms)
                # Every job does at least one task, so that a chain of them always gets on.
                if checkpoints and products:
                    save, stop = clock.decide(upcoming * seconds / products)
                    if save:
                        with clock.saving():
                            self._save(cursor, checkpoints)
                    if stop:
                        return False
                began = time.monotonic()
                cursor.advance(part_terms)
                products, seconds = products + upcoming, seconds + time.monotonic() - began
                self.report(cursor.progress)
            self._enter("finished", cursor)
        return True

    def _numerics(self, engine: Engine, saved: Saved | None) -> Numerics:
        if saved:
            stored = saved.notes["position"]["numerics"]
            return Numerics(**stored | {"bounds": Bounds(**stored["bounds"])})
        # Only puddles can exceed the range that `plan` expects; elsewhere both must agree.
        expected, found = self.problem.sample.disorder_extent, engine.disorder
        extent = Bounds(min(expected.lowest, found.lowest), max(expected.highest, found.highest))
        bounds = self.problem.bounds(found if self.kind == "dos" else extent)
        return choose_numerics(self.kind, self.problem, bounds)

    def _resume(self, engine: Engine, checkpoints: Checkpoints | None) -> Cursor:
        saved = checkpoints.latest() if checkpoints else None
        work = Workload.with_numerics(self.problem, self.kind, self._numerics(engine, saved))
        states = [engine.new_states() for _ in range(work.states)]
        cursor = Cursor(Lab(engine, work.numerics, states), work.schedule)
        if saved:
            cursor.move_to(saved.notes["position"], self.world.on_root(saved.record))
            saved.restore(engine, states)
            self.spent_before = saved.notes["core_seconds"]
            log.info("Continuing from the checkpoint at %.1f %%.", 100 * cursor.progress)
        return cursor

    def _save(self, cursor: Cursor, checkpoints: Checkpoints) -> None:
        notes = {
            "position": cursor.position,
            "identity": self.point.identity,
            "core_seconds": self._core_seconds,
        }
        checkpoints.save(cursor.lab.engine, cursor.lab.states, cursor.record, notes)
        self._enter("stopped", cursor)

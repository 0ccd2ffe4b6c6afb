"""Compute one point: set up its engine, then run its tasks between checkpoints."""

import logging
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from importlib import import_module
from typing import NamedTuple

import numpy as np

from ..engines import ENGINES, Engine
from ..parallel.layout import Layout
from ..parallel.world import World
from ..storage.checkpoint import Checkpoints
from ..storage.result import Point, check_finite
from ..study.problem import Problem
from ..version import __version__
from . import findings
from .evolution import Evolution
from .stopping import Clock

log = logging.getLogger(__name__)
# The initial Fermi series runs in parts, each of which makes the random phases anew.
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

    def _enter(self, status: str, found: findings.Findings, **details: object) -> None:
        libraries = ("numpy", "scipy", "h5py", "mpi4py", "petsc4py")
        versions = {name: import_module(name).__version__ for name in libraries}
        details |= {"engine": self.setup.engine, **asdict(self.setup.layout)}
        details["versions"] = {"parallel-neq": __version__, **versions}
        details["core_seconds"] = self._core_seconds
        point = replace(self.point, status=status, details=details, quantities=found)
        check_finite(point)
        self.world.on_root(lambda: self.enter(point))

    def density_of_states(self, clock: Clock) -> None:
        self.report(0.0)
        with self._engine() as engine:
            self._enter("finished", findings.density_of_states(self.problem, engine))
        clock.set_up_seconds = time.monotonic() - self.start
        self.report(1.0)

    def evolve(self, clock: Clock, checkpoints: Checkpoints | None) -> bool:
        """Returns whether the point is finished, rather than stopped at a checkpoint."""
        with self._engine() as engine:
            run = self._resume(engine, checkpoints)
            clock.expect(self.setup.state_bytes_per_node, time.monotonic() - self.start)
            part_terms, products, seconds = self.setup.part_terms, 0.0, 0.0
            self.report(run.progress)
            while not run.finished:
                upcoming = run.next_products(part_terms)
                # Every job does at least one task, so that a chain of them always gets on.
                if checkpoints and products:
                    save, stop = clock.decide(upcoming * seconds / products)
                    if save:
                        with clock.saving():
                            self._save(run, checkpoints)
                    if stop:
                        return False
                began = time.monotonic()
                run.advance(part_terms)
                products, seconds = products + upcoming, seconds + time.monotonic() - began
                self.report(run.progress)
            self._enter("finished", findings.of_run(run), numerics=asdict(run.numerics))
        return True

    def _resume(self, engine: Engine, checkpoints: Checkpoints | None) -> Evolution:
        saved = checkpoints.latest() if checkpoints else None
        run = Evolution(self.problem, engine, saved.notes["position"] if saved else None)
        if saved:
            run.record = self.world.on_root(saved.record)
            saved.restore(engine, run.states)
            self.spent_before = saved.notes["core_seconds"]
            log.info("Continuing from the checkpoint at %.1f %%.", 100 * run.progress)
        return run

    def _save(self, run: Evolution, checkpoints: Checkpoints) -> None:
        notes = {
            "position": run.position,
            "identity": self.point.identity,
            "core_seconds": self._core_seconds,
        }
        checkpoints.save(run.engine, run.states, run.record, notes)
        self._enter("stopped", findings.of_run(run), numerics=asdict(run.numerics))

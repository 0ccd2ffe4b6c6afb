"""Carry a study to its end, or to a checkpoint: the work behind every command that computes."""

import logging
import math
import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import count
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ..engines import ENGINES
from ..errors import InputError
from ..parallel.runtime import petsc
from ..parallel.signals import listening
from ..parallel.world import World
from ..planning.machine import node_memory
from ..planning.plans import Resources, Workload, best_plan, shortage
from ..storage.checkpoint import Checkpoints
from ..storage.result import Point, Result
from ..study.custom import Custom
from ..study.identity import file_digest, identify, key_of
from ..study.inputs import Study, families, look_up, read_study
from ..study.problem import Builder, Problem
from ..study.schema import Input
from .ledger import Ledger
from .runner import Assignment, Runner, Setup
from .stopping import Clock

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Options:
    """How to compute a study. None of these changes its numbers."""

    output: Path | None = None
    engine: str = "fused"
    groups: int | None = None
    overwrite: bool = False
    deadline: float = math.inf  # on time.monotonic
    checkpoint_every: float = 900.0
    task: tuple[int, int] | None = None  # do only every n-th point, from the i-th
    report: Callable[[str, float], None] = field(default=lambda label, progress: None)

    def __post_init__(self) -> None:
        if self.output and self.output.is_symlink():
            # Otherwise the link itself would be replaced, and have a lock of its own.
            object.__setattr__(self, "output", Path(os.path.realpath(self.output)))
        if self.engine not in ENGINES:
            raise InputError(f"engine must be one of {', '.join(ENGINES)}, not {self.engine!r}.")
        if self.groups is not None and self.groups < 1:
            raise InputError(f"groups must be 1 or more, not {self.groups}.")
        if self.task and self.overwrite:
            raise InputError("--overwrite would undo the other tasks. Remove the output instead.")


def blank_points(study: Study, build: Builder) -> list[tuple[Input, Point]]:
    """Each different point once, with nothing computed yet."""
    digest_of = cache(file_digest)
    points: dict[str, tuple[Input, Point]] = {}
    for config in study.points:
        resolved = config.model_dump()
        identity = identify(build(config), study.folder, digest_of)
        parameters = {key: look_up(resolved, full) for key, full in study.swept.items()}
        points.setdefault(
            key_of(identity), (config, Point("stopped", resolved, identity, parameters))
        )
    return list(points.values())


class Job:
    """Every method is collective. `stopped` tells whether `run` ended at a checkpoint."""

    def __init__(self, world: World, kind: str, custom: Custom, options: Options) -> None:
        self.world, self.kind, self.custom, self.options = world, kind, custom, options
        self.clock = Clock(world, options.deadline, options.checkpoint_every)
        self.stopped = False
        memory = -world.max(-node_memory())[0]
        self.resources = Resources(
            world.size, world.ranks_on_node(), memory, options.engine, options.groups
        )
        if options.groups and options.groups > world.size:
            log.warning("There are only %d ranks, so that many groups are used.", world.size)

    def run(self, source: Path | Mapping[str, Any], settings: Mapping[str, Any]) -> Result:
        world, options = self.world, self.options
        petsc()
        with world.failing_together(), listening(), threadpool_limits(1):
            study = world.on_each(lambda: read_study(source, settings))
            build = Builder(study.folder, self.custom)
            points = world.on_each(lambda: blank_points(study, build))
            own = points[options.task[0] :: options.task[1]] if options.task else points
            # Planning them all first finds the faults of every point before any is computed.
            setups = world.on_root(lambda: [self._setup(build(config)) for config, _ in own])
            wanted = Result(self.kind, [point for _, point in points], study.swept)
            with closing(Ledger(wanted, options.output)) as ledger:
                self._complete(ledger, build, own, setups)
                return world.on_root(lambda: ledger.result)

    def _setup(self, problem: Problem) -> Setup:
        plan = best_plan(Workload.of(problem, self.kind), self.resources)
        if not plan.fits:
            raise InputError(shortage(plan))
        state_bytes = plan.state_bytes * self.resources.ranks_per_node
        return Setup(self.options.engine, plan.layout, plan.seconds_per_product, state_bytes)

    def _complete(
        self, ledger: Ledger, build: Builder, points: list[tuple[Input, Point]], setups: list[Setup]
    ) -> None:
        world, options, output = self.world, self.options, self.options.output
        keys = [key_of(point.identity) for _, point in points]
        world.on_root(lambda: ledger.open(keys if options.task else None, options.overwrite))
        finished = world.on_root(ledger.finished_keys)
        if finished.issuperset(keys):
            log.warning("%s is already finished. --overwrite computes it again.", output)
        started = count(1)
        for family in families([config for config, _ in points]):
            with ExitStack() as cleanup:
                # The longest delay needs the most memory.
                setup = setups[family[-1]]
                runner = Runner(world, self.kind, setup, self.clock, ledger.enter, cleanup)
                for index in family:
                    number, (config, point) = next(started), points[index]
                    checkpoints = Checkpoints(world, output, keys[index]) if output else None
                    if keys[index] not in finished:
                        label = f"point {number}/{len(points)}" if len(points) > 1 else self.kind
                        if not self._attempt(
                            runner, partial(build, config), point, checkpoints, label
                        ):
                            self.stopped = True
                            return
                    if checkpoints:
                        checkpoints.remove()
        world.on_root(ledger.tidy)

    def _attempt(
        self,
        runner: Runner,
        build: Callable[[], Problem],
        point: Point,
        checkpoints: Checkpoints | None,
        label: str,
    ) -> bool:
        """Returns whether the point is finished."""
        if checkpoints and not self.clock.allows_another_point():
            return False
        report = partial(self.options.report, label)
        return runner.complete(Assignment(self.world.on_each(build), point, checkpoints, report))

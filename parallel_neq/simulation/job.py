"""Carry a study to its end, or to a checkpoint: the work behind every command that computes."""

import logging
import math
import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import count
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ..engines import ENGINES
from ..errors import InputError
from ..notes import texts
from ..parallel.runtime import start_petsc
from ..parallel.signals import listening
from ..parallel.world import World
from ..planning.machine import node_memory
from ..planning.plans import Resources, Workload, best_plan, shortage
from ..storage.checkpoint import Checkpoints
from ..storage.result import Point, Result
from ..study.custom import Custom
from ..study.identity import differences, file_digest, identify, key_of
from ..study.inputs import Study, families, look_up, read_study
from ..study.problem import Builder, Problem
from ..study.schema import Input
from .ledger import Ledger
from .runner import Assignment, Runner, Setup
from .stopping import Clock
from .verification import verification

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
    verify: bool = False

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
    """Each different point once, with nothing computed yet. Its notes are only the corrections."""
    digest_of = cache(file_digest)
    points: dict[str, tuple[Input, Point]] = {}
    for config in study.points:
        resolved, problem = config.model_dump(), build(config)
        identity = identify(problem, study.folder, digest_of)
        parameters = {key: look_up(resolved, full) for key, full in study.swept.items()}
        blank = Point("stopped", resolved, identity, parameters)
        corrections = texts(note for note in problem.notes if note.corrects)
        points.setdefault(key_of(identity), (config, replace(blank, notes=corrections)))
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
        world = self.world
        start_petsc(world.comm)
        with world.failing_together(), listening(), threadpool_limits(1):
            return self._compute(world.on_each(lambda: read_study(source, settings)))

    def _compute(self, study: Study) -> Result:
        world, options, build = self.world, self.options, Builder(study.folder, self.custom)
        points = world.on_each(lambda: blank_points(study, build))
        self._refuse_a_blend([point for _, point in points])
        own = points[options.task[0] :: options.task[1]] if options.task else points
        # Planning them all first finds the faults of every point before any is computed.
        setups = world.on_root(lambda: [self._setup(build(config)) for config, _ in own])
        wanted = Result(self.kind, [point for _, point in points], study.swept)
        with closing(Ledger(wanted, options.output)) as ledger:
            self._complete(ledger, build, own, setups)
            if options.verify and not self.stopped:
                self._verify(ledger, build, own)
            return world.on_root(lambda: ledger.result)

    def _refuse_a_blend(self, points: list[Point]) -> None:
        """Each rank would build its own rows from its own input."""
        options = self.options
        call = {
            name: getattr(options, name) for name in ("engine", "groups", "overwrite", "verify")
        }
        call |= {"the function": self.kind, "output": options.output and str(options.output)}
        own = [call | {"the number of points": len(points)}, *(point.identity for point in points)]
        first = self.world.on_root(lambda: own)

        def compare() -> None:
            pairs = zip(first, own, strict=False)
            if changes := next(filter(None, (differences(*pair, ()) for pair in pairs)), None):
                raise InputError(
                    f"Ranks 0 and {self.world.rank} were given different calls; from the first to "
                    f"the second, {'; '.join(changes)}. Make the same call on all of them, or give "
                    "each group of ranks its own communicator as `comm`."
                )

        self.world.on_each(compare)

    def _verify(self, ledger: Ledger, build: Builder, points: list[tuple[Input, Point]]) -> None:
        how = replace(self.options, output=None, task=None, verify=False, deadline=math.inf)

        def compute(config: Input) -> Point:
            job = Job(self.world, self.kind, self.custom, how)
            return job._compute(Study([config], {}, build.folder)).points[0]

        for config, point in points:
            quantities, remark = verification(config, build, compute)
            self.world.on_root(partial(ledger.amend, key_of(point.identity), quantities, remark))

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

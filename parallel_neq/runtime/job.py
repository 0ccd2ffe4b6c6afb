"""Carry a study to its end, or to a checkpoint: the work behind every command that computes.

Only the first rank builds a sample, plans, and holds the result. The others help it to read a large
structure, and hold their shares of that.
"""

import logging
from collections.abc import Mapping
from contextlib import ExitStack, closing, nullcontext
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from ..backend.parallel.runtime import start_petsc
from ..backend.parallel.signals import CtrlC, stop_on_signals
from ..backend.parallel.world import World
from ..config.builder import Builder
from ..config.custom import Custom
from ..config.inputs import Study, delay_series, read_study
from ..config.schema import Input
from ..errors import InputError
from ..host.disk import link_target, remove, stop_file
from ..host.node import node_memory
from ..notes import collecting, texts
from ..protocols import Problem
from ..results import Point, StudyResult
from .options import Options
from .parameters import stored_parameters
from .plans import Resources, Workload, best_plan, shortage
from .result_writer import ResultFileWriter, ResultWriter
from .runner import Assignment, Planned, Runner
from .same_call import refuse_different_inputs
from .stopping import Clock
from .storage.checkpoint import Checkpoints, checkpoint_root
from .sweep_points import sweep_points_of
from .verification import verification

log = logging.getLogger(__name__)


class _Entry(NamedTuple):
    """What all ranks know of one of this job's points."""

    number: int  # in the study
    key: str  # the digest of the point's identity, which names its checkpoints
    planned: Planned
    finished: bool


class Job:
    """One call of a command, which all ranks make. It may end `stopped`, at a checkpoint."""

    def __init__(self, world: World, kind: str, custom: Custom, options: Options) -> None:
        self.world, self.kind, self.custom, self.options = world, kind, custom, options
        self.stopped = False
        # Only the first rank replaces this empty writer, in `_open`.
        self._writer = ResultWriter(StudyResult(kind, [], {}))
        # A symbolic link is followed, or it would be overwritten, and have a lock of its own.
        self.output = output = world.on_root(lambda: options.output and link_target(options.output))
        stop_files = world.on_root(
            lambda: (stop_file(output), *options.stop_files) if output else ()
        )
        self._checkpoint_root = world.on_root(lambda: output and checkpoint_root(output))
        self.clock = Clock(world, options.deadline, options.checkpoint_every, stop_files)
        self.ctrl_c = CtrlC(is_root=world.is_root)
        start_petsc(world.comm)  # before the memory is measured
        on_node = world.ranks_on_node()
        memory = -world.max(-node_memory(world.is_root, on_node))[0]
        self.resources = Resources(world.size, on_node, memory, options.engine, options.groups)
        if options.groups and options.groups > world.size:
            log.warning(
                "There are only %d ranks, so that many groups are used, fewer than --groups asks "
                "for. Each group needs a rank of its own.",
                world.size,
            )

    def run(
        self, source: Path | Mapping[str, Any], settings: Mapping[str, Any]
    ) -> StudyResult | None:
        """Compute all that the input asks for. Only the first rank gets the result."""
        world = self.world
        with stop_on_signals(bool(self.output)), world.failing_together(), threadpool_limits(1):
            return self._compute(world.on_each(lambda: read_study(source, settings)))

    def _compute(self, study: Study) -> StudyResult | None:
        world, build = self.world, Builder(study.folder, self.custom, self.world.ranks)
        refuse_different_inputs(world, study, build, self._call)
        with ExitStack() as cleanup:
            entries = world.on_root(partial(self._open, study, build, cleanup))
            if all(entry.finished for entry in entries):
                log.warning("%s is already finished. --overwrite computes it again.", self.output)
            with self.ctrl_c.deferred() if self.output else nullcontext():
                self.stopped = not self._complete(study, build, entries)
            if self.options.verify and not self.stopped:
                self._verify(study, build, entries)
            world.at_root(self._writer.conclude)
            return self._writer.result if world.is_root else None

    @property
    def _call(self) -> dict[str, Any]:
        """The arguments that must be the same on all ranks, beside the input."""
        options, output = self.options, self.options.output
        names = "engine", "groups", "overwrite", "verify"
        call = {name: getattr(options, name) for name in names}
        return call | {"the function": self.kind, "output": output and str(output)}

    def _open(self, study: Study, build: Builder, cleanup: ExitStack) -> list[_Entry]:
        """Plan every point, to find its faults early, and lock the output. On the first rank."""
        options, output = self.options, self.output
        wanted, own, notes = sweep_points_of(study, self.kind, build, options.task)
        plans = [self._plan(build(study.points[number])) for number in own.values()]
        self._writer = ResultWriter(wanted)
        if output:
            writer = ResultFileWriter(
                wanted, output, options.task, options.overwrite, options.patience, notes
            )
            self._writer = cleanup.enter_context(closing(writer))
            if not options.stop_files:
                remove(stop_file(output))  # it was meant for an earlier job
        finished = self._writer.finished_keys()
        return [
            _Entry(number, key, planned, key in finished)
            for (key, number), planned in zip(own.items(), plans, strict=True)
        ]

    def _plan(self, problem: Problem) -> Planned:
        with collecting() as notes:
            workload = Workload.of(problem, self.kind)
        if not (plan := best_plan(workload, self.resources)).fits:
            raise InputError(shortage(plan))
        state_bytes = plan.state_bytes * self.resources.ranks_per_node
        parameters, pace = stored_parameters(workload.experiment), plan.seconds_per_product
        return Planned(
            self.options.engine, plan.layout, pace, state_bytes, parameters, texts(notes)
        )

    def _complete(self, study: Study, build: Builder, entries: list[_Entry]) -> bool:
        """Compute the unfinished points. Returns whether all are finished now."""
        started = count(1)
        for series in delay_series([study.points[entry.number] for entry in entries]):
            with ExitStack() as cleanup:
                # The longest delay needs the most memory.
                planned = entries[series[-1]].planned
                runner = Runner(self.world, self.kind, planned, self.clock, cleanup)
                for entry in (entries[index] for index in series):
                    label, checkpoints = f"point {next(started)}/{len(entries)}", None
                    if self._checkpoint_root:
                        checkpoints = Checkpoints(self.world, self._checkpoint_root / entry.key)
                    if not entry.finished:
                        if checkpoints and not self.clock.allows_another_point():
                            return False
                        work = Assignment(
                            partial(build, study.points[entry.number]),
                            entry.planned,
                            self._writer.blanks.get(entry.key),
                            checkpoints,
                            partial(self.options.report, label if entries[1:] else self.kind),
                            self._enter,
                        )
                        if not runner.complete(work):
                            return False
                    if checkpoints:
                        checkpoints.remove()
        return True

    def _enter(self, point: Point) -> None:
        self._writer.enter(point)
        self.options.announce(point)

    def _verify(self, study: Study, build: Builder, entries: list[_Entry]) -> None:
        """Do `--verify` for each point, and add its outcome to the result."""
        how = Options(None, self.options.engine, self.options.groups, report=self.options.report)

        def compute(config: Input) -> dict[str, Any]:
            job = Job(self.world, self.kind, self.custom, how)
            result = job._compute(Study([config], {}, build.folder))
            return self.world.comm.bcast(result and result.summary)

        for entry in entries:
            found = verification(self.world, study.points[entry.number], build, compute)
            self.world.at_root(partial(self._writer.amend, entry.key, *found))

"""Carry a study to its end, or to a checkpoint: the work behind `run` and `dos`."""

import logging
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ..engines import ENGINES, Engine
from ..errors import InputError
from ..parallel.runtime import petsc
from ..parallel.signals import listening
from ..parallel.world import World
from ..storage.checkpoint import Checkpoints
from ..storage.result import Point, Result, check_finite
from ..version import __version__
from . import findings
from .custom import Custom
from .evolution import Evolution
from .identity import file_digest, identify, key_of
from .inputs import Study, look_up, read_study
from .ledger import Ledger
from .machine import node_memory
from .planning import Plan, Resources, Workload, best_plan, shortage
from .problem import Builder
from .schema import Input
from .stopping import Clock

log = logging.getLogger(__name__)
_SECONDS_A_PART = 1.0  # of the initial Fermi series, between two chances to stop
_FEWEST_TERMS_A_PART = 256  # each part makes the random phases anew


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
        if self.engine not in ENGINES:
            raise InputError(f"engine must be one of {', '.join(ENGINES)}, not {self.engine!r}.")
        if self.groups is not None and self.groups < 1:
            raise InputError(f"groups must be 1 or more, not {self.groups}.")
        if self.task and self.overwrite:
            raise InputError("--overwrite would undo the other tasks. Remove the output instead.")


def blank_points(study: Study, build: Builder) -> list[tuple[Input, Point]]:
    """Each different point once, with nothing computed yet."""
    digest_of, points = cache(file_digest), {}
    for config in study.points:
        resolved = config.model_dump()
        identity = identify(build(config), study.folder, digest_of)
        parameters = {key: look_up(resolved, full) for key, full in study.swept.items()}
        points.setdefault(
            key_of(identity), (config, Point("stopped", resolved, identity, parameters))
        )
    return list(points.values())


class Job:
    """Every method is collective."""

    def __init__(self, world: World, kind: str, custom: Custom, options: Options) -> None:
        self.world, self.kind, self.custom, self.options = world, kind, custom, options
        self.clock = Clock(world, options.deadline, options.checkpoint_every)
        self.stopped = False

    def run(self, source: Path | Mapping[str, Any], settings: Mapping[str, Any]) -> Result:
        world, options = self.world, self.options
        with world.failing_together(), listening(), threadpool_limits(1):
            petsc()
            memory = -world.max(-node_memory())[0]
            self.resources = Resources(
                world.size, world.ranks_on_node(), memory, options.engine, options.groups
            )
            if options.groups and options.groups > world.size:
                log.warning("There are only %d ranks, so that many groups are used.", world.size)
            study = world.on_each(lambda: read_study(source, settings))
            self.build = Builder(study.folder, self.custom)
            points = world.on_each(lambda: blank_points(study, self.build))
            own = points[options.task[0] :: options.task[1]] if options.task else points
            world.on_root(lambda: self._check([config for config, _ in own]))
            wanted = Result(self.kind, [point for _, point in points], study.swept)
            self.ledger = Ledger(wanted, options.output)
            try:
                self._complete(own)
            finally:
                self.ledger.close()
            return world.on_root(lambda: self.ledger.result)

    def _check(self, configs: list[Input]) -> None:
        """Find the faults of every point before computing any."""
        for config in configs:
            self._plan(config)

    def _plan(self, config: Input) -> Plan:
        plan = best_plan(Workload.of(self.build(config), self.kind), self.resources)
        if not plan.fits:
            raise InputError(shortage(plan))
        return plan

    def _complete(self, points: list[tuple[Input, Point]]) -> None:
        world, options, ledger = self.world, self.options, self.ledger
        keys = [key_of(point.identity) for _, point in points]
        world.on_root(lambda: ledger.open(keys if options.task else None, options.overwrite))
        finished = world.on_root(ledger.finished_keys)
        if finished.issuperset(keys):
            log.warning("%s is already finished. --overwrite computes it again.", options.output)
        worked = False
        for number, ((config, point), key) in enumerate(zip(points, keys, strict=True), 1):
            checkpoints = Checkpoints(world, options.output, key) if options.output else None
            if key not in finished:
                self.stopped = worked and self.clock.decide(self._set_up_seconds)[1]
                if not self.stopped:
                    label = f"point {number}/{len(points)}" if len(points) > 1 else self.kind
                    self._compute(config, point, checkpoints, partial(options.report, label))
                if self.stopped:
                    return
                worked = True
            if checkpoints:
                checkpoints.remove()
        world.on_root(lambda: ledger.enter(None))

    def _compute(
        self,
        config: Input,
        point: Point,
        checkpoints: Checkpoints | None,
        report: Callable[[float], None],
    ) -> None:
        world, start = self.world, time.monotonic()
        problem = world.on_each(lambda: self.build(config))
        # Measured speeds differ between ranks, so one of them chooses for all.
        layout, self._seconds_per_product, state_bytes = world.on_root(
            lambda: _essentials(self._plan(config))
        )
        self.clock.expect(state_bytes * self.resources.ranks_per_node)
        details = {"engine": self.options.engine, **asdict(layout), "versions": _versions()}
        point = replace(point, details=details)
        with ENGINES[self.options.engine](world, layout, problem.sample, problem.trace) as engine:
            self._set_up_seconds = time.monotonic() - start
            if self.kind == "dos":
                report(0.0)
                found = findings.density_of_states(problem, engine)
                self._enter(replace(point, status="finished", quantities=found))
                self._set_up_seconds = time.monotonic() - start
                report(1.0)
            else:
                self._evolve(problem, engine, point, checkpoints, report, start)

    def _enter(self, point: Point) -> None:
        check_finite(point)
        self.world.on_root(lambda: self.ledger.enter(point))

    def _evolve(
        self,
        problem: Any,
        engine: Engine,
        point: Point,
        checkpoints: Checkpoints | None,
        report: Callable[[float], None],
        start: float,
    ) -> None:
        world, clock = self.world, self.clock
        saved = checkpoints.latest() if checkpoints else None
        run = Evolution(problem, engine, saved.notes["position"] if saved else None)
        states = run.electrons.psi, run.electrons.psi_f
        if saved:
            run.record = world.on_root(saved.record)
            saved.restore(engine, states)
            log.info("Continuing from the checkpoint at %.1f %%.", 100 * run.progress)
        spent = saved.notes["core_seconds"] if saved else 0.0

        def core_seconds() -> float:
            return spent + (time.monotonic() - start) * world.size

        def enter(status: str) -> None:
            details = point.details | {"numerics": asdict(run.numerics)}
            details["core_seconds"] = core_seconds()
            self._enter(
                replace(point, status=status, details=details, quantities=findings.of_run(run))
            )

        most_terms = max(int(_SECONDS_A_PART / self._seconds_per_product), _FEWEST_TERMS_A_PART)
        products = seconds = 0.0
        report(run.progress)
        while not run.finished:
            upcoming = run.next_products(most_terms)
            # Every job does at least one task, so that a chain of them always gets on.
            if checkpoints and products:
                save, self.stopped = clock.decide(upcoming * seconds / products)
                if save:
                    notes = {"position": run.position, "identity": point.identity}
                    with clock.saving():
                        checkpoints.save(
                            engine, states, run.record, notes | {"core_seconds": core_seconds()}
                        )
                        enter("stopped")
                if self.stopped:
                    return
            began = time.monotonic()
            run.advance(most_terms)
            products, seconds = products + upcoming, seconds + time.monotonic() - began
            report(run.progress)
        enter("finished")


def _essentials(plan: Plan) -> tuple[Any, float, float]:
    return plan.layout, plan.seconds_per_product, plan.state_bytes


def _versions() -> dict[str, str]:
    names = ("numpy", "scipy", "h5py", "mpi4py", "petsc4py")
    return {"parallel-neq": __version__} | {n: import_module(n).__version__ for n in names}

"""Which measurements each command takes of a problem."""

from collections.abc import Callable, Iterator

import numpy as np

from ..dynamics.accuracy import Numerics
from ..dynamics.timeline import Timeline
from ..measurements.base import Measurement, Stage
from ..measurements.current import Current
from ..measurements.dos import DensityOfStates
from ..measurements.evolution import Evolution
from ..measurements.harmonics import Harmonics
from ..measurements.observables import Observables
from ..measurements.occupation import Occupation
from ..measurements.snapshots import Snapshots
from ..measurements.temperature import Temperature
from ..measurements.work import Work
from .problem import Problem

Agenda = Iterator[Measurement]


def run(problem: Problem, numerics: Numerics) -> Agenda:
    config, light = problem.config, problem.light
    times = np.linspace(0, light.duration, numerics.steps + 1)
    timeline = Timeline(times, numerics.stride, numerics.scheme, problem.relaxation)
    yield (main := Evolution(Stage("main"), problem, numerics, timeline))
    random = config.numerics.trace == "random"
    yield Work(main, random and config.numerics.estimator == "control-variate")
    yield Temperature(main)
    tilted = light.vector_potential(light.times)[:, 2].any()
    yield (current := Current(main, 3 if tilted or len(config.sample.cells) == 3 else 2))
    yield Harmonics(current)
    yield Observables(main, problem.custom.observables)
    snapshots = Snapshots(main, timeline.snapshot_steps(config.output.snapshots))
    yield Occupation(snapshots, config.output.moments)


def dos(problem: Problem, numerics: Numerics) -> Agenda:
    yield DensityOfStates(problem, numerics.bounds, problem.config.output.moments)


AGENDAS: dict[str, Callable[[Problem, Numerics], Agenda]] = {"run": run, "dos": dos}

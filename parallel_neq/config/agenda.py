"""Which measurements each command takes of a problem."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..model.light import Light
from ..observables.base import Measurement, Stage
from ..observables.camera import Camera
from ..observables.conductivity import Conductivity
from ..observables.current import Current
from ..observables.dos import DensityOfStates
from ..observables.evolution import Evolution
from ..observables.fork import Fork
from ..observables.harmonics import Harmonics
from ..observables.impulse import Impulse, shifts
from ..observables.light_work import LightWork
from ..observables.local_dos import LocalDensityOfStates
from ..observables.maps import Maps
from ..observables.observables import Observables
from ..observables.occupation import Occupation
from ..observables.probe import Probe
from ..observables.quiet_work import QuietWork
from ..observables.snapshots import Snapshots
from ..observables.targets import Targets
from ..observables.temperature import QuietTemperature, Temperature
from ..observables.twist import Twist
from ..observables.work import Work
from ..solver.accuracy import Numerics
from ..solver.system import System
from ..solver.timeline import Timeline
from .problem import Problem

Agenda = Iterator[Measurement]
MAIN = Stage("main")


def run(problem: Problem, numerics: Numerics) -> Agenda:
    config, light, output = problem.config, problem.light, problem.config.output
    times = np.linspace(0, light.duration, numerics.steps + 1)
    if numerics.step:
        times[:-1] = numerics.step * np.arange(numerics.steps)
    timeline = Timeline(times, numerics.stride, numerics.scheme, problem.relaxation)
    probe, system = problem.probe, problem
    if numerics.fork:
        probe = probe.after(times[numerics.fork], times[1])
        system = problem.under((problem.pump + probe).lasting(light.duration))
    random = config.numerics.trace == "random"
    detailed = numerics.quiet or bool(problem.motion)
    yield (main := Evolution(MAIN, system, numerics, timeline, detailed))
    twin = None
    if numerics.quiet and random:
        yield (twin := main.twin(np.zeros(3)))

    tilted = light.vector_potential(light.times)[:, 2].any()
    axes = 3 if numerics.along_z or tilted or len(config.sample.cells) == 3 else 2
    yield (current := Current(main, axes, twin))
    yield Harmonics(current)
    if problem.custom.observables:
        yield Observables(main, problem.custom.observables, twin)
    yield (temperature := Temperature(main))
    controlled, of_light = random and config.numerics.estimator == "control-variate", None
    if problem.motion:
        yield (of_light := LightWork(main, controlled))
        yield Work(main, controlled, of_light=of_light)
    else:
        yield from _work(current, controlled)

    first = numerics.fork and numerics.fork + 1
    snapshots = Snapshots(main, timeline.snapshot_steps(output.snapshots, first))
    yield Occupation(snapshots, output.moments, temperature)
    if problem.pixels:
        yield Maps(snapshots, Camera(problem.pixels), current, output.moments)

    if probe.beams:
        fork = None
        if numerics.fork:
            yield (fork := Fork(main, numerics.fork, [temperature]))
        yield (probing := Probe(main, problem.pump, probe, fork, of_light))
        yield from probing.helpers()


def _work(current: Current, controlled: bool) -> Agenda:
    main, quiet, thermometer = current.evolution, None, None
    if controlled and current.twin:
        yield (quiet := QuietWork(current))
        system = main.system
        # Both would change the levels or their filling in ways that only the evolution knows.
        if system.relaxation.rate and not system.potential and not system.relaxation.targets:
            yield (thermometer := QuietTemperature(main, quiet))
    yield Work(main, controlled, quiet, thermometer)


def conductivity(problem: Problem, numerics: Numerics) -> Agenda:
    wanted, axes = problem.config.conductivity, 3 if problem.has_depth else 2
    system = problem.under(problem.light.lasting(0).until(numerics.dark_after))
    targets, twist = None, None
    if numerics.steps:
        assert numerics.step
        times = numerics.step * np.arange(numerics.steps + 1)
        timeline = Timeline(times, numerics.stride, numerics.scheme, problem.relaxation)
        twisted, currents = numerics.twisted, []
        for number, shift in enumerate(shifts(axes if twisted else 0)):
            shifted = system.under(system.light.shifted(shift))
            pump = Evolution(Stage(f"pump {number}"), shifted, numerics, timeline, twisted)
            yield pump
            if not number and problem.relaxation.rate:
                yield (targets := Targets(pump))
            if twisted:
                yield (twin := pump.twin(shift))
                currents.append(Current(pump, axes, twin))
        if twisted:
            twist = Twist(currents[0], currents[1:])

    def impulse(name: str, struck: System, time: float) -> Impulse:
        lasts = problem.response_time(max(struck.light.duration - time, 0))
        loose = replace(numerics, evolution_cutoff=numerics.response_cutoff)
        return Impulse(name, struck, loose, targets, time, lasts, axes)

    at_rest = impulse("at rest", problem.under(Light([]).lasting(0)), 0.0)
    times_driven = [] if problem.stays_thermal and not numerics.dark_after else wanted.times_fs
    driven = [impulse(f"impulse {n}", system, time) for n, time in enumerate(times_driven)]
    energies = wanted.spacing_eV * np.arange(int(wanted.highest_eV / wanted.spacing_eV + 1e-9) + 1)
    yield Conductivity(
        problem, wanted.times_fs, energies, wanted.broadening_eV, at_rest, driven, twist
    )


def dos(problem: Problem, numerics: Numerics) -> Agenda:
    output = problem.config.output
    yield DensityOfStates(problem, numerics.bounds, output.moments)
    if problem.pixels:
        energies = output.map_energies_eV or [problem.initial.chemical_potential]
        camera = Camera(problem.pixels)
        yield LocalDensityOfStates(problem, numerics.bounds, output.moments, camera, energies)


AGENDAS: dict[str, Callable[[Problem, Numerics], Agenda]] = {
    agenda.__name__: agenda for agenda in (run, conductivity, dos)
}

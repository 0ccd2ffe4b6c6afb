"""Pump and probe: what a weak pulse absorbs, and how the other pulses change that.

The probe's work is a difference between evolutions that share their vectors, steps and relaxation
times. The mean over the probe's two signs removes what is linear in its field: most of the noise,
and its coherent beat with the pump. Until the probe arrives those evolutions are the same, so that
part is computed once, up to the fork.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from ..backend.engines import combine
from ..chebyshev import Bounds
from ..errors import InputError
from ..model.light import Light
from ..observables.probe import ProbeAbsorption
from ..solver import (
    Evolution,
    Instant,
    Observer,
    SeriesAccuracy,
    Shapes,
    Stepping,
    System,
    Task,
    Workspace,
)
from ..solver.time_grid import Darkness
from ..solver.work_estimators import PowerIntegral
from .absorption import Absorption
from .darkness import FAINT, dark_intervals, with_darkness
from .experiment import Experiment
from .problem import Problem
from .tolerance import discretize, refuse_too_many_steps

_FAINTER = 16  # each refinement cuts the probe's tail where it is so many times fainter


class Fork(Observer):
    """A copy of the vectors and of the `observers`' running records at one step."""

    name = "fork"

    def __init__(self, step: int, observers: list[Observer]) -> None:
        self._step = step
        running = ((o, key) for o in observers for key in o.running if key in o.shapes())
        self._kept = {f"{o.name}/{key}": (o, key) for o, key in running}

    def shapes(self) -> Shapes:
        return {name: observer.shapes()[key] for name, (observer, key) in self._kept.items()}

    def after_relaxation(self, now: Instant) -> None:
        if now.step == self._step and now.starts(Task("FORK", 2)):
            psi, psi_f, kept, kept_f = now.workspace.states
            combine(kept + kept_f, 1, psi + psi_f, 0)
            for name, (observer, key) in self._kept.items():
                self.record[name][:] = observer.record[key]

    def restore_vectors(self, workspace: Workspace) -> None:
        psi, psi_f, kept, kept_f = workspace.states
        combine(psi + psi_f, 1, kept + kept_f, 0)

    def restore_records(self) -> None:
        for name, (observer, key) in self._kept.items():
            observer.record[key][:] = self.record[name]

    def restore_into(self, other: Observer, name: str) -> None:
        """Give another observer as much as fits of the running records of one called `name`."""
        for key in other.running:
            values = other.record[key]
            values[:] = self.record[f"{name}/{key}"][tuple(map(slice, values.shape))]


def _up_to(step: int, stepping: Stepping) -> Stepping:
    """What a stepping says about the time up to a step."""
    begun = step + stepping.ramp / (stepping.step or 1)
    dark = tuple(
        Darkness(start, min(faded, step), min(end, step + 1))
        for start, faded, end in stepping.dark
        if start <= begun
    )
    plain = replace(stepping, steps=step, dark=dark, last_cutoff=0.0)
    return plain if dark else replace(plain, ramp=0.0, growth=0.0)


@dataclass(frozen=True, eq=False)
class PumpProbe(Absorption):
    """The command `run` with a probe. The main evolution has all of the light."""

    fork_step: int = 0  # the last step that the probe has not reached, or 0 for no fork

    @classmethod
    def choose(cls, problem: Problem, bounds: Bounds) -> Self:
        return super().choose(problem, bounds)._forked()

    def _forked(self) -> Self:
        """This experiment with its fork just before the probe arrives, and earlier if refined."""
        problem, stepping = self.problem, self.stepping
        faint = FAINT * problem.numerics.tolerance / _FAINTER**self.refinements
        arrival = problem.probe.lit_interval(faint)[0]
        assert stepping.step
        # One step switches the probe on; and the last relaxations depend on where the run ends.
        latest = min(int(arrival / stepping.step) - 1, stepping.steps - 2 * stepping.stride)
        # How a darkness ends depends on the delay. Before its last step, it does not.
        grid = stepping.grid(problem.light.duration)
        ending = 3 * stepping.ramp / stepping.step + stepping.stride
        for dark in stepping.dark:
            if dark.start < latest <= dark.end + ending:
                latest = max(step for step in grid.visited if step <= min(latest, dark.end - 1))
        return replace(self, fork_step=max(latest, 0))

    @property
    def states(self) -> int:
        return 4 if self.fork_step else 2

    def run(self, workspace: Workspace) -> None:
        super().run(workspace)
        for name, branch in self._branches.items():
            is_forked = branch.grid.steps.start > 0
            branch.run(workspace, partial(self._begin, name) if is_forked else None)

    def shared_with(self, earlier: Experiment) -> tuple[str, int] | None:
        """A point with a shorter delay has done the main evolution up to its own fork."""
        assert isinstance(earlier, PumpProbe)
        same_steps = _up_to(earlier.fork_step, earlier.stepping) == _up_to(
            earlier.fork_step, self.stepping
        )
        is_alike = same_steps and earlier.accuracy == self.accuracy and not earlier.refinements
        is_shorter = 0 < earlier.fork_step <= self.fork_step
        return ("main", earlier.fork_step) if is_alike and is_shorter else None

    def take_over(self, workspace: Workspace) -> None:
        self._fork.restore_vectors(workspace)
        self._fork.restore_records()

    @cached_property
    def _fork(self) -> Fork:
        observers = self.stages.setup.evolution.observers
        observers.append(fork := Fork(self.fork_step, observers))
        return fork

    @cached_property
    def _probe(self) -> Light:
        """The probe, switched on in the step after the fork so that it is exactly zero before."""
        probe, step = self.problem.probe, self.stepping.step or 0.0
        return probe.after(self.fork_step * step, step) if self.fork_step else probe

    @cached_property
    def _branches(self) -> dict[str, Evolution]:
        """The evolutions beside the main one. Those "alone" have no pump."""
        problem, main = self.problem, self.stages.setup.evolution
        pump, probe = problem.pump, self._probe
        lights = {"opposite": pump + -probe}
        if pump.beams or problem.is_driven:
            lights["unprobed"] = pump
        if pump.beams:
            lights |= {"alone": probe, "alone, opposite": -probe}
            lights |= {"alone, unprobed": Light([])} if problem.is_driven else {}
        branches = {}
        for name, light in lights.items():
            grid, system = main.grid, problem.under(light.lasting(main.system.light.duration))
            # With no pump the electrons may wait in their thermal state, and start at the fork too.
            first = self.fork_step and self.fork_step + 1
            if name.startswith("alone"):
                dark = grid.darkness_at(first)
                first = (dark.end + 1 if dark else first) * problem.stays_thermal
            grid = replace(grid, steps=range(first, grid.latest_lit[-1] + 1))
            keeps_each = bool(problem.motion)
            branches[name] = Evolution(f"probe {name}", system, self.accuracy, grid, keeps_each)
        return branches

    @cached_property
    def _works_of_light(self) -> dict[str, PowerIntegral]:
        """Where atoms move, the light's share of the work in each branch."""
        if not (of_main := self.stages.work_of_light):
            return {}
        works = {n: PowerIntegral(b, of_main.is_controlled) for n, b in self._branches.items()}
        for work in works.values():
            work.evolution.observers.append(work)
        return works

    def _begin(self, name: str, now: Instant) -> None:
        """Start a branch from the fork, and count its work from there."""
        branch = self._branches[name]
        initial = self.problem.initial
        is_alone = name.startswith("alone")
        products = 2 + is_alone * self.accuracy.expansion_for(initial.thermal_energy).terms
        if now.starts(Task("BEGIN", products)):
            self._fork.restore_vectors(now.workspace)
            if is_alone:
                now.rho.occupy(initial, now.hamiltonian.at(now.time))
            of_main = self.stages.setup.evolution.relaxation.record["thermal"]
            branch.relaxation.record["thermal"][:] = (
                branch.relaxation.kinetics.initial if is_alone else of_main
            )
            self._fork.restore_into(branch.relaxation, "main")
            branch.readings.record["work"][:] = 0
            branch.readings.read(now)

    def _probe_works(self) -> tuple[np.ndarray, np.ndarray]:
        """The probe's work W = (W(+probe) + W(-probe)) / 2 - W(no probe), with and without pump.

        Each is (estimates,), in eV for one spin.
        """
        work = self.stages.setup.evolution.readings.record["work"]
        work = work - self._fork.record["main/work"] if self.fork_step else work
        works = {name: branch.readings.record["work"] for name, branch in self._branches.items()}
        if of_main := self.stages.work_of_light:
            after = self.fork_step or -1
            work = of_main.each(after=after)[:, -1]
            works = {n: part.each(after=after)[:, -1] for n, part in self._works_of_light.items()}
        pumped = (work + works["opposite"]) / 2 - works.get("unprobed", 0)
        if "alone" not in works:
            return pumped, pumped
        alone = (works["alone"] + works["alone, opposite"]) / 2 - works.get("alone, unprobed", 0)
        return pumped, alone

    def _observers(self) -> list[Observer]:
        added: list[Observer] = [self._fork] if self.fork_step else []
        added += self._works_of_light.values()
        added += [observer for branch in self._branches.values() for observer in branch.observers]
        absorption = ProbeAbsorption(self.stages.setup, self._probe, self._probe_works)
        return [*super()._observers(), *added, absorption]

    @staticmethod
    def _discretize(problem: Problem, bounds: Bounds) -> tuple[SeriesAccuracy, Stepping]:
        """Fine enough for pump and probe each, and the same at any delay, so delays can share."""
        probe, duration = problem.undelayed_probe, problem.light.duration
        if not probe.fluence:
            raise InputError("pulse: a probe needs a field. Raise its gamma or intensity_MW_cm2.")
        if not problem.has_area:
            raise InputError(
                "pulse: a probe's absorption needs an area. Give sample.area_angstrom2."
            )
        lights = [light for light in (problem.pump, probe) if light.beams]
        series, steppings = zip(
            *(discretize(problem.under(x), bounds) for x in lights), strict=True
        )
        lengths = [x.duration / part.steps for x, part in zip(lights, steppings, strict=True)]
        span = min(length * part.stride for length, part in zip(lengths, steppings, strict=True))
        step = min(lengths)
        steps, stride = max(round(duration / step), 1), int(span / step + 1e-9)
        refuse_too_many_steps(duration, step)
        accuracy = replace(
            series[0],
            evolution_cutoff=min(part.evolution_cutoff for part in series),
            fermi_cutoff=min(part.fermi_cutoff for part in series),
            longest_series=max(part.longest_series for part in series),
            damped_terms=max(part.damped_terms for part in series),
        )
        sums_jumps = any(part.sums_jumps for part in steppings)
        stepping = Stepping(problem.numerics.scheme, steps, stride, step, sums_jumps)
        return accuracy, with_darkness(stepping, problem, dark_intervals(problem), duration)

    def _system(self) -> System:
        problem = self.problem
        light = (problem.pump + self._probe).lasting(problem.light.duration)
        return problem.under(light) if self.fork_step else problem

    def _first_snapshot(self) -> int:
        """Snapshots before the fork would be lost to a point that takes over from another."""
        return self.fork_step and self.fork_step + 1

    def _halved(self, results: tuple[float, ...]) -> Self:
        return super()._halved(results)._forked()

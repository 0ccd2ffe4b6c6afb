"""The thermal state that has the electrons' number and energy, and its error bar."""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from ..chebyshev.series import Expansion
from ..chebyshev.thermal import Thermal
from ..notes import note
from ..results.quantity import Findings, Quantity, axis
from ..solver.relaxation import Mixture
from ..units import BOLTZMANN
from .base import Lab, Measurement, Moment, Progress, Shapes, Stage, Task, Tasks
from .estimates import standard_error, with_error
from .evolution import ENERGY, Evolution
from .quiet_work import QuietWork

UNRESOLVED = "temperature_resolution_K"
_RESOLVED = 0.01
_TIME = "thermal/time_fs"


@dataclass(eq=False)
class Temperature(Measurement):
    """All realizations relax toward one state, which hides their scatter.

    So each keeps books of its own: "received" is what the baths would have given it alone.
    """

    evolution: Evolution

    running = ("received", "state", "softness")

    def __post_init__(self) -> None:
        self.evolution.listeners.append(self._listen)

    def shapes(self) -> Shapes:
        relaxations = len(self.evolution.timeline.relaxation_steps)
        return {
            "received": (self.evolution.system.trace.estimates, 2),
            "errors": (relaxations, 2),
            "state": (2,),
            "resolution": (1,),
            "softness": (2, 2),
        }

    def _listen(self, step: int, mixture: Mixture) -> None:
        self._note(step, mixture, self._contents(step, self.evolution.record["work"]))

    def _contents(self, step: int, work: np.ndarray) -> np.ndarray:
        """The number and energy of each estimate, before the relaxation at `step`."""
        if not self.evolution.timeline.relaxation_index(step):
            self.record["received"][:] = 0
        contents = self.evolution.record["initial"] + self.record["received"]
        contents[:, ENERGY] += work
        return contents

    def _note(self, step: int, mixture: Mixture, contents: np.ndarray) -> None:
        system, timeline = self.evolution.system, self.evolution.timeline
        spectrum = mixture.spectrum
        time, span = timeline.times[step], sum(timeline.spans(step))
        relaxed = system.relaxation.follow(contents, mixture, time, span)
        self.record["received"] += relaxed - contents
        excess = relaxed - spectrum.contents(mixture.state.occupations(spectrum.expansion))
        self.record["state"][:] = mixture.state.thermal_energy, mixture.state.chemical_potential
        self.record["softness"][:] = spectrum.softness(mixture.state)
        self.record["resolution"][:] = self._resolution(mixture)
        errors = standard_error(system.trace, excess @ self.record["softness"])
        self.record["errors"][timeline.relaxation_index(step)] = errors

    def _resolution(self, mixture: Mixture) -> float:
        """In k T. The blur of a damped series adds to the temperature in squares."""
        numerics, warmth = self.evolution.numerics, abs(mixture.state.thermal_energy)
        first = numerics.expansion_for(self.evolution.system.initial.thermal_energy)
        blur = numerics.blur if first.damped or mixture.spectrum.expansion.damped else 0.0
        moved = mixture.spectrum.resolution(mixture.state, numerics.fermi_cutoff)
        return float(max(moved, np.hypot(warmth, blur) - warmth))

    def hidden_scatter(self, expansion: Expansion) -> np.ndarray:
        """What each estimate's occupations lack now, beside those it would have had alone."""
        books, record = self.evolution.record, self.record
        owed = books["initial"] + record["received"] - books["latest"][:, :2]
        owed[:, ENERGY] += books["work"]
        return owed @ record["softness"] @ Thermal(*record["state"]).slopes(expansion)

    def findings(self, progress: Progress) -> Findings:
        count = self.evolution.relaxations_done(progress)
        return self._named(self.evolution.record["thermal"][:count], progress.finished)

    def _unresolved(self, thermal_energy: float) -> Findings:
        resolution = float(self.record["resolution"][0])
        if not resolution > _RESOLVED * abs(thermal_energy):
            return {}
        how = f"resolved only to {resolution / BOLTZMANN:,.0f} K"
        if resolution > abs(thermal_energy):
            how = "not resolved"
        note(
            f"The final temperature is {how}: the series blurs it, or the energy hardly depends "
            "on it, as in a cold gapped sample."
        )
        return {UNRESOLVED: Quantity(resolution / BOLTZMANN, "K")}

    def _named(self, states: np.ndarray, finished: bool) -> Findings:
        if not len(states):
            return {}
        system, timeline = self.evolution.system, self.evolution.timeline
        steps = timeline.relaxation_steps[: len(states)]
        start = system.initial.thermal_energy, system.initial.chemical_potential
        means = np.vstack([start, states[steps > 0]]) / [BOLTZMANN, 1]
        errors = self.record["errors"][: len(states)]
        errors = np.vstack([(0, 0), errors[steps > 0]]) / [BOLTZMANN, 1]
        found = axis(_TIME, timeline.times[[0, *steps[steps > 0]]], "fs")
        for column, (name, units) in enumerate(
            [("temperature", "K"), ("chemical_potential", "eV")]
        ):
            mean, error = means[:, column], errors[:, column]
            names = f"{name}_{units}", f"{name}_error_{units}"
            series = Quantity(mean, units, (_TIME,))
            found |= with_error(f"thermal/{names[0]}", series, f"thermal/{names[1]}", error)
            if finished and system.relaxation.scattering_rate:
                found |= with_error(names[0], Quantity(mean[-1], units), names[1], error[-1])
        if finished and system.relaxation.scattering_rate:
            found |= self._unresolved(states[-1, 0])
        return found


@dataclass(eq=False)
class QuietTemperature(Temperature):
    """The same books once more, from the quiet work and the levels of H(0).

    The evolution's own moments carry noise that is linear in the field. The levels do not depend
    on A, but for the persistent current of a small torus.
    """

    work: QuietWork
    _moments: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)), init=False)

    def __post_init__(self) -> None:
        """It does not listen, but goes through the relaxations when the evolution is over."""

    def shapes(self) -> Shapes:
        shapes = super().shapes()
        return shapes | {"thermal": shapes["errors"], "heat": shapes["errors"][:1]}

    def tasks(self) -> Tasks:
        evolution, steps = self.evolution, self.evolution.timeline.relaxation_steps
        terms = evolution.numerics.expansion_for(evolution.system.initial.thermal_energy).terms
        products = np.where(steps == steps[0], terms / 2, 1)
        yield Task(Stage("thermometer"), "RELAX", Moment.RELAX, steps, products, self._relax, 0, 1)

    @cached_property
    def _work(self) -> np.ndarray:
        return self.work.each()

    def _initial_moments(self, lab: Lab, count: int) -> np.ndarray:
        if count > self._moments.shape[1]:
            lab.engine.fill(lab.states[0])
            self._moments = lab.electrons(self.evolution.system).moments(0.0, count + count // 4)
        return self._moments[:, :count]

    def _relax(self, lab: Lab, step: int) -> None:
        system, timeline, record = self.evolution.system, self.evolution.timeline, self.record
        index, contents = timeline.relaxation_index(step), self._contents(step, self._work[:, step])
        mixture = system.relaxation.mixture(
            lab.numerics,
            partial(self._initial_moments, lab),
            contents.mean(axis=0),
            Thermal(*record["thermal"][index - 1]) if index else system.initial,
            timeline.times[step],
            sum(timeline.spans(step)),
            step == timeline.steps,
        )
        record["thermal"][index] = mixture.state.thermal_energy, mixture.state.chemical_potential
        record["heat"][index] = mixture.heat
        self._note(step, mixture, contents)

    def heat_series(self) -> np.ndarray:
        heat = np.zeros(len(self.evolution.timeline.times))
        heat[self.evolution.timeline.relaxation_steps] = self.record["heat"]
        return np.cumsum(heat)

    def findings(self, progress: Progress) -> Findings:
        return self._named(self.record["thermal"], True) if progress.finished else {}

"""Estimators of the work done on the electrons. Each serves a case that the others cannot.

- `EnergyChange` is the paper's, and is all that an exact trace needs.
- `FinalControl` cancels the noise of random vectors in the final work, at little cost.
- `StepwiseControl` cancels it at every step, where an equilibrium reference is evolved anyway.
- `ProjectorControl` does the same in strong light, with no products of its own.
- `PowerIntegral` gives the light's share alone, where moving atoms do work too.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import interpolate

from ..backend.engines import PairMembers, RandomPhases
from .control_variate import ControlVariate, full_terms, local_terms
from .density_matrix import DensityMatrix
from .evolution import Evolution
from .executor import Task, Workspace
from .hamiltonian import Hamiltonian
from .observers import Instant, Observer, Shapes
from .shortcuts import product_cost


class WorkEstimator(Observer):
    """The work on an evolution's electrons, in eV and for one spin."""

    def __init__(self, evolution: Evolution) -> None:
        self.evolution, self._readings = evolution, evolution.readings
        self._series_shape = evolution.system.trace.estimates, len(evolution.grid.times)

    def prepare(self, workspace: Workspace) -> None:
        """Do what must come before the evolution."""

    def each(self, count: int | None = None) -> np.ndarray:
        """The work up to each of the first `count` times, as (estimates, times)."""
        return self._readings.record["each_work"][:, :count]

    def series(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of `each` over the estimates."""
        each = self.each(count)
        return each.mean(axis=0), each.std(axis=0)

    def total(self) -> np.ndarray:
        """The work of the whole evolution, as (estimates,)."""
        return self.each()[:, -1]


class EnergyChange(WorkEstimator):
    """The sum of the changes of Tr(H rho) between relaxations (paper, Eq. 5)."""

    name = "work"

    def series(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        record = self._readings.record
        return record["work_series"][:count], record["work_scatter_series"][:count]

    def total(self) -> np.ndarray:
        return self._readings.record["work"]


class FinalControl(EnergyChange):
    """The change of energy, less the change of the control variate from the start to the end."""

    def __init__(self, evolution: Evolution) -> None:
        super().__init__(evolution)
        self._terms = full_terms(evolution.system, evolution.accuracy)
        self._single = evolution.accuracy.shortcuts.single_series
        self._task = Task("CONTROL", product_cost(self._single) * self._terms / 2)

    def shapes(self) -> Shapes:
        return {"control": self._series_shape[:1]}

    def prepare(self, workspace: Workspace) -> None:
        engine, executor = workspace.engine, workspace.executor
        executor.enter("initial control")
        if executor.starts(self._task):
            rho = DensityMatrix.of(workspace, self.evolution.accuracy)
            trace = self.evolution.system.trace  # a partner has the same value of the variate
            assert isinstance(trace, RandomPhases)
            engine.fill(rho.psi, PairMembers(trace) if trace.paired else None)
            start = Instant(rho, Hamiltonian(engine, self.evolution.system), workspace, 0, 0.0)
            self.record["control"] = -ControlVariate(start, self._terms, self._single).baseline()

    def after_relaxation(self, now: Instant) -> None:
        if now.step == self.evolution.grid.latest_lit[-1] and now.starts(self._task):
            self.record["control"] += ControlVariate(now, self._terms, self._single).value()

    def total(self) -> np.ndarray:
        return super().total() - self.record["control"]


class StepwiseControl(WorkEstimator):
    """The change of energy at every step, less two quantities whose means are zero.

        W(t) = change of energy - change of <psi| g(H) |psi> - integral of E . (J_0 + dg_0/dA) dt

    The series of g is so short that Tr g does not depend on A. The integral is the noise that g
    leaves, to first order in the field. J_0 and g_0 are read in the equilibrium reference, and J_0
    is its `reference_current`. The record has g as "lit", and -E . dg_0/dA as "dark_rate".
    """

    name = "stepwise control"

    def __init__(self, evolution: Evolution, reference_current: Callable[[], np.ndarray]) -> None:
        super().__init__(evolution)
        system, self._reference_current = evolution.system, reference_current
        # A potential would change Tr g, and the slope of g knows of no dipoles.
        is_local = not system.potential and system.sample.grid.cell.bonds.dipole is None
        photon_energy = min(system.drive_energies)
        self._terms = local_terms(system, evolution.accuracy, photon_energy) if is_local else 0
        self._tasks = Task("VARIATE", self._terms / 2), Task("VARIATE", self._terms, 1)

    def shapes(self) -> Shapes:
        return dict.fromkeys(("lit", "dark_rate"), self._series_shape)

    @cached_property
    def _field(self) -> np.ndarray:
        return self.evolution.system.light.electric_field(self.evolution.grid.times)

    def after_relaxation(self, now: Instant) -> None:
        """It observes both the evolution and its reference."""
        dark = self.evolution.grid.darkness_at(now.step)
        if dark or not self._terms or not now.starts(self._tasks[now.is_reference]):
            return
        variate = ControlVariate(now, self._terms)
        if now.is_reference:
            self.record["dark_rate"][:, now.step] = variate.slope(-self._field[now.step])
        else:
            self.record["lit"][:, now.step] = variate.value()

    def each(self, count: int | None = None) -> np.ndarray:
        latest_lit, current = self.evolution.grid.latest_lit, self._reference_current()
        lit, is_lit = self.record["lit"][:, latest_lit], latest_lit == np.arange(len(latest_lit))
        power = np.sum(current * self._field[:, : current.shape[2]], axis=2)
        noise = _integrated(self.evolution.grid.times, power - is_lit * self.record["dark_rate"])
        return (super().each() - (lit - lit[:, :1]) - noise)[:, :count]


class ProjectorControl(WorkEstimator):
    """The work at every step, from a current j whose noise a projector has cancelled.

    Two estimates follow from `currents`, which gives j and the noise that was taken out of it:

        W_1 = integral of E . j dt,    W_2 = change of energy - integral of E . noise dt

    W_2 has the smaller systematic error. But the steps hardly resolve the noise, whose integral
    would swamp the small work at the start. So W goes over from W_1 to W_2 as the light arrives.
    """

    name = "projector control"

    def __init__(
        self, evolution: Evolution, currents: Callable[[], tuple[np.ndarray, np.ndarray]]
    ) -> None:
        super().__init__(evolution)
        self._currents = currents

    def each(self, count: int | None = None) -> np.ndarray:
        times = self.evolution.grid.times
        field = self.evolution.system.light.electric_field(times)
        of_current, of_noise = (
            _integrated(times, np.sum(j * field[:, : j.shape[2]], axis=2)) for j in self._currents()
        )
        arrived = np.cumsum(np.sum(field**2, axis=1))
        share = arrived / arrived[-1]
        return ((1 - share) * of_current + share * (super().each() - of_noise))[:, :count]


class PowerIntegral(WorkEstimator):
    """The integral of the light's power Tr(J . E rho).

    If it `is_controlled`, the rate at which A changes <psi| g(H) |psi> is subtracted from that.
    """

    def __init__(self, evolution: Evolution, is_controlled: bool) -> None:
        super().__init__(evolution)
        self.name, self.is_controlled = f"light's work in {evolution.name}", is_controlled
        self._column = evolution.readings.add(1, lambda h, time: [h.power(time)]).start
        system, self._terms = evolution.system, 0
        if is_controlled and (photon_energies := system.light.photon_energies):
            self._terms = local_terms(system, evolution.accuracy, min(photon_energies))
        self._task = Task("POWER", self._terms, hamiltonians=1)

    def shapes(self) -> Shapes:
        return {"control": self._series_shape}

    def before_relaxation(self, now: Instant) -> None:
        if self._terms and now.starts(self._task):
            field = now.hamiltonian.field(now.time)
            self.record["control"][:, now.step] = ControlVariate(now, self._terms).slope(-field)

    def each(self, count: int | None = None, after: int = -1) -> np.ndarray:
        """The power up to and including the step `after` is left out."""
        power = self._readings.record["each"][..., self._column] - self.record["control"]
        power[:, : after + 1] = 0
        return _integrated(self.evolution.grid.times[:count], power[:, :count])


def _integrated(times: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The integral of `rates`, (estimates, times), from the first time to each."""
    if len(times) < 2:
        return np.zeros(rates.shape)
    spline = interpolate.make_interp_spline(times, rates.T, k=5 if len(times) > 5 else 1)
    totals = spline.antiderivative()(times).T
    return totals - totals[:, :1]

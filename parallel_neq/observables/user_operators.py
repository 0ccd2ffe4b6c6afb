"""Tr(O rho) at every step, for the operators that a user gives as `Observable`s."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..backend.engines import Operator
from ..drawing import Labelled, Style, band, errors_of, finish, one_panel, plot
from ..model.callbacks import checked_result
from ..results import Findings, Quantity
from ..solver import (
    TRACE_PRODUCTS,
    Hamiltonian,
    Instant,
    Observable,
    Progress,
    Readings,
    Shapes,
    Task,
)
from ..solver.user_functions import real_values
from .error_bars import error_from_scatter, with_error
from .measurement import TIME, Measurement, RunSetup

DATA_SETS = {
    "observables/NAME": "Tr(O rho) of the `Observable` called NAME, in its own units.",
    "observables/NAME_change": (
        "With `output.current`, its change since the start, which has less noise."
    ),
}


def operator_of(observable: Observable, hamiltonian: Hamiltonian, time: float) -> Operator:
    """A user's observable on this rank's bonds and sites, at a time in fs."""
    present, engine = hamiltonian.at(time).hoppings, hamiltonian.engine
    hoppings, onsite = np.zeros_like(present), None
    if observable.bonds:
        vectors = engine.label_bonds(hamiltonian.bonds(time)[1][1:])  # kind 0 is no bond
        values, count = observable.bonds(vectors, present[1:], time), len(vectors)
        shapes = (count,), (1, count), (1,), ()
        hoppings[1:] = checked_result("observables: bonds", values, *shapes, is_real=False)
    if observable.onsite:
        values = observable.onsite(hamiltonian.positions(time), time)
        onsite = real_values(values, len(engine.rows), "observables: onsite")
    return Operator(hoppings, onsite)


class UserOperators(Measurement):
    """The user's observables, and their changes since the start.

    With an equilibrium reference, its reading is subtracted and that of the initial vectors is
    added. Both estimate the equilibrium value, but the second does not fluctuate in time. So its
    noise is a constant offset, which drops out of the change.
    """

    name, command = "observables", "run"
    is_always_taken = repeats_with_cell = True  # `config/repetition.py` tests each operator
    sized_by = Readings.sized_by

    def __init__(self, setup: RunSetup) -> None:
        super().__init__(setup)
        self._named = setup.user_operators
        self._reference = setup.reference if self._named else None
        self._columns = setup.evolution.readings.add(len(self._named), self._operators)
        if reference := self._reference:
            self._reference_columns = reference.readings.add(len(self._named), self._operators)
            reference.observers.append(self)

    def _operators(self, hamiltonian: Hamiltonian, time: float) -> list[Operator]:
        return [operator_of(part, hamiltonian, time) for part in self._named.values()]

    def shapes(self) -> Shapes:
        shape = self.system.trace.estimates, len(self.setup.evolution.grid.times), len(self._named)
        return {"initial": shape} if self._reference else {}

    def after_relaxation(self, now: Instant) -> None:
        """At the reference's start, read the operators of all times on the initial vectors."""
        if now.step or not self._reference or not now.is_reference:
            return
        times, lit = self._reference.grid.times, np.unique(self._reference.grid.latest_lit)
        for part in now.workspace.executor.parts(Task("OBSERVE", TRACE_PRODUCTS), len(lit)):
            for step in lit[part.start : part.stop]:
                operators = self._operators(now.hamiltonian, times[step])
                if self._reference.system.is_real:  # then the imaginary part is only noise
                    operators = [replace(o, hoppings=o.hoppings.real + 0j) for o in operators]
                self.record["initial"][:, step] = now.rho.traces(operators)[:, 1:]

    def findings(self, progress: Progress) -> Findings:
        if not (reached := self.setup.evolution.times_reached(progress)):
            return {}
        found: Findings = {}
        own: Findings = {}
        for suffix, pair in self._means_and_scatters().items():
            means, scatters = (self.system.spin * part[:reached].T for part in pair)
            for index, (name, observable) in enumerate(self._named.items()):
                name = f"observables/{name}{suffix}"
                values = Quantity(means[index], observable.units, (TIME,))
                error = error_from_scatter(self.system.trace, scatters[index])
                found |= with_error(name, values, f"{name}_error", error)
                own |= {} if suffix else {name: values}
        return found | own  # a user's name may look like one that is derived from another

    def _means_and_scatters(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Arrays of (times, observables), by the ending of their data sets' names."""
        readings, columns = self.setup.evolution.readings, self._columns
        record = readings.record
        if not readings.keeps_each:
            return {"": (record["readings"][:, columns], record["scatter"][:, columns])}
        each = record["each"][..., columns]
        if self._reference:
            noise = self._reference.readings.record["each"][..., self._reference_columns]
            each = each - noise + self.record["initial"][:, self._reference.grid.latest_lit]
        both = {"": each, "_change": each - each[:, :1]}
        return {suffix: (part.mean(axis=0), part.std(axis=0)) for suffix, part in both.items()}


@plot("observables", needs="observables")
@one_panel
def _draw(axes: Any, points: list[Labelled], _: Style) -> None:
    """Draw the change since the start where that is known, since it has less noise."""
    for item in points:
        point = item.point
        for name in re.findall(r"observables\['(\w+)'\]", " ".join(point.identity)):
            has_change = f"observables/{name}_change_error" in point
            key, words = (f"{name}_change", f"Change of {name}") if has_change else (name, name)
            values, units = point.quantities[f"observables/{key}"]
            error = errors_of(point, f"observables/{key}_error", values)
            band(axes, point[TIME], values, error, label=item.named(f"{words} ({units})"))
    finish(axes, "Expectation value")

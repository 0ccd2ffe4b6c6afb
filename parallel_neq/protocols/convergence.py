"""Judge from a finished run's own results whether it may have missed the tolerance.

Steps and series are first chosen for a sample that absorbs an ordinary share of what the sum rule
allows. Their errors do not shrink with the absorption. So a run that absorbs far less is repeated
with half the step, until two runs agree.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt

import numpy as np

from ..chebyshev import Bounds
from ..model.motion_bounds import motion_bounds
from ..notes import note
from ..observables.temperature import UNRESOLVED
from ..results import Findings
from ..solver import SeriesAccuracy, Stepping
from ..units import BOLTZMANN, EPSILON0_C, HBAR
from .problem import Problem
from .tolerance import MOST_STEPS, SPAN_OVER_TAU

MOST_REFINEMENTS = 4
MOST_EXTRA_PRODUCTS = 3e10
"""The most that one repetition may cost, in products with one site: about a core-minute."""

# Shares of the work that the sum rule allows, which in graphene is an absorption of about 3 %. In
# the audit, runs that relax at every step or never missed the tolerance only below 0.002.
_ORDINARY = 0.01
_ORDINARY_IF_SAMPLED = 0.2  # with relaxations at intervals, or a work that is the integral of J . E
ORDINARY_IF_KICKED = 0.04  # with one exponential a step
ORDINARY_BY_LENGTHENING = 0.045  # added for each square of `Stepping.lengthening`
_ERROR_OVER_CHANGE = 1 / 3  # when halving a step whose error is of second order
_MAIN = ("work_eV", "energy_gain_eV", "temperature_K", "probe_absorption", "motion_work_eV")
_ERROR_BARS = {
    "probe_absorption": "probe_absorption_error",
    "absorption": "absorption_error",
    "motion_work_eV": "motion_work_error_eV",
    "work_eV": "work_error_eV",
}
_SEARCH_SITES = 3000  # finding a thermal state costs as much as its series on so many sites
_LOST_BY_CUBICS = 1 / 360  # of a vibration's square, over (its radians a frame)^4
_TINY = 1e-300


def sum_rule_area(problem: Problem, bounds: Bounds) -> float:
    """The work over the fluence that the sum rule allows, in square angstrom.

    The integral of Re sigma over omega is about sum |t_ij|^2 d_ij^2 / half_width. Here it is spread
    evenly over the band.
    """
    grid, cell = problem.sample.grid, problem.sample.grid.cell
    of_a_cell = problem.spin * cell.summary.sum_rule / bounds.half_width**2 / HBAR / EPSILON0_C
    return float(of_a_cell * grid.size / len(cell))


@dataclass(frozen=True)
class Convergence:
    """The checks on the findings of one run."""

    problem: Problem
    accuracy: SeriesAccuracy
    stepping: Stepping
    found: Findings

    @property
    def results(self) -> dict[str, float]:
        """The numbers that two runs must agree on. No step would settle an unresolved T."""
        names = [n for n in _MAIN if n != "temperature_K" or UNRESOLVED not in self.found]
        return {name: float(self.found[name].values) for name in names if name in self.found}

    def doubt(self, coarser: tuple[float, ...]) -> str | None:
        """Why the tolerance may be missed, given any `results` of a run with twice the step."""
        error, cause = self._from_the_change(coarser) if coarser else self._from_the_work()
        return cause if error > max(self.problem.numerics.tolerance, self._relative_noise) else None

    def allows(self, refinements: int, products: Callable[[], float], doubt: str) -> bool:
        """Whether a repetition with so many `products` is affordable. If not, a note says so."""
        problem = self.problem
        size = problem.sample.grid.size * problem.trace.count
        size += _SEARCH_SITES * bool(problem.channels.rate)
        is_possible = refinements < MOST_REFINEMENTS and 2 * self.stepping.steps <= MOST_STEPS
        if is_possible and max(products(), self._relaxing_products) * size <= MOST_EXTRA_PRODUCTS:
            return True
        note(
            f"numerics.tolerance may not be met: {doubt}. To measure the error, add --verify, or "
            "run again with a tenth of the tolerance."
        )
        return False

    def note_sparse_frames(self) -> None:
        """Say if a trajectory's frames lie too far apart, which no shorter step can mend."""
        problem, tolerance = self.problem, self.problem.numerics.tolerance
        if not problem.motion or not (trajectory := problem.sample.grid.cell.trajectory):
            return
        radians = motion_bounds(problem.motion).energy / HBAR * trajectory.intervals.max()
        lost = _LOST_BY_CUBICS * radians**4
        magnified = lost * _ORDINARY_IF_SAMPLED / self._share_of_sum_rule
        if lost > tolerance or magnified > max(tolerance, self._relative_noise):
            note(
                "numerics.tolerance may not be met: the frames lie too far apart, with "
                f"{2 * np.pi / radians:.2g} to a typical vibration. The work may be off by "
                f"{100 * max(lost, magnified):.2g} %. Write the frames more often."
            )

    @property
    def coldest(self) -> float:
        """A floor under the k T of a repetition, in eV: half the lowest that this run has found.

        In a gap, rounding alone could take the fit to T = 0, whose series is far longer.
        """
        return float(min(self._thermal_energies, default=0.0)) / 2

    @property
    def _thermal_energies(self) -> np.ndarray:
        """|k T| in eV at the start and after each relaxation, or none without relaxation."""
        kelvin = self.found.get("thermal/temperature_K")
        return BOLTZMANN * np.abs(kelvin.values) if kelvin else np.zeros(0)

    @property
    def _relaxing_products(self) -> float:
        """The products that a repetition needs to relax at the temperatures of this run.

        The electrons may have been far colder than planned, and their series is then far longer.
        """
        finer = self.accuracy.sharpened()
        terms = [finer.expansion_for(kt).terms for kt in self._thermal_energies]
        relaxations = 2 * self.stepping.propagated / self.stepping.stride
        return relaxations * sum(terms) / max(len(terms), 1)

    def _from_the_change(self, coarser: tuple[float, ...]) -> tuple[float, str]:
        """A rough relative error and its cause, from the change when the step was halved."""
        change, name = max(
            (abs(value - before) / max(abs(value), _TINY), name)
            for (name, value), before in zip(self.results.items(), coarser, strict=False)
        )
        cause = f"{name} changed by {change:.2g} of itself when the step was last halved"
        return _ERROR_OVER_CHANGE * change, cause

    def _from_the_work(self) -> tuple[float, str]:
        """A rough relative error and its cause, from one run alone."""
        problem, tolerance = self.problem, self.problem.numerics.tolerance
        energies = problem.stated_thermal_energies
        if "temperature_K" in self.found:
            energies.append(BOLTZMANN * self.found["temperature_K"].values)
        is_discrete = not problem.is_large
        if is_discrete and any(self.accuracy.expansion_for(kt).damped for kt in energies):
            return 100 * tolerance, "a level near the cold Fermi edge may be wrongly filled"
        is_sampled = self.stepping.stride > 1 or (problem.motion and problem.light.fluence)
        ordinary = ORDINARY_IF_KICKED if self.stepping.kick_stride else _ORDINARY
        if is_sampled:
            ordinary += ORDINARY_BY_LENGTHENING * self.stepping.lengthening**2
            ordinary = max(ordinary, _ORDINARY_IF_SAMPLED)
        elif problem.is_large:  # a step may be nearly as long as a span
            step = problem.light.duration / self.stepping.steps
            of_span = step * problem.channels.rate / (SPAN_OVER_TAU * sqrt(tolerance))
            ordinary = max(ordinary, _ORDINARY_IF_SAMPLED * min(of_span, 1) ** 2)
        share = self._share_of_sum_rule
        cause = (
            "the sample absorbs so little of this light that the time step may cause an error of "
            f"{100 * tolerance * ordinary / share:.2g} % in the absorption"
        )
        return tolerance * ordinary / share, cause

    @property
    def _share_of_sum_rule(self) -> float:
        """The work over what the sum rule allows: the least among pump, probe and moving atoms."""
        problem, found, width = self.problem, self.found, self.accuracy.bounds.half_width
        allowed, fluence = sum_rule_area(problem, self.accuracy.bounds), problem.light.fluence
        taken = [found["work_eV"].values / fluence] if fluence else []
        if "probe_absorption" in found:
            taken.append(found["probe_absorption"].values * problem.area)
        share = min(np.abs(taken) / allowed, default=1.0) if allowed else 1.0
        if problem.motion and (squared_rate := motion_bounds(problem.motion).squared_rate):
            allowed = problem.spin * HBAR * squared_rate / width**2 * problem.sample.grid.size
            of_atoms, of_light = (abs(found[n].values) for n in ("motion_work_eV", "work_eV"))
            share = min(share, of_atoms / allowed)
            # The atoms' work is the whole less the light's, and so has the light's error.
            noise = found.get("motion_work_error_eV")
            if noise is not None and problem.numerics.tolerance * of_light > noise.values:
                share = min(share, _ORDINARY_IF_SAMPLED * of_atoms / of_light)
        return max(share, _TINY)

    @property
    def _relative_noise(self) -> float:
        """The error bar over the result. With one random vector it is taken as infinite."""
        for name, error_name in _ERROR_BARS.items():
            if error_name in self.found:
                size = max(abs(self.found[name].values), _TINY)
                return float(self.found[error_name].values / size)
        return np.inf

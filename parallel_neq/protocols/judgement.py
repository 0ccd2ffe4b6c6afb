"""Judge a finished run by what it measured, and choose finer numerics if that is in doubt.

Steps and series are first chosen for a sample that absorbs an ordinary share of what its bonds
allow. Their errors do not shrink with the absorption, so a far smaller one is computed again with
half the step, until two agree.
"""

import numpy as np

from ..model.motion_bounds import motion_bounds
from ..notes import note
from ..observables.temperature import UNRESOLVED
from ..results.quantity import Findings
from ..runtime.plans import Workload
from ..solver.accuracy import FEW_TRANSITIONS, Numerics
from ..units import BOLTZMANN, EPSILON0_C, HBAR
from .discretization import MOST_STEPS

MOST_REFINEMENTS = 4
MOST_EXTRA_PRODUCTS = 3e10
"""Of a site and a vector, in one repetition: about a core-minute. More gets a note instead."""

# Shares of the work that the bonds allow, which in graphene is an absorption of about 3 %. In the
# audit, runs that relax at every step or never missed the tolerance only below a share of 0.002.
_ORDINARY = 0.01
_ORDINARY_IF_SAMPLED = 0.2  # with relaxations at intervals, or a work that is the integral of J . E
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


def finer_numerics(workload: Workload, found: Findings) -> Numerics | None:
    """None if the result stands. It then has a note where the tolerance may not be met."""
    numerics, problem = workload.numerics, workload.problem
    if "work_eV" in found:
        _note_sparse_frames(workload, found)
    if not numerics.judged:
        return None
    numbers = {name: float(found[name].values) for name in _MAIN if name in found}
    if UNRESOLVED in found:  # it has a note, and no step would settle it
        del numbers["temperature_K"]
    error, cause = (
        _from_the_change(numerics, numbers) if numerics.coarser else _doubt(workload, found)
    )
    if error <= max(problem.config.numerics.tolerance, _relative_noise(found)):
        return None
    finer = numerics.refined(problem.light.duration, tuple(numbers.values()))
    within = numerics.refinements < MOST_REFINEMENTS and 2 * numerics.steps <= MOST_STEPS
    if within and _cost(Workload.with_numerics(problem, "run", finer)) <= MOST_EXTRA_PRODUCTS:
        return finer
    note(f"numerics.tolerance may not be met: {cause}. `run --verify` checks a small sample.")
    return None


def _cost(workload: Workload) -> float:
    problem = workload.problem
    size = problem.sample.grid.size * problem.trace.count
    return workload.schedule.total("products") * (
        size + _SEARCH_SITES * bool(problem.relaxation.rate)
    )


def _from_the_change(numerics: Numerics, numbers: dict[str, float]) -> tuple[float, str]:
    change, name = max(
        (abs(value - before) / max(abs(value), _TINY), name)
        for (name, value), before in zip(numbers.items(), numerics.coarser, strict=False)
    )
    cause = f"{name} changed by {change:.2g} of itself when the step was last halved"
    return _ERROR_OVER_CHANGE * change, cause


def _doubt(workload: Workload, found: Findings) -> tuple[float, str]:
    """A rough relative error, and its cause."""
    problem, numerics = workload.problem, workload.numerics
    tolerance = problem.config.numerics.tolerance
    temperatures = problem.stated_thermal_energies
    if "temperature_K" in found:
        temperatures.append(BOLTZMANN * found["temperature_K"].values)
    discrete = (
        problem.config.numerics.trace == "exact" or problem.sample.grid.size <= FEW_TRANSITIONS
    )
    if discrete and any(numerics.expansion_for(warmth).damped for warmth in temperatures):
        return 100 * tolerance, "single levels may lie within the blur of the Fermi edge"
    share = _share_taken(workload, found)
    sampled = numerics.stride > 1 or (problem.motion and problem.light.fluence)
    ordinary = _ORDINARY_IF_SAMPLED if sampled else _ORDINARY
    cause = f"the sample takes up only {share:.2g} of the work that its bonds allow"
    return tolerance * ordinary / share, cause


def _share_taken(workload: Workload, found: Findings) -> float:
    """Of the work that the bonds allow: the least among the pump, the probe and the atoms."""
    problem, cell = workload.problem, workload.problem.sample.grid.cell
    # The sum rule's weight, spread over the band, as a conductance for each cell.
    strength = np.sum(np.abs(cell.bonds.hopping) ** 2 * np.sum(cell.bond_vectors**2, axis=1))
    width = workload.numerics.bounds.half_width
    allowed = problem.spin * strength / width**2 / HBAR / EPSILON0_C
    allowed *= problem.sample.grid.size / len(cell)
    fluence = problem.light.fluence
    taken = [found["work_eV"].values / fluence] if fluence else []
    if "probe_absorption" in found:
        taken.append(found["probe_absorption"].values * problem.area)
    share = min(np.abs(taken) / allowed, default=1.0) if allowed else 1.0
    if problem.motion and (effort := motion_bounds(problem.motion).squared_rate):
        stirred = problem.spin * HBAR * effort / width**2 * problem.sample.grid.size
        moved, lit = (abs(found[name].values) for name in ("motion_work_eV", "work_eV"))
        share = min(share, moved / stirred)
        # The atoms' work is the whole less the light's, and so has the light's error.
        noise = found.get("motion_work_error_eV")
        if noise is not None and problem.config.numerics.tolerance * lit > noise.values:
            share = min(share, _ORDINARY_IF_SAMPLED * moved / lit)
    return max(share, _TINY)


def _note_sparse_frames(workload: Workload, found: Findings) -> None:
    """No shorter step mends the curves between a trajectory's frames."""
    problem = workload.problem
    if not problem.motion or not (trajectory := problem.sample.grid.cell.trajectory):
        return
    tolerance = problem.config.numerics.tolerance
    radians = motion_bounds(problem.motion).energy / HBAR * trajectory.intervals.max()
    lost = _LOST_BY_CUBICS * radians**4
    magnified = lost * _ORDINARY_IF_SAMPLED / _share_taken(workload, found)
    if lost > tolerance or magnified > max(tolerance, _relative_noise(found)):
        note(
            "numerics.tolerance may not be met: the frames lie too far apart for this work, at "
            f"{2 * np.pi / radians:.2g} to a typical vibration. Write them more often."
        )


def _relative_noise(found: Findings) -> float:
    """No error below the error bar is worth another run. One realization's is taken as large."""
    for name, error_name in _ERROR_BARS.items():
        if error_name in found:
            return float(found[error_name].values / max(abs(found[name].values), _TINY))
    return np.inf

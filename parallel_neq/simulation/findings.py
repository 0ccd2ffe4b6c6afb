"""Turn what a run recorded into the named quantities of a result, with spin and units."""

import numpy as np

from ..chebyshev.density import spectral_density
from ..dynamics import observables
from ..engines import Engine
from ..engines.rows import Operator
from ..planning.schedule import Task
from ..storage.result import Quantity
from ..study.problem import Problem
from ..units import AMPERE_PER_METRE, BOLTZMANN, CM2, PLANCK
from .evolution import Evolution

Findings = dict[str, Quantity]


def _standard_error(problem: Problem, estimates: np.ndarray) -> np.ndarray | None:
    if problem.config.numerics.trace == "exact":
        return np.zeros_like(estimates[0])
    return estimates.std(axis=0, ddof=1) / np.sqrt(len(estimates)) if len(estimates) > 1 else None


def density_of_states(problem: Problem, engine: Engine) -> Findings:
    """Per site and spin, so that it integrates to one."""
    vectors, bounds = engine.new_states(), problem.bounds(engine.disorder)
    engine.fill(vectors)
    hamiltonian = Operator(engine.rows.hoppings, engine.rows.onsite)
    moments = engine.moments(hamiltonian, bounds, problem.config.output.moments, vectors)
    energies, densities = spectral_density(moments / engine.sites, bounds)
    found = {
        "sites": Quantity(engine.sites, "1"),
        "dos/energy_eV": Quantity(energies, "eV"),
        "dos/density_per_eV": Quantity(densities.mean(axis=0), "1/eV per site"),
    }
    if (error := _standard_error(problem, densities)) is not None:
        found["dos/error_per_eV"] = Quantity(error, "1/eV per site")
    return found


def of_run(run: Evolution) -> Findings:
    """All that is known so far. The final numbers appear only when the run is finished."""
    problem = run.problem
    return {
        "sites": Quantity(run.engine.sites, "1"),
        "progress": Quantity(run.progress, "1"),
        "area_angstrom2": Quantity(problem.area, "angstrom^2"),
        "incident_energy_eV": Quantity(problem.incident_energy, "eV"),
        **_series(run),
        **_thermal(run),
        **_snapshots(run),
        **(_totals(run) | _harmonics(run) if run.finished else {}),
    }


def _totals(run: Evolution) -> Findings:
    problem, record = run.problem, run.record
    work = problem.spin * (record["work"] - record["control"])
    found = {
        "work_eV": Quantity(work.mean(), "eV"),
        "energy_gain_eV": Quantity(work.mean() + problem.spin * record["heat_series"][-1], "eV"),
    }
    if problem.incident_energy:
        absorption = work / problem.incident_energy
        found["absorption"] = Quantity(absorption.mean(), "1")
        found["absorption_by_realization"] = Quantity(absorption, "1")
        if (error := _standard_error(problem, absorption)) is not None:
            found["absorption_error"] = Quantity(error, "1")
    if problem.relaxation.scattering_rate:
        thermal_energy, chemical_potential = record["thermal"][-1]
        found["temperature_K"] = Quantity(thermal_energy / BOLTZMANN, "K")
        found["chemical_potential_eV"] = Quantity(chemical_potential, "eV")
    return found


def _current(run: Evolution, series: str = "measured_series") -> np.ndarray:
    """The sheet current density in A / m, with three components."""
    total = run.problem.spin * run.record[series][:, : run.axes]
    return np.pad(total, ((0, 0), (0, 3 - run.axes))) / run.problem.area / AMPERE_PER_METRE


def _series(run: Evolution) -> Findings:
    problem, record = run.problem, run.record
    reached = run.completed(Task.ADVANCE)
    if not reached:
        return {}
    times, work = run.schedule.times[:reached], problem.spin * record["work_series"][:reached]
    heat = problem.spin * record["heat_series"][:reached]
    found = {
        "series/time_fs": Quantity(times, "fs"),
        "series/vector_potential_V_fs_per_angstrom": Quantity(
            problem.light.vector_potential(times), "V fs/angstrom"
        ),
        "series/electric_field_V_per_angstrom": Quantity(
            problem.light.electric_field(times), "V/angstrom"
        ),
        "series/electrons": Quantity(problem.spin * record["number_series"][:reached], "1"),
        "series/work_eV": Quantity(work, "eV"),
        "series/energy_gain_eV": Quantity(work + np.where(times > 0, heat, 0), "eV"),
        "series/current_A_per_m": Quantity(_current(run)[:reached], "A/m"),
    }
    if problem.trace.estimates > 1:
        error = _current(run, "scatter_series")[:reached] / np.sqrt(problem.trace.estimates - 1)
        found["series/current_error_A_per_m"] = Quantity(error, "A/m")
    for column, (name, observable) in enumerate(problem.custom.observables.items(), run.axes):
        values = problem.spin * record["measured_series"][:reached, column]
        found[f"observables/{name}"] = Quantity(values, observable.units)
    return found


def _thermal(run: Evolution) -> Findings:
    count = run.completed(Task.RELAX)
    if not count:
        return {}
    steps, initial = run.schedule.relaxation_steps[:count], run.problem.initial
    states = np.vstack(
        [
            [initial.thermal_energy, initial.chemical_potential],
            run.record["thermal"][:count][steps > 0],
        ]
    )
    return {
        "thermal/time_fs": Quantity(run.schedule.times[[0, *steps[steps > 0]]], "fs"),
        "thermal/temperature_K": Quantity(states[:, 0] / BOLTZMANN, "K"),
        "thermal/chemical_potential_eV": Quantity(states[:, 1], "eV"),
    }


def _snapshots(run: Evolution) -> Findings:
    count = run.completed(Task.FIRST_SNAPSHOT, Task.SNAPSHOT)
    if not count:
        return {}
    problem, bounds = run.problem, run.numerics.bounds
    states, filled = run.record["snapshots"][:count].transpose(1, 0, 2)
    energies, occupation, density = observables.occupation(states, filled, bounds)
    electrons, holes = observables.carriers(states, filled, bounds, problem.neutrality)
    times = Quantity(run.schedule.times[run.schedule.snapshot_steps[:count]], "fs")
    per_cm2 = problem.spin * CM2 / problem.area
    return {
        "occupation/time_fs": times,
        "occupation/energy_eV": Quantity(energies, "eV"),
        "occupation/occupation": Quantity(occupation, "1"),
        "occupation/density_per_eV": Quantity(density / run.engine.sites, "1/eV per site"),
        "carriers/time_fs": times,
        "carriers/electrons_per_cm2": Quantity(electrons * per_cm2, "1/cm^2"),
        "carriers/holes_per_cm2": Quantity(holes * per_cm2, "1/cm^2"),
    }


def _harmonics(run: Evolution) -> Findings:
    """Cut off where steps, or the intervals between relaxations, would add false lines."""
    step, stride = run.schedule.times[1], run.numerics.stride
    energies, power = observables.harmonic_spectrum(_current(run), step)
    photon = max(run.problem.drive_energies)
    sound = energies <= max(PLANCK / (step * stride) - 1.25 * photon, 0)
    return {
        "harmonics/photon_energy_eV": Quantity(energies[sound], "eV"),
        "harmonics/power": Quantity(power[sound], "(A fs/m)^2"),
    }

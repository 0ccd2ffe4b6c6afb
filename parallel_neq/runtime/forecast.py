"""What `plan` reports of a study: how its sample was understood, its memory and its time."""

from collections.abc import Iterator
from typing import Any

from ..config.builder import Builder
from ..config.custom import Custom
from ..config.inputs import Study, delay_series
from ..model.filling import filling
from ..notes import collecting, texts
from ..protocols import Problem
from .plans import Plan, Resources, Workload, best_plan, nodes_needed, shortage


def plans_of(
    study: Study, resources: Resources, kind: str, custom: Custom | None = None
) -> Iterator[tuple[Plan, float]]:
    """Each point's plan, and its seconds less those of any tasks that it shares with another."""
    build = Builder(study.folder, custom or Custom())
    for series in delay_series(study.points):
        earlier = None
        for number in series:
            workload = Workload.of(build(study.points[number]), kind)
            plan, left = best_plan(workload, resources), 1.0
            if earlier:
                shared = workload.schedule.entries_up_to(workload.experiment.shared_with(earlier))
                before = workload.schedule.products_before
                left -= (before[shared.stop] - before[shared.start]) / before[-1]
            yield plan, left * plan.seconds
            earlier = workload.experiment


def _filling(problem: Problem) -> float:
    """The share of the clean sample's states that are occupied at the start."""
    grid, initial, doping = problem.sample.grid, problem.initial, problem.doping
    if not doping:
        return filling(grid.cell, initial.thermal_energy, initial.chemical_potential)
    neutral = doping.filling or filling(grid.cell, initial.thermal_energy, problem.neutrality)
    return neutral + doping.carriers / grid.size


def _understood(problem: Problem) -> dict[str, Any]:
    """What the program has made of the sample, for the user to check."""
    grid, (sites, bonds) = problem.sample.grid, problem.sample.counts
    return {
        "elements_in_cell": grid.cell.elements,
        "bonds_per_site": 2 * bonds / sites,
        "periodic_axes": [axis + 1 for axis, wraps in enumerate(grid.periodic) if wraps],
        "area_angstrom2": problem.area if problem.has_area else None,
        "spin_degeneracy": problem.spin,
        "filling": _filling(problem),
        "fermi_energy_of_file_eV": grid.cell.fermi_level,
    }


def forecast(
    study: Study, resources: Resources, kind: str | None = None, custom: Custom | None = None
) -> dict[str, Any]:
    """The dictionary that `plan --json` prints, for the command `kind`.

    Its time is that of all points together. All else is for the point that needs the most memory.
    """
    suggested = study.suggested_kind
    if suggested == "dos" and custom and (custom.drive or custom.motion):
        suggested = "run"
    kind, seconds, largest = kind or suggested, 0.0, None
    with collecting() as notes:
        for plan, added in plans_of(study, resources, kind, custom):
            seconds += added
            if largest is None or plan.memory_bytes > largest.memory_bytes:
                largest = plan
    assert largest is not None
    workload, layout = largest.workload, largest.layout
    problem, stepping = workload.problem, workload.experiment.stepping
    steps = stepping.steps if kind == "run" else workload.schedule.hamiltonians
    site_bytes = 16 * workload.experiment.states * problem.trace.count + 8 * layout.groups
    sites, bonds = problem.sample.counts
    return {
        "command": kind,
        "points": len(study.points),
        "sites": sites,
        "bonds": bonds,
        **_understood(problem),
        "vectors": problem.trace.count,
        "steps": steps,
        "time_step_fs": stepping.step or (problem.light.duration / steps if steps else None),
        "relaxations": workload.schedule.searches,
        "engine": resources.engine,
        "ranks": layout.ranks,
        "groups": layout.groups,
        "domains": layout.domains,
        "lanes": largest.costs.widths[0],
        "ghosts_per_rank": round(largest.costs.ghosts),
        "memory_per_rank_bytes": largest.memory_bytes,
        "checkpoint_bytes": site_bytes * sites
        + round(workload.record_bytes + workload.split_bytes),
        "fits": largest.fits,
        "nodes_needed": nodes_needed(largest),
        "warning": None if largest.fits else shortage(largest),
        "notes": texts(notes),
        "time_estimate_s": seconds,
        "core_hours": seconds * layout.ranks / 3600,
    }

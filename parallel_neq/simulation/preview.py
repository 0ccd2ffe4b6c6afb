"""What can be said of an input without MPI: its cost, and the bands of its cell."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.bands import MOST_BAND_ORBITALS, band_energies
from ..model.readers.tables import read_kpoints
from .custom import Custom
from .inputs import Study
from .planning import Resources, Workload, best_plan, nodes_needed, shortage
from .problem import Builder
from .samples import build_cell


def forecast(study: Study, resources: Resources) -> dict[str, Any]:
    """The time of all points together, and all else for the point that needs the most memory."""
    build, seconds, largest = Builder(study.folder, Custom()), 0.0, None
    for config in study.points:
        plan = best_plan(Workload.of(build(config), "run" if config.pulse else "dos"), resources)
        seconds += plan.seconds
        if largest is None or plan.memory_bytes > largest.memory_bytes:
            largest = plan
    assert largest is not None
    problem, schedule, layout = largest.workload.problem, largest.workload.schedule, largest.layout
    sites, bonds = problem.sample.counts
    return {
        "points": len(study.points),
        "sites": sites,
        "bonds": bonds,
        "vectors": problem.trace.count,
        "steps": schedule.numerics.steps if schedule else 0,
        "time_step_fs": schedule.times[1] if schedule else None,
        "relaxations": len(schedule.relaxation_steps) if schedule else 0,
        "engine": resources.engine,
        "ranks": layout.ranks,
        "groups": layout.groups,
        "domains": layout.domains,
        "lanes": largest.widths[0],
        "ghosts_per_rank": round(largest.ghosts),
        "memory_per_rank_bytes": largest.memory_bytes,
        "checkpoint_bytes": (32 * problem.trace.count + 8 * layout.groups) * sites * bool(schedule),
        "fits": largest.fits,
        "nodes_needed": nodes_needed(largest),
        "warning": None if largest.fits else shortage(largest),
        "time_estimate_s": seconds,
        "core_hours": seconds * layout.ranks / 3600,
    }


def cell_bands(study: Study, kpoint_file: Path | None) -> tuple[np.ndarray, dict[int, str]]:
    """Energies at each k-point, and names for some of the points."""
    config = study.points[0]
    cell = build_cell(config.sample, config.hopping, study.folder, None)
    if len(cell) > MOST_BAND_ORBITALS:
        raise InputError(
            f"sample: the cell has {len(cell):,} orbitals, and `bands` takes up to "
            f"{MOST_BAND_ORBITALS:,}. Use `dos`."
        )
    if kpoint_file:
        return band_energies(cell, read_kpoints(kpoint_file)), {}
    corners = {"Γ": (0, 0, 0), "X": (1 / 2, 0, 0), "S": (1 / 2, 1 / 2, 0), "Y": (0, 1 / 2, 0)}
    first, second = cell.vectors[:2]
    cosine = first @ second / max(first @ first, second @ second)
    if abs(abs(cosine) - 0.5) < 1e-2 and np.isclose(first @ first, second @ second, rtol=1e-2):
        corners = {"Γ": (0, 0, 0), "M": (1 / 2, 0, 0), "K": (1 / 2 + cosine / 3, 1 / 3, 0)}
    names, count = [*corners, "Γ"], 30 if len(cell) <= 400 else 3
    legs = [np.linspace(corners[a], corners[b], count, endpoint=False) for a, b in pairwise(names)]
    energies = band_energies(cell, np.vstack([*legs, np.zeros(3)]))
    return energies, {count * index: name for index, name in enumerate(names)}

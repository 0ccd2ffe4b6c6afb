"""What `plan` says of a study."""

from typing import Any

from ..study.custom import Custom
from ..study.inputs import Study
from ..study.problem import Builder
from .plans import Resources, Workload, best_plan, nodes_needed, shortage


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

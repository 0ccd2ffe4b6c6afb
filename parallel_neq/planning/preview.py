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
    workload, layout = largest.workload, largest.layout
    problem, steps = workload.problem, workload.numerics.steps
    site_bytes = 16 * workload.states * problem.trace.count + 8 * layout.groups
    sites, bonds = problem.sample.counts
    return {
        "points": len(study.points),
        "sites": sites,
        "bonds": bonds,
        "vectors": problem.trace.count,
        "steps": steps,
        "time_step_fs": problem.light.duration / steps if steps else None,
        "relaxations": round(workload.schedule.total("searches")),
        "engine": resources.engine,
        "ranks": layout.ranks,
        "groups": layout.groups,
        "domains": layout.domains,
        "lanes": largest.widths[0],
        "ghosts_per_rank": round(largest.ghosts),
        "memory_per_rank_bytes": largest.memory_bytes,
        "checkpoint_bytes": site_bytes * sites + round(workload.record_bytes),
        "fits": largest.fits,
        "nodes_needed": nodes_needed(largest),
        "warning": None if largest.fits else shortage(largest),
        "time_estimate_s": seconds,
        "core_hours": seconds * layout.ranks / 3600,
    }

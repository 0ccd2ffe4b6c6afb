"""Where in SLURM to look for the jobs of a chain."""

import os
from collections.abc import Iterable
from pathlib import Path

from ..host import slurm
from .journal import LinkHistory, chains_beside


def cluster_of(histories: Iterable[LinkHistory]) -> str | None:
    """The cluster that holds a chain's jobs. None stands for SLURM's default cluster.

    A cluster is named only where it must be, since --clusters needs SLURM's accounting database.
    """
    events = [event for history in histories for event in history.events]
    if not any("cluster" in event for event in events):  # older releases did not record it
        return os.environ.get("SLURM_CLUSTERS") or None
    if named := next((event["cluster"] for event in events if event.get("cluster")), None):
        return named
    # After `sbatch --clusters` by hand, only the links know where they ran.
    ran_on = next((event["runs_on"] for event in events if event.get("runs_on")), None)
    return ran_on if ran_on and slurm.local_cluster() not in (None, ran_on) else None


def jobs_by_cluster(output: Path) -> dict[str | None, set[str]]:
    """The jobs of all chains on an output, by their cluster."""
    jobs: dict[str | None, set[str]] = {}
    for chain in chains_beside(output):
        events = [event for history in chain.values() for event in history.events]
        if recorded := {event["job"] for event in events if "job" in event}:
            jobs.setdefault(cluster_of(chain.values()), set()).update(recorded)
    return jobs

"""What to ask of SLURM for a study, and whether a link of that length gets on."""

import logging
from dataclasses import dataclass
from math import ceil, inf
from pathlib import Path

from ..config.inputs import Study
from ..errors import InputError
from ..host.node import node_memory
from ..host.slurm import clock, reserve
from ..runtime.forecast import plans_of
from ..runtime.plans import RECORD_COPIES, Plan, Resources, shortage
from ..runtime.stopping import MARGIN
from ..runtime.storage.checkpoint import latest_notes
from .partitions import typical_node

log = logging.getLogger(__name__)
_SPARE_MEMORY = 1.25  # on the plan's
_LAUNCHER_BYTES = 2**28  # with the link's own process
_DISK_BYTES_PER_SECOND = 1e9  # of one node: a good one, so that a guess refuses no sound link
_MANY_CORES = 128  # likewise, where SLURM does not tell


@dataclass(frozen=True)
class Wish:
    """What the user has said. None leaves it to the cluster."""

    nodes: int
    ranks_per_node: int | None
    node_bytes: int | None
    partition: str | None
    seconds: float  # of a link; infinite with no time limit
    links: int
    tasks: int
    engine: str
    groups: int | None
    clusters: str | None = None


@dataclass(frozen=True)
class Request:
    ranks_per_node: int | None  # None for as many as a whole node has cores
    mebibytes: int | None  # of a node; 0 for all, and None where SLURM does not count memory
    shares_cores: bool
    seconds: float  # expected of a task, from the start


def request_for(study: Study, kind: str, wish: Wish, output: Path | None) -> Request:
    """The checkpoints beside `output` lend their measured times."""
    node = typical_node(wish.partition, wish.clusters)
    known_ranks = wish.ranks_per_node or (node.cores if node else None)
    known_memory = wish.node_bytes or (node.memory if node else None)
    per_node = known_ranks or _MANY_CORES
    memory = known_memory or (node_memory() if known_ranks else inf)
    resources = Resources(wish.nodes * per_node, per_node, memory, wish.engine, wish.groups)

    seconds = needed = overhead = rank_bytes = result_bytes = 0.0
    measured = _measured(output, resources.ranks) if output else []
    for plan, added in plans_of(study, resources, kind):
        if known_memory and known_ranks and not plan.fits:
            raise InputError(shortage(plan))
        for pause, task in measured or [_predicted(plan)]:
            needed, overhead = max(needed, min(pause + task, plan.seconds)), max(overhead, pause)
        seconds += added / wish.tasks
        rank_bytes = max(rank_bytes, plan.memory_bytes)
        result_bytes += RECORD_COPIES * plan.workload.record_bytes
    if wish.seconds < inf:
        _check_length(wish, needed, overhead, seconds)

    asked = _SPARE_MEMORY * rank_bytes * per_node + result_bytes + _LAUNCHER_BYTES
    mebibytes = ceil(min(asked, known_memory or inf) / 2**20) if known_ranks else 0
    counts_memory = node is None or node.memory is not None
    shares_cores = node is not None and per_node > node.cores
    if node and known_ranks and shares_cores:
        log.warning(
            "A job can have %d cores of a node, so %d ranks would share cores and run slowly. "
            "Lower --ranks-per-node, or leave it out.",
            node.cores,
            known_ranks,
        )
    return Request(known_ranks, mebibytes if counts_memory else None, shares_cores, seconds)


def _pause_and_task(set_up: float, saving: float, task: float) -> tuple[float, float]:
    """Seconds that a link spends on starting and stopping, and on its longest task."""
    return set_up + (1 + MARGIN) * saving, MARGIN * task


def _predicted(plan: Plan) -> tuple[float, float]:
    saving = plan.state_bytes * plan.resources.ranks_per_node / _DISK_BYTES_PER_SECOND
    task = plan.workload.schedule.longest * plan.seconds_per_product
    return _pause_and_task(plan.set_up_seconds, saving, task)


def _measured(output: Path, ranks: int) -> list[tuple[float, float]]:
    return [
        _pause_and_task(
            timing["set_up_seconds"], notes["saving_seconds"], timing["longest_task_seconds"]
        )
        for notes in latest_notes(output).values()
        if (timing := notes.get("timing", {})).get("ranks") == ranks
    ]


def _check_length(wish: Wish, needed: float, overhead: float, seconds: float) -> None:
    granted = 60 * ceil(wish.seconds / 60)  # SLURM counts minutes
    usable = granted - reserve(granted)
    if usable < needed:
        ample = 60 * ceil((2 * needed + reserve(inf)) / 60)
        raise InputError(
            f"--time {clock(wish.seconds)} is too short for a link to get on: it takes about "
            f"{clock(needed)} to start, do the longest task and write a checkpoint. Give --time "
            f"{clock(ample)} or more, or more --nodes."
        )
    if usable > overhead and (links := ceil(seconds / (usable - overhead))) > wish.links:
        log.warning(
            "The whole run may need %d links, and --links is %d. Raise that or --time, or submit "
            "again when the chain ends.",
            links,
            wish.links,
        )

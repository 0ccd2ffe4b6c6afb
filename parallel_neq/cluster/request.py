"""What to ask of SLURM for a study, and whether a link is long enough to make progress."""

import logging
from dataclasses import dataclass
from math import ceil, inf
from pathlib import Path

from ..config.inputs import Study
from ..errors import InputError
from ..host.node import node_memory
from ..host.slurm import as_hms, launcher_seconds
from ..runtime.forecast import plans_of
from ..runtime.plans import RECORD_COPIES, Plan, Resources, shortage
from ..runtime.stopping import MARGIN
from ..runtime.storage.checkpoint import latest_notes
from .partitions import smallest_node

log = logging.getLogger(__name__)
_MEMORY_MARGIN = 1.25  # a factor on the predicted memory
_LAUNCHER_BYTES = 2**28  # for the launcher and the link's own process
# Two guesses about a node. They are optimistic, so that no link is refused that would have worked.
_DISK_BYTES_PER_SECOND = 1e9
_MANY_CORES = 128  # used only where SLURM does not tell


@dataclass(frozen=True)
class SubmitOptions:
    """The resources that the user has chosen for a chain. None leaves one to the cluster."""

    nodes: int
    ranks_per_node: int | None
    node_bytes: int | None
    partition: str | None
    seconds: float  # of a link; infinite with no time limit
    links: int  # the most that a chain may have
    tasks: int  # of a job array, or 1
    engine: str
    groups: int | None
    clusters: str | None = None


@dataclass(frozen=True)
class JobRequest:
    """What each link asks of SLURM, and how long the whole run should take."""

    ranks_per_node: int | None  # None for as many as a whole node has cores
    mebibytes: int | None  # of a node; 0 for all, and None where SLURM does not count memory
    shares_cores: bool  # whether a node has more ranks than cores
    seconds: float  # the predicted computing time of one task of the array, over all its links


def request_for(study: Study, kind: str, options: SubmitOptions, output: Path | None) -> JobRequest:
    """Plan every point of a study. Raises InputError if the memory or the time is too little.

    `kind` is the command. Times measured in checkpoints of `output` replace the predicted ones.
    """
    node = smallest_node(options.partition, options.clusters)
    known_ranks = options.ranks_per_node or (node.cores if node else None)
    known_memory = options.node_bytes or (node.memory if node else None)
    per_node = known_ranks or _MANY_CORES
    memory = known_memory or (node_memory() if known_ranks else inf)
    resources = Resources(
        options.nodes * per_node, per_node, memory, options.engine, options.groups
    )

    seconds = shortest_link = overhead = rank_bytes = result_bytes = 0.0
    measured = _measured_times(output, resources.ranks) if output else []
    for plan, added in plans_of(study, resources, kind):
        if known_memory and known_ranks and not plan.fits:
            raise InputError(shortage(plan))
        for start_and_stop, longest_task in measured or [_predicted_times(plan)]:
            shortest_link = max(shortest_link, min(start_and_stop + longest_task, plan.seconds))
            overhead = max(overhead, start_and_stop)
        seconds += added / options.tasks
        rank_bytes = max(rank_bytes, plan.memory_bytes)
        result_bytes += RECORD_COPIES * plan.workload.record_bytes
    if options.seconds < inf:
        _check_time_limit(options, shortest_link, overhead, seconds)

    asked = _MEMORY_MARGIN * rank_bytes * per_node + result_bytes + _LAUNCHER_BYTES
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
    return JobRequest(known_ranks, mebibytes if counts_memory else None, shares_cores, seconds)


def _link_times(set_up: float, saving: float, task: float) -> tuple[float, float]:
    """Seconds that a link needs to start and stop, and to get from one checkpoint to the next.

    A run can stop only between two of its tasks, and `task` is the time of the longest.
    """
    return set_up + (1 + MARGIN) * saving, MARGIN * task


def _predicted_times(plan: Plan) -> tuple[float, float]:
    """`_link_times` from the estimates of a plan."""
    saving = plan.state_bytes * plan.resources.ranks_per_node / _DISK_BYTES_PER_SECOND
    task = plan.workload.schedule.longest * plan.seconds_per_product
    return _link_times(plan.set_up_seconds, saving, task)


def _measured_times(output: Path, ranks: int) -> list[tuple[float, float]]:
    """`_link_times` from each checkpoint that was written by this number of ranks."""
    return [
        _link_times(
            timing["set_up_seconds"], notes["saving_seconds"], timing["longest_task_seconds"]
        )
        for notes in latest_notes(output).values()
        if (timing := notes.get("timing", {})).get("ranks") == ranks
    ]


def _check_time_limit(options: SubmitOptions, needed: float, overhead: float, total: float) -> None:
    """Refuse a link shorter than `needed`, and warn if the links are too few for the `total`.

    All three times are in seconds. Each link loses `overhead` to starting and stopping.
    """
    granted = 60 * ceil(options.seconds / 60)  # SLURM counts minutes
    usable = granted - launcher_seconds(granted)
    if usable < needed:
        ample = 60 * ceil((2 * needed + launcher_seconds(inf)) / 60)
        raise InputError(
            f"--time {as_hms(options.seconds)} is too short for a link (one job of the chain) to "
            f"make progress: it takes about {as_hms(needed)} to start, do the longest task and "
            f"write a checkpoint. Give --time {as_hms(ample)} or more, or more --nodes."
        )
    if usable > overhead and (links := ceil(total / (usable - overhead))) > options.links:
        log.warning(
            "The whole run may need %d links (jobs that run one after another), and --links is "
            "%d. Raise that or --time, or submit again when the chain ends.",
            links,
            options.links,
        )

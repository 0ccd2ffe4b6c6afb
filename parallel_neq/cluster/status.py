"""How far a run has come, and what the links of its chain have done."""

import logging
import time
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..host import slurm
from ..host.disk import as_file_error, exists, file_status, link_target, stop_file
from ..results import Point
from ..runtime.storage.checkpoint import latest_notes
from ..runtime.storage.pieces import read_with_pieces
from ..runtime.storage.presence import marks_on
from .journal import LinkHistory, LinkLog, chains_beside
from .queue import cluster_of, jobs_by_cluster

logger = logging.getLogger(__name__)
_SILENT_SECONDS = 120.0  # with no heartbeat, until a job counts as dead; clocks differ


def status_of(output: Path) -> dict[str, Any]:
    """The state of a run and its latest chain. Times are in seconds since 1970."""
    histories = _latest_chain(output)
    points = read_with_pieces(output).points if exists(output) else []
    is_running = _is_running(output)
    if not (histories or points or is_running):
        raise InputError(f"There is no result, job or chain of {output}. Name the run's output.")
    cluster = cluster_of(histories.values()) if histories else None
    links, queue_error = _links(histories, cluster)
    submission = next((h.last("submitted") for h in histories.values() if h.last("submitted")), {})
    finished = sum(point.status == "finished" for point in points)
    progress = sum(map(_progress, points)) / len(points) if points else 0.0
    queued = {link["state"] for link in links} & {"running", "pending"}
    if points and finished == len(points):
        state = "finished"
    elif is_running or queued:
        state = "running" if is_running or "running" in queued else "pending"
    else:
        state = "unknown" if queue_error else "stopped"
    left = _seconds_left(points, progress, submission.get("tasks", 1))
    return {
        "status": state,
        "progress": progress,
        "points": len(points) or submission.get("points"),
        "points_finished": finished,
        "time_left_s": submission.get("seconds") if left is None else left,
        "last_checkpoint": _last_checkpoint(output),
        "cluster": cluster,
        "queue_error": queue_error,
        "links": links,
    }


def request_stop(output: Path) -> None:
    """Ask running jobs to stop at a checkpoint, and cancel the links that are queued."""
    known = jobs_by_cluster(output)
    queued = {cluster: _possibly_queued(jobs, cluster) for cluster, jobs in known.items()}
    if not (any(queued.values()) or _is_running(output)):
        raise InputError(f"No job is running or queued on {output}. Name the run's output.")
    with as_file_error(stop_file(output)):
        stop_file(output).touch()
    for cluster, jobs in queued.items():
        try:
            slurm.cancel_pending({job.partition("_")[0] for job in jobs}, cluster)
        except slurm.NoAnswerError as error:
            logger.warning(
                "SLURM did not confirm the cancellation, so a link may stay in the queue. It "
                "ends when it starts, and computes nothing. %s",
                error,
            )


def _possibly_queued(jobs: set[str], cluster: str | None) -> set[str]:
    """The jobs that are in the queue, or all of `jobs` if SLURM does not answer."""
    try:
        return set(slurm.queue_states(jobs, cluster))
    except slurm.NoAnswerError as error:
        logger.warning(
            "It is unknown which links are in the queue, so all jobs of this chain are treated "
            "as queued. %s",
            error,
        )
        return jobs


def _is_running(output: Path) -> bool:
    """Whether a job on `output`, inside SLURM or not, has shown a heartbeat lately."""
    beats = (mark.last_beat() for mark in marks_on(link_target(output)) if not mark.is_surely_dead)
    return any(beat and time.time() - beat / 1e9 < _SILENT_SECONDS for beat in beats)


def _progress(point: Point) -> float:
    """The fraction of a point that is done, from 0 to 1."""
    return float(point["progress"]) if "progress" in point else float(point.status == "finished")


def _seconds_left(points: list[Point], progress: float, tasks: int) -> float | None:
    """The computing time left, at the pace so far. None before there is one."""
    begun = [point.details for point in points if "core_seconds" in point.details]
    if not (progress and begun):
        return None
    spent = sum(details["core_seconds"] for details in begun) / begun[-1]["ranks"]
    unfinished = sum(point.status != "finished" for point in points)
    return spent * (1 - progress) / progress / max(min(tasks, unfinished), 1)


def _last_checkpoint(output: Path) -> dict[str, Any] | None:
    """The path and the time of the newest checkpoint."""
    checkpoints: list[dict[str, Any]] = [
        {"path": str(folder), "time": found.st_mtime}
        for folder in latest_notes(output)
        if (found := file_status(folder))
    ]
    return max(checkpoints, key=lambda checkpoint: checkpoint["time"], default=None)


def _latest_chain(output: Path) -> dict[LinkLog, LinkHistory]:
    """The histories of the links of the chain that has the most recent event."""

    def last_time(chain: dict[LinkLog, LinkHistory]) -> float:
        return max((event["time"] for link in chain.values() for event in link.events), default=0)

    return max(chains_beside(output), key=last_time, default={})


def _links(
    histories: dict[LinkLog, LinkHistory], cluster: str | None
) -> tuple[list[dict[str, Any]], str | None]:
    """A row for each link that has started or may be queued, and squeue's error if it matters."""
    jobs: dict[tuple[int, ...], str] = {}  # by the link's task and number
    by_link = {log.numbers[1:]: history for log, history in histories.items()}
    for (task, number), history in by_link.items():
        if own := history.last("started", "ended"):
            jobs[task, number] = own["job"]
        if history.successor:
            jobs[task, number + 1] = history.successor
        if submission := history.last("submitted"):
            first = submission["job"]
            names = [f"{first}_{index}" for index in range(submission["tasks"])]
            jobs |= {(i, 1): job for i, job in enumerate(names if submission["array"] else [first])}
    try:
        queue, queue_error = slurm.queue_states(jobs.values(), cluster), None
    except slurm.NoAnswerError as error:
        queue = {job: "unknown" for link_id, job in jobs.items() if not _is_over(link_id, by_link)}
        queue_error = str(error)
    links = [
        {"task": link_id[0], "link": link_id[1], "job": job}
        | _link_status(by_link.get(link_id, LinkHistory([])), queue.get(job))
        for link_id, job in sorted(jobs.items())
        if link_id in by_link or job in queue
    ]
    return links, queue_error if any(link["state"] == "unknown" for link in links) else None


def _is_over(link_id: tuple[int, ...], by_link: dict[tuple[int, ...], LinkHistory]) -> bool:
    """Whether the logs alone show that a link, given as (task, number), computes no more."""
    task, number = link_id
    before = by_link.get((task, number - 1), LinkHistory([]))
    return (task, number + 1) in by_link or bool(before.last("started", "ended").get("reason"))


def _link_status(history: LinkHistory, in_queue: str | None) -> dict[str, Any]:
    """A link's state, from its log and from its state `in_queue` if SLURM still lists it."""
    start, outcome = history.last("started"), history.outcome
    state = outcome.get("event", "killed" if start else "skipped")
    if in_queue == "pending" or (in_queue and not (outcome or history.last("ended"))):
        state = in_queue
    runs = state == "running" and start.get("seconds") is not None
    return {
        "state": state,
        "started": start.get("time"),
        "starts": history.count("started"),
        "time_limit_in_s": max(start["time"] + start["seconds"] - time.time(), 0) if runs else None,
        "saves": history.count("saved"),
        "remark": history.last("ended").get("reason") or outcome.get("message"),
    }

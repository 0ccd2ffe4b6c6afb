"""How far a run has come, and what the links of its chain have done."""

import logging
import time
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..host import slurm
from ..host.disk import exists, explained, file_status, stop_file, unlinked
from ..runtime.storage.checkpoint import latest_notes
from ..runtime.storage.pieces import read_with_pieces
from ..runtime.storage.presence import marks_on
from ..runtime.storage.result import Point
from .journal import ChainHistory, Log, chains_beside
from .queue import cluster_of, jobs_by_cluster

logger = logging.getLogger(__name__)
_SILENT_SECONDS = 120.0  # after which a job counts as dead; hosts' clocks differ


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
    """Running jobs stop at a checkpoint, and queued links are cancelled."""
    queued = {
        cluster: _perhaps_queued(jobs, cluster) for cluster, jobs in jobs_by_cluster(output).items()
    }
    if not (any(queued.values()) or _is_running(output)):
        raise InputError(f"No job is running or queued on {output}. Name the run's output.")
    with explained(stop_file(output)):
        stop_file(output).touch()
    for cluster, jobs in queued.items():
        try:
            slurm.cancel_pending({job.partition("_")[0] for job in jobs}, cluster)
        except slurm.NoAnswerError as error:
            logger.warning("A link may stay in the queue, but ends when it starts. %s", error)


def _perhaps_queued(jobs: set[str], cluster: str | None) -> set[str]:
    try:
        return set(slurm.queue_states(jobs, cluster))
    except slurm.NoAnswerError as error:
        logger.warning("It is unknown which links are in the queue. %s", error)
        return jobs


def _is_running(output: Path) -> bool:
    beats = (mark.last_beat() for mark in marks_on(unlinked(output)) if not mark.is_surely_dead)
    return any(beat and time.time() - beat / 1e9 < _SILENT_SECONDS for beat in beats)


def _progress(point: Point) -> float:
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
    times = {
        folder: found.st_mtime for folder in latest_notes(output) if (found := file_status(folder))
    }
    if not times:
        return None
    newest = max(times, key=times.__getitem__)
    return {"path": str(newest), "time": times[newest]}


def _latest_chain(output: Path) -> dict[Log, ChainHistory]:
    def last_time(chain: dict[Log, ChainHistory]) -> float:
        return max((event["time"] for past in chain.values() for event in past.events), default=0)

    return max(chains_beside(output), key=last_time, default={})


def _links(
    histories: dict[Log, ChainHistory], cluster: str | None
) -> tuple[list[dict[str, Any]], str | None]:
    """The links that have started or may wait in the queue, and why a state is unknown."""
    jobs: dict[tuple[int, ...], str] = {}
    pasts = {log.place[1:]: history for log, history in histories.items()}
    for (task, number), history in pasts.items():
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
        queue = {job: "unknown" for place, job in jobs.items() if not _is_over(place, pasts)}
        queue_error = str(error)
    links = [
        {"task": place[0], "link": place[1], "job": job}
        | _described(pasts.get(place, ChainHistory([])), queue.get(job))
        for place, job in sorted(jobs.items())
        if place in pasts or job in queue
    ]
    return links, queue_error if any(link["state"] == "unknown" for link in links) else None


def _is_over(place: tuple[int, ...], pasts: dict[tuple[int, ...], ChainHistory]) -> bool:
    """Whether the logs alone show that a link computes no more."""
    task, number = place
    before = pasts.get((task, number - 1), ChainHistory([]))
    return (task, number + 1) in pasts or bool(before.last("started", "ended").get("reason"))


def _described(history: ChainHistory, in_queue: str | None) -> dict[str, Any]:
    start, outcome = history.last("started"), history.outcome
    state = outcome.get("event", "killed" if start else "skipped")
    if in_queue == "pending" or (in_queue and not (outcome or history.last("ended"))):
        state = in_queue
    runs = state == "running" and start.get("seconds") is not None
    return {
        "state": state,
        "started": start.get("time"),
        "starts": len(history.every("started")),
        "time_limit_in_s": max(start["time"] + start["seconds"] - time.time(), 0) if runs else None,
        "saves": len(history.every("saved")),
        "remark": history.last("ended").get("reason") or outcome.get("message"),
    }

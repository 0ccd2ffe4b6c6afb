"""What `status` prints: the progress of a run, and a table of its chain's links."""

import time
from typing import Any

from ..host.slurm import as_hms
from .columns import aligned


def _date_and_time(seconds: float | None) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(seconds)) if seconds else ""


def _remark(link: dict[str, Any]) -> str:
    limit, starts = link["time_limit_in_s"], link["starts"]
    parts = [
        f"Started {starts} times." if starts > 1 else None,
        None if limit is None else f"{as_hms(limit)} to its time limit.",
        link["remark"],
    ]
    return " ".join(filter(None, parts))


def _table(links: list[dict[str, Any]]) -> str:
    names = ["link", "job", "state", "started", "saves", "remark"]
    if any("_" in link["job"] for link in links):  # a job array
        names.insert(0, "task")
    shown = [
        link | {"started": _date_and_time(link["started"]), "remark": _remark(link)}
        for link in links
    ]
    return aligned([names, *([str(link[name]) for name in names] for link in shown)])


def describe_status(status: dict[str, Any]) -> str:
    """The text for the dictionary that `status_of` returns."""
    lines = {"status": status["status"], "progress": f"{100 * status['progress']:.0f} %"}
    if (status["points"] or 0) > 1:
        lines["progress"] += f", {status['points_finished']} of {status['points']} points finished"
    if status["status"] != "finished":
        left, saved = status["time_left_s"], status["last_checkpoint"]
        lines["time left"] = (
            "not known yet" if left is None else f"about {as_hms(left)} of computing"
        )
        lines["last checkpoint"] = (
            f"{_date_and_time(saved['time'])}, {saved['path']}" if saved else "none"
        )
    if status["cluster"]:
        lines["cluster"] = status["cluster"]
    if status["queue_error"]:
        lines["queue"] = f"not known; ask again later. {status['queue_error']}"
    table = ["", _table(status["links"])] if status["links"] else []
    return "\n".join([*(f"{name:17}{text}" for name, text in lines.items()), *table])

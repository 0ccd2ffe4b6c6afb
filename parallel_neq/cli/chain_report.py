"""What `status` prints."""

import time
from typing import Any

from ..host.slurm import clock
from .columns import aligned


def _moment(seconds: float | None) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(seconds)) if seconds else ""


def _remark(link: dict[str, Any]) -> str:
    limit, starts = link["time_limit_in_s"], link["starts"]
    parts = [
        f"Started {starts} times." if starts > 1 else None,
        None if limit is None else f"{clock(limit)} to its time limit.",
        link["remark"],
    ]
    return " ".join(filter(None, parts))


def _table(links: list[dict[str, Any]]) -> str:
    names = ["task"] * any("_" in link["job"] for link in links)
    names += ["link", "job", "state", "started", "saves", "remark"]
    shown = [
        link | {"started": _moment(link["started"]), "remark": _remark(link)} for link in links
    ]
    return aligned([names, *([str(link[name]) for name in names] for link in shown)])


def describe_status(found: dict[str, Any]) -> str:
    lines = {"status": found["status"], "progress": f"{100 * found['progress']:.0f} %"}
    if (found["points"] or 0) > 1:
        lines["progress"] += f", {found['points_finished']} of {found['points']} points finished"
    if found["status"] != "finished":
        left, saved = found["time_left_s"], found["last_checkpoint"]
        lines["time left"] = (
            "not known yet" if left is None else f"about {clock(left)} of computing"
        )
        lines["last checkpoint"] = f"{_moment(saved['time'])}, {saved['path']}" if saved else "none"
    if found["cluster"]:
        lines["cluster"] = found["cluster"]
    if found["queue_error"]:
        lines["queue"] = f"not known; ask again later. {found['queue_error']}"
    table = ["", _table(found["links"])] if found["links"] else []
    return "\n".join([*(f"{name:17}{text}" for name, text in lines.items()), *table])

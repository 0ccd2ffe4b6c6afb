"""Read a checkpoint of version 1 as one of today's."""

from typing import Any

_RECORD_NAMES = {
    "control": "work/control",
    "measured_series": "main/readings",
    "scatter_series": "main/scatter",
    "snapshots": "occupation/moments",
}


def upgraded(manifest: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had one stage, and one record for all that it measured."""
    if manifest["format_version"] > 1:
        return manifest
    position, names = manifest["notes"]["position"], manifest["record"]["names"]
    terms = position.pop("fermi_terms")
    position |= {"stage": "main", "terms": terms if position["task"] == "THERMALIZE" else 0}
    position["inherited"] = [0, 0]
    names[:] = [_RECORD_NAMES.get(name, f"main/{name}") for name in names]
    return manifest

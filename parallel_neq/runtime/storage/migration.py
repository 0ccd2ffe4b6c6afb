"""Read what earlier releases wrote as if it were today's."""

import re
from typing import Any

from ...notes import FIRST_RELEASE, SECOND_RELEASE

_VERSION_1_RECORDS = {
    "control": "work/control",
    "measured_series": "main/readings",
    "scatter_series": "main/scatter",
    "snapshots": "occupation/moments",
}
# Version 3 renamed these tasks, and these parts of the names of stages and records.
_VERSION_2_TASKS = {"BACK": "ADVANCE", "DRIFT": "ADVANCE", "WARM": "RELAX", "CATCH_UP": "RELAX"}
_VERSION_2_TASKS |= {"REFERENCE": "CONTROL"}
_VERSION_2_NAMES = {
    "^reference$": "initial control",
    "^twin of ": "reference of ",
    "^(thermometer|quiettemperature)": "temperature from work",
    "^quietwork": "stepwise control",
    "^densityofstates": "dos",
    "^localdensityofstates": "local dos",
    "^maps/dark$": "maps/reference",
    "/softness$": "/inverse_jacobian",
}
_AXES = {
    "series": ("series/time_fs", "direction"),
    "observables": ("series/time_fs",),
    "occupation": ("occupation/time_fs", "occupation/energy_eV"),
    "carriers": ("carriers/time_fs",),
    "thermal": ("thermal/time_fs",),
    "harmonics": ("harmonics/photon_energy_eV",),
    "dos": ("dos/energy_eV",),
    "absorption_by_realization": ("realization",),
}


def unstated_axes(name: str, count: int) -> tuple[str, ...]:
    """The axes of a data set with `count` of them, in a result that does not name them."""
    axes = _AXES.get(name.partition("/")[0], ())
    return (name,) if name in axes else axes[:count]


def upgraded(manifest: dict[str, Any]) -> dict[str, Any]:
    """A checkpoint's manifest of any version, in the form of the latest."""
    unstated = SECOND_RELEASE if "remarks" in manifest["notes"] else FIRST_RELEASE
    manifest["notes"] = {"remarks": [], "release": unstated} | manifest["notes"]
    position, names = manifest["notes"]["position"], manifest["record"]["names"]
    position["lacks_records"] = manifest["notes"]["release"] == FIRST_RELEASE
    if manifest["format_version"] == 1:  # it had one stage, and one record for all measurements
        terms = position.pop("fermi_terms")
        position |= {"stage": "main", "terms": terms if position["task"] == "THERMALIZE" else 0}
        position["inherited"] = [0, 0]
        names[:] = [_VERSION_1_RECORDS.get(name, f"main/{name}") for name in names]
    if manifest["format_version"] <= 2:
        position["task"] = _VERSION_2_TASKS.get(position["task"], position["task"])
        position["stage"], names[:] = _renamed(position["stage"]), map(_renamed, names[:])
    return manifest


def _renamed(name: str) -> str:
    for old, new in _VERSION_2_NAMES.items():
        name = re.sub(old, new, name)
    return name

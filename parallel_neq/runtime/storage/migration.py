"""Read what the first release wrote as if it were today's."""

from typing import Any

from ...notes import FIRST_RELEASE, SECOND_RELEASE

_RECORD_NAMES = {
    "control": "work/control",
    "measured_series": "main/readings",
    "scatter_series": "main/scatter",
    "snapshots": "occupation/moments",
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
    """Of a data set in a result that does not name them."""
    axes = _AXES.get(name.partition("/")[0], ())
    return (name,) if name in axes else axes[:count]


def upgraded(manifest: dict[str, Any]) -> dict[str, Any]:
    """A checkpoint of version 1 had one stage, and one record for all that it measured."""
    unstated = SECOND_RELEASE if "remarks" in manifest["notes"] else FIRST_RELEASE
    manifest["notes"] = {"remarks": [], "release": unstated} | manifest["notes"]
    if manifest["format_version"] > 1:
        return manifest
    position, names = manifest["notes"]["position"], manifest["record"]["names"]
    terms = position.pop("fermi_terms")
    position |= {"stage": "main", "terms": terms if position["task"] == "THERMALIZE" else 0}
    position["inherited"] = [0, 0]
    names[:] = [_RECORD_NAMES.get(name, f"main/{name}") for name in names]
    return manifest

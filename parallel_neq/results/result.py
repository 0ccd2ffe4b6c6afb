"""A result: the data sets of one point, or of each point of a sweep."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .quantity import Quantity

SUMMARY_KEYS = (
    "sites",
    "absorption",
    "absorption_error",
    "energy_gain_eV",
    "temperature_K",
    "chemical_potential_eV",
    "temperature_error_K",
    "chemical_potential_error_eV",
)
PROBE_KEYS = (
    "probe_absorption",
    "probe_absorption_error",
    "probe_absorption_change",
    "probe_absorption_change_error",
)


@dataclass
class Point:
    """One computed input. `point["series/time_fs"]` is a data set, as named in the file."""

    status: str  # "finished" or "stopped"
    input: dict[str, Any] = field(repr=False)
    identity: dict[str, Any] = field(repr=False)  # all that decides its numbers
    parameters: dict[str, Any]  # the values of the swept keys
    details: dict[str, Any] = field(default_factory=dict, repr=False)
    quantities: dict[str, Quantity] = field(default_factory=dict, repr=False)
    notes: list[str] | None = None  # None if the release that wrote it kept none

    def __getitem__(self, name: str) -> Any:
        return self.quantities[name].values

    def __contains__(self, name: str) -> bool:
        """Whether the point has this data set or group. A final * stands for any ending."""
        if name.endswith("*"):
            return any(key.startswith(name[:-1]) for key in self.quantities)
        return any(name in (key, key.partition("/")[0]) for key in self.quantities)

    @property
    def summary(self) -> dict[str, Any]:
        """The single numbers, and the notes. Numbers that are not known are None."""
        numbers = {
            name: np.asarray(values).item()
            for name, (values, _) in sorted(self.quantities.items())
            if not np.ndim(values)
        }
        known = {**dict.fromkeys(self.main_keys), **numbers}
        return {"status": self.status, **known, "notes": self.notes or []}

    @property
    def main_keys(self) -> tuple[str, ...]:
        """The numbers that the summary lists even when they are not known."""
        probed = any(pulse.get("probe") for pulse in self.input["pulse"])
        return SUMMARY_KEYS + PROBE_KEYS * probed


def has_driven_conductivity(point: Point) -> bool:
    """Whether a point holds the conductivity of a driven sample, which differs between its times.

    A chain of atoms has no transmission, and an older result no change of sigma, so either counts.
    """
    names = "sigma_change_S", "differential_transmission"
    return any(f"conductivity/{name}" in point for name in names)


@dataclass
class StudyResult:
    """What a command found: one point, or the points of a sweep."""

    kind: str  # the command, such as "run"
    points: list[Point]
    swept: dict[str, str]  # from each swept key as the input wrote it, to its full dotted name

    def __getitem__(self, name: str) -> Any:
        """A data set of the only point."""
        if self.swept:
            raise KeyError(f"This is a sweep. Take result.points[i][{name!r}].")
        return self.points[0][name]

    @property
    def status(self) -> str:
        return "finished" if all(p.status == "finished" for p in self.points) else "stopped"

    @property
    def summary(self) -> dict[str, Any]:
        """What `show --json` prints, apart from the means over seeds."""
        if not self.swept:
            return self.points[0].summary
        points = [point.summary | {"parameters": point.parameters} for point in self.points]
        return {"status": self.status, "points": points}

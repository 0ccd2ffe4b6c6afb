"""Result files: HDF5 that plain h5py reads. docs/results.md describes the format."""

import io
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...errors import DamagedResultError, InputError, RunError
from ...host.disk import beside, explained, listing, replace_file
from ...results.quantity import Quantity
from ...version import __version__
from .checksums import add_checksums, verify_checksums
from .migration import unstated_axes

FORMAT = "parallel-neq result"
FORMAT_VERSION = 1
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
_SIGNATURE = b"\x89HDF"  # any other file, however large, is refused unread
_NO_RESULT, _NO_MARK = "{} cannot be read as a parallel-neq result: {}.", "it has no such mark"
_UNREADABLE = (OSError, KeyError, ValueError, RuntimeError, OverflowError, TypeError)
_JSON_ATTRIBUTES = ("input", "identity", "parameters", "details")


@dataclass
class Point:
    """One computed input. `point["series/time_fs"]` is a data set, as named in the file."""

    status: str
    input: dict[str, Any]
    identity: dict[str, Any]
    parameters: dict[str, Any]
    details: dict[str, Any] = field(default_factory=dict)
    quantities: dict[str, Quantity] = field(default_factory=dict, repr=False)
    notes: list[str] | None = None  # None if the release that wrote it kept none

    def __getitem__(self, name: str) -> Any:
        return self.quantities[name].values

    def __contains__(self, name: str) -> bool:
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
        """Those that the summary has in any case."""
        probed = any(pulse.get("probe") for pulse in self.input["pulse"])
        return SUMMARY_KEYS + PROBE_KEYS * probed


@dataclass
class Result:
    """What a command found: one point, or the points of a sweep."""

    kind: str  # the command: "run", "conductivity" or "dos"
    points: list[Point]
    swept: dict[str, str]  # each key as the input wrote it, and in full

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
        """What `show --json` prints."""
        if not self.swept:
            return self.points[0].summary
        points = [point.summary | {"parameters": point.parameters} for point in self.points]
        return {"status": self.status, "points": points}


def check_finite(point: Point) -> None:
    for name, (values, _) in point.quantities.items():
        if not np.isfinite(values).all():
            raise RunError(f"{name} is not finite, so no result is written. Please report this.")


def write_result(path: Path, result: Result) -> None:
    # Built in memory: HDF5 does not recover from a full disk.
    image = io.BytesIO()
    # From version 1.8 on, HDF5's format has checksums of its own on the file's structure.
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, kind=result.kind)
        file.attrs.update(status=result.status, swept=json.dumps(result.swept))
        file.attrs["written_by_version"] = __version__
        for index, point in enumerate(result.points):
            group = file.create_group(f"points/{index:05d}") if result.swept else file
            group.attrs["status"] = point.status
            for name in _JSON_ATTRIBUTES:
                group.attrs[name] = json.dumps(getattr(point, name))
            if point.notes is not None:
                group.attrs["notes"] = json.dumps(point.notes)
            for name, quantity in point.quantities.items():
                dataset = group.create_dataset(name, data=quantity.values)
                dataset.attrs["units"] = quantity.units
                if quantity.axes:
                    dataset.attrs["axes"] = json.dumps(quantity.axes)
            add_checksums(group, point.quantities)
    replace_file(path, image.getvalue())


def read_result(path: Path) -> Result:
    if (result := result_if_any(path)) is None:
        raise InputError(_NO_RESULT.format(path, "there is no such file"))
    return result


def result_if_any(path: Path, faults: list[str] | None = None) -> Result | None:
    """The result, or None if there is no file.

    A damaged point raises a `DamagedResultError`, unless there is a list of `faults` to add to.
    The point is then left out.
    """
    # Read at once: HDF5 would report a failing disk as a damaged file.
    with explained(path, "read"):
        try:
            with path.open("rb") as stream:
                head = stream.read(len(_SIGNATURE))
                image = io.BytesIO(head + stream.read() if head == _SIGNATURE else head)
        except FileNotFoundError:
            return None
        except (IsADirectoryError, NotADirectoryError, PermissionError) as error:
            raise InputError(_NO_RESULT.format(path, error.strerror)) from None
    try:
        with h5py.File(image, "r") as file:
            if file.attrs.get("format") != FORMAT:
                raise ValueError(_NO_MARK)
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {file.attrs['format_version']}, and this release "
                    f"reads up to {FORMAT_VERSION}. Upgrade parallel-neq."
                )
            swept = json.loads(file.attrs["swept"])
            names = [f"points/{name}" for name in file["points"]] if swept else ["/"]
            points = [_sound_point(file, name, faults) for name in names]
            return Result(file.attrs["kind"], [point for point in points if point], swept)
    except InputError:
        raise
    except _UNREADABLE as error:
        message = _NO_RESULT.format(path, error)
        if listing(beside(path, "checkpoints")):
            message += " It is damaged, but the command that wrote it goes on from its checkpoint."
        elif head == _SIGNATURE and str(error) != _NO_MARK:
            message += " It is damaged."
        raise DamagedResultError(message) from None


def _sound_point(file: h5py.File, name: str, faults: list[str] | None) -> Point | None:
    try:
        verify_checksums(file[name])
        return _read_point(file[name])
    except _UNREADABLE as error:
        if faults is None:
            raise
        faults.append(str(error))
        return None


def _read_point(group: h5py.Group) -> Point:
    point = Point(group.attrs["status"], *(json.loads(group.attrs[n]) for n in _JSON_ATTRIBUTES))
    point.notes = json.loads(group.attrs.get("notes", "null"))

    def take(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            axes = json.loads(item.attrs.get("axes", "[]")) or unstated_axes(name, item.ndim)
            point.quantities[name] = Quantity(item[()], item.attrs["units"], tuple(axes))

    group.visititems(take)
    return point

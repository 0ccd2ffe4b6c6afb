"""Result files: HDF5 that plain h5py reads. docs/reference/formats.md has the format."""

import io
import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...errors import DamagedResultError, InputError, RunError
from ...host.disk import as_file_error, beside, listing, replace_file
from ...results import Point, Quantity, StudyResult
from ...version import __version__
from .checksums import add_checksums, verify_checksums
from .migration import unstated_axes

FORMAT = "parallel-neq result"
FORMAT_VERSION = 1
_SIGNATURE = b"\x89HDF"  # any other file, however large, is refused unread
_NO_RESULT, _NO_MARK = "{} cannot be read as a parallel-neq result: {}.", "another program wrote it"
_UNREADABLE = (OSError, KeyError, ValueError, RuntimeError, OverflowError, TypeError)
_JSON_ATTRIBUTES = ("input", "identity", "parameters", "details")


def check_finite(point: Point) -> None:
    """Refuse to store a number that is not finite."""
    for name, (values, _) in point.quantities.items():
        if not np.isfinite(values).all():
            raise RunError(f"{name} is not finite, so no result is written. Please report this.")


def write_result(path: Path, result: StudyResult) -> None:
    """Replace the file in one step, so that a reader never sees half of it."""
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
                for key, words in {"axes": quantity.axes, "labels": quantity.labels}.items():
                    if words:
                        dataset.attrs[key] = json.dumps(words)
            add_checksums(group, point.quantities)
    replace_file(path, image.getvalue())


def read_result(path: Path) -> StudyResult:
    if (result := result_if_any(path)) is None:
        raise InputError(_NO_RESULT.format(path, "there is no such file"))
    return result


def result_if_any(path: Path, faults: list[str] | None = None) -> StudyResult | None:
    """The result, or None if there is no file.

    A damaged point raises a `DamagedResultError`, unless there is a list of `faults` to add to.
    The point is then left out.
    """
    # Read at once: HDF5 would report a failing disk as a damaged file.
    with as_file_error(path, "read"):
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
            return StudyResult(file.attrs["kind"], [point for point in points if point], swept)
    except InputError:
        raise
    except _UNREADABLE as error:
        message = _NO_RESULT.format(path, error)
        if listing(beside(path, "checkpoints")):
            message += (
                " It is damaged, but has checkpoints. Give the command that wrote it again, and "
                "the run continues from them."
            )
        elif head == _SIGNATURE and str(error) != _NO_MARK:
            message += (
                " It is damaged. Restore it from a copy, or compute it again with --overwrite."
            )
        raise DamagedResultError(message) from None


def _sound_point(file: h5py.File, name: str, faults: list[str] | None) -> Point | None:
    """The point in the group `name`. If it is damaged, raise, or add to `faults` if given."""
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
            labels = tuple(json.loads(item.attrs.get("labels", "[]")))
            point.quantities[name] = Quantity(item[()], item.attrs["units"], tuple(axes), labels)

    group.visititems(take)
    return point

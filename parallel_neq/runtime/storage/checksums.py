"""CRC-32 checksums of one point of a result file, which HDF5 itself does not keep."""

import json
import zlib
from collections.abc import Iterable

import h5py
import numpy as np

_ATTRIBUTE = "checksums"
_OF_THE_ATTRIBUTES = "."  # the name under which the attributes' checksum is stored
_CHECKED = ("status", "input", "identity", "parameters", "details", "notes")


def _checksum(point: h5py.Group, name: str) -> int:
    """The CRC of a data set with its attributes, or of the point's attributes."""
    if name == _OF_THE_ATTRIBUTES:
        texts = [point.attrs.get(key) for key in _CHECKED]
        texts += [point.file.attrs[key] for key in ("kind", "swept")]
        return zlib.crc32(json.dumps(texts).encode())
    dataset = point[name]
    values, attributes = np.asarray(dataset[()]), dataset.attrs
    form = [values.dtype.str, values.shape, attributes["units"], attributes.get("axes")]
    form += [attributes["labels"]] if "labels" in attributes else []
    return zlib.crc32(values.tobytes(), zlib.crc32(json.dumps(form).encode()))


def add_checksums(point: h5py.Group, datasets: Iterable[str]) -> None:
    """Store the checksums of these data sets and of the attributes, in one more attribute."""
    names = [_OF_THE_ATTRIBUTES, *datasets]
    point.attrs[_ATTRIBUTE] = json.dumps({name: _checksum(point, name) for name in names})


def verify_checksums(point: h5py.Group) -> None:
    """Raise a ValueError that names what has changed. Older results have no checksums."""
    for name, stored in json.loads(point.attrs.get(_ATTRIBUTE, "{}")).items():
        if _checksum(point, name) != stored:
            what = "its attributes do" if name == _OF_THE_ATTRIBUTES else f"{name} does"
            raise ValueError(f"{what} not match the checksum")

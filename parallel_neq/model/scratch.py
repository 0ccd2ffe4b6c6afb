"""A rank's temporary file, for what it need not keep in memory."""

import pickle
import tempfile
import weakref
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import FileError

_IN_MEMORY_BYTES = 2**20  # up to which no file is made


class Scratch:
    """Bytes that are written once, and read by their place. The file has no name in its folder."""

    def __init__(self) -> None:
        self._file, self._size = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES), 0  # noqa: SIM115
        weakref.finalize(self, _discard, self._file)

    def write(self, data: bytes | memoryview) -> range:
        """Append the data, and return their place."""
        try:
            self._file.seek(self._size)
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise FileError(
                f"Cannot keep the structure in a temporary file: {error.strerror}. Name a folder "
                "with room in TMPDIR, or use more nodes."
            ) from None
        self._size += len(data)
        return range(self._size - len(data), self._size)

    def read(self, place: range) -> bytes:
        self._file.seek(place.start)
        return self._file.read(len(place))

    def dump(self, value: object) -> range:
        """Append any object, and return its place for `load`."""
        return self.write(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))

    def load(self, place: range) -> Any:
        return pickle.loads(self.read(place))


class Shelved:
    """An array that is rarely needed, and meanwhile lies in a temporary file."""

    def __init__(self, array: np.ndarray) -> None:
        self._scratch, self._form = Scratch(), (array.dtype, array.shape)
        self._place = self._scratch.write(array.reshape(-1).view(np.uint8).data)

    @cached_property
    def array(self) -> np.ndarray:
        """The array, read-only. It stays in memory until it is `set_aside`."""
        dtype, shape = self._form
        return np.frombuffer(self._scratch.read(self._place), dtype).reshape(shape)

    def set_aside(self) -> None:
        vars(self).pop("array", None)


def _discard(file: Any) -> None:
    with suppress(OSError):  # closing tries again to write what a full disk has refused
        file.close()

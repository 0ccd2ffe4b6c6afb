"""The file in which one rank saves its part of a checkpoint. Any layout of ranks can read it.

It is a sequence of .npy arrays. For each chunk of sites it holds their global numbers, and then for
each state the complex array [site][vector] of every block.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib.format import read_array

from ..errors import RunError
from ..host.disk import as_file_error, durable_file, file_status
from .engines import Engine
from .engines.vectors import States

Entry = dict[str, Any]
"""What a checkpoint's manifest records of one file: its name, size, CRC-32 and contents."""


class DamageError(RunError):
    """A file of a checkpoint is not what was written."""


class Chunk(NamedTuple):
    """The amplitudes of some consecutive vectors on some sites."""

    sites: np.ndarray  # their global numbers
    numbers: range  # of the vectors
    values: list[np.ndarray]  # for each state, as [site][vector]


class _ChecksumStream:
    """A stream that keeps the length and CRC-32 of what passes through."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream, self.size, self.crc = stream, 0, 0

    def _count(self, data: bytes) -> bytes:
        self.size, self.crc = self.size + len(data), zlib.crc32(data, self.crc)
        return data

    def write(self, data: bytes) -> None:
        self.stream.write(self._count(data))

    def read(self, size: int) -> bytes:
        return self._count(self.stream.read(size))


def write_arrays(path: Path, arrays: Iterable[np.ndarray]) -> Entry:
    """Write arrays one after another, durably, and return the file's entry for the manifest."""
    with durable_file(path) as stream:
        counted: Any = _ChecksumStream(stream)
        for array in arrays:
            np.save(counted, array, allow_pickle=False)
    return {"file": path.name, "bytes": counted.size, "crc32": counted.crc}


@contextmanager
def _open_checked(folder: Path, entry: Entry) -> Iterator[Any]:
    """Open a file for reading, and raise DamageError if it does not match its entry.

    The checksum is compared after the caller has read everything, so that the file is read only
    once.
    """
    path = folder / entry["file"]
    if not (found := file_status(path)):
        raise DamageError(f"{path.name} is missing")
    if found.st_size != entry["bytes"]:
        raise DamageError(f"{path.name} is truncated or has the wrong size")
    with as_file_error(path, "read"), path.open("rb") as stream:
        counted = _ChecksumStream(stream)
        try:
            yield counted
        except (ValueError, TypeError, SyntaxError, TokenError, MemoryError, OverflowError):
            # NumPy fails in many ways on damaged bytes. The checksum tells if damage was the cause.
            while counted.read(2**22):
                pass
            if counted.crc == entry["crc32"]:
                raise
    if counted.crc != entry["crc32"]:
        raise DamageError(f"{path.name} fails its checksum")


def read_arrays(folder: Path, entry: Entry) -> dict[str, np.ndarray]:
    """The arrays of a file, under the names that its entry lists."""
    with _open_checked(folder, entry) as stream:
        return {name: read_array(stream) for name in entry["names"]}


@contextmanager
def arrays_in(folder: Path, entry: Entry) -> Iterator[Iterator[np.ndarray]]:
    """The arrays of a file, one by one. Its checksum is compared at the end of the block."""
    with _open_checked(folder, entry) as stream:
        yield (read_array(stream) for _ in iter(lambda: stream.size < entry["bytes"], False))


def write_part(path: Path, engine: Engine, states: Sequence[States]) -> Entry:
    """Write this rank's rows of all `states`, and return the file's entry for the manifest."""
    arrays = (
        array
        for rows, sites in engine.domain.chunks()
        for array in (sites, *(block.values[rows] for state in states for block in state))
    )
    blocks = [[block.numbers.start, block.numbers.stop] for block in states[0]]
    return write_arrays(path, arrays) | {"blocks": blocks}


def read_part(folder: Path, entry: Entry, states: int, sample_size: int) -> Iterator[Chunk]:
    """Read the file of `write_part`, for a sample of `sample_size` sites and so many `states`.

    DamageError may be raised after some chunks have been yielded.
    """
    blocks = [range(*block) for block in entry["blocks"]]
    if not blocks:
        return
    numbers = range(blocks[0].start, blocks[-1].stop)
    with _open_checked(folder, entry) as stream:
        while stream.size < entry["bytes"]:
            sites = read_array(stream)
            values = [np.hstack([read_array(stream) for _ in blocks]) for _ in range(states)]
            forms = {(array.shape, array.dtype) for array in values}
            sound = forms == {((*sites.shape, len(numbers)), np.dtype(complex))}
            if not sound or sites.dtype != np.int64 or np.any((sites < 0) | (sites >= sample_size)):
                raise ValueError(f"{entry['file']} does not fit this sample")
            yield Chunk(sites, numbers, values)

"""One rank's part of a checkpoint: a stream of .npy arrays that any layout can read.

For each chunk of sites it holds their global numbers, then for each state a complex array
[site][vector] of every block in turn.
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
from ..host.disk import durable_file, explained, file_status
from .engines import Engine
from .engines.vectors import States

Entry = dict[str, Any]
"""What the manifest says of a file."""


class DamageError(RunError):
    """A file of a checkpoint is not what was written."""


class Chunk(NamedTuple):
    """Some vectors on some sites."""

    sites: np.ndarray
    numbers: range
    values: list[np.ndarray]  # for each state, as [site][vector]


class _Summing:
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
    with durable_file(path) as stream:
        summing: Any = _Summing(stream)
        for array in arrays:
            np.save(summing, array, allow_pickle=False)
    return {"file": path.name, "bytes": summing.size, "crc32": summing.crc}


@contextmanager
def _checked(folder: Path, entry: Entry) -> Iterator[Any]:
    """The checksum is known only at the end, so that the file is read once."""
    path = folder / entry["file"]
    if not (found := file_status(path)):
        raise DamageError(f"{path.name} is missing")
    if found.st_size != entry["bytes"]:
        raise DamageError(f"{path.name} is truncated or has the wrong size")
    with explained(path, "read"), path.open("rb") as stream:
        summing = _Summing(stream)
        try:
            yield summing
        except (ValueError, TypeError, SyntaxError, TokenError, MemoryError, OverflowError):
            while summing.read(2**22):
                pass
            if summing.crc == entry["crc32"]:
                raise
    if summing.crc != entry["crc32"]:
        raise DamageError(f"{path.name} fails its checksum")


def read_arrays(folder: Path, entry: Entry) -> dict[str, np.ndarray]:
    with _checked(folder, entry) as stream:
        return {name: read_array(stream) for name in entry["names"]}


def write_part(path: Path, engine: Engine, states: Sequence[States]) -> Entry:
    arrays = (
        array
        for rows, sites in engine.domain.chunks()
        for array in (sites, *(block.values[rows] for state in states for block in state))
    )
    blocks = [[block.numbers.start, block.numbers.stop] for block in states[0]]
    return write_arrays(path, arrays) | {"blocks": blocks}


def read_part(folder: Path, entry: Entry, states: int, sample_size: int) -> Iterator[Chunk]:
    """It may turn out to be damaged after some chunks."""
    blocks = [range(*block) for block in entry["blocks"]]
    if not blocks:
        return
    numbers = range(blocks[0].start, blocks[-1].stop)
    with _checked(folder, entry) as stream:
        while stream.size < entry["bytes"]:
            sites = read_array(stream)
            values = [np.hstack([read_array(stream) for _ in blocks]) for _ in range(states)]
            forms = {(array.shape, array.dtype) for array in values}
            sound = forms == {((*sites.shape, len(numbers)), np.dtype(complex))}
            if not sound or sites.dtype != np.int64 or np.any((sites < 0) | (sites >= sample_size)):
                raise ValueError(f"{entry['file']} does not fit this sample")
            yield Chunk(sites, numbers, values)

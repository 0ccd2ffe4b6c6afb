"""Records that are too large to copy to every rank, and their files in a checkpoint."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from .engines import Engine
from .engines.rows import chunk_slices
from .parallel.layout import share
from .vector_files import Entry, arrays_in, write_arrays


class SplitArray:
    """A complex array with equally many rows for each trace vector, of which a rank holds some.

    A group holds the rows of its own vectors, and its ranks share those evenly. `shape` is that of
    one vector's part. `rows` are the numbers of the rows in `values`, counted through all vectors.
    """

    def __init__(self, engine: Engine, shape: tuple[int, ...]) -> None:
        own = share(len(engine.numbers) * shape[0], engine.comm.size, engine.comm.rank)
        first = engine.numbers.start * shape[0]
        self.rows = range(first + own.start, first + own.stop)
        self.values = np.zeros((len(own), *shape[1:]), complex)


def summed_over_domains(engine: Engine, parts: np.ndarray) -> np.ndarray:
    """Sum one complex number for each of a group's rows over its ranks, and keep this rank's."""
    comm = engine.comm
    counts = [len(share(len(parts), comm.size, rank)) for rank in range(comm.size)]
    own = np.empty(counts[comm.rank], complex)
    comm.Reduce_scatter(parts.view(float), own.view(float), [2 * count for count in counts])
    return own


def write_rows(folder: Path, rank: int, arrays: Mapping[str, SplitArray]) -> list[Entry]:
    """Write this rank's rows of each array to a file. Returns their entries for the manifest."""
    entries = []
    for number, (name, array) in enumerate(arrays.items()):
        if array.rows:
            chunks = chunk_slices(len(array.rows), array.values[0].size)
            path = folder / f"split-{number}-{rank:05d}.bin"
            entry = write_arrays(path, (array.values[rows] for rows in chunks))
            entries.append(entry | {"name": name, "rows": [array.rows.start, array.rows.stop]})
    return entries


def read_rows(folder: Path, entries: Iterable[Entry], arrays: Mapping[str, SplitArray]) -> None:
    """Fill this rank's rows of each array, from the files of any layout of ranks."""
    for entry in entries:
        array, (start, stop) = arrays[entry["name"]], entry["rows"]
        own = array.rows
        if max(start, own.start) >= min(stop, own.stop):
            continue
        with arrays_in(folder, entry) as chunks:
            for chunk in chunks:
                low, high = max(start, own.start), min(start + len(chunk), own.stop)
                if low < high:
                    wanted = chunk[low - start : high - start]
                    array.values[low - own.start : high - own.start] = wanted
                start += len(chunk)

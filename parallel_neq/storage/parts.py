"""One rank's part of a checkpoint: a stream of .npy arrays that any layout can read.

For each chunk of sites it holds their global numbers, then for each state a complex array
[site][vector] of every block in turn.
"""

import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..engines import Engine
from ..engines.vectors import States
from .atomic import durable_file


class _Summing:
    """A stream that keeps the length and CRC-32 of what passes through."""

    def __init__(self, stream: BinaryIO) -> None:
        self.stream, self.size, self.crc = stream, 0, 0

    def write(self, data: bytes) -> None:
        self.size, self.crc = self.size + len(data), zlib.crc32(data, self.crc)
        self.stream.write(data)


def write_arrays(path: Path, arrays: Any) -> dict[str, Any]:
    """Returns the file's entry for the manifest."""
    with durable_file(path) as stream:
        summing: Any = _Summing(stream)
        for array in arrays:
            np.save(summing, array, allow_pickle=False)
    return {"file": path.name, "bytes": summing.size, "crc32": summing.crc}


def fault_in(folder: Path, entry: dict[str, Any]) -> str | None:
    """What is wrong with a file of the manifest, if anything."""
    path, crc = folder / entry["file"], 0
    if not path.exists():
        return f"{path.name} is missing"
    if path.stat().st_size != entry["bytes"]:
        return f"{path.name} is truncated or has the wrong size"
    with path.open("rb") as stream:
        while data := stream.read(2**22):
            crc = zlib.crc32(data, crc)
    return None if crc == entry["crc32"] else f"{path.name} fails its checksum"


def write_part(path: Path, engine: Engine, states: Sequence[States]) -> dict[str, Any]:
    arrays = (
        array
        for rows, sites in engine.domain.chunks()
        for array in (sites, *(block.values[rows] for state in states for block in state))
    )
    return write_arrays(path, arrays) | {
        "cells": engine.domain.cell_box,
        "blocks": [[block.numbers.start, block.numbers.stop] for block in states[0]],
    }


def read_part(
    folder: Path, entry: dict[str, Any], engine: Engine, states: Sequence[States]
) -> None:
    """Take from a part what belongs to this rank now."""
    (low, high), (own_low, own_high) = entry["cells"], engine.domain.cell_box
    blocks, own = [range(*block) for block in entry["blocks"]], engine.numbers
    if np.any(np.maximum(low, own_low) >= np.minimum(high, own_high)):
        return
    if not any(_overlap(numbers, own) for numbers in blocks):
        return
    with (folder / entry["file"]).open("rb") as stream:
        while stream.tell() < entry["bytes"]:
            rows = engine.domain.rows_of(np.load(stream))
            mine = rows >= 0
            for state in states:
                for numbers in blocks:
                    values = np.load(stream)
                    for block in state:
                        if shared := _overlap(numbers, block.numbers):
                            lanes = _lanes(shared, block.numbers)
                            block.values[rows[mine], lanes] = values[mine, _lanes(shared, numbers)]


def _overlap(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def _lanes(numbers: range, block: range) -> slice:
    return slice(numbers.start - block.start, numbers.stop - block.start)

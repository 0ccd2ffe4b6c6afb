"""Checkpoints: numbered folders, each committed by one rename. The last two are kept.

A folder holds the vectors, the observers' records, and a manifest that lists those files. The
manifest's "notes" are the run's position, identity and timing, and not the notes for the user.
"""

import json
import logging
import re
import time
import uuid
import zlib
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...backend.engines import Engine, States
from ...backend.parallel.layout import share
from ...backend.parallel.world import World
from ...backend.restoring import restore
from ...backend.split_arrays import SplitArray, read_rows, write_rows
from ...backend.vector_files import Chunk, Entry, read_arrays, read_part, write_arrays, write_part
from ...errors import FileError, InputError
from ...host.disk import (
    as_file_error,
    beside,
    commit,
    durable_file,
    listing,
    sync_folder,
    try_remove,
)
from .migration import upgraded

log = logging.getLogger(__name__)
FORMAT_VERSION = 3
_MANIFEST = "manifest.json"


def checkpoint_root(output: Path) -> Path:
    """The folder OUTPUT.checkpoints, which has a folder for each point's key."""
    return beside(output, "checkpoints")


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def _read_manifest(folder: Path) -> dict[str, Any] | None:
    """The manifest of a checkpoint, or None if it is damaged."""
    with as_file_error(folder, "read the checkpoint"):
        try:
            manifest = json.loads((folder / _MANIFEST).read_bytes())
            if manifest["crc32"] != _checksum(content := manifest["content"]):
                return None
        except (FileNotFoundError, ValueError, LookupError, TypeError):
            return None
    if content["format_version"] > FORMAT_VERSION:
        raise InputError(f"{folder} is a checkpoint of a later release. Upgrade parallel-neq.")
    return upgraded(content)


def _committed(folder: Path) -> list[Path]:
    """The complete checkpoints in a folder, the newest first."""
    return [path for path in reversed(listing(folder)) if re.fullmatch(r"\d{8}", path.name)]


def latest_notes(output: Path, but: Container[str] = ()) -> dict[Path, dict[str, Any]]:
    """The notes of each point's newest checkpoint, by its folder, except for the keys in `but`."""
    found = {}
    for point in listing(checkpoint_root(output)):
        for folder in [] if point.name in but else _committed(point):
            if manifest := _read_manifest(folder):
                found[folder] = manifest["notes"]
                break
    return found


@dataclass(frozen=True)
class Saved:
    """A checkpoint with an undamaged manifest. Reading its files may raise a `DamageError`."""

    world: World
    folder: Path
    notes: dict[str, Any]
    _record: Entry
    _parts: list[Entry]  # that this rank reads
    _split: list[Entry]  # all files of the arrays that are split among the ranks

    def record(self) -> dict[str, np.ndarray]:
        return self.world.on_root(lambda: read_arrays(self.folder, self._record))

    def chunks(self, states: int, sample_size: int) -> Iterator[Chunk]:
        """The pieces of the vectors that this rank reads."""
        for entry in self._parts:
            yield from read_part(self.folder, entry, states, sample_size)

    def restore(
        self, engine: Engine, states: Sequence[States], split: Mapping[str, SplitArray]
    ) -> None:
        restore(engine, states, self.chunks(len(states), engine.sample.grid.size))
        self.world.on_each(lambda: read_rows(self.folder, self._split, split))

    def set_aside(self, fault: str) -> None:
        _set_aside(self.world, self.folder, fault)


def _set_aside(world: World, folder: Path, fault: str) -> None:
    """Rename a damaged checkpoint so that it is not read again, and tell the user its `fault`."""

    def rename() -> None:
        with as_file_error(folder):
            folder.rename(folder.with_name(f"corrupted-{folder.name}-{uuid.uuid4().hex[:8]}"))
        remedy = "Falling back to the previous checkpoint."
        if not _committed(folder.parent):
            remedy = "There is no previous one, so this point starts again."
        log.warning("The checkpoint %s is corrupted: %s. %s", folder, fault, remedy)

    world.at_root(rename)


class Checkpoints:
    """The checkpoints of one point. All ranks call every method together."""

    def __init__(self, world: World, folder: Path) -> None:
        self.world, self.folder = world, folder

    def newest_first(self) -> Iterator[Saved]:
        world = self.world
        for folder in world.on_root(lambda: _committed(self.folder)):
            manifest = world.at_root(partial(_read_manifest, folder))
            if world.any(world.is_root and not manifest):
                _set_aside(world, folder, f"{_MANIFEST} is damaged")
                continue
            parts = manifest.pop("parts") if manifest else []
            shares = [share(len(parts), world.size, rank) for rank in range(world.size)]
            own = world.comm.scatter([parts[span.start : span.stop] for span in shares])
            rest = world.comm.bcast(manifest)
            yield Saved(world, folder, rest["notes"], rest["record"], own, rest.get("split", []))

    def save(
        self,
        engine: Engine,
        states: Sequence[States],
        record: dict[str, np.ndarray],
        split: Mapping[str, SplitArray],
        notes: dict[str, Any],
    ) -> None:
        """Write a checkpoint. The time that it took is added to the notes as "saving_seconds"."""
        world, start = self.world, time.monotonic()
        draft = world.on_root(self._open_draft)

        def write_own_files() -> tuple[Entry, list[Entry]]:
            with as_file_error(draft):
                part = write_part(draft / f"part-{world.rank:05d}.bin", engine, states)
                return part, write_rows(draft, world.rank, split)

        try:
            files = world.comm.gather(world.on_each(write_own_files))
            notes = notes | {"saving_seconds": time.monotonic() - start}
            world.on_root(lambda: self._commit(draft, files, record, notes))
        except FileError:
            world.on_root(lambda: try_remove(draft))
            raise

    def _open_draft(self) -> Path:
        # Each draft has a name of its own, since a killed job may still be writing to its draft.
        draft = self.folder / f"draft-{uuid.uuid4().hex}"
        for entry in listing(self.folder):
            if entry.name.startswith("draft-"):
                try_remove(entry)
        with as_file_error(draft):
            draft.mkdir(parents=True)
        return draft

    def _commit(
        self,
        draft: Path,
        files: list[tuple[Entry, list[Entry]]],
        record: dict[str, np.ndarray],
        notes: dict[str, Any],
    ) -> None:
        earlier = _committed(self.folder)
        number = int(earlier[0].name) + 1 if earlier else 1
        with as_file_error(draft):
            entry = write_arrays(draft / "record.bin", record.values()) | {"names": list(record)}
            content = {"format_version": FORMAT_VERSION, "notes": notes}
            content |= {"record": entry, "parts": [part for part, _ in files]}
            content |= {"split": [one for _, of_rank in files for one in of_rank]}
            with durable_file(draft / _MANIFEST) as stream:
                stream.write(json.dumps({"crc32": _checksum(content), "content": content}).encode())
            sync_folder(draft)
            commit(draft, self.folder / f"{number:08d}")
        for outdated in earlier[1:]:
            _discard(outdated)

    def remove(self) -> None:
        self.world.on_root(lambda: try_remove(self.folder))


def _discard(folder: Path) -> None:
    """Remove a checkpoint. It is renamed first, so that a crash leaves no half of it in use."""
    with suppress(OSError):
        try_remove(folder.rename(folder.with_name(f"draft-{uuid.uuid4().hex}")))

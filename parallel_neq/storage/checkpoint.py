"""Checkpoints: numbered folders, each committed by one rename. The last two are kept."""

import json
import logging
import shutil
import uuid
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from glob import glob
from pathlib import Path
from typing import Any

import numpy as np

from ..engines import Engine
from ..engines.vectors import States
from ..errors import InputError, RunError
from ..parallel.world import World
from .atomic import commit, durable_file, explained, sync_folder
from .migration import upgraded
from .parts import fault_in, read_part, write_arrays, write_part

log = logging.getLogger(__name__)
FORMAT_VERSION = 2
_MANIFEST = "manifest.json"


def checkpoint_root(output: Path) -> Path:
    return output.with_name(f"{output.name}.checkpoints")


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def _read_manifest(folder: Path) -> dict[str, Any] | None:
    """None if it is damaged."""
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
    """The newest first."""
    # Unlike pathlib's, this glob passes over a folder that another task has just removed.
    return [folder / name for name in sorted(glob("[0-9]" * 8, root_dir=folder), reverse=True)]


def saved_identities(output: Path) -> list[dict[str, Any]]:
    """The inputs that have a checkpoint beside `output`."""
    folders = [path for point in checkpoint_root(output).glob("*") for path in _committed(point)]
    return [manifest["notes"]["identity"] for manifest in map(_read_manifest, folders) if manifest]


@dataclass(frozen=True)
class Saved:
    """A checkpoint whose checksums hold."""

    folder: Path
    manifest: dict[str, Any]

    @property
    def notes(self) -> dict[str, Any]:
        return {"remarks": [], "corrections": []} | self.manifest["notes"]

    def record(self) -> dict[str, np.ndarray]:
        entry = self.manifest["record"]
        with (self.folder / entry["file"]).open("rb") as stream:
            return {name: np.load(stream) for name in entry["names"]}

    def restore(self, engine: Engine, states: Sequence[States]) -> None:
        for entry in self.manifest["parts"]:
            read_part(self.folder, entry, engine, states)


class Checkpoints:
    """Those of one point. Every method is collective."""

    def __init__(self, world: World, output: Path, key: str) -> None:
        self.world, self.folder = world, checkpoint_root(output) / key

    def latest(self) -> Saved | None:
        """The newest sound one. Damaged ones are set aside, with a note."""
        world = self.world
        folders = world.on_root(lambda: _committed(self.folder))
        for index, folder in enumerate(folders):
            manifest = world.on_root(partial(_unless_unreadable, _read_manifest, folder))
            fault: str | None = f"{_MANIFEST} is damaged"
            if manifest:
                entries = [manifest["record"], *manifest["parts"]][world.rank :: world.size]
                found = world.on_each(partial(_unless_unreadable, _first_fault, folder, entries))
                fault = next(filter(None, world.gather(found)), None)
                if not fault:
                    return Saved(folder, manifest)
            remedy = "Falling back to the previous checkpoint."
            if index == len(folders) - 1:
                remedy = "There is no previous one, so this point starts again."
            log.warning("The checkpoint %s is corrupted: %s. %s", folder, fault, remedy)
            world.on_root(partial(_set_aside, folder))
        return None

    def save(
        self,
        engine: Engine,
        states: Sequence[States],
        record: dict[str, np.ndarray],
        notes: dict[str, Any],
    ) -> None:
        world = self.world
        draft = world.on_root(self._open_draft)

        def write_own_part() -> dict[str, Any]:
            with explained(draft):
                return write_part(draft / f"part-{world.rank:05d}.bin", engine, states)

        try:
            parts = world.comm.gather(world.on_each(write_own_part))
            world.on_root(lambda: self._commit(draft, parts, record, notes))
        except RunError:
            world.on_root(lambda: shutil.rmtree(draft, ignore_errors=True))
            raise

    def _open_draft(self) -> Path:
        # A name of its own, since the ranks of a killed job may still be writing theirs.
        draft = self.folder / f"draft-{uuid.uuid4().hex}"
        for abandoned in self.folder.glob("draft-*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        with explained(draft):
            draft.mkdir(parents=True)
        return draft

    def _commit(
        self,
        draft: Path,
        parts: list[dict[str, Any]],
        record: dict[str, np.ndarray],
        notes: dict[str, Any],
    ) -> None:
        earlier = _committed(self.folder)
        number = int(earlier[0].name) + 1 if earlier else 1
        with explained(draft):
            entry = write_arrays(draft / "record.bin", record.values()) | {"names": list(record)}
            content = {"format_version": FORMAT_VERSION, "notes": notes}
            content |= {"record": entry, "parts": parts}
            with durable_file(draft / _MANIFEST) as stream:
                stream.write(json.dumps({"crc32": _checksum(content), "content": content}).encode())
            sync_folder(draft)
            commit(draft, self.folder / f"{number:08d}")
        for outdated in earlier[1:]:
            _discard(outdated)

    def remove(self) -> None:
        self.world.on_root(lambda: shutil.rmtree(self.folder, ignore_errors=True))


def _discard(folder: Path) -> None:
    """Rename first, so that a crash cannot leave half a checkpoint under a good name."""
    with suppress(OSError):
        shutil.rmtree(folder.rename(folder.with_name(f"draft-{uuid.uuid4().hex}")))


def _first_fault(folder: Path, entries: list[dict[str, Any]]) -> str | None:
    return next(filter(None, (fault_in(folder, entry) for entry in entries)), None)


def _unless_unreadable(action: Any, folder: Path, *arguments: Any) -> Any:
    """A file system that fails for now is no reason to give up a checkpoint."""
    try:
        return action(folder, *arguments)
    except OSError as error:
        raise RunError(f"Cannot read the checkpoint {folder}: {error}. Mend that first.") from None


def _set_aside(folder: Path) -> None:
    with explained(folder):
        folder.rename(folder.with_name(f"corrupted-{folder.name}-{uuid.uuid4().hex[:8]}"))

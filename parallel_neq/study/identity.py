"""What makes two points the same, so that a changed input never continues an old run."""

import hashlib
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.readers.text import open_text
from ..model.readers.wannier import wannier_files
from .inputs import flatten
from .problem import Problem

Identity = dict[str, Any]
_DARK_FS = 100.0
_FILE_KEYS = ("structure", "wannier", "path")


def _digest(chunks: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk)
    return digest.hexdigest()[:20]


def key_of(identity: Identity) -> str:
    return _digest([json.dumps(identity, sort_keys=True).encode()])


def file_digest(path: Path) -> str:
    """Of the text, so that a file may be moved, compressed or saved with other line ends."""
    with open_text(path) as stream:
        return _digest(part.encode() for part in iter(lambda: stream.read(2**22), ""))


def identify(problem: Problem, folder: Path, digest_of: Callable[[Path], str]) -> Identity:
    """The keys that differ from their defaults, which new keys in later releases leave alone."""
    identity = flatten(problem.config.model_dump(exclude_defaults=True))
    for key, name in list(identity.items()):
        if key.rpartition(".")[2] in _FILE_KEYS:
            paths = wannier_files(folder / name) if key == "sample.wannier" else [folder / name]
            identity[key] = {"contents": [digest_of(path) for path in paths]}
    return identity | {f"{name} argument": _rounded(*values) for name, values in _probes(problem)}


def _rounded(*arrays: Any) -> dict[str, list[str]]:
    """In single precision, so that another machine's rounding does not count as a change."""
    parts = (np.round(np.asarray(array, complex), 9).astype(np.complex64) + 0 for array in arrays)
    return {"contents": [_digest(part.tobytes() for part in parts)]}


def _probes(problem: Problem) -> Iterable[tuple[str, list[Any]]]:
    """A user's functions are known by their values at fixed arguments."""
    custom, grid = problem.custom, problem.sample.grid
    cell, bonds = grid.cell, grid.cell.bonds
    if custom.model:
        yield "model", [cell.vectors, cell.positions, cell.onsite, *vars(bonds).values()]
    spread = np.arange(1, 33) * (np.sqrt(5) - 1) / 2 % 1
    # A conductivity needs no light, but may have a potential or targets.
    times = (problem.light.duration if problem.light.beams else _DARK_FS) * spread
    places = grid.positions((spread * grid.size).astype(np.int64))
    for beam in custom.beams:
        yield "drive", [beam.vector_potential(times), beam.duration, beam.resolution]
    if potential := custom.potential:
        yield "potential", [potential.bound_eV, *(potential.function(places, t) for t in times)]
    for index, target in enumerate(custom.targets):
        energies = problem.bounds().nodes(256)
        yield (
            f"targets[{index}]",
            [target.time_fs, *(target.occupation(energies, t) for t in times)],
        )
    for index, (name, observable) in enumerate(custom.observables.items()):
        values = [observable.onsite(places, t) for t in times if observable.onsite]
        if observable.bonds:
            values += [observable.bonds(cell.bond_vectors[:32], bonds.hopping[:32], times[0])]
        yield f"observables[{name!r}]", [index, *values]


def differences(old: Identity, new: Identity, ignored: Iterable[str]) -> list[str]:
    """Each key that differs, in words. Keys at or below one of `ignored` do not count."""
    prefixes = tuple(f"{key}." for key in ignored)
    found = []
    for key in sorted(old.keys() | new.keys()):
        before, after = old.get(key), new.get(key)
        related = any(f"{key}.".startswith(p) or p.startswith(f"{key}.") for p in prefixes)
        if before == after or related:
            continue
        if isinstance(before, dict) or isinstance(after, dict):
            found.append(f"the contents of {key} differ")
        else:
            was, now = ("the default" if v is None else json.dumps(v) for v in (before, after))
            found.append(f"{key} was {was} and is now {now}")
    return found


def refuse_changes(output: Path, changes: list[str], config: dict[str, Any]) -> None:
    """Name the files too, where their contents are what changed."""
    if not changes:
        return
    text = "; ".join(changes)
    for key, value in flatten(config).items():
        text = text.replace(f"contents of {key} differ", f"contents of {value} ({key}) differ")
    raise InputError(
        f"{output} belongs to another input: {text}. Restore that, choose another output with "
        "-o, or discard it with --overwrite."
    )

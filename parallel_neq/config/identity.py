"""What makes two points the same, so that a changed input never continues an old run."""

import hashlib
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..formats.importers.of_sisl import read_hamiltonian
from ..formats.readers.text import open_text
from ..formats.readers.wannier import wannier_files
from ..keys import flatten
from ..model.cell import Cell
from ..model.counter_random import evenly_spread
from ..model.labels import Ends, Labeller, Sites
from ..model.sample import Sample
from ..notes import muted
from ..protocols.problem import Problem
from .custom import Custom
from .schema import Input
from .user_model import Model

Identity = dict[str, Any]
_DARK_FS = 100.0  # the time over which a user's functions are tried, if there is no light
_FILE_KEYS = ("structure", "wannier", "hamiltonian", "path")


class TrialArguments(NamedTuple):
    """The arguments at which a user's functions are evaluated, to recognize them later."""

    times: np.ndarray
    sites: Sites
    energies: np.ndarray
    bond_vectors: np.ndarray
    hoppings: np.ndarray
    ends: Ends

    @classmethod
    def of(cls, problem: Problem) -> "TrialArguments":
        grid, spread = problem.sample.grid, evenly_spread(np.arange(1, 33))
        bonds = np.arange(min(len(grid.cell.bonds), 32))
        return cls(
            # A conductivity needs no light, but may have a potential or targets.
            (problem.light.duration if problem.light.beams else _DARK_FS) * spread,
            problem.sample.site_labels((spread * grid.size).astype(np.int64)),
            problem.bounds().nodes(256) if problem.channels.has_user_targets else np.zeros(0),
            grid.cell.vectors_of(bonds),
            grid.cell.bonds.hopping[bonds],
            Sample(grid).bond_labels(bonds),
        )


def _digest(chunks: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk)
    return digest.hexdigest()[:20]


def key_of(identity: Identity) -> str:
    """The name of a point's checkpoint folder."""
    return _digest([json.dumps(identity, sort_keys=True).encode()])


def file_digest(path: Path, through_sisl: bool = False) -> str:
    """A digest of a file's text, so that it may be moved, packed or saved with other line ends.

    What sisl reads may be binary, or name other files, so that is known by its numbers.
    """
    if through_sisl:
        with muted():
            return _rounded(*read_hamiltonian(path).arrays)["contents"][0]
    with open_text(path) as stream:
        return _digest(part.encode() for part in iter(lambda: stream.read(2**22), ""))


def input_identity(
    config: Input, folder: Path, digest_of: Callable[[Path, bool], str] | None
) -> Identity:
    """The keys that differ from their defaults. So a later release's new keys change no identity.

    Files are known by their digests, or with no `digest_of` by their names.
    """
    identity = flatten(config.model_dump(exclude_defaults=True))
    if ready := config.sample.ready_model:  # its own defaults count in place of the schema's
        values = flatten(config.model_dump(include=set(ready.defaults)))
        for key, default in flatten(ready.defaults).items():
            identity.pop(key, None)
            if values.get(key, default) != default:
                identity[key] = values[key]
    for key, name in list(identity.items()):
        if digest_of and key.rpartition(".")[2] in _FILE_KEYS:
            paths = wannier_files(folder / name) if key == "sample.wannier" else [folder / name]
            identity[key] = {
                "contents": [digest_of(path, key == "sample.hamiltonian") for path in paths]
            }
    return identity


def custom_identity(problem: Problem, custom: Custom) -> Identity:
    """The identity of the model and the functions that a user gave in Python."""
    identity, cell = function_identity(custom, TrialArguments.of(problem)), problem.sample.grid.cell
    if custom.model:
        identity["model argument"] = _rounded(*_arrays(cell))
    return identity


def function_identity(custom: Custom, arguments: TrialArguments) -> Identity:
    """The identity of a user's functions: a digest of each one's values at the `arguments`."""
    return {f"{name} argument": _rounded(*values) for name, values in _values(custom, arguments)}


def model_identity(model: Model | None) -> Identity:
    """The identity of a model as it was given, without building a sample from it."""
    if model is None:
        return {}
    given = model._source
    if isinstance(given, Cell):
        return {"model argument": _rounded(*_arrays(given))}
    return {"model argument": _rounded(given.cell[:], given.positions, given.numbers, given.pbc)}


def _arrays(cell: Cell) -> list[np.ndarray]:
    return [cell.vectors, cell.positions, cell.onsite, *cell.bonds.arrays]


def _rounded(*arrays: Any) -> dict[str, list[str]]:
    """A digest of arrays in single precision, so that another machine's rounding is no change."""
    parts = (np.round(np.asarray(array, complex), 9).astype(np.complex64) + 0 for array in arrays)
    return {"contents": [_digest(part.tobytes() for part in parts)]}


def _values(custom: Custom, arguments: TrialArguments) -> Iterable[tuple[str, list[Any]]]:
    times, sites, energies, vectors, hoppings, ends = arguments
    places, bond_vectors = Labeller(lambda: sites)(sites.position), Labeller(lambda: ends)(vectors)
    for beam in custom.beams:
        yield "drive", [beam.vector_potential(times), beam.duration, beam.resolution]
    if potential := custom.potential:
        yield "potential", [potential.bound_eV, *(potential.function(places, t) for t in times)]
    if motion := custom.motion:
        values = [motion.displacement(places, t) for t in times if motion.displacement]
        values += [
            motion.hoppings(bond_vectors, hoppings.copy(), t) for t in times if motion.hoppings
        ]
        yield "motion", [motion.duration_fs, motion.period_fs or 0, motion.repeats, *values]
    for index, target in enumerate(custom.targets):
        yield (
            f"targets[{index}]",
            [target.time_fs, *(target.occupation(energies, t) for t in times)],
        )
    for index, (name, observable) in enumerate(custom.operators.items()):
        values = [observable.onsite(places, t) for t in times if observable.onsite]
        if observable.bonds:
            values += [observable.bonds(bond_vectors, hoppings, times[0])]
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
    """Refuse to continue an output whose input has these `changes`, and name any changed file."""
    if not changes:
        return
    text = "; ".join(changes)
    for key, value in flatten(config).items():
        text = text.replace(f"contents of {key} differ", f"contents of {value} ({key}) differ")
    raise InputError(
        f"{output} belongs to another input: {text}. Restore that, choose another output with "
        "-o, or discard it with --overwrite."
    )

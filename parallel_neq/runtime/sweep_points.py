"""The different points of a study, and which of them a job computes."""

from functools import cache
from typing import NamedTuple

from ..config.identity import Identity, custom_identity, file_digest, input_identity, key_of
from ..config.inputs import Study, look_up
from ..config.problem import Builder
from ..notes import Note
from .storage.result import Point, Result


class Roster(NamedTuple):
    wanted: Result  # with nothing computed yet
    own: dict[str, int]  # by key, the number in the study
    notes: dict[str, tuple[Note, ...]]  # by key, about the files and the sample


def roster_of(
    study: Study, kind: str, build: Builder, task: tuple[int, int] | None = None
) -> Roster:
    """A `task` builds only its own points, and so cannot take a user's functions."""
    digest_of, (first, stride) = cache(file_digest), task or (0, 1)
    roster, keys = Roster(Result(kind, [], study.swept), {}, {}), set[str]()
    names: dict[str, list[Identity]] = {}
    for number, config in enumerate(study.points):
        problem = build(config) if len(keys) % stride == first else None
        identity = input_identity(config, study.folder, digest_of)
        _tell_copies_apart(identity, input_identity(config, study.folder, None), names)
        if problem:
            identity |= custom_identity(problem, build.custom)
        if (key := key_of(identity)) in keys:
            continue
        keys.add(key)
        resolved = config.model_dump()
        parameters = {name: look_up(resolved, full) for name, full in study.swept.items()}
        roster.wanted.points.append(Point("stopped", resolved, identity, parameters, notes=[]))
        if problem:
            roster.own[key], roster.notes[key] = number, problem.notes
    return roster


def _tell_copies_apart(
    identity: Identity, by_name: Identity, earlier: dict[str, list[Identity]]
) -> None:
    """Number a file that has the contents of an earlier one in the sweep, so that it gets a row.

    `by_name` is the identity with file names in place of their contents. `earlier` collects those.
    """
    alike = earlier.setdefault(key_of(identity), [])
    if by_name not in alike:
        alike.append(by_name)
    for key, name in by_name.items():
        if name != alike[0][key]:
            identity[key] = identity[key] | {"copy": alike.index(by_name)}

"""The distinct points of a study, and which of them one job computes.

A point's identity is all that decides its numbers, and its key is a digest of that identity.
"""

from functools import cache
from typing import NamedTuple

from ..config.builder import Builder
from ..config.identity import Identity, custom_identity, file_digest, input_identity, key_of
from ..config.inputs import Study, look_up
from ..notes import Note
from ..results import Point, StudyResult


class SweepPoints(NamedTuple):
    """All points of a study, and this job's share of them."""

    wanted: StudyResult  # every distinct point, with nothing computed yet
    own: dict[str, int]  # for the key of each of this job's points, its index in `study.points`
    notes: dict[str, tuple[Note, ...]]  # for the same keys, the notes from building the sample


def sweep_points_of(
    study: Study, kind: str, build: Builder, task: tuple[int, int] | None = None
) -> SweepPoints:
    """List the points of a study for the command `kind`, leaving out repeated ones.

    A `task` (I, N) builds only points I, I + N, ... So it cannot be used with a user's Python
    functions, whose identity is known only for a point that has been built.
    """
    digest_of, (first, stride) = cache(file_digest), task or (0, 1)
    found, keys = SweepPoints(StudyResult(kind, [], study.swept), {}, {}), set[str]()
    names: dict[str, list[Identity]] = {}
    for number, config in enumerate(study.points):
        problem = build(config) if len(keys) % stride == first else None
        identity = input_identity(config, study.folder, digest_of)
        _number_equal_files(identity, input_identity(config, study.folder, None), names)
        if problem:
            identity |= custom_identity(problem, build.custom)
        if (key := key_of(identity)) in keys:
            continue
        keys.add(key)
        resolved = config.model_dump()
        parameters = {name: look_up(resolved, full) for name, full in study.swept.items()}
        found.wanted.points.append(Point("stopped", resolved, identity, parameters, notes=[]))
        if problem:
            found.own[key], found.notes[key] = number, problem.notes
    return found


def _number_equal_files(
    identity: Identity, by_name: Identity, earlier: dict[str, list[Identity]]
) -> None:
    """Give a swept file with the same contents as an earlier one a number in its `identity`.

    It would otherwise count as a repeated point, and get no row. `by_name` is the identity with
    file names in place of their contents, and `earlier` collects those.
    """
    alike = earlier.setdefault(key_of(identity), [])
    if by_name not in alike:
        alike.append(by_name)
    for key, name in by_name.items():
        if name != alike[0][key]:
            identity[key] = identity[key] | {"copy": alike.index(by_name)}

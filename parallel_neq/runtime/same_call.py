"""Refuse ranks that were given different inputs.

Each would evolve its own rows by its own input, and the result would mean nothing.
"""

from functools import cache
from typing import Any

from ..backend.parallel.world import World
from ..config.builder import Builder
from ..config.identity import (
    TrialArguments,
    differences,
    file_digest,
    function_identity,
    input_identity,
    model_identity,
)
from ..config.inputs import Study
from ..errors import InputError


def refuse_different_inputs(
    world: World, study: Study, build: Builder, call: dict[str, Any]
) -> None:
    """Raise InputError on all ranks unless all have the same study and functions. Collective.

    `call` holds the other arguments that must agree, by the names that the message gives them.
    """
    if world.size == 1:
        return
    arguments, folder = world.on_root(
        lambda: (TrialArguments.of(build(study.points[0])), study.folder.absolute())
    )
    # Within one folder, the same name is the same file, and only the first rank need read it.
    digest_of = cache(file_digest) if world.any(study.folder.absolute() != folder) else None

    def describe() -> list[dict[str, Any]]:
        return [
            call | {"the number of points": len(study.points)},
            *(input_identity(config, study.folder, digest_of) for config in study.points),
            model_identity(build.custom.model) | function_identity(build.custom, arguments),
        ]

    own = world.on_each(describe)
    first = world.on_root(lambda: own)

    def compare() -> None:
        pairs = zip(first, own, strict=False)
        if changes := next(filter(None, (differences(*pair, ()) for pair in pairs)), None):
            raise InputError(
                f"Ranks 0 and {world.rank} were given different calls; from the first to the "
                f"second, {'; '.join(changes)}. Make the same call on all of them, or give each "
                "group of ranks its own communicator as `comm`."
            )

    world.on_each(compare)

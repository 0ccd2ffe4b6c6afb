"""Keep what is sound of a damaged result, so that a run can go on."""

import logging
import uuid
from contextlib import suppress
from pathlib import Path

from ...errors import DamagedResultError
from ...host.disk import beside, explained
from .result import Result, result_if_any, write_result

log = logging.getLogger(__name__)


def salvaged(path: Path, is_ours: bool) -> Result | None:
    """The result in a file. If that is damaged, its sound points take its place.

    The damaged file is kept under another name. If no point is sound, it could be any file, so it
    is only moved if it `is_ours`, as a checkpoint beside it shows.
    """
    try:
        return result_if_any(path)
    except DamagedResultError:
        sound = None
        with suppress(DamagedResultError):
            sound = result_if_any(path, faults=[])
        if not is_ours and not (sound and sound.points):
            raise
    aside = beside(path, f"damaged-{uuid.uuid4().hex[:8]}")
    with explained(path), suppress(FileNotFoundError):  # another task of an array was quicker
        path.rename(aside)
        log.warning(
            "%s is damaged, and is kept as %s. The run goes on from its sound points and "
            "checkpoints, and computes the rest again.",
            *(path, aside.name),
        )
    if not sound or not sound.points:
        return None
    write_result(path, sound)
    return sound

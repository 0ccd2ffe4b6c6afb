"""Keep the intact points of a damaged result file, so that a run can go on."""

import logging
import uuid
from contextlib import suppress
from pathlib import Path

from ...errors import DamagedResultError
from ...host.disk import as_file_error, beside
from ...results import StudyResult
from .result import result_if_any, write_result

log = logging.getLogger(__name__)


def read_or_salvage(path: Path, is_ours: bool) -> StudyResult | None:
    """The result in a file, if any. A damaged file is replaced by one with its intact points.

    The damaged file is kept under another name. With no intact point it could be any file of the
    user's. It is then moved only if it `is_ours`, as a checkpoint beside it shows; otherwise the
    error is raised.
    """
    try:
        return result_if_any(path)
    except DamagedResultError:
        intact = None
        with suppress(DamagedResultError):
            intact = result_if_any(path, faults=[])
        if not is_ours and not (intact and intact.points):
            raise
    aside = beside(path, f"damaged-{uuid.uuid4().hex[:8]}")
    with as_file_error(path), suppress(FileNotFoundError):  # another task of an array was quicker
        path.rename(aside)
        log.warning(
            "%s is damaged, and is kept as %s. The run continues from its undamaged points and "
            "its checkpoints, and computes the rest again.",
            path,
            aside.name,
        )
    if not intact or not intact.points:
        return None
    write_result(path, intact)
    return intact

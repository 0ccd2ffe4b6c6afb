"""How to compute a study."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from ..backend.engines import ENGINES
from ..errors import InputError
from ..results import Point
from .storage.lock import PATIENCE


@dataclass(frozen=True)
class Options:
    """The options of a job. None of them changes the numbers."""

    output: Path | None = None
    engine: str = "fused"
    groups: int | None = None
    overwrite: bool = False
    deadline: float = math.inf  # on time.monotonic
    checkpoint_every: float = 900.0
    task: tuple[int, int] | None = None  # do only every n-th point, from the i-th
    verify: bool = False
    patience: float = PATIENCE  # with another job on the output
    stop_files: tuple[Path, ...] = ()  # a chain's, which are not this job's to remove
    report: Callable[[str, float], None] = field(default=lambda label, progress: None)
    announce: Callable[[Point], None] = field(default=lambda point: None)  # once it is on disk

    def __post_init__(self) -> None:
        if self.engine not in ENGINES:
            raise InputError(f"engine must be one of {', '.join(ENGINES)}, not {self.engine!r}.")
        if self.groups is not None and self.groups < 1:
            raise InputError(f"groups must be 1 or more, not {self.groups}.")
        if self.task and self.overwrite:
            raise InputError(
                "--overwrite would undo the other tasks of the job array, which write to the "
                "same output. Remove the output before they start instead."
            )

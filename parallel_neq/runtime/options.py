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
    checkpoint_every: float = 900.0  # seconds
    task: tuple[int, int] | None = None  # (I, N) of a job array: do only points I, I + N, ...
    verify: bool = False
    patience: float = PATIENCE  # seconds to wait for another job to release the output
    stop_files: tuple[Path, ...] = ()  # a link's own; with any, OUTPUT.stop is not removed
    # These get a label with the fraction that is done, and each point once it is on the disk.
    report: Callable[[str, float], None] = field(default=lambda label, progress: None)
    announce: Callable[[Point], None] = field(default=lambda point: None)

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

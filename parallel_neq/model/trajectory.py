"""The frames of a trajectory, kept in a temporary file, and the cubic curves between them."""

import tempfile
import weakref
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..errors import FileError

_STENCIL = 5  # frames that give the velocity at one, to fourth order like the curves
_BLOCK_BYTES = 2**22  # read and sent at once

Sharing = Callable[[Callable[[], np.ndarray]], np.ndarray]
"""It has the rank that holds the file read, and gives the result to all."""


class Trajectory:
    """Displacements from the first frame, in angstrom. A copy of it has no file.

    `times` are those of the frames in fs. They start out evenly spaced, and may be set otherwise.
    """

    def __init__(self, displacements: Iterable[np.ndarray], interval: float) -> None:
        self.frames, self.atoms = 0, 0
        try:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            for frame in displacements:
                self._file.write(np.ascontiguousarray(frame, float).tobytes())
                self.frames, self.atoms = self.frames + 1, len(frame)
            self._file.flush()
        except OSError as error:
            raise FileError(
                f"Cannot keep the frames in a temporary file: {error.strerror}. They take 24 bytes "
                "an atom each. Name a folder with room in TMPDIR."
            ) from None
        self.times = interval * np.arange(self.frames)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_file": None}

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @property
    def intervals(self) -> np.ndarray:
        """The time from each frame to the next, in fs."""
        return np.diff(self.times)

    def read(self, first: int, count: int = 1) -> np.ndarray:
        """As [frame][atom][axis]."""
        self._file.seek(24 * self.atoms * first)
        return np.frombuffer(self._file.read(24 * self.atoms * count)).reshape(-1, self.atoms, 3)


class Paths:
    """Of some atoms. It holds a few blocks of frames at a time. After the last frame they rest."""

    def __init__(self, trajectory: Trajectory, atoms: np.ndarray, share: Sharing) -> None:
        self._trajectory = trajectory
        self._length = length = max(_BLOCK_BYTES // (24 * trajectory.atoms), 1)

        @lru_cache(maxsize=2 + (_STENCIL + 1) // length)
        def block(number: int) -> np.ndarray:
            return share(partial(trajectory.read, number * length, length))[:, atoms]

        self._block = block

    def at(self, time: float, derivative: int = 0) -> np.ndarray:
        """The displacements, or with a derivative of 1 the velocities."""
        frames, times = self._trajectory.frames, self._trajectory.times
        before = int(np.clip(np.searchsorted(times, time, "right") - 1, 0, frames - 2))
        interval = times[before + 1] - times[before]
        s, weights = min((time - times[before]) / interval, 1), np.zeros(min(_STENCIL + 1, frames))
        first = int(np.clip(before - _STENCIL // 2, 0, frames - len(weights)))
        # Hermite's cubics: for each end, the weight of its place and that of its slope.
        powers = [0, 1, 2 * s, 3 * s**2] if derivative else [1, s, s**2, s**3]
        ends = np.dot([[[1, 0, -3, 2], [0, 1, -2, 1]], [[0, 0, 3, -2], [0, 0, -1, 1]]], powers)
        count = min(_STENCIL, frames)
        for frame, (of_place, of_slope) in enumerate(ends, before):
            start = int(np.clip(frame - _STENCIL // 2, 0, frames - count))
            weights[frame - first] += of_place
            offsets = (times[start : start + count] - times[frame]) / interval
            weights[start - first :][:count] += of_slope * _slope_weights(*offsets.round(12))
        if derivative:
            weights *= (time <= self._trajectory.duration) / interval
        blocks = (divmod(frame, self._length) for frame in range(first, first + len(weights)))
        return np.tensordot(weights, [self._block(number)[row] for number, row in blocks], 1)


@lru_cache(maxsize=64)
def _slope_weights(*offsets: float) -> np.ndarray:
    """Weights of frames at these times, for the slope at time 0 of the polynomial through them."""
    return np.linalg.inv(np.vander(offsets, increasing=True))[1]

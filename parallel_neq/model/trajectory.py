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

Broadcast = Callable[[Callable[[], np.ndarray]], np.ndarray]
"""Calls a function on the rank that holds the file, and returns its result on every rank."""


class Trajectory:
    """The atoms' displacements from the first frame, in angstrom.

    `times` are those of the frames in fs. They start out `interval` apart, and may be set
    otherwise. Only the rank that made the trajectory has its file: a pickled copy cannot `read`.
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
        """The displacements in `count` frames from `first` on, (frames, atoms, 3)."""
        # Each atom takes three doubles, or 24 bytes.
        self._file.seek(24 * self.atoms * first)
        return np.frombuffer(self._file.read(24 * self.atoms * count)).reshape(-1, self.atoms, 3)


class AtomPaths:
    """The displacements of some atoms at any time, by cubic Hermite interpolation.

    Only a few blocks of frames are in memory at once. After the last frame, the atoms rest.
    """

    def __init__(self, trajectory: Trajectory, atoms: np.ndarray, broadcast: Broadcast) -> None:
        self._trajectory = trajectory
        self._length = length = max(_BLOCK_BYTES // (24 * trajectory.atoms), 1)

        @lru_cache(maxsize=2 + (_STENCIL + 1) // length)
        def block(number: int) -> np.ndarray:
            return broadcast(partial(trajectory.read, number * length, length))[:, atoms]

        self._block = block

    def at(self, time: float, derivative: int = 0) -> np.ndarray:
        """The displacements in angstrom, (atoms, 3); with `derivative` 1, in angstrom / fs."""
        frames, times = self._trajectory.frames, self._trajectory.times
        before = int(np.clip(np.searchsorted(times, time, "right") - 1, 0, frames - 2))
        interval = times[before + 1] - times[before]
        s, weights = min((time - times[before]) / interval, 1), np.zeros(min(_STENCIL + 1, frames))
        first = int(np.clip(before - _STENCIL // 2, 0, frames - len(weights)))
        # Hermite's cubics: for each end, the weights of its value and of its slope.
        powers = [0, 1, 2 * s, 3 * s**2] if derivative else [1, s, s**2, s**3]
        ends = np.dot([[[1, 0, -3, 2], [0, 1, -2, 1]], [[0, 0, 3, -2], [0, 0, -1, 1]]], powers)
        count = min(_STENCIL, frames)
        for frame, (value_weight, slope_weight) in enumerate(ends, before):
            start = int(np.clip(frame - _STENCIL // 2, 0, frames - count))
            weights[frame - first] += value_weight
            offsets = (times[start : start + count] - times[frame]) / interval
            weights[start - first :][:count] += slope_weight * _slope_weights(*offsets.round(12))
        if derivative:
            weights *= (time <= self._trajectory.duration) / interval
        blocks = (divmod(frame, self._length) for frame in range(first, first + len(weights)))
        return np.tensordot(weights, [self._block(number)[row] for number, row in blocks], 1)


@lru_cache(maxsize=64)
def _slope_weights(*offsets: float) -> np.ndarray:
    """Weights of frames at these times, for the slope at time 0 of the polynomial through them."""
    return np.linalg.inv(np.vander(offsets, increasing=True))[1]

"""The widest gap between the atoms of a repeated cell, across one of its axes."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from .parts import Parts, extremes, in_order
from .ranks import collective

T = TypeVar("T")
VACUUM = 4.0  # angstrom: wider than any gap within a solid, as between the layers of graphite


class Gap(NamedTuple):
    """The thickest empty slab across one axis. Heights are coordinates along it, in cells."""

    width: float  # in angstrom
    share: float  # of the cell
    start: float  # the height of the last atom below it, modulo 1
    spread: float  # from the lowest to the highest atom, where they stand

    def offsets_to_one_layer(self, heights: np.ndarray) -> np.ndarray:
        """Whole cells to add to atoms at these heights so that the gap lies at the cell's face.

        A sheet at height zero in a periodic box is stored with half of its atoms near the top.
        Nothing moves if the empty space at the face is already over 2/3 as wide as this gap.
        """
        if self.share < 1.5 * (1 - self.spread):
            return np.zeros(len(heights), int)
        wrapped = heights % 1
        return np.rint(wrapped - (wrapped > self.start) - heights).astype(int)


@collective
def widest_gap(
    parts: Parts[T], positions_of: Callable[[T], np.ndarray], vectors: np.ndarray, axis: int
) -> Gap:
    """The gap across `axis` of a cell with these `vectors`, and the atoms positions_of(part)."""
    inverse = np.linalg.inv(vectors)
    heights = parts.map(lambda part: np.unique(heights_of(positions_of(part), inverse, axis)))
    lowest, highest = extremes(heights, lambda values: values)
    ordered = in_order(heights, lambda number: heights[number] % 1, lambda values: values)

    def edges(values: np.ndarray) -> np.ndarray:
        """A part's two ends and its widest gap, as three pairs of heights."""
        if not len(values):
            return np.zeros((0, 2))
        at = int(np.diff(values, append=values[-1]).argmax())
        return values.take([[0, 0], [at, at + 1], [len(values)] * 2], mode="clip")

    found = np.array([pairs for pairs in ordered.collect(edges) if len(pairs)])
    found[:, 2, 1] = np.append(found[1:, 0, 0], found[0, 0, 0] + 1)  # up to the next part
    gaps = found.reshape(-1, 2)
    start, end = gaps[np.argmax(gaps[:, 1] - gaps[:, 0])]
    share = end - start
    return Gap(share / np.linalg.norm(inverse[:, axis]), share, start, highest - lowest)


def heights_of(positions: np.ndarray, inverse: np.ndarray, axis: int) -> np.ndarray:
    """The coordinates along one axis in cells, from the `inverse` of the cell vectors.

    A matrix product would not do: its rounding can depend on which other atoms it takes at once.
    """
    x, y, z = positions.T
    return x * inverse[0, axis] + y * inverse[1, axis] + z * inverse[2, axis]

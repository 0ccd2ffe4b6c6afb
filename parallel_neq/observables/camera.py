"""Sums of products of two vectors over the pixels of a map."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..backend.engines import Engine
from ..backend.engines.vectors import Block
from ..model.pixels import Pixels
from ..results.quantity import Findings, Quantity
from .base import Lab

PIXEL_AXES = ("n1", "n2")


@dataclass(eq=False)
class Camera:
    pixels: Pixels
    _members: sparse.csc_matrix | None = None  # [pixel][row]

    def picture(self, lab: Lab, pair: Callable[[Block, Block], tuple[Block, Block]]) -> np.ndarray:
        """Re conj(a_i) b_i summed over each pixel, as [estimate][n1][n2].

        `pair` makes a and b from a block of each of the first two states. b must be a spare.
        """
        members, parts = self._members_on(lab.engine), []
        for blocks in zip(*lab.states[:2], strict=True):
            first, second = (block.values.view(float) for block in pair(*blocks))
            second *= first
            sums = members @ second
            parts.append((sums[:, ::2] + sums[:, 1::2]).T.reshape(-1, *self.pixels.shape))
        return lab.engine.reduce(parts, self.pixels.shape)

    def _members_on(self, engine: Engine) -> sparse.csc_matrix:
        if self._members is None:
            count = len(engine.rows)
            numbers = np.empty(count, np.int32)
            for rows, sites in engine.domain.chunks():
                numbers[rows] = self.pixels.of(sites)
            entries = np.ones(count), numbers, np.arange(count + 1, dtype=np.int32)
            self._members = sparse.csc_matrix(entries, shape=(len(self.pixels), count))
        return self._members

    def scratch_bytes(self, estimates: int) -> float:
        return 8 * len(self.pixels) * (8 * estimates + 16)

    def centres(self, group: str) -> Findings:
        return {
            f"{group}/{name}_angstrom": Quantity(
                self.pixels.centres[..., n], "angstrom", PIXEL_AXES
            )
            for n, name in enumerate("xy")
        }

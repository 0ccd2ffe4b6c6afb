"""Sums of products of two vectors over the pixels of a map."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..model.pixels import Pixels
from .engines import Engine
from .engines.vectors import States

Factors = Callable[[States, States, States, States], tuple[States, States]]
"""Makes two vectors a and b from psi, psi_F and two scratch vectors. b must be a scratch one."""


class SpatialBins:
    """Sorts this rank's sites into pixels."""

    def __init__(self, pixels: Pixels) -> None:
        self.pixels = pixels
        self._members: sparse.csc_matrix | None = None  # (pixels, rows)

    def sums(self, engine: Engine, psi: States, psi_f: States, factors: Factors) -> np.ndarray:
        """Re conj(a_i) b_i, summed over the sites of each pixel, as (estimates, n1, n2).

        `factors` is called for a few vectors at a time, so that it needs little memory.
        """
        members, shape, parts = self._members_on(engine), self.pixels.shape, []
        for blocks in zip(psi, psi_f, strict=True):
            pair = factors(*([block] for block in (*blocks, *engine.spares(blocks[0]))))
            first, second = (states[0].values.view(float) for states in pair)
            second *= first
            sums = members @ second
            parts.append((sums[:, ::2] + sums[:, 1::2]).T.reshape(-1, *shape))
        return engine.reduce(parts, shape)

    def scratch_bytes(self, estimates: int) -> float:
        return 8 * len(self.pixels) * (8 * estimates + 16)

    def _members_on(self, engine: Engine) -> sparse.csc_matrix:
        if self._members is None:
            count = len(engine.rows)
            numbers = np.empty(count, np.int32)
            for rows, sites in engine.domain.chunks():
                numbers[rows] = self.pixels.of(sites)
            entries = np.ones(count), numbers, np.arange(count + 1, dtype=np.int32)
            self._members = sparse.csc_matrix(entries, shape=(len(self.pixels), count))
        return self._members

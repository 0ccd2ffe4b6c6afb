"""How the driven current of a small torus changes with a constant A.

In an open or a large sample it does not, since that A is a mere gauge. In a small periodic one it
twists the boundary, and `Impulse` would miss what that does.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import interpolate

from .current import Current
from .impulse import SHIFT


@dataclass(frozen=True, eq=False)
class Twist:
    """Each current has a twin under its own constant A, which takes out the equilibrium's part."""

    unshifted: Current
    shifted: Sequence[Current]  # by SHIFT along each axis

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """dj_a / dA_b as [time][estimate][a][b]."""
        slopes = np.stack([part.each - self.unshifted.each for part in self.shifted], 3) / SHIFT
        known = self.unshifted.evolution.timeline.times
        return interpolate.make_interp_spline(known, slopes.swapaxes(0, 1), k=5)(times)

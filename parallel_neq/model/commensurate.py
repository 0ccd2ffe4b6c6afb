"""The twist angles at which two honeycomb layers share a periodic cell.

With lattice vectors a1 and a2 at 60 degrees, the vectors m a1 + n a2 and n a1 + m a2 are equally
long. Turning one layer by the angle between them makes them coincide:

    cos(theta) = (m^2 + 4 m n + n^2) / (2 (m^2 + m n + n^2))

The common cell then has 4 (m^2 + m n + n^2) atoms. A cell as large serves 60 degrees - theta.
"""

from functools import cache
from itertools import count
from math import acos, degrees, gcd, isqrt
from typing import NamedTuple

from ..errors import InputError

MOST_TWISTED_ATOMS = 30_000
_SMALL_CELL_ATOMS = 2_000


class Twist(NamedTuple):
    """A commensurate angle. Its first cell vector is `steps` along the lower layer's a1 and a2."""

    angle_deg: float
    steps: tuple[int, int]

    @property
    def atoms(self) -> int:
        """The number of atoms in the cell, in both layers."""
        m, n = self.steps
        return 4 * (m * m + m * n + n * n)


def _twists(m: int, n: int) -> list[Twist]:
    """The twists by theta and by 60 degrees - theta, for m > n."""
    angle = degrees(acos((m * m + 4 * m * n + n * n) / (2 * (m * m + m * n + n * n))))
    return [Twist(angle, (n, m)), Twist(60 - angle, (m, n))]


@cache
def _candidates() -> list[Twist]:
    """The twists to choose from, by ascending angle. The first and the last are too large."""
    found = {
        twist
        for m in range(2, isqrt(_SMALL_CELL_ATOMS // 4) + 1)
        for n in range(1, m)
        if gcd(m, n) == 1 and (m - n) % 3  # any other pair repeats a smaller cell
        for twist in _twists(m, n)
        if twist.atoms <= _SMALL_CELL_ATOMS
    }
    for n in count(1):
        found.update(pair := _twists(n + 1, n))
        if pair[0].atoms > MOST_TWISTED_ATOMS:
            break
    return sorted(found)


def nearest_twist(angle_deg: float) -> Twist:
    """The commensurate twist nearest to an angle between 0 and 60 degrees.

    Ever larger cells come arbitrarily close to any angle. So the choice is among the cells that
    hold one period of the moire pattern (m = n + 1), and all others of up to 2,000 atoms. Of two
    that are equally near, the smaller angle is taken.
    """
    twists = _candidates()
    nearest = min(twists, key=lambda twist: round(abs(twist.angle_deg - angle_deg), 9))
    if nearest.atoms > MOST_TWISTED_ATOMS:
        raise InputError(
            f"sample.twist_deg = {angle_deg:g} needs a cell of over {MOST_TWISTED_ATOMS:,} atoms, "
            f"which is the limit. Choose an angle from {twists[1].angle_deg:.2f} to "
            f"{twists[-2].angle_deg:.2f} degrees, or give the atoms in sample.structure."
        )
    return nearest

"""Find the pairs of atoms that are near each other, in a cell that repeats."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.spatial import cKDTree

from ..errors import InputError
from .cell import Bonds

MOST_CELL_BONDS = 200_000_000  # that one rank holds at once
_MOST_IMAGES = 10_000


def bonds_within(
    positions: np.ndarray, vectors: np.ndarray, connected: Sequence[bool], cutoff: float
) -> Bonds:
    """Every ordered pair of atoms within `cutoff` angstrom, sorted by source, with zero hopping.

    Pairs reach into other cells only along the axes that are `connected`. Whether two atoms are a
    pair does not depend on which others are given, not even by rounding.
    """
    if not len(positions):
        return Bonds(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 3), int), np.zeros(0))
    inverse, beyond = np.linalg.inv(vectors), cutoff * (1 + 1e-9)
    fractions = positions @ inverse
    reach = beyond * np.linalg.norm(inverse, axis=0)
    low, high = fractions.min(axis=0) - reach, fractions.max(axis=0) + reach
    images = np.where(connected, np.floor(np.ptp(fractions, axis=0) + reach), 0)
    tree = cKDTree(positions, balanced_tree=False)
    sampled = positions[:: max(1, len(positions) // 64)]
    neighbours = tree.query_ball_point(sampled, cutoff, return_length=True).mean()
    if np.prod(2 * images + 1) > _MOST_IMAGES or neighbours * len(positions) > MOST_CELL_BONDS:
        raise too_many_bonds(cutoff)
    shifts = np.array([*product(*(range(-int(count), int(count) + 1) for count in images))])
    found = []
    # A pair's reverse has the opposite shift. Mirroring keeps the list exactly symmetric.
    for number, shift in list(enumerate(shifts))[len(shifts) // 2 :]:
        step = shift @ vectors
        if shift.any():
            moved = fractions + shift
            near = np.flatnonzero(((moved >= low) & (moved <= high)).all(axis=1))
            image = cKDTree(positions[near] + step)
            pairs = tree.sparse_distance_matrix(image, beyond, output_type="ndarray")
            source, target = pairs["i"], near[pairs["j"]]
        else:
            source, target = tree.query_pairs(beyond, output_type="ndarray").T
        x, y, z = (positions.take(target, axis=0) + step - positions.take(source, axis=0)).T
        is_near = x * x + y * y + z * z <= cutoff * cutoff
        source, target = source[is_near], target[is_near]
        found.append((source * len(positions) + target) * len(shifts) + number)
        found.append((target * len(positions) + source + 1) * len(shifts) - 1 - number)
    ends, numbers = np.divmod(np.sort(np.concatenate(found)), len(shifts))
    source, target = np.divmod(ends, len(positions))
    return Bonds(source, target, shifts[numbers], np.zeros(len(ends)))


def too_many_bonds(cutoff: float) -> InputError:
    return InputError(
        f"hopping.cutoff_angstrom = {cutoff:g} reaches over {_MOST_IMAGES:,} cells or "
        f"{MOST_CELL_BONDS:,} bonds a cell. Lower it, or check the cell vectors."
    )

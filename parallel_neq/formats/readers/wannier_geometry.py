"""Where Wannier functions lie, and which image of each a hopping reaches.

The bands depend on neither. The Peierls phases depend on both.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from ...model.cell import Bonds

_EQUALLY_FAR = 1e-5  # angstrom; Wannier90's ws_distance_tol
NEAR_CELLS = np.array(list(product(range(-2, 3), repeat=3)))


def shortest_images(
    bonds: Bonds, centres: np.ndarray, vectors: np.ndarray, grid: np.ndarray
) -> Bonds:
    """The hoppings, each shared equally among its shortest periodic images.

    A `grid` of k-points defines R only up to its supercell, so the images are R + T for T in that.
    """
    which, shifts, shares = [], [], []
    for part in np.array_split(np.arange(len(bonds)), 1 + len(bonds) // 8192):
        moved = bonds.shift[part, None] + NEAR_CELLS * grid
        apart = centres[bonds.target[part]] - centres[bonds.source[part]]
        lengths = np.linalg.norm(apart[:, None] + moved @ vectors, axis=2)
        shortest = lengths < lengths.min(axis=1, keepdims=True) + _EQUALLY_FAR
        bond, image = np.nonzero(shortest)
        which.append(part[bond])
        shifts.append(moved[bond, image])
        shares.append(1 / shortest.sum(axis=1)[bond])
    chosen = bonds[np.concatenate(which)]
    return replace(chosen, shift=np.concatenate(shifts)) * np.concatenate(shares)


def cells_to_the_middle(centres: np.ndarray, vectors: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """The whole cells that bring each centre within half a cell of `middle`, a point in cells."""
    return -np.floor(centres @ np.linalg.inv(vectors) - middle + 0.5)


def cells_to_short_bonds(bonds: Bonds, centres: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Whole cells to add to the centres so that strong hoppings are short.

    Each function in turn is put beside those placed before, the most strongly bound one first.
    """
    size, weights = len(centres), np.abs(bonds.hopping) ** 2
    apart = (centres[bonds.target] - centres[bonds.source]) @ np.linalg.inv(vectors) + bonds.shift
    binding, pulls = np.zeros((size, size)), np.zeros((size, size, 3))
    np.add.at(binding, (bonds.source, bonds.target), weights)
    np.add.at(pulls, (bonds.source, bonds.target), weights[:, None] * apart)
    offsets, placed = np.zeros((size, 3)), np.arange(size) == 0
    while not placed.all():
        strengths = np.where(placed, -1, binding[:, placed].sum(axis=1))
        new = int(np.argmax(strengths))
        if strengths[new]:
            wanted = (
                pulls[new, placed].sum(axis=0) + binding[new, placed] @ offsets[placed]
            ) / strengths[new]
            choices = np.rint(wanted) + NEAR_CELLS
            best = choices[np.argmin(np.linalg.norm((choices - wanted) @ vectors, axis=1))]
            # A tie, as for a function midway between two copies of another, moves nothing.
            gain = np.linalg.norm(wanted @ vectors) - np.linalg.norm((best - wanted) @ vectors)
            offsets[new] = best * (gain > 0.2)
        placed[new] = True
    return offsets

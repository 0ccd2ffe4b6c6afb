"""Pieces of a PythTB model whose edges are glued, as by cut_piece(glue_edgs=True).

PythTB marks the glued direction as finite, and keeps no record of the gluing. A hopping across
the seam then seems to span the whole piece, which gives it far too large a current.
"""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...notes import SECOND_RELEASE, note

_LIKE_THE_BULK = 0.75  # the seam's share of the hoppings that cross any other cut; 1 if clean
_FAR_BEYOND = 1.5  # cells by which hoppings across a seam outreach all others


class Glued(NamedTuple):
    """The period of a glued direction."""

    cells: int  # of the model that was cut
    shifts: np.ndarray  # for each hopping, in how many periods its target lies


def glued_period(
    orbitals: np.ndarray, axis: int, ends: np.ndarray, weights: np.ndarray
) -> Glued | None:
    """The period along a finite direction, or None if its edges are open.

    `orbitals` are reduced coordinates, as [orbital][axis]. `ends` holds the two orbitals of each
    hopping, and `weights` its |t|^2. The edges are glued if hoppings join them as strongly as
    they join any two neighbouring cells, or if those hoppings are far longer than all others.
    """
    cells = _cell_numbers(orbitals, axis)
    count, (source, target) = int(cells.max()) + 1, ends.T
    if count == 1 or not weights.any():
        return None
    spans = (orbitals[target, axis] - orbitals[source, axis]) * (weights > 0)
    shifts = -np.rint(spans / count * (1 - 1e-9)).astype(int)
    halfway, seam = np.isclose(np.abs(spans), count / 2), shifts != 0
    jumps = cells[target] - cells[source] + count * shifts
    is_glued = seam.any() and (
        weights[seam].sum() >= _LIKE_THE_BULK * (weights @ np.abs(jumps)) / count
        or np.abs(spans[seam]).min() > np.abs(spans[~seam]).max(initial=0) + _FAR_BEYOND
    )
    remedy = "Give the model before cut_piece, and repeat it with sample.cells."
    if not is_glued:
        pairs = set(map(tuple, ends[halfway].tolist()))
        if any(pair[::-1] in pairs for pair in pairs):
            note(
                f"The model is taken to have open edges along direction {axis}. If they are "
                f"glued, it is too short to show it, and its currents are wrong. {remedy}"
            )
        return None
    if halfway.any():
        raise InputError(
            f"model: its edges are glued along direction {axis}, but with {count} cells some "
            f"hoppings reach equally far both ways. {remedy}"
        )
    note(
        f"The model has hoppings from edge to edge along direction {axis}, as from glue_edgs. It "
        f"is taken as periodic there, with a period of {count} cells. That holds if no hopping "
        "reaches over half of them.",
        corrects=SECOND_RELEASE,
    )
    return Glued(count, shifts)


def _cell_numbers(orbitals: np.ndarray, axis: int) -> np.ndarray:
    """How many cells along `axis` each orbital lies from the first of its copies."""
    places = np.round(orbitals, 6)
    along = places[:, axis].copy()
    places[:, axis] = np.round(along % 1, 5) % 1
    rows = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    firsts = np.full(len(along), np.inf)
    np.minimum.at(firsts, rows, along)
    return np.rint(along - firsts[rows]).astype(int)
